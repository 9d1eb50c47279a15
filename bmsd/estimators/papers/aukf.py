"""Guo et al. 2016, section 4: an unscented Kalman filter that adapts its noise, on two RC pairs."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import clamp, ocv
from bmsd.cell.model import Cell
from bmsd.cell.ocv_polynomial import ORDER, stored_polynomial
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import (
    FIRST_PAIR,
    SOC,
    circuit_fields,
    count_charge,
    mean_current,
    pairs_voltage,
    prime_circuit,
    relax_pairs,
    report_soc,
    start_filter,
    take_reading,
    temperature_factor,
    variance_from_current,
)
from bmsd.estimators.papers.reduction import reduce_cell
from bmsd.jit import compiled, kernel

PAIRS = 2
SIZE = FIRST_PAIR + PAIRS
AUGMENTED = 2 * SIZE + 1  # L of equation 27: the state, its noise, and the reading's noise
POINTS = 2 * AUGMENTED + 1
VOLTAGE = SIZE  # a sigma point's last entry, after its state

# Equation 29 with the paper's α = 1, β = 2 and t = 0, so that λ = 0. The central point has no weight in the mean.
SPREAD = math.sqrt(AUGMENTED)
OUTER_WEIGHT = 1 / (2 * AUGMENTED)
CENTRAL_WEIGHT = 2.0

MIN_VOLTAGE_STD_V = 0.001
"""At rest the residuals vanish, and the adapted noise would follow them to zero."""
OUTSIDE_SLOPE_V = 1.0
"""Sigma points reach far beyond empty and full. There the OCV goes on at this slope, about a cell's mean."""

FIELDS: dict[str, Any] = circuit_fields(PAIRS) | {
    "process_root": (np.float64, SIZE),  # the process noise of equation 33 has rank one: this vector times itself
    "reading_variance": np.float64,
    "ocv_polynomial": (np.float64, ORDER + 1),  # highest power first; all zero for the cell's own table
}
FILTER = record_dtype(**FIELDS)


def prime(states: Records, cell: Cell, known: Records) -> None:
    prime_circuit(states, cell, known, reduce_cell(cell, PAIRS))
    states["reading_variance"] = tuning.VOLTAGE_STD_V**2
    if (polynomial := stored_polynomial(cell)) is not None:
        states["ocv_polynomial"] = polynomial


@compiled
def open_circuit(state: Record, model: Record, soc: float) -> float:
    """Equation 7 if the cell file has the polynomial, else the file's table."""
    inside = clamp(soc, 0.0, 1.0)
    voltage_v = 0.0
    for coefficient in state.ocv_polynomial:
        voltage_v = voltage_v * inside + coefficient
    return (voltage_v if voltage_v != 0 else ocv(model, inside)) + OUTSIDE_SLOPE_V * (soc - inside)


@compiled
def predict(state: Record, model: Record, step: Record, current_a: float) -> None:
    """Equation 25. It is linear, so sigma points would give this very mean and covariance."""
    count_charge(state, step, step.charge_as / (3600 * model.capacity_ah), step.dt_s)
    relax_pairs(state, step.dt_s, current_a)


@compiled
def cholesky(covariance: Floats, root: Floats) -> None:
    """The lower triangle. A direction with no variance left gets a column of zeros."""
    for column in range(SIZE):
        for row in range(SIZE):
            rest = covariance[row, column]
            for k in range(column):
                rest -= root[row, k] * root[column, k]
            if row == column:
                root[row, column] = math.sqrt(max(rest, 0.0))
            else:
                root[row, column] = rest / root[column, column] if row > column and root[column, column] > 0 else 0.0


@compiled
def draw_points(state: Record, model: Record, drop_v: float, noise_v: float, root: Floats, points: Floats) -> None:
    """Equations 28 and 26: the augmented state's sigma points, each with its voltage. Point 0 is the centre."""
    cholesky(state.covariance, root)
    for point in range(POINTS):
        axis = (point - 1) % AUGMENTED
        reach = 0.0 if point == 0 else SPREAD if point <= AUGMENTED else -SPREAD
        for index in range(SIZE):
            offset = root[index, axis] if axis < SIZE else state.process_root[index] if axis == SIZE else 0.0
            points[point, index] = state.vector[index] + reach * offset
        voltage_v = open_circuit(state, model, points[point, SOC]) - drop_v
        for index in range(FIRST_PAIR, SIZE):
            voltage_v -= points[point, index]
        points[point, VOLTAGE] = voltage_v + (reach * noise_v if axis == AUGMENTED - 1 else 0.0)


@compiled
def moment(points: Floats, first: int, first_mean: float, second: int, second_mean: float) -> float:
    """The points' weighted covariance between two of their entries."""
    total = 0.0
    for point in range(POINTS):
        weight = OUTER_WEIGHT if point else CENTRAL_WEIGHT
        total += weight * (points[point, first] - first_mean) * (points[point, second] - second_mean)
    return total


@compiled
def update(
    state: Record, model: Record, step: Record, r0_ohm: float, root: Floats, points: Floats, cross: Floats
) -> float:
    """Equations 30 to 33. Gives the residual."""
    mean, drop_v = state.vector, r0_ohm * step.current_a
    doubt = variance_from_current(model, step, r0_ohm)
    draw_points(state, model, drop_v, math.sqrt(state.reading_variance + doubt), root, points)
    predicted_v = 0.0
    for point in range(1, POINTS):
        predicted_v += OUTER_WEIGHT * points[point, VOLTAGE]
    for row in range(SIZE):
        cross[row] = moment(points, row, mean[row], VOLTAGE, predicted_v)
        for column in range(SIZE):
            state.covariance[row, column] = moment(points, row, mean[row], column, mean[column])
    variance = moment(points, VOLTAGE, predicted_v, VOLTAGE, predicted_v)
    innovation_v: float = step.voltage_v - predicted_v
    correct(mean, state.covariance, cross, variance, innovation_v, len(cross))

    residual_v = step.voltage_v - (open_circuit(state, model, mean[SOC]) - drop_v - pairs_voltage(state))
    scatter = moment(points, VOLTAGE, step.voltage_v, VOLTAGE, step.voltage_v) - doubt
    state.reading_variance = max((residual_v**2 + scatter) / 2, MIN_VOLTAGE_STD_V**2)
    for row in range(SIZE):
        state.process_root[row] = cross[row] / variance * residual_v
    return innovation_v


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    root, points, cross = np.empty((SIZE, SIZE)), np.empty((POINTS, SIZE + 1)), np.empty(SIZE)
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        scale = temperature_factor(state, model, step)
        predict(state, model, step, scale * mean_current(step))
        if take_reading(state, step):
            start_filter(state, model, step, scale * state.r0_ohm)
            estimates[k].residual_v = update(state, model, step, scale * state.r0_ohm, root, points, cross)
        report_soc(state, estimates[k])


METHOD = Method(FILTER, prime, run)
