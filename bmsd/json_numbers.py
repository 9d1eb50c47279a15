"""Numbers as documents and checkpoints hold them: rounded, with None for what is unknown."""

import math

import numpy as np

from bmsd.arrays import Floats

DECIMALS = 6
"""Far finer than any estimate, and half as long in JSON as a full float."""


def number(value: float, decimals: int = DECIMALS) -> float | None:
    """A value as a document holds it."""
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None


def numbers(values: Floats, decimals: int = DECIMALS) -> list[float | None]:
    """An array as a document holds it."""
    listed: list[float | None] = (values.round(decimals) + 0.0).tolist()
    for index in (~np.isfinite(values)).nonzero()[0].tolist():
        listed[index] = None
    return listed
