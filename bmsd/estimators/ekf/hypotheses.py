"""After a start, a cell has a filter for each hypothesis about its past. This weighs them, and merges them into one."""

import math

from bmsd.arrays import Record, Records
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.state import SIZE, SOC
from bmsd.jit import compiled, inlined


@compiled
def evidence(state: Record, residual_v: float, variance: float, noise: float) -> float:
    """A reading's likelihood under one hypothesis. One that closely follows the last counts only in part.

    A likelihood rewards a small `noise`. But this noise is an allowance for the model's error, which is least at rest
    and on a plateau, and those hypotheses must not win for that alone. So all noise under a floor counts alike, and
    only a hypothesis that excuses itself with a large error loses by it.
    """
    share = min(max(state.since_reading_s, 1e-6) / tuning.READING_TIME_S, 1.0)
    surprise = min(residual_v**2 / variance, tuning.OUTLIER_SIGMAS**2)
    vagueness = share * math.log(1 + share * noise / tuning.EVIDENCE_FLOOR_V**2)
    return math.exp(-0.5 * (surprise + math.log(variance / noise)) - vagueness)


@inlined
def weigh(state: Record, tasks: Records, first: int) -> float:
    """Weigh a cell's hypotheses by their TASK records, which begin at `first`. Gives their mean residual."""
    if state.alive == 1:
        return float(tasks[first].residual_v)
    mean_v = 0.0
    for hypothesis in range(state.alive):
        task = tasks[first + hypothesis]
        mean_v += state.weight[hypothesis] * task.residual_v
        state.weight[hypothesis] *= evidence(state, task.residual_v, task.variance, task.noise)
    return mean_v


@compiled
def normalise(state: Record) -> None:
    """Make the weights sum to one, and drop the least likely hypothesis once it is as good as ruled out."""
    total, least = 0.0, 0
    for hypothesis in range(state.alive):
        state.weight[hypothesis] += 1e-250
        total += state.weight[hypothesis]
        least = hypothesis if state.weight[hypothesis] < state.weight[least] else least
    if state.weight[least] < tuning.RULED_OUT * total:
        total -= state.weight[least]
        state.alive -= 1
        _move(state, state.alive, least)
    for hypothesis in range(state.alive):
        state.weight[hypothesis] /= total


@compiled
def _move(state: Record, source: int, target: int) -> None:
    """The source is cleared, so that it stores as nothing."""
    state.weight[target], state.weight[source] = state.weight[source], 0.0
    for row in range(SIZE):
        state.vector[target, row], state.vector[source, row] = state.vector[source, row], 0.0
        for column in range(SIZE):
            state.covariance[target, row, column] = state.covariance[source, row, column]
            state.covariance[source, row, column] = 0.0


@inlined
def mean_of(state: Record, index: int) -> float:
    if state.alive <= 1:
        return float(state.vector[0, index])
    total = 0.0
    for hypothesis in range(state.alive):
        total += state.weight[hypothesis] * state.vector[hypothesis, index]
    return total


@compiled
def covariance_of(state: Record, row: int, column: int) -> float:
    """An entry of the upper triangle."""
    return covariance_about(state, row, column, mean_of(state, row), mean_of(state, column))


@inlined
def covariance_about(state: Record, row: int, column: int, row_mean: float, column_mean: float) -> float:
    if state.alive <= 1:
        return float(state.covariance[0, row, column])
    total = 0.0
    for hypothesis in range(state.alive):
        apart = (state.vector[hypothesis, row] - row_mean) * (state.vector[hypothesis, column] - column_mean)
        total += state.weight[hypothesis] * (state.covariance[hypothesis, row, column] + apart)
    return total


@compiled
def settled(state: Record) -> bool:
    """Whether running the hypotheses apart has no more to give."""
    if not tuning.ALIKE_S < state.since_start_s < tuning.HYPOTHESES_S:
        return bool(state.since_start_s >= tuning.HYPOTHESES_S)
    within = 0.0
    for hypothesis in range(state.alive):
        within += state.weight[hypothesis] * state.covariance[hypothesis, SOC, SOC]
    return within > (1 - tuning.ALIKE_SHARE) * covariance_of(state, SOC, SOC)


@compiled
def merge(state: Record) -> None:
    """Go on with one filter of the same mean and covariance."""
    for row in range(SIZE):
        for column in range(row, SIZE):
            state.covariance[0, row, column] = covariance_of(state, row, column)
    for row in range(SIZE):
        state.vector[0, row] = mean_of(state, row)
    while state.alive > 1:
        state.alive -= 1
        _move(state, state.alive, state.alive)
