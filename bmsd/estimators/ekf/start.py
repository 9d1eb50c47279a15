"""Starting from one reading, without knowing what the cell did before it.

A voltage below the OCV may be a low SOC or the polarisation of a drive. Each hypothesis about that past gets its own
filter, whose first SOC comes from the exact posterior over a grid. The next minutes tell them apart.
"""

import math

from bmsd.arrays import Floats, Record
from bmsd.cell.circuit import clamp, ocv, soc_at_ocv
from bmsd.cell.layout import HYSTERESIS_V, LINEAR, SATURATING
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.output import set_drive, voltage_at
from bmsd.estimators.ekf.state import HYPOTHESES, HYSTERESIS, LASTING, MEDIUM, PASSING, SIZE, SLOWEST, SOC, STATES
from bmsd.estimators.kalman import project
from bmsd.jit import compiled

RESTED, PARKED, FULL, STEADY, LIGHT, HEAVY, CHARGING = range(HYPOTHESES)
"""The first three have rested: anywhere, where they were before a gap, and on a charger."""
GRID_POINTS = 201
LEAST_VARIANCE = 1e-6
TAIL = 8.0
"""The degrees of freedom of Student's t, which stands in for the normal law wherever hypotheses are weighed."""


@compiled
def likelihood(residual_v: float, variance: float) -> float:
    return float((1 + residual_v**2 / (TAIL * variance)) ** -((TAIL + 1) / 2) / math.sqrt(variance))


@compiled
def start(state: Record, work: Record, model: Record, step: Record) -> None:
    """Make a filter for each hypothesis out of the first, of which the SOC and the parameters are the prior."""
    settling_v = _settling_v(state, model, step)
    if settling_v > 0 and state.parked_variance > 0:
        state.parked_variance += tuning.SETTLING_SOC**2
    for hypothesis in range(HYPOTHESES - 1, -1, -1):
        vector, covariance = state.vector[hypothesis], state.covariance[hypothesis]
        for row in range(SIZE):
            vector[row] = state.vector[0, row] if row == SOC or row >= STATES else 0.0
            for column in range(SIZE):
                lasts = min(row, column) >= STATES or row == column == SOC
                covariance[row, column] = state.covariance[0, row, column] if lasts else 0.0
        odds = _assume(hypothesis, vector, covariance, model, step)
        if hypothesis == PARKED:
            odds *= _stayed(vector[SOC], covariance, state.parked_variance)
        state.weight[hypothesis] = odds * _find_soc(vector, covariance, work, model, step, hypothesis)
        if hypothesis == PARKED:
            left_full = settling_v > 0 and vector[SOC] > 0.5
            state.weight[hypothesis] *= _same_voltage(state, work, step, settling_v)
            state.weight[hypothesis] *= tuning.PARKED_FULL if left_full else 1.0
    state.alive = HYPOTHESES
    state.since_start_s = state.since_reading_s = state.misfit = state.parked_variance = 0.0


@compiled
def _stayed(soc: float, covariance: Floats, parked_variance: float) -> float:
    """Narrow the SOC's prior to what it was before a gap, and give the odds that nothing flowed in it."""
    if parked_variance == 0:
        return 0.0
    wide, covariance[SOC, SOC] = covariance[SOC, SOC], max(parked_variance, LEAST_VARIANCE)
    return tuning.PARKED_ODDS * _mass(soc, max(wide, LEAST_VARIANCE)) / _mass(soc, covariance[SOC, SOC])


@compiled
def _same_voltage(state: Record, work: Record, step: Record, settling_v: float) -> float:
    """How well the voltage after a gap agrees with the one before. The OCV's error is in both, and so is no excuse."""
    std_v = tuning.PARKED_STD_V + tuning.PARKED_LOSS * (abs(state.lost_v) + abs(work.lost_v))
    moved_v = max(abs(step.voltage_v + work.lost_v - state.unloaded_v) - settling_v, 0.0)
    return math.exp(-0.5 * (moved_v / std_v) ** 2)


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


@compiled
def _find_soc(vector: Floats, covariance: Floats, work: Record, model: Record, step: Record, hypothesis: int) -> float:
    """The measurement update, exact in the SOC and linear in the rest. Gives the reading's likelihood."""
    lowest = 1 - tuning.FULL_WITHIN if hypothesis == FULL else 0.0
    guess, prior = vector[SOC], max(covariance[SOC, SOC], LEAST_VARIANCE)
    low = clamp(guess - 6 * math.sqrt(prior), lowest, max(lowest, 0.99))
    high = clamp(guess + 6 * math.sqrt(prior), low + 0.001, 1.0)
    covariance[SOC, SOC] = 0.0
    set_drive(work, vector, model, step)
    if hypothesis > FULL:  # the fastest pair has no state, and will have caught up within seconds
        for part in (LINEAR, SATURATING):
            work.drive[part + 1] = work.drive[part]
    total = soc_1 = soc_2 = miss_1 = miss_2 = both = 0.0
    for point in range(GRID_POINTS):
        soc = low + (high - low) * point / (GRID_POINTS - 1)
        residual_v, variance = _miss(vector, covariance, work, model, step, soc)
        weight = math.exp(-0.5 * (soc - guess) ** 2 / prior) * likelihood(residual_v, variance)
        weight *= math.exp(-0.5 * (min(work.lost_v, 0.0) / tuning.CHARGE_LOSS_V) ** 2)
        weight = weight * _possible(work, model, step, soc, hypothesis) + 1e-200
        miss = residual_v / math.sqrt(variance)
        total += weight
        soc_1, soc_2 = soc_1 + weight * soc, soc_2 + weight * soc * soc
        miss_1, miss_2, both = miss_1 + weight * miss, miss_2 + weight * miss * miss, both + weight * soc * miss

    soc, miss = soc_1 / total, miss_1 / total
    miss_variance, together = miss_2 / total - miss**2, both / total - soc * miss
    if miss_variance > 1:  # heavy tails must not widen the rest
        miss_variance, together = 1.0, together / math.sqrt(miss_variance)
    _, variance = _miss(vector, covariance, work, model, step, soc)
    for row in range(1, SIZE):
        work.cross[row] *= 1 / math.sqrt(variance) if row < STATES or step.learn else 0.0
    for row in range(1, SIZE):
        vector[row] += work.cross[row] * clamp(miss, -3.0, 3.0)
        covariance[SOC, row] = covariance[row, SOC] = work.cross[row] * together
        for column in range(1, SIZE):
            covariance[row, column] -= work.cross[row] * work.cross[column] * (1 - miss_variance)
    vector[SOC] = soc
    covariance[SOC, SOC] = max(soc_2 / total - soc**2, 0.0) + ((high - low) / GRID_POINTS) ** 2 / 4
    return total * (high - low) / (1 - lowest)


@compiled
def _possible(work: Record, model: Record, step: Record, soc: float, hypothesis: int) -> float:
    """However wrong the resistances are, a discharge only lowers the voltage, and a charge only raises it."""
    charging = step.current_a < 0
    opposed = hypothesis in (LIGHT, HEAVY) if charging else hypothesis == CHARGING
    if opposed or abs(step.current_a) <= step.current_std_a + tuning.QUIET_C_RATE * model.capacity_ah:
        return 1.0
    beyond_v = (step.voltage_v - ocv(model, soc)) * (-1 if charging else 1)
    std_v = work.jacobian[LASTING] + tuning.BOUND_STD_V
    return 0.5 * math.erfc(min((beyond_v - work.elements[HYSTERESIS_V]) / std_v, 3.0))


@compiled
def _miss(
    vector: Floats, covariance: Floats, work: Record, model: Record, step: Record, soc: float
) -> tuple[float, float]:
    """The residual and its variance, if the SOC were this."""
    residual_v = step.voltage_v - voltage_at(work, vector, model, step, soc)
    variance = project(covariance, work.jacobian, work.cross) + tuning.SENSOR_STD_V**2
    variance += (tuning.START_NOISE * work.error_v) ** 2 + (
        (step.current_std_a + tuning.START_STEP * abs(step.current_a)) * work.step_ohm
    ) ** 2
    return residual_v, variance
