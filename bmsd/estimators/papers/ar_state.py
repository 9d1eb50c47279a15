"""Zhang's model as a state (equations 2 and 12), stepped on its own clock of one second whatever the bus does."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Record, Records
from bmsd.cell.ar_model import HYSTERESIS_RATE, ORDER, ArModel, stored_ar_model
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.model import Cell
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import COMMON, prime_common
from bmsd.estimators.papers.reduction import reduce_cell, reference_resistance
from bmsd.jit import compiled

SOC, X1, X2, X3, HYSTERESIS, SIZE = range(6)
"""The state of equation 13. The hysteresis voltage is positive after a discharge."""

MAX_TICKS = 5000
"""The most ticks in one step. By then the relaxation has settled, so a longer wait changes nothing."""

FIELDS: dict[str, Any] = COMMON | {
    "vector": (np.float64, SIZE),
    "a": (np.float64, ORDER),
    "b": (np.float64, ORDER),
    "gamma": np.float64,
    "hysteresis_v": np.float64,
    "clock_s": np.float64,  # how far the bus's time is ahead of the model's
    "span_s": np.float64,  # the time and the charge since the last tick
    "span_as": np.float64,
    "held_a": np.float64,  # i(k) of the last tick, which acts in the next
}


def ar_model(cell: Cell) -> ArModel:
    """What `bmsd fit --tlbo` identified or, without it, the first-order model that is nearest the cell's."""
    if stored := stored_ar_model(cell):
        return stored
    circuit = reduce_cell(cell, 1)
    pole, pair_ohm = math.exp(-tuning.PERIOD_S / circuit.pair_s[0]), float(circuit.pair_ohm[0])
    return ArModel(
        capacity_ah=cell.capacity_ah,
        temperature_c=ROOM_C,
        gamma=HYSTERESIS_RATE / (3600 * cell.capacity_ah),
        hysteresis_v=circuit.hysteresis_v,
        r_ohm=circuit.r0_ohm + (1 - pole) * pair_ohm,
        a=[pole, 0.0, 0.0],
        b=[pole * (1 - pole) * pair_ohm, 0.0, 0.0],
    )


def prime_ar(states: Records, cell: Cell, known: Records) -> Floats:
    """Fill in `FIELDS`, and give the SOC's standard deviation."""
    model = ar_model(cell)
    states["a"], states["b"] = model.a, model.b
    states["gamma"], states["hysteresis_v"] = model.gamma, model.hysteresis_v
    reference_ohm = reference_resistance(cell, model.temperature_c)
    states["vector"][:, SOC], soc_std = prime_common(states, known, model.r_ohm, reference_ohm)
    return soc_std


@compiled
def due_ticks(state: Record, step: Record) -> tuple[int, float]:
    """How many of the model's periods this step completes, and the mean current in them."""
    state.clock_s += step.dt_s
    state.span_s += step.dt_s
    state.span_as += step.charge_as
    ticks = np.floor(state.clock_s / tuning.PERIOD_S + 0.5)
    if ticks < 1:
        return 0, 0.0
    current_a = state.span_as / state.span_s
    state.clock_s -= ticks * tuning.PERIOD_S
    state.span_s = state.span_as = 0.0
    return int(min(ticks, MAX_TICKS)), current_a


@compiled
def shift_register(state: Record, x1: float, x2: float, x3: float) -> tuple[float, float, float]:
    """The matrix of equation 12 times a vector."""
    return x2, x3, state.a[2] * x1 + state.a[1] * x2 + state.a[0] * x3


@compiled
def tick(state: Record, current_a: float, scale: float) -> float:
    """One period of equations 2 and 12, with resistances times `scale`. Gives the share of the hysteresis kept."""
    mean, held_a = state.vector, state.held_a
    mean[X1], mean[X2], mean[X3] = shift_register(state, mean[X1], mean[X2], mean[X3])
    mean[X3] += scale * held_a
    kept = math.exp(-state.gamma * abs(held_a))
    mean[HYSTERESIS] = kept * mean[HYSTERESIS] + (1 - kept) * math.copysign(state.hysteresis_v, held_a)
    state.held_a = current_a
    return kept


@compiled
def implied_ocv(state: Record, step: Record, scale: float) -> float:
    """Equation 14 solved for the OCV."""
    mean = state.vector
    relaxation_v = state.b[2] * mean[X1] + state.b[1] * mean[X2] + state.b[0] * mean[X3]
    ocv_v: float = step.voltage_v + relaxation_v + mean[HYSTERESIS] + scale * state.r0_ohm * step.current_a
    return ocv_v
