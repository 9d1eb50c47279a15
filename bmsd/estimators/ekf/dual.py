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
from bmsd.estimators.ekf.algebra import copy_filter, correct, project, scale
from bmsd.estimators.ekf.dynamics import add_noise, advance, confine, travel_of
from bmsd.estimators.ekf.hypotheses import merge, normalise
from bmsd.estimators.ekf.model_error import note_reading, reading_noise
from bmsd.estimators.ekf.output import observe
from bmsd.estimators.ekf.report import SUMMARY, WAITING, report, summarise
from bmsd.estimators.ekf.rounds import MOST_STEPS, TASK, end_of_round, list_tasks, note_update
from bmsd.estimators.ekf.start import start
from bmsd.estimators.ekf.state import FIELDS, INVERSE_SOH, OFFSET, SIZE, SOC, STATES, WORK, prime
from bmsd.estimators.interface import Correction, Method
from bmsd.jit import compiled, kernel
from bmsd.lanes.memory import numbered, pick, scratch
from bmsd.lanes.numbers import LANES, maximum, where

PARAMETERS = SIZE - STATES
DUAL = record_dtype(sensitivity=(np.float64, (STATES, PARAMETERS)), **FIELDS)


@compiled
def predict(work: Record, sensitivity: Floats, model: Record, step: Record, degrees: float) -> None:
    """Both time updates, and dx⁻/dθ = ∂f/∂θ + ∂f/∂x · dx⁺/dθ."""
    vector, covariance, kept = work.vector, work.covariance, work.kept
    by_inverse_soh, by_offset = advance(vector, model, step, travel_of(vector, model, step), kept)
    scale(covariance, kept)
    add_noise(covariance, vector, model, step, kept, degrees)
    for row in range(STATES):
        for column in range(PARAMETERS):
            sensitivity[row, column] *= kept[row]
    sensitivity[SOC, INVERSE_SOH - STATES] += by_inverse_soh
    sensitivity[SOC, OFFSET - STATES] += by_offset


@compiled
def measure(work: Record, sensitivity: Floats, residual: float, noise: float, free: float) -> None:
    """Both measurement updates for one measurement, whose partial derivatives are in `work.jacobian`."""
    jacobian = work.jacobian
    for column in range(PARAMETERS):  # dg/dθ = ∂g/∂θ + ∂g/∂x · dx⁻/dθ
        for row in range(STATES):
            jacobian[STATES + column] += jacobian[row] * sensitivity[row, column]
    state_variance = project(work, 0, STATES) + noise
    variance = project(work, STATES, SIZE) + state_variance  # the state filter's doubt is noise to the other
    excess = maximum((residual / tuning.OUTLIER_SIGMAS) ** 2 - variance, 0.0)
    for row in range(STATES):  # dx⁺/dθ = dx⁻/dθ − L · dg/dθ
        gain = where(free > 0, work.cross[row] / (state_variance + excess), 0.0)
        for column in range(PARAMETERS):
            sensitivity[row, column] -= gain * jacobian[STATES + column]
    correct(work, state_variance + excess, residual, free, 0, STATES)
    correct(work, variance + excess, residual, free, STATES, SIZE)


@compiled
def anchor(work: Record, state: Record, model: Record, step: Record, free: float) -> None:
    """The crude second measurement of §3.3, ẑ = OCV⁻¹(v + R·i), which ties the state called SOC to the real one."""
    unloaded_v = step.voltage_v + work.step_ohm * step.current_a
    std_v = tuning.CRUDE_STD_V + abs(unloaded_v - ocv(model, work.vector[SOC]))
    crude = soc_at_ocv(model, unloaded_v)
    std = maximum(soc_at_ocv(model, unloaded_v + std_v) - crude, crude - soc_at_ocv(model, unloaded_v - std_v))
    for index in range(SIZE):
        work.jacobian[index] = where(index == SOC, 1.0, 0.0)
    crowding = maximum(tuning.CRUDE_S / maximum(state.since_reading_s, 1e-6), 1.0)
    measure(work, state.sensitivity, crude - work.vector[SOC], crowding * maximum(std, 0.01) ** 2, free)


@compiled
def step_filters(task: Record, states: Records, model: Record, steps: Records) -> None:
    """One step of a cell's two filters in each lane."""
    work, state, step = scratch(WORK), pick(states, task.cell), pick(steps, task.step)
    copy_filter(work.vector, work.covariance, state.vector[0], state.covariance[0])
    predict(work, state.sensitivity, model, step, task.degrees)
    residual_v = step.voltage_v - observe(work, model, step)
    measure(work, state.sensitivity, residual_v, reading_noise(work, state, step), task.free)
    anchor(work, state, model, step, task.free)
    confine(work.vector)
    note_update(task, work, residual_v)
    copy_filter(state.vector[0], state.covariance[0], work.vector, work.covariance)


@compiled
def cut_apart(state: Record) -> None:
    """After the joint filter's start: its hypotheses are merged at once, and its two blocks lose their covariance."""
    normalise(state)
    merge(state)
    for row in range(STATES):
        for column in range(PARAMETERS):
            state.sensitivity[row, column] = state.covariance[0, row, STATES + column] = 0.0


@compiled
def carry_doubt(state: Record, summary: Record) -> None:
    """The state filter takes the parameters for exact, so their doubt is carried into the SOC's for the report."""
    slopes = state.sensitivity[SOC]
    for row in range(STATES, SIZE):
        link = 0.0
        for column in range(STATES, SIZE):
            link += state.covariance[0, min(row, column), max(row, column)] * slopes[column - STATES]
        summary.variance[SOC] += slopes[row - STATES] * link
        if row == INVERSE_SOH:
            summary.link[SOC] = link


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    tasks, summaries, seen = np.empty(MOST_STEPS, TASK), np.empty(WAITING, SUMMARY), np.zeros(len(states), np.int64)
    model, first, reported = tables[0], 0, 0
    while first < len(steps):
        end = end_of_round(steps, first, seen)
        count = list_tasks(tasks, states, model, steps, first, end)
        for turn in range(0, count, LANES):
            step_filters(pick(tasks, numbered(turn, count)), states, model, steps)
        for at in range(count):  # a cell has one task
            task = tasks[at]
            state, step = states[task.cell], steps[task.step]
            if task.free:
                estimates[task.step].residual_v = task.residual_v
                note_reading(state, task, step, task.residual_v)
            elif not math.isnan(step.voltage_v):
                start(states, model, steps, task.step)
                cut_apart(state)
            summarise(state, step, summaries[task.step - reported])
            carry_doubt(state, summaries[task.step - reported])
        first, reported = end, report(summaries, model, estimates, reported, end)


def adopt_apart(states: Records, correction: Correction) -> None:
    """The two filters share no covariance, and what joined them was of the old model."""
    adopt(states, dataclasses.replace(correction, correlation=0.0))
    states["sensitivity"] = 0.0


METHOD = Method(DUAL, prime, run, adopt_apart)
