"""The filters of several histories, taken as one."""

import math

from bmsd.arrays import Record
from bmsd.estimators.cell_filter import tuning
from bmsd.estimators.cell_filter.state import HISTORIES, SIZE
from bmsd.jit import compiled


@compiled
def evidence(state: Record, residual_v: float, variance: float, noise: float) -> float:
    """What a reading says for one history: its likelihood, over that of its noise alone at zero."""
    return float(math.exp(-0.5 * tuning.EVIDENCE * min(residual_v**2 / variance + math.log(variance / noise), 16.0)))


@compiled
def normalise(state: Record) -> None:
    total = 0.0
    for history in range(HISTORIES):
        state.weight[history] += 1e-250
        total += state.weight[history]
    for history in range(HISTORIES):
        state.weight[history] /= total


@compiled
def mean_of(state: Record, index: int) -> float:
    if state.alive <= 1:
        return float(state.vector[0, index])
    total = 0.0
    for history in range(HISTORIES):
        total += state.weight[history] * state.vector[history, index]
    return total


@compiled
def covariance_of(state: Record, row: int, column: int) -> float:
    if state.alive <= 1:
        return float(state.covariance[0, row, column])
    row_mean, column_mean, total = mean_of(state, row), mean_of(state, column), 0.0
    for history in range(HISTORIES):
        apart = (state.vector[history, row] - row_mean) * (state.vector[history, column] - column_mean)
        total += state.weight[history] * (state.covariance[history, row, column] + apart)
    return total


@compiled
def merge(state: Record) -> None:
    """Go on with one filter of the same mean and covariance. The others are cleared, so that they store as nothing."""
    for row in range(SIZE):
        for column in range(SIZE):
            state.covariance[0, row, column] = covariance_of(state, row, column)
    for row in range(SIZE):
        state.vector[0, row] = mean_of(state, row)
    for history in range(1, HISTORIES):
        for row in range(SIZE):
            state.vector[history, row] = 0.0
            for column in range(SIZE):
                state.covariance[history, row, column] = 0.0
    state.alive = min(state.alive, 1)
