"""PACER (Arasaratnam and Tjong): square-root least squares for the circuit, an extended Kalman-Bucy filter for SOC."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import clamp, ocv
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import project
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import (
    FIRST_PAIR,
    SOC,
    circuit_fields,
    count_charge,
    mean_current,
    prime_circuit,
    relax_pairs,
    report_r0,
    report_soc,
    start_filter,
    take_reading,
    variance_from_current,
)
from bmsd.estimators.papers.identifier import (
    HISTORY,
    accept_sample,
    add_sample,
    believable_pairs,
    believable_r0,
    forget_after_gap,
)
from bmsd.estimators.papers.reduction import extended_ocv, ocv_slope, reduce_cell, typical_resistance
from bmsd.jit import compiled, kernel

SIZE = FIRST_PAIR + 1
A0, B0, B1, TERMS = range(4)  # the coefficients of equation 18; B0 and B1 are in volts for a current of 1C

FORGETTING = 0.999
"""The forgetting factor for each sample that is used. The paper has none, and could not follow the temperature."""
PRIOR_WEIGHT = 0.01
"""The root of the information in the first coefficients: that of one sample with 10 mV, or with C/100."""
EQUATION_STD_V = 0.005
"""The error of equation 18, for the reported uncertainty of R0."""
MAX_GAIN_STEP = 0.05
"""One step of the integration may remove this share of the residual. The Riccati equation is stiff at the start."""

FILTER = record_dtype(
    **circuit_fields(1),
    **HISTORY,
    root=(np.float64, (TERMS, TERMS + 1)),  # [R | z] with R·θ = z, where RᵀR is the information matrix
    r0_variance=np.float64,
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    circuit = reduce_cell(cell, 1)
    prime_circuit(states, cell, known, circuit)
    states["r0_ohm"] = np.where(known["r0_ohm"] > 0, known["r0_ohm"], circuit.r0_ohm)
    states["r0_variance"] = np.fmin(known["r0_std_ohm"], circuit.r0_ohm) ** 2


@compiled
def flow(state: Record, model: Record, dt_s: float, current_a: float) -> None:
    """The terms of equations 6 and 9 that hold no gain. They are linear, and integrated exactly."""
    state.vector[SOC] -= current_a * dt_s / (3600 * model.capacity_ah)
    state.covariance[SOC, SOC] += tuning.SOC_WALK**2 * dt_s
    relax_pairs(state, dt_s, current_a)


@compiled
def residual(state: Record, model: Record, step: Record) -> float:
    """The reading minus equation 7."""
    predicted_v = extended_ocv(model, state.vector[SOC]) - state.vector[FIRST_PAIR] - state.r0_ohm * step.current_a
    return float(step.voltage_v - predicted_v)


@compiled
def kalman_bucy(state: Record, model: Record, step: Record, span_s: float, jacobian: Floats, cross: Floats) -> None:
    """Integrate equations 6 to 9 for one of the paper's periods with the reading held, as the last `span_s` pass."""
    density = (tuning.VOLTAGE_STD_V**2 + variance_from_current(model, step, state.r0_ohm)) * tuning.PERIOD_S
    left_s = tuning.PERIOD_S
    while left_s > 0:
        jacobian[SOC], jacobian[FIRST_PAIR] = ocv_slope(model, state.vector[SOC]), -1.0
        rate = project(state.covariance, jacobian, cross) / density
        dt_s = MAX_GAIN_STEP / rate if rate * left_s > MAX_GAIN_STEP else left_s
        left_s -= dt_s
        flow(state, model, dt_s * span_s / tuning.PERIOD_S, mean_current(step))
        project(state.covariance, jacobian, cross)
        residual_v = residual(state, model, step)
        for row in range(SIZE):
            gain = cross[row] / density  # equation 8
            state.vector[row] += dt_s * gain * residual_v
            for column in range(SIZE):
                state.covariance[row, column] -= dt_s * gain * cross[column]


@compiled
def seed(state: Record, model: Record) -> None:
    """Start least squares from the present circuit: equations 19 to 21."""
    a0 = math.exp(-state.period_s / state.pair_s[0])
    for row in range(TERMS):
        for column in range(TERMS):
            state.root[row, column] = PRIOR_WEIGHT if row == column else 0.0
    state.root[A0, TERMS] = PRIOR_WEIGHT * a0
    state.root[B0, TERMS] = PRIOR_WEIGHT * model.capacity_ah * ((1 - a0) * state.pair_ohm[0] - a0 * state.r0_ohm)
    state.root[B1, TERMS] = PRIOR_WEIGHT * model.capacity_ah * state.r0_ohm


@compiled
def rotate_in(root: Floats, row: Floats, forgetting: float) -> None:
    """Square-root RLS: Givens rotations take one more equation, [regressors | output], into the triangle."""
    kept = math.sqrt(forgetting)
    for pivot in range(len(root)):
        length = math.hypot(kept * root[pivot, pivot], row[pivot])
        cosine, sine = kept * root[pivot, pivot] / length, row[pivot] / length
        for column in range(pivot, len(row)):
            upper = kept * root[pivot, column]
            root[pivot, column] = cosine * upper + sine * row[column]
            row[column] = cosine * row[column] - sine * upper


@compiled
def identify(state: Record, model: Record, step: Record, row: Floats) -> None:
    """Equations 23 to 26. A circuit that is not physical is discarded."""
    row[A0], row[B0], row[B1], row[TERMS] = state.lost_v[1], state.c_rate[1], state.c_rate[0], state.lost_v[0]
    root = state.root
    rotate_in(root, row, FORGETTING)
    b1 = root[B1, TERMS] / root[B1, B1]
    b0 = (root[B0, TERMS] - root[B0, B1] * b1) / root[B0, B0]
    a0 = (root[A0, TERMS] - root[A0, B0] * b0 - root[A0, B1] * b1) / root[A0, A0]
    typical_ohm = typical_resistance(model, step.temperature_c)
    if believable_r0(b1 / model.capacity_ah, typical_ohm):
        state.r0_ohm = b1 / model.capacity_ah
        state.r0_variance = (EQUATION_STD_V / (root[B1, B1] * model.capacity_ah)) ** 2
        if 0 < a0 < 1:
            pair_ohm, pair_s = (b0 + a0 * b1) / ((1 - a0) * model.capacity_ah), -state.period_s / math.log(a0)
            if believable_pairs(state, pair_ohm, pair_s, state.r0_ohm, typical_ohm):
                state.pair_ohm[0], state.pair_s[0] = pair_ohm, pair_s


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross, row = np.empty(SIZE), np.empty(SIZE), np.empty(TERMS + 1)
    for k in range(len(steps)):
        step, estimate = steps[k], estimates[k]
        state = states[step.cell]
        forget_after_gap(state, step)
        interval_s = take_reading(state, step)
        span_s = min(step.dt_s, tuning.PERIOD_S) if interval_s else 0.0
        blind_s = step.dt_s - span_s
        count_charge(state, step, mean_current(step) * blind_s / (3600 * model.capacity_ah), blind_s)
        relax_pairs(state, blind_s, mean_current(step))
        if interval_s:
            start_filter(state, model, step, state.r0_ohm)
            estimate.residual_v = residual(state, model, step)
            kalman_bucy(state, model, step, span_s, jacobian, cross)
            if add_sample(state, model, step, interval_s, ocv(model, clamp(state.vector[SOC], 0.0, 1.0))):
                seed(state, model)
            if accept_sample(state, 2):
                identify(state, model, step, row)
        report_soc(state, estimate)
        report_r0(model, step, state.r0_ohm, state.r0_variance, estimate)


METHOD = Method(FILTER, prime, run)
