"""The joint EKF (Plett 2005, table 2): a cell's state and its parameters in one filter."""

import math

import numpy as np

from bmsd.arrays import Record, Records
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.adopt import adopt
from bmsd.estimators.ekf.dynamics import confine, keep_time, predict
from bmsd.estimators.ekf.hypotheses import evidence, merge, normalise, settled
from bmsd.estimators.ekf.model_error import free_entries, note_reading, reading_noise
from bmsd.estimators.ekf.output import WORK, observe
from bmsd.estimators.ekf.report import report
from bmsd.estimators.ekf.start import start
from bmsd.estimators.ekf.state import FILTER, SOC, prime
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct, project
from bmsd.jit import compiled, kernel


@compiled
def update(state: Record, work: Record, model: Record, step: Record) -> float:
    """The measurement update of each hypothesis's filter. Gives the residual."""
    mean_residual_v = 0.0
    for hypothesis in range(state.alive):
        vector, covariance = state.vector[hypothesis], state.covariance[hypothesis]
        expected_v = observe(work, vector, covariance[SOC, SOC], model, step)
        residual_v = step.voltage_v - expected_v
        noise = reading_noise(work, state, step)
        variance = project(covariance, work.jacobian, work.cross) + noise
        if state.alive > 1:
            mean_residual_v += state.weight[hypothesis] * residual_v
            state.weight[hypothesis] *= evidence(state, residual_v, variance, noise)
        else:
            mean_residual_v = residual_v
        variance = max(variance, (residual_v / tuning.OUTLIER_SIGMAS) ** 2)
        correct(vector, covariance, work.cross, variance, residual_v, free_entries(state, step))
        confine(vector)
    note_reading(state, work, step, mean_residual_v)
    return mean_residual_v


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model, works = tables[0], np.empty(1, WORK)
    for k in range(len(steps)):
        step, work = steps[k], works[0]
        state = states[step.cell]
        degrees = keep_time(state, model, step)
        if state.alive > 1 and (settled(state) or step.unheard_s > tuning.RESTART_S):
            merge(state)
        for hypothesis in range(max(state.alive, 1)):
            predict(state.vector[hypothesis], state.covariance[hypothesis], model, step, work.kept, degrees)
        if step.unheard_s > tuning.RESTART_S:
            state.alive = 0
        if not math.isnan(step.voltage_v):
            if state.alive:
                estimates[k].residual_v = update(state, work, model, step)
            else:
                start(state, work, model, step)
            if state.alive > 1:
                normalise(state)
        report(state, model, step, estimates[k])


METHOD = Method(FILTER, prime, run, adopt)
