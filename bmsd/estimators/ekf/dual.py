"""The dual EKF (Plett 2005, table 3): one filter for a cell's state and one for its parameters.

It has the joint EKF's model, start and record. The two filters' covariances are the diagonal blocks of the one matrix,
and `sensitivity` is the total derivative dx/dθ, which is all that joins them.
"""

import dataclasses
import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import ocv, soc_at_ocv
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.adopt import adopt
from bmsd.estimators.ekf.dynamics import add_noise, advance, confine, keep_time, travel_of
from bmsd.estimators.ekf.hypotheses import merge, normalise
from bmsd.estimators.ekf.model_error import free_entries, note_reading, reading_noise
from bmsd.estimators.ekf.output import WORK, observe
from bmsd.estimators.ekf.report import report
from bmsd.estimators.ekf.start import start
from bmsd.estimators.ekf.state import FIELDS, INVERSE_SOH, OFFSET, SIZE, SOC, STATES, prime
from bmsd.estimators.interface import Correction, Method
from bmsd.estimators.kalman import correct, project, scale
from bmsd.jit import compiled, kernel

PARAMETERS = SIZE - STATES
DUAL = record_dtype(sensitivity=(np.float64, (STATES, PARAMETERS)), **FIELDS)


@compiled
def predict(state: Record, model: Record, step: Record, kept: Floats, degrees: float) -> None:
    """Both time updates, and dx⁻/dθ = ∂f/∂θ + ∂f/∂x · dx⁺/dθ."""
    vector, covariance, sensitivity = state.vector[0], state.covariance[0], state.sensitivity
    by_inverse_soh, by_offset = advance(vector, model, step, travel_of(vector, model, step), kept)
    scale(covariance, kept)
    add_noise(covariance, vector, model, step, kept, degrees)
    for row in range(STATES):
        for column in range(PARAMETERS):
            sensitivity[row, column] *= kept[row]
    sensitivity[SOC, INVERSE_SOH - STATES] += by_inverse_soh
    sensitivity[SOC, OFFSET - STATES] += by_offset


@compiled
def measure(state: Record, work: Record, residual: float, noise: float, free: int) -> None:
    """Both measurement updates for one measurement, whose partial derivatives are in `work.jacobian`."""
    vector, covariance, sensitivity, jacobian = state.vector[0], state.covariance[0], state.sensitivity, work.jacobian
    for column in range(PARAMETERS):  # dg/dθ = ∂g/∂θ + ∂g/∂x · dx⁻/dθ
        for row in range(STATES):
            jacobian[STATES + column] += jacobian[row] * sensitivity[row, column]
    of_state, of_parameters = covariance[:STATES, :STATES], covariance[STATES:, STATES:]
    state_variance = project(of_state, jacobian[:STATES], work.cross[:STATES]) + noise
    # The state filter's doubt is noise to the parameter filter.
    variance = project(of_parameters, jacobian[STATES:], work.cross[STATES:]) + state_variance
    excess = max((residual / tuning.OUTLIER_SIGMAS) ** 2 - variance, 0.0)
    for row in range(STATES):  # dx⁺/dθ = dx⁻/dθ − L · dg/dθ
        for column in range(PARAMETERS):
            sensitivity[row, column] -= work.cross[row] / (state_variance + excess) * jacobian[STATES + column]
    correct(vector[:STATES], of_state, work.cross[:STATES], state_variance + excess, residual, STATES)
    correct(vector[STATES:], of_parameters, work.cross[STATES:], variance + excess, residual, free - STATES)


@compiled
def anchor(state: Record, work: Record, model: Record, step: Record) -> None:
    """The crude second measurement of §3.3, ẑ = OCV⁻¹(v + R·i), which ties the state called SOC to the real one."""
    unloaded_v = step.voltage_v + work.step_ohm * step.current_a
    std_v = tuning.CRUDE_STD_V + abs(unloaded_v - ocv(model, state.vector[0, SOC]))
    crude = soc_at_ocv(model, unloaded_v)
    std = max(soc_at_ocv(model, unloaded_v + std_v) - crude, crude - soc_at_ocv(model, unloaded_v - std_v), 0.01)
    for index in range(SIZE):
        work.jacobian[index] = index == SOC
    crowding = max(tuning.CRUDE_S / max(state.since_reading_s, 1e-6), 1.0)
    measure(state, work, crude - state.vector[0, SOC], crowding * std**2, free_entries(state, step))


@compiled
def update(state: Record, work: Record, model: Record, step: Record) -> float:
    """Gives the residual."""
    expected_v = observe(work, state.vector[0], state.covariance[0, SOC, SOC], model, step)
    residual_v: float = step.voltage_v - expected_v
    measure(state, work, residual_v, reading_noise(work, state, step), free_entries(state, step))
    anchor(state, work, model, step)
    confine(state.vector[0])
    note_reading(state, work, step, residual_v)
    return residual_v


@compiled
def begin(state: Record, work: Record, model: Record, step: Record) -> None:
    """The joint filter's start, with its hypotheses merged at once and its two blocks cut apart."""
    start(state, work, model, step)
    normalise(state)
    merge(state)
    for row in range(STATES):
        for column in range(PARAMETERS):
            state.sensitivity[row, column] = 0.0
            state.covariance[0, row, STATES + column] = state.covariance[0, STATES + column, row] = 0.0


@compiled
def report_both(state: Record, model: Record, step: Record, estimate: Record) -> None:
    """The state filter takes the parameters for exact, so their doubt is carried into the SOC's for the report."""
    covariance, slopes = state.covariance[0], state.sensitivity[SOC]
    own = covariance[SOC, SOC]
    covariance[SOC, SOC] += project(covariance[STATES:, STATES:], slopes, covariance[SOC, STATES:])
    report(state, model, step, estimate)
    covariance[SOC, SOC] = own
    for column in range(STATES, SIZE):
        covariance[SOC, column] = 0.0


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model, works = tables[0], np.empty(1, WORK)
    for k in range(len(steps)):
        step, work = steps[k], works[0]
        state = states[step.cell]
        predict(state, model, step, work.kept, keep_time(state, model, step))
        if step.unheard_s > tuning.RESTART_S:
            state.alive = 0
        if not math.isnan(step.voltage_v):
            if state.alive:
                estimates[k].residual_v = update(state, work, model, step)
            else:
                begin(state, work, model, step)
        report_both(state, model, step, estimates[k])


def adopt_apart(states: Records, correction: Correction) -> None:
    """The two filters share no covariance, and what joined them was of the old model."""
    adopt(states, dataclasses.replace(correction, correlation=0.0))
    states["sensitivity"] = 0.0


METHOD = Method(DUAL, prime, run, adopt_apart)
