"""From the filters' estimates to the published ones, which also carry the doubt that all the cells share. Compiled."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import r0
from bmsd.jit import compiled, kernel
from bmsd.learning.lesson import TABLE_SOC
from bmsd.learning.tuning import ABOVE_RATING_STD

SHARED = record_dtype(
    soc_error=(np.float64, len(TABLE_SOC)),
    capacity_error=np.float64,
    capacity_ah=np.float64,  # the typical cell's, by the learner; NaN if the filters decide
)
"""A filter takes its model's scale of SOC for true. This is how far that scale may be off."""

_LEAST_GROWTH = -0.95


@kernel
def publish(estimates: Records, temperatures_c: Floats, shared: Records, named: Records, typical_ah: float) -> None:
    """In place. `typical_ah` is the filters' median capacity, or NaN if the estimates are all of one cell."""
    for k in range(len(estimates)):
        estimate, doubt = estimates[k], shared[0]
        if math.isnan(estimate.soc):
            continue
        column = 1  # numba's searchsorted would load scipy's BLAS into every daemon
        while column < len(TABLE_SOC) - 1 and TABLE_SOC[column] < estimate.soc:
            column += 1
        on = (estimate.soc - TABLE_SOC[column - 1]) / (TABLE_SOC[column] - TABLE_SOC[column - 1])
        soc_error = (1 - on) * doubt.soc_error[column - 1] + on * doubt.soc_error[column]
        estimate.soc_std = max(estimate.soc_std, soc_error)
        if doubt.capacity_ah > 0:  # the learner says how large the cells are, and the filters how they differ
            if math.isnan(typical_ah):
                estimate.capacity_ah, estimate.capacity_std_ah = doubt.capacity_ah, 0.0
            else:
                estimate.capacity_ah *= doubt.capacity_ah / typical_ah
                _doubt_excess(estimate, max(doubt.capacity_ah, named[0].capacity_ah))
            named_ohm = r0(named[0], estimate.soc, temperatures_c[k])
            estimate.resistance_growth = max(estimate.r0_ohm / named_ohm - 1, _LEAST_GROWTH)
        if estimate.capacity_std_ah < doubt.capacity_error * estimate.capacity_ah:
            estimate.capacity_std_ah = doubt.capacity_error * estimate.capacity_ah


@compiled
def _doubt_excess(estimate: Record, usual_ah: float) -> None:
    """A cell may be far smaller than the rest, but is seldom larger than both they and its rating are."""
    if estimate.capacity_ah > usual_ah:
        odds = (ABOVE_RATING_STD * usual_ah / estimate.capacity_std_ah) ** 2
        estimate.capacity_ah -= (estimate.capacity_ah - usual_ah) / (1 + odds)
