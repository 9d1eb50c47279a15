"""The filters of several histories, taken as one."""

import math

from bmsd.arrays import Record
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.state import SIZE, SOC
from bmsd.jit import compiled, inlined


@compiled
def evidence(state: Record, residual_v: float, variance: float, noise: float) -> float:
    """What a reading says for one history: its likelihood, in which a crowded reading's noise counts by its share."""
    share = min(state.since_reading_s / tuning.READING_TIME_S, 1.0)
    surprise = min(residual_v**2 / variance, tuning.OUTLIER_SIGMAS**2)
    return math.exp(-0.5 * (surprise + math.log(variance / noise) + share * math.log(noise)))


@compiled
def normalise(state: Record) -> None:
    """Make the weights sum to one, and drop the least likely history once it is as good as ruled out."""
    total, least = 0.0, 0
    for history in range(state.alive):
        state.weight[history] += 1e-250
        total += state.weight[history]
        least = history if state.weight[history] < state.weight[least] else least
    if state.weight[least] < tuning.RULED_OUT * total:
        total -= state.weight[least]
        state.alive -= 1
        _move(state, state.alive, least)
    for history in range(state.alive):
        state.weight[history] /= total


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
    for history in range(state.alive):
        total += state.weight[history] * state.vector[history, index]
    return total


@inlined
def covariance_of(state: Record, row: int, column: int) -> float:
    if state.alive <= 1:
        return float(state.covariance[0, row, column])
    row_mean, column_mean, total = mean_of(state, row), mean_of(state, column), 0.0
    for history in range(state.alive):
        apart = (state.vector[history, row] - row_mean) * (state.vector[history, column] - column_mean)
        total += state.weight[history] * (state.covariance[history, row, column] + apart)
    return total


@compiled
def settled(state: Record) -> bool:
    """Whether running the histories apart has no more to give."""
    if not tuning.ALIKE_S < state.since_start_s < tuning.HISTORY_S:
        return bool(state.since_start_s >= tuning.HISTORY_S)
    within = 0.0
    for history in range(state.alive):
        within += state.weight[history] * state.covariance[history, SOC, SOC]
    return within > (1 - tuning.ALIKE_SHARE) * covariance_of(state, SOC, SOC)


@compiled
def merge(state: Record) -> None:
    """Go on with one filter of the same mean and covariance."""
    for row in range(SIZE):
        for column in range(SIZE):
            state.covariance[0, row, column] = covariance_of(state, row, column)
    for row in range(SIZE):
        state.vector[0, row] = mean_of(state, row)
    while state.alive > 1:
        state.alive -= 1
        _move(state, state.alive, state.alive)
