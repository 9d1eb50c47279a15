"""The joint EKF (Plett 2005, table 2): a cell's state and its parameters in one filter."""

import math

import numpy as np

from bmsd.arrays import Record, Records
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.adopt import adopt
from bmsd.estimators.ekf.algebra import copy_filter, correct, project
from bmsd.estimators.ekf.dynamics import confine, predict
from bmsd.estimators.ekf.hypotheses import normalise, weigh
from bmsd.estimators.ekf.model_error import note_reading, reading_noise
from bmsd.estimators.ekf.output import observe
from bmsd.estimators.ekf.report import SUMMARY, WAITING, report, summarise
from bmsd.estimators.ekf.rounds import MOST_TASKS, TASK, end_of_round, list_tasks, note_update
from bmsd.estimators.ekf.start import start
from bmsd.estimators.ekf.state import FILTER, SIZE, WORK, prime
from bmsd.estimators.interface import Method
from bmsd.jit import compiled, inlined, kernel
from bmsd.lanes.memory import numbered, pick, scratch
from bmsd.lanes.numbers import LANES, maximum


@inlined
def update(work: Record, state: Record, model: Record, step: Record, task: Record) -> None:
    """The measurement update."""
    residual_v = step.voltage_v - observe(work, model, step)
    noise = reading_noise(work, state, step)
    variance = project(work, 0, SIZE) + noise
    correct(work, maximum(variance, (residual_v / tuning.OUTLIER_SIGMAS) ** 2), residual_v, task.free, 0, SIZE)
    confine(work.vector)
    note_update(task, work, residual_v)
    task.variance, task.noise = variance, noise


@compiled
def step_filters(task: Record, states: Records, model: Record, steps: Records) -> None:
    """One step of a filter in each lane."""
    work, state, step = scratch(WORK), pick(states, task.cell), pick(steps, task.step)
    vector, covariance = state.vector[task.hypothesis], state.covariance[task.hypothesis]
    copy_filter(work.vector, work.covariance, vector, covariance)
    predict(work, model, step, task.degrees)
    update(work, state, model, step, task)
    copy_filter(vector, covariance, work.vector, work.covariance)


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    tasks, summaries, seen = np.empty(MOST_TASKS, TASK), np.empty(WAITING, SUMMARY), np.zeros(len(states), np.int64)
    model, first, reported = tables[0], 0, 0
    while first < len(steps):
        end = end_of_round(steps, first, seen)
        count = list_tasks(tasks, states, model, steps, first, end)
        for turn in range(0, count, LANES):
            step_filters(pick(tasks, numbered(turn, count)), states, model, steps)
        done = 0
        for k in range(first, end):
            step = steps[k]
            state, own = states[step.cell], done
            done += max(state.alive, 1)
            if not math.isnan(step.voltage_v):
                if state.alive:
                    estimates[k].residual_v = weigh(state, tasks, own)
                    note_reading(state, tasks[done - 1], step, estimates[k].residual_v)
                else:
                    start(states, model, steps, k)
                if state.alive > 1:
                    normalise(state)
            summarise(state, step, summaries[k - reported])
        first, reported = end, report(summaries, model, estimates, reported, end)


METHOD = Method(FILTER, prime, run, adopt)
