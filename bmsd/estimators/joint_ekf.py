"""The joint EKF (Plett 2005, table 2): a cell's state and its parameters in one filter."""

import math

import numpy as np

from bmsd.arrays import Records
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct, project
from bmsd.estimators.state_space import FILTER, SIZE, STATES, observe, predict, prime, report, start
from bmsd.jit import kernel


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross = np.empty(SIZE), np.empty(SIZE)
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        predict(state, model, step)
        if not math.isnan(step.voltage_v):
            if state.started:
                predicted_v, noise = observe(state, model, step, jacobian)
                variance = project(state.covariance, jacobian, cross) + noise
                estimates[k].residual_v = residual_v = step.voltage_v - predicted_v
                correct(state.mean, state.covariance, cross, variance, residual_v, SIZE if step.learn else STATES)
            else:
                start(state, model, step)
            state.since_reading_s = 0.0
        report(state, model, step, estimates[k])


METHOD = Method(FILTER, prime, run)
