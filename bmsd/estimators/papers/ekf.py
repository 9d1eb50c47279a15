"""Zhang et al. 2015, section 5.2: an EKF for the state alone, on the AR model with hysteresis."""

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct, fade, project
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.ar_state import (
    FIELDS,
    HYSTERESIS,
    SIZE,
    SOC,
    X1,
    X2,
    X3,
    due_ticks,
    implied_ocv,
    prime_ar,
    shift_register,
    tick,
)
from bmsd.estimators.papers.common import (
    count_charge,
    report_soc,
    start_filter,
    take_reading,
    temperature_factor,
    variance_from_current,
)
from bmsd.estimators.papers.reduction import extended_ocv, ocv_slope
from bmsd.jit import compiled, kernel

MIN_RELAXATION_SHARE = 1e-6
"""The least relaxation, over the series resistance. It keeps the noise finite on a model that has no relaxation."""

FILTER = record_dtype(**FIELDS, covariance=(np.float64, (SIZE, SIZE)), input_variance=np.float64)


def prime(states: Records, cell: Cell, known: Records) -> None:
    """Also serves a filter with further states after these."""
    covariance = states["covariance"]
    covariance[:, SOC, SOC] = prime_ar(states, cell, known) ** 2
    covariance[:, HYSTERESIS, HYSTERESIS] = states["hysteresis_v"] ** 2
    settled_a = tuning.START_C_RATE * cell.capacity_ah / (1 - states["a"].sum(axis=1))
    covariance[:, X1 : X3 + 1, X1 : X3 + 1] = settled_a[:, None, None] ** 2
    gain_ohm = np.abs(states["b"]).sum(axis=1) + MIN_RELAXATION_SHARE * states["r0_ohm"]
    states["input_variance"] = (tuning.PAIR_WALK_V / gain_ohm) ** 2


@compiled
def spread(state: Record, hysteresis_kept: float) -> None:
    """One period of A·P·Aᵀ + Q, for all but the SOC."""
    p = state.covariance
    for k in range(len(p)):
        p[X1, k], p[X2, k], p[X3, k] = shift_register(state, p[X1, k], p[X2, k], p[X3, k])
    for k in range(len(p)):
        p[k, X1], p[k, X2], p[k, X3] = shift_register(state, p[k, X1], p[k, X2], p[k, X3])
    p[X3, X3] += state.input_variance
    fade(p, HYSTERESIS, hysteresis_kept, 0.0)
    if p[HYSTERESIS, HYSTERESIS] < state.hysteresis_v**2:
        p[HYSTERESIS, HYSTERESIS] += tuning.HYSTERESIS_WALK_V**2


@compiled
def predict(state: Record, model: Record, step: Record) -> float:
    """Table 5's prediction, over as many periods as the step completes. Gives the temperature's factor."""
    scale = temperature_factor(state, model, step)
    count_charge(state, step, step.charge_as / (3600 * model.capacity_ah), step.dt_s)
    ticks, current_a = due_ticks(state, step)
    for _ in range(ticks):
        spread(state, tick(state, current_a, scale))
    return scale


@compiled
def correct_state(
    state: Record, model: Record, step: Record, scale: float, jacobian: Floats, cross: Floats, free: int
) -> float:
    """Table 5's correction of the first `free` states. Gives the residual."""
    start_filter(state, model, step, scale * state.r0_ohm)
    jacobian[SOC], jacobian[HYSTERESIS] = ocv_slope(model, state.vector[SOC]), -1.0
    jacobian[X1], jacobian[X2], jacobian[X3] = -state.b[2], -state.b[1], -state.b[0]
    residual_v = implied_ocv(state, step, scale) - extended_ocv(model, state.vector[SOC])
    noise = tuning.VOLTAGE_STD_V**2 + variance_from_current(model, step, scale * state.r0_ohm)
    variance = project(state.covariance, jacobian, cross) + noise
    correct(state.vector, state.covariance, cross, variance, residual_v, free)
    return residual_v


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross = np.empty(SIZE), np.empty(SIZE)
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        scale = predict(state, model, step)
        if take_reading(state, step):
            estimates[k].residual_v = correct_state(state, model, step, scale, jacobian, cross, SIZE)
        report_soc(state, estimates[k])


METHOD = Method(FILTER, prime, run)
