"""Bounds on what a healthy cell's voltage does, and a median without allocation."""

import math

from bmsd.arrays import Floats, Record
from bmsd.diagnostics import tuning
from bmsd.jit import compiled


@compiled
def least_move_v(pack: Record, voltage_v: float, step_a: float, charge_as: float, spared_as: float) -> float:
    """The least that a cell must have moved after this change of current and this charge.

    So much of the charge as `spared_as` may be an offset, or is otherwise left out.
    """
    rated_as = 3600 * pack.setup.one_c_a
    slope_v = tuning.LEAST_SLOPE_V if voltage_v > tuning.PLATEAU_TOP_V else tuning.PLATEAU_SLOPE_V
    slow_v: float = slope_v * max(abs(charge_as) - spared_as, 0.0) / rated_as
    quick_v: float = pack.shunt.least_ohm * abs(step_a)
    if step_a * charge_as >= 0:
        return slow_v + quick_v
    # The two pull against each other. They cancel where a charger, or a load near empty, holds the voltage.
    if charge_as < 0 or voltage_v < pack.setup.empty_v:
        slow_v -= tuning.MOST_V_PER_C * abs(step_a) / pack.setup.one_c_a
    quick_v -= tuning.STEEPEST_V * abs(charge_as) / rated_as
    return max(slow_v, quick_v, 0.0)


@compiled
def clear_step_v(pack: Record) -> float:
    """The least step of a voltage that tells whether it answered the current."""
    step_v: float = min(tuning.STEP_V, tuning.SURPRISE_MARGIN * pack.voltages.surprise_v) + 2 * pack.voltages.quantum_v
    return step_v


@compiled
def swing_v(pack: Record) -> float:
    """The least move of the median cell that is neither noise nor ripple."""
    least_v: float = tuning.SWING_V + 2 * pack.voltages.quantum_v
    return least_v


@compiled
def recent_range_a(pack: Record) -> float:
    """How far the current has ranged in this round and the one before."""
    range_a: float = (
        max(pack.rounds.high_a, pack.rounds.last_high_a)
        - min(pack.rounds.low_a, pack.rounds.last_low_a)
        + pack.now.skew_a
    )
    return range_a


@compiled
def median(values: Floats, count: int) -> float:
    """The lower median of the first `count` values, which it reorders (Wirth's selection). NaN of none."""
    if count == 0:
        return math.nan
    middle, low, high = (count - 1) // 2, 0, count - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if left > middle:
            high = right
    found: float = values[middle]
    return found


@compiled
def true_median(values: Floats, count: int) -> float:
    """As `median`, but of an even count it is the mean of the middle two."""
    lower = median(values, count)
    if count % 2:
        return lower
    upper = math.inf
    for k in range(count // 2, count):
        upper = min(upper, values[k])
    return (lower + upper) / 2
