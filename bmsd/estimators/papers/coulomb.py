"""Charge counting: the baseline of every paper. It keeps its starting error, and drifts."""

import math

import numpy as np

from bmsd.arrays import Records, record_dtype
from bmsd.cell.circuit import clamp, r0
from bmsd.cell.model import Cell
from bmsd.estimators.interface import GUESS_STD, Method
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import COMMON, after_gap, first_soc, prime_common
from bmsd.jit import kernel

COUNTER = record_dtype(**COMMON, soc=np.float64, soc_std=np.float64)


def prime(states: Records, cell: Cell, known: Records) -> None:
    states["soc"], states["soc_std"] = prime_common(states, known, math.nan, math.nan)


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        state.soc = clamp(state.soc - step.charge_as / (3600 * model.capacity_ah), 0.0, 1.0)
        state.soc_std = min(after_gap(state.soc_std, step) + tuning.OFFSET_C_RATE * step.dt_s / 3600, GUESS_STD)
        if not state.started and not math.isnan(step.voltage_v):
            state.soc = first_soc(state, model, step, r0(model, state.soc, step.temperature_c))
            state.soc_std = tuning.VOLTAGE_START_STD
        estimates[k].soc, estimates[k].soc_std = state.soc, state.soc_std


METHOD = Method(COUNTER, prime, run)
