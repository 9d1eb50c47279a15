"""Starting from one reading, without knowing what the cell did before it.

A voltage below the OCV may be a low SOC or the polarisation of a drive. Each hypothesis about that past gets its own
filter, whose first SOC comes from the exact posterior over a grid. The next minutes tell them apart.
"""

import math

from bmsd.arrays import Floats, Record, Records
from bmsd.cell.circuit import clamp, ocv, soc_at_ocv
from bmsd.cell.layout import HYSTERESIS_V, LINEAR, SATURATING
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.algebra import copy_filter, project
from bmsd.estimators.ekf.output import set_drive, voltage_at
from bmsd.estimators.ekf.state import HYPOTHESES, HYSTERESIS, LASTING, MEDIUM, PASSING, SIZE, SLOWEST, SOC, STATES, WORK
from bmsd.jit import compiled, inlined
from bmsd.lanes.functions import erfc, exp
from bmsd.lanes.memory import numbered, pick, scratch
from bmsd.lanes.numbers import LANES, maximum, minimum, sqrt, where

RESTED, PARKED, FULL, STEADY, LIGHT, HEAVY, CHARGING = range(HYPOTHESES)
"""The first three have rested: anywhere, where they were before a gap, and on a charger."""
GRID_POINTS = 201
LEAST_VARIANCE = 1e-6
TAIL = 8
"""The degrees of freedom of Student's t, which stands in for the normal law wherever hypotheses are weighed. Even."""


@inlined
def likelihood(residual_v: float, variance: float) -> float:
    spread = 1 + residual_v**2 / (TAIL * variance)
    return 1 / (spread ** (TAIL // 2) * sqrt(spread * variance))


@compiled
def start(states: Records, model: Record, steps: Records, k: int) -> None:
    """Make a filter for each hypothesis out of the first, of which the SOC and the parameters are the prior."""
    step = steps[k]
    state = states[step.cell]
    settling_v = _settling_v(state, model, step)
    if settling_v > 0 and state.parked_variance > 0:
        state.parked_variance += tuning.SETTLING_SOC**2
    for hypothesis in range(HYPOTHESES - 1, -1, -1):
        vector, covariance = state.vector[hypothesis], state.covariance[hypothesis]
        for row in range(SIZE):
            vector[row] = state.vector[0, row] if row == SOC or row >= STATES else 0.0
            for column in range(row, SIZE):
                covariance[row, column] = state.covariance[0, row, column] if row >= STATES or column == SOC else 0.0
        state.weight[hypothesis] = _assume(hypothesis, vector, covariance, model, step)
    state.weight[PARKED] *= _stayed(state.vector[PARKED, SOC], state.covariance[PARKED], state.parked_variance)
    everywhere = pick(steps, numbered(k, k + 1))
    for turn in range(0, HYPOTHESES, LANES):
        hypotheses = numbered(turn, HYPOTHESES)
        _read_first(pick(states, everywhere.cell), model, everywhere, hypotheses, step.learn, settling_v)
    if settling_v > 0 and state.vector[PARKED, SOC] > 0.5:  # it was left full
        state.weight[PARKED] *= tuning.PARKED_FULL
    state.alive = HYPOTHESES
    state.since_start_s = state.since_reading_s = state.misfit = state.parked_variance = 0.0


@compiled
def _read_first(state: Record, model: Record, step: Record, hypothesis: int, learn: bool, settling_v: float) -> None:
    """Update and weigh a hypothesis in each lane."""
    work, vector, covariance = scratch(WORK), state.vector[hypothesis], state.covariance[hypothesis]
    copy_filter(work.vector, work.covariance, vector, covariance)
    evidence = _find_soc(work, model, step, hypothesis, SIZE if learn else STATES)
    evidence *= where(hypothesis == PARKED, _same_voltage(state, work, step, settling_v), 1.0)
    state.weight[hypothesis] *= evidence
    copy_filter(vector, covariance, work.vector, work.covariance)


@compiled
def _stayed(soc: float, covariance: Floats, parked_variance: float) -> float:
    """Narrow the SOC's prior to what it was before a gap, and give the odds that nothing flowed in it."""
    if parked_variance == 0:
        return 0.0
    wide, covariance[SOC, SOC] = covariance[SOC, SOC], max(parked_variance, LEAST_VARIANCE)
    return tuning.PARKED_ODDS * _mass(soc, max(wide, LEAST_VARIANCE)) / _mass(soc, covariance[SOC, SOC])


@inlined
def _same_voltage(state: Record, work: Record, step: Record, settling_v: float) -> float:
    """How well the voltage after a gap agrees with the one before. The OCV's error is in both, and so is no excuse."""
    std_v = tuning.PARKED_STD_V + tuning.PARKED_LOSS * (abs(state.lost_v) + abs(work.lost_v))
    moved_v = maximum(abs(step.voltage_v + work.lost_v - state.unloaded_v) - settling_v, 0.0)
    return exp(-0.5 * (moved_v / std_v) ** 2)


@compiled
def _settling_v(state: Record, model: Record, step: Record) -> float:
    """How far the voltage may come back in a gap from a knee, as the last charge spreads through the electrodes."""
    before = soc_at_ocv(model, state.unloaded_v)
    inward = math.copysign(tuning.SETTLING_SOC, 0.5 - before)
    back_v = ocv(model, before + inward) - ocv(model, before)
    return abs(back_v) if abs(back_v) > tuning.KNEE_V and back_v * (step.voltage_v - state.unloaded_v) > 0 else 0.0


@compiled
def _mass(soc: float, variance: float) -> float:
    """The area between empty and full under a bell of height one."""
    width, middle = math.sqrt(2 * variance), clamp(soc, 0.0, 1.0)
    return width * (math.erf((1 - middle) / width) + math.erf(middle / width))


@compiled
def _assume(hypothesis: int, vector: Floats, covariance: Floats, model: Record, step: Record) -> float:
    """Set the pairs and the hysteresis as this hypothesis leaves them, and give its odds."""
    one_c_a = model.capacity_ah
    unexplained_a = step.current_a - step.branch_a[MEDIUM]
    level_a, odds = tuning.LIGHT_C_RATE * one_c_a, 1.0
    quiet = abs(unexplained_a) < tuning.QUIET_C_RATE * one_c_a
    if hypothesis <= FULL:
        level_a, odds = 0.0, tuning.RESTED_ODDS if quiet else tuning.JUST_STARTED_ODDS
        if hypothesis == PARKED and not quiet:  # a cell that is found at work may have been at work all along
            odds *= tuning.PARKED_UNDER_LOAD
    elif hypothesis == STEADY:
        level_a = unexplained_a
    elif hypothesis == HEAVY:
        level_a = tuning.HEAVY_C_RATE * one_c_a
    elif hypothesis == CHARGING:
        level_a, odds = -level_a, tuning.CHARGING_ODDS
    spread_a = tuning.PAST_CURRENT_SPREAD * level_a
    for pair in range(MEDIUM, SLOWEST + 1):
        vector[pair] = level_a
        for other in range(MEDIUM, SLOWEST + 1):
            covariance[pair, other] = spread_a**2 / 2 ** abs(pair - other)
        covariance[pair, pair] += (tuning.RESTED_STD_C * one_c_a) ** 2
    if hypothesis > FULL:
        covariance[MEDIUM, MEDIUM] += (tuning.PAST_CURRENT_SPREAD * unexplained_a) ** 2
    pushed = clamp(-level_a / (tuning.LIGHT_C_RATE * one_c_a), -1.0, 1.0)
    vector[HYSTERESIS] = clamp(step.hysteresis + tuning.START_HYSTERESIS * pushed, -1.0, 1.0)
    if hypothesis == STEADY and quiet:  # that would repeat RESTED, so it stands for a stop some minutes after a drive
        vector[SLOWEST], vector[HYSTERESIS] = tuning.STOPPED_C_RATE * one_c_a, -tuning.START_HYSTERESIS
        covariance[SLOWEST, SLOWEST] += (tuning.PAST_CURRENT_SPREAD * vector[SLOWEST]) ** 2
        odds = tuning.STOPPED_ODDS
    if hypothesis == FULL:
        vector[HYSTERESIS], odds = tuning.START_HYSTERESIS, odds * tuning.FULL_ODDS
    covariance[HYSTERESIS, HYSTERESIS] = (
        tuning.START_HYSTERESIS_STD * (2 - min(abs(vector[HYSTERESIS]) / tuning.START_HYSTERESIS, 1.0))
    ) ** 2
    covariance[PASSING, PASSING] = covariance[LASTING, LASTING] = 1.0
    return odds


@inlined
def _find_soc(work: Record, model: Record, step: Record, hypothesis: int, free: int) -> float:
    """The measurement update, exact in the SOC and linear in the rest. Gives the reading's likelihood."""
    vector, covariance = work.vector, work.covariance
    lowest = where(hypothesis == FULL, 1 - tuning.FULL_WITHIN, 0.0)
    guess, prior = vector[SOC], maximum(covariance[SOC, SOC], LEAST_VARIANCE)
    low = clamp(guess - 6 * sqrt(prior), lowest, maximum(lowest, 0.99))
    high = clamp(guess + 6 * sqrt(prior), low + 0.001, 1.0)
    covariance[SOC, SOC] = 0.0
    set_drive(work, model, step)
    for part in (LINEAR, SATURATING):  # after use: the fastest pair has no state, and will have caught up in seconds
        work.drive[part + 1] = where(hypothesis > FULL, work.drive[part], work.drive[part + 1])
    total = soc_1 = soc_2 = miss_1 = miss_2 = both = 0.0
    for point in range(GRID_POINTS):
        soc = low + (high - low) * point / (GRID_POINTS - 1)
        residual_v, variance = _miss(work, model, step, soc)
        weight = exp(-0.5 * ((soc - guess) ** 2 / prior + (minimum(work.lost_v, 0.0) / tuning.CHARGE_LOSS_V) ** 2))
        weight = weight * likelihood(residual_v, variance) * _possible(work, model, step, soc, hypothesis) + 1e-200
        miss = residual_v / sqrt(variance)
        total += weight
        soc_1, soc_2 = soc_1 + weight * soc, soc_2 + weight * soc * soc
        miss_1, miss_2, both = miss_1 + weight * miss, miss_2 + weight * miss * miss, both + weight * soc * miss

    soc, miss = soc_1 / total, miss_1 / total
    miss_variance = miss_2 / total - miss**2
    together = (both / total - soc * miss) / sqrt(maximum(miss_variance, 1.0))  # heavy tails must not widen the rest
    _, variance = _miss(work, model, step, soc)
    for row in range(1, SIZE):
        work.cross[row] *= where(row < free, 1.0, 0.0) / sqrt(variance)
    for row in range(1, SIZE):
        vector[row] += work.cross[row] * clamp(miss, -3.0, 3.0)
        covariance[SOC, row] = work.cross[row] * together
        for column in range(row, SIZE):
            covariance[row, column] -= work.cross[row] * work.cross[column] * (1 - minimum(miss_variance, 1.0))
    vector[SOC] = soc
    covariance[SOC, SOC] = maximum(soc_2 / total - soc**2, 0.0) + ((high - low) / GRID_POINTS) ** 2 / 4
    return total * (high - low) / (1 - lowest)


@inlined
def _possible(work: Record, model: Record, step: Record, soc: float, hypothesis: int) -> float:
    """However wrong the resistances are, a discharge only lowers the voltage, and a charge only raises it."""
    charging, driven = step.current_a < 0, (hypothesis == LIGHT) | (hypothesis == HEAVY)
    opposed = (charging & driven) | ((step.current_a >= 0) & (hypothesis == CHARGING))
    quiet = abs(step.current_a) <= step.current_std_a + tuning.QUIET_C_RATE * model.capacity_ah
    beyond_v = (step.voltage_v - ocv(model, soc)) * where(charging, -1.0, 1.0)
    std_v = work.jacobian[LASTING] + tuning.BOUND_STD_V
    return where(opposed | quiet, 1.0, 0.5 * erfc(minimum((beyond_v - work.elements[HYSTERESIS_V]) / std_v, 3.0)))


@compiled
def _miss(work: Record, model: Record, step: Record, soc: float) -> tuple[float, float]:
    """The residual and its variance, if the SOC were this."""
    residual_v = step.voltage_v - voltage_at(work, model, step, soc)
    unsure_a = step.current_std_a + tuning.START_STEP * abs(step.current_a)
    noise = tuning.SENSOR_STD_V**2 + (tuning.START_NOISE * work.error_v) ** 2 + (unsure_a * work.step_ohm) ** 2
    return residual_v, project(work, 0, SIZE) + noise
