"""From one step to the next: the time update."""

from bmsd.arrays import Floats, Record
from bmsd.cell.circuit import clamp
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.algebra import scale, shift_soc
from bmsd.estimators.ekf.hypotheses import covariance_of
from bmsd.estimators.ekf.state import (
    ADDED_R0,
    GROWTH,
    HYSTERESIS,
    INVERSE_SOH,
    LASTING,
    MEDIUM,
    OFFSET,
    PASSING,
    SIZE,
    SLOWEST,
    SOC,
)
from bmsd.jit import inlined, unrolled
from bmsd.lanes.functions import exp
from bmsd.lanes.numbers import maximum, minimum, sqrt, where

LOWEST_SOC, HIGHEST_SOC = -0.1, 1.05
"""A slow discharge goes on beyond a capacity test's end, and a charger may stop higher than the model's did."""
LEAST_INVERSE_SOH, MOST_INVERSE_SOH = 0.4, 8.0


@inlined
def travel_of(vector: Floats, model: Record, step: Record) -> float:
    """The charge moved either way, in capacities, less what a sensor's noise and offset count up at rest."""
    idle_a = abs(vector[OFFSET]) + tuning.IDLE_C_RATE * model.capacity_ah
    travel: float = maximum(step.throughput_as - idle_a * step.dt_s, 0.0) / (3600 * model.capacity_ah)
    return travel


@unrolled
def advance(vector: Floats, model: Record, step: Record, travel: float, kept: Floats) -> tuple[float, float]:
    """Move the mean over a step.

    The Jacobian's diagonal is left in `kept`. Its only other entries, the SOC's slopes by INVERSE_SOH and by OFFSET,
    are returned.
    """
    rated_as, heard_s = 3600 * model.capacity_ah, step.dt_s - step.unheard_s
    used = (step.charge_as - vector[OFFSET] * heard_s) / rated_as
    for index in range(SIZE):
        kept[index] = 1.0
    for pair in range(MEDIUM, SLOWEST + 1):
        kept[pair] = exp(-step.dt_s / model.time_constants_s[pair])
    kept[PASSING] = exp(-travel / tuning.PASSING_TRAVEL - step.dt_s / tuning.PASSING_S)
    kept[LASTING] = exp(-travel / tuning.LASTING_TRAVEL - step.dt_s / tuning.LASTING_S)
    kept[OFFSET] = tuning.OFFSET_S / (tuning.OFFSET_S + step.dt_s)
    for index in range(SIZE):
        vector[index] *= kept[index]

    side = vector[HYSTERESIS] - 2 * clamp(step.charge_as / rated_as, -travel, travel) / model.hysteresis_span
    vector[HYSTERESIS] = clamp(side, -1.0, 1.0)
    # The longer it is pushed against a side, the surer it is there.
    kept[HYSTERESIS] = 1 / (1 + abs(side - vector[HYSTERESIS]))
    vector[SOC] = clamp(vector[SOC] - used * vector[INVERSE_SOH], LOWEST_SOC, HIGHEST_SOC)
    return -used, vector[INVERSE_SOH] * heard_s / rated_as


@unrolled
def add_noise(covariance: Floats, vector: Floats, model: Record, step: Record, kept: Floats, degrees: float) -> None:
    """The process noise. `degrees` is how far the temperature has moved."""
    rated_ah = model.capacity_ah
    travel = travel_of(vector, model, step)
    r0_ohm = model.room_r0_ohm + maximum(vector[ADDED_R0], 0.0)
    covariance[SOC, SOC] += tuning.SOC_WALK**2 * travel + tuning.SOC_A_DAY**2 * step.dt_s / 86_400
    for pair in range(MEDIUM, SLOWEST + 1):
        covariance[pair, pair] += (1 - kept[pair] ** 2) * (tuning.PAIR_STD_C * rated_ah) ** 2
    covariance[SLOWEST, SLOWEST] += (1 - kept[SLOWEST] ** 2) * (tuning.SLOW_PAIR_STD * step.branch_a[SLOWEST]) ** 2
    covariance[HYSTERESIS, HYSTERESIS] += (1 - kept[HYSTERESIS] ** 2) * tuning.HYSTERESIS_STD**2
    covariance[PASSING, PASSING] += 1 - kept[PASSING] ** 2
    covariance[LASTING, LASTING] += 1 - kept[LASTING] ** 2
    covariance[ADDED_R0, ADDED_R0] += r0_ohm**2 * (tuning.R0_WALK**2 * travel + tuning.R0_PER_DEGREE**2 * degrees)
    covariance[GROWTH, GROWTH] += (tuning.GROWTH_WALK * (1 + maximum(vector[GROWTH], 0.0))) ** 2 * travel
    covariance[INVERSE_SOH, INVERSE_SOH] += (tuning.INVERSE_SOH_WALK * vector[INVERSE_SOH]) ** 2 * travel
    covariance[OFFSET, OFFSET] += (1 - kept[OFFSET] ** 2) * (tuning.OFFSET_STD_C * rated_ah) ** 2
    miscounted = (tuning.GAP_C_RATE * step.unheard_s + step.charge_std_as / rated_ah) / 3600
    # An unheard or false current may have kept its sign, so deviations add, and not variances.
    widened = minimum(sqrt(covariance[SOC, SOC]) + miscounted, 1.0) ** 2
    covariance[SOC, SOC] = maximum(covariance[SOC, SOC], where(miscounted > 0, widened, 0.0))


@inlined
def predict(work: Record, model: Record, step: Record, degrees: float) -> None:
    """The time update of state and parameters together."""
    vector, covariance, kept = work.vector, work.covariance, work.kept
    by_inverse_soh, by_offset = advance(vector, model, step, travel_of(vector, model, step), kept)
    scale(covariance, kept)
    shift_soc(covariance, INVERSE_SOH, by_inverse_soh)
    shift_soc(covariance, OFFSET, by_offset)
    add_noise(covariance, vector, model, step, kept, degrees)


@inlined
def keep_time(state: Record, model: Record, step: Record) -> float:
    """Move a filter's own clocks, and give how far its temperature has moved, once that is more than noise."""
    if step.unheard_s > 0 and state.parked_variance == 0:
        state.parked_variance = covariance_of(state, SOC, SOC)
    state.since_start_s += step.dt_s
    state.since_reading_s += step.dt_s
    travel = travel_of(state.vector[0], model, step)
    state.rating_drift += tuning.INVERSE_SOH_WALK**2 * travel
    state.resting_s = (state.resting_s + step.dt_s - step.unheard_s) / (1 + travel / tuning.REST_ENDING_TRAVEL)
    degrees: float = abs(step.temperature_c - state.temperature_c)
    if degrees < tuning.NOTICED_DEGREES:
        return 0.0
    state.temperature_c = step.temperature_c
    return clamp(degrees, 0.0, 100.0)


@inlined
def confine(vector: Floats) -> None:
    """Keep the mean to what a cell can be."""
    vector[SOC] = clamp(vector[SOC], LOWEST_SOC, HIGHEST_SOC)
    vector[HYSTERESIS] = clamp(vector[HYSTERESIS], -1.0, 1.0)
    vector[GROWTH] = maximum(vector[GROWTH], -0.95)
    vector[INVERSE_SOH] = clamp(vector[INVERSE_SOH], LEAST_INVERSE_SOH, MOST_INVERSE_SOH)
