"""Which bins are kept: a bounded set that favours the recent, the rare, and those from deep stretches of use."""

import numpy as np

from bmsd.arrays import Floats, Ints, Records
from bmsd.learning.ends import BROKEN

MOST_ROWS = 600
MOST_STRETCHES = 20
SOC_BANDS = 20
DEEP_SPAN = 0.5
"""A stretch over so much SOC is as good as any."""
BEYOND_SOC = 0.05
"""A row further beyond full or empty is of an accident, or of a false reading."""
COOL_C, WARM_C = 12.0, 35.0
"""Rows below, between and above these temperatures do not crowd each other out."""


def stretches(variance: Floats) -> Ints:
    """Numbers each of some places, in order, by its stretch of unbroken counting."""
    return np.cumsum(np.diff(variance, prepend=variance[:1]) >= BROKEN)


def conditions(rows: Records) -> Ints:
    """Rows with the same number are alike in SOC, in the direction of the current, and in temperature."""
    band = np.clip(rows["soc"] * SOC_BANDS, 0, SOC_BANDS - 1).astype(int)
    return np.asarray(6 * band + 3 * (rows["drive"][:, 3] < 0) + np.digitize(rows["temperature_c"], [COOL_C, WARM_C]))


def thinned(rows: Records) -> Records:
    """At most MOST_ROWS of these fitted rows, in their order. The newest stretch is never left out."""
    stretch = stretches(rows["variance"])
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    span = np.maximum.reduceat(rows["soc"], starts) - np.minimum.reduceat(rows["soc"], starts)
    depth = np.clip(span / DEEP_SPAN, 0.1, 1.0)
    depth[-1] = 1.0
    # A row is worth less the more newer ones there are like it.
    kind = conditions(rows)
    order = np.lexsort((-np.arange(len(rows)), kind))
    newer = np.empty(len(rows))
    newer[order] = np.arange(len(rows)) - np.searchsorted(kind[order], kind[order])
    worth = depth[stretch] / (1 + newer)
    worth[np.abs(rows["soc"] - 0.5) > 0.5 + BEYOND_SOC] = 0.0
    of_stretch = np.bincount(stretch, worth)
    of_stretch[-1] = np.inf
    worth[~np.isin(stretch, np.argsort(-of_stretch, kind="stable")[:MOST_STRETCHES])] = 0.0
    kept = np.sort(np.argsort(-worth, kind="stable")[:MOST_ROWS])
    return np.asarray(rows[kept[worth[kept] > 0]])
