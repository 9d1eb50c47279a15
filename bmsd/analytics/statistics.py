"""Statistics of a pack's worth of values, on which numpy's own spend nearly all their time in setting out."""

import math

import numpy as np

from bmsd.arrays import Floats


def median(values: Floats) -> float:
    """Of one or more finite values."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def upper_median(values: Floats) -> float:
    """Of the finite values, or NaN. Of two cells, the higher is the other's peer."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[len(known) // 2]) if len(known) else math.nan


def least(values: Floats) -> float:
    """Of one or more values; NaN if any is. So are the next three."""
    return float(values[values.argmin()])


def most(values: Floats) -> float:
    return float(values[values.argmax()])


def spread(values: Floats) -> float:
    return most(values) - least(values)


def mean(values: Floats) -> float:
    return float(np.add.reduce(values)) / len(values)
