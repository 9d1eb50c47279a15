"""Getting steps into lanes.

A round is a run of steps of different cells, so they can be taken in any order. Each filter of those cells becomes a
TASK, and the tasks go through the lanes a few at a time. No lane sees another, so any may share a turn.
"""

import math

import numpy as np

from bmsd.arrays import Ints, Record, Records, record_dtype
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.dynamics import keep_time
from bmsd.estimators.ekf.hypotheses import merge, settled
from bmsd.estimators.ekf.model_error import free_entries
from bmsd.estimators.ekf.state import HYPOTHESES
from bmsd.jit import inlined
from bmsd.lanes.numbers import LANES

MOST_STEPS = 4 * LANES
"""In a round. So many cells' filters stay in the processor's nearest cache."""
MOST_TASKS = MOST_STEPS * HYPOTHESES

_TASK = record_dtype(
    step=np.int64,
    cell=np.int64,
    hypothesis=np.int64,
    degrees=np.float64,  # how far the temperature has moved
    free=np.float64,  # how much of the vector the reading may move; 0 if there is no update
    # What the update found:
    residual_v=np.float64,
    variance=np.float64,  # the residual's
    noise=np.float64,  # the reading's part of that
    error_v=np.float64,  # these three as in WORK
    lost_v=np.float64,
    step_ohm=np.float64,
)
TASK = np.dtype((np.record, _TASK))
"""One step of one hypothesis's filter."""


@inlined
def end_of_round(steps: Records, first: int, seen: Ints) -> int:
    """Where the round that begins at `first` ends. `seen` has an entry for each cell, and starts as zeros."""
    end = first
    while end < min(first + MOST_STEPS, len(steps)) and seen[steps[end].cell] <= first:
        seen[steps[end].cell] = end + 1
        end += 1
    return end


@inlined
def list_tasks(tasks: Records, states: Records, model: Record, steps: Records, first: int, end: int) -> int:
    """Move the cells' clocks, and write their tasks in the order of the steps. Gives how many there are."""
    count = 0
    for k in range(first, end):
        step = steps[k]
        state, after_gap = states[step.cell], step.unheard_s > tuning.RESTART_S
        degrees = keep_time(state, model, step)
        if state.alive > 1 and (after_gap or settled(state)):
            merge(state)
        if after_gap:
            state.alive = 0
        free = free_entries(state, step) if state.alive and not math.isnan(step.voltage_v) else 0
        for hypothesis in range(max(state.alive, 1)):
            task = tasks[count]
            task.step, task.cell, task.hypothesis, task.degrees, task.free = k, step.cell, hypothesis, degrees, free
            count += 1
    return count


@inlined
def note_update(task: Record, work: Record, residual_v: float) -> None:
    task.residual_v, task.error_v, task.lost_v, task.step_ohm = residual_v, work.error_v, work.lost_v, work.step_ohm
