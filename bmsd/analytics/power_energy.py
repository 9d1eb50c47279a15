"""Running the cell model forward from the present estimates: how much current, how much energy, how long to full."""

import functools
import math

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.cell.circuit import ROOM_C, advance, locate, polarisation, r0, terminal_voltage
from bmsd.cell.layout import LOAD
from bmsd.cell.model import Cell
from bmsd.jit import compiled, kernel
from bmsd.packfile.limits import Limits

HORIZONS_S = (2.0, 10.0, 30.0)
DISCHARGE, CHARGE = 0, 1
BY_CURRENT = -1
"""Stands in for the limiting cell's index when the pack's current limit is reached first."""

HALVINGS = 16
"""Steps of the bisection for the largest current."""
ENERGY_STEPS = 32
CHARGE_STEP = 0.01
MAX_CHARGE_STEPS = 400
CHARGE_END_C_RATE = 0.05
"""Where data sheets end the constant-voltage part of a charge."""
RIPPLE_SHARE = 1.3
"""The resistance to a load's fluctuations, over R0. They last long enough to charge the fastest RC pairs too."""
UNLIMITED_C_RATE = 200.0
RATING_HORIZON = HORIZONS_S.index(10.0)

STATE = record_dtype(
    soc=np.float64,
    capacity_ah=np.float64,
    temperature_c=np.float64,
    added_ohm=np.float64,
    polarisation_growth=np.float64,
)
"""One cell now. The temperature is NaN for all the cells or for none."""

CONDITIONS = record_dtype(
    limit_v=(np.float64, 2),  # this and the next: for DISCHARGE and for CHARGE
    limit_a=(np.float64, 2),
    mean_a=np.float64,  # the mean current that the forecast of energy assumes; above zero
    variance_a2=np.float64,
    charging_a=np.float64,  # the present charging current; zero unless charging
)
ANSWER = record_dtype(
    current_a=(np.float64, (2, len(HORIZONS_S))),
    mean_v=(np.float64, (2, len(HORIZONS_S))),  # the mean cell voltage at the end of each pulse
    cell=(np.int64, (2, len(HORIZONS_S))),
    mean_wh=np.float64,  # the energy that a cell has left to give, on average
    charge_ah=np.float64,  # the charge that is drawn with that energy
    to_full_s=np.float64,
)

NOW, START, LATER = range(3)
"""Rows of the scratch LOAD records."""


def look_ahead(cell: Cell, states: Records, load: Records, conditions: Records) -> Record:
    """The ANSWER for cells in series with these STATE records. `load` is the recent past of their current."""
    answers, loads = new_records(1, ANSWER), new_records(LATER + 1, LOAD)
    loads[NOW : NOW + 1] = load
    means = states.view(np.float64).reshape(len(states), -1).mean(axis=0).view(states.dtype)
    _answer(cell.tables, states, means, loads, conditions, answers)
    return answers[0]


@functools.lru_cache(maxsize=1024)
def current_limits(cell: Cell, limits: Limits) -> tuple[float, float]:
    """The largest discharge and charge currents, both positive.

    A limit that the pack file does not set is the current that takes a new, half-full cell at 25 °C to its voltage
    limit in 10 s.
    """
    states, conditions = new_records(1, STATE), new_records(1, CONDITIONS)
    states["soc"], states["capacity_ah"], states["temperature_c"] = 0.5, cell.capacity_ah, ROOM_C
    conditions["limit_v"] = cell.min_voltage_v, cell.max_voltage_v
    conditions["limit_a"], conditions["mean_a"] = UNLIMITED_C_RATE * cell.capacity_ah, cell.capacity_ah
    rated_a = look_ahead(cell, states, new_records(1, LOAD), conditions)["current_a"][:, RATING_HORIZON].tolist()
    return limits.max_discharge_a or rated_a[DISCHARGE], limits.max_charge_a or rated_a[CHARGE]


@kernel
def _answer(
    tables: Records, states: Records, means: Records, loads: Records, all_conditions: Records, answers: Records
) -> None:
    model, mean, conditions, answer = tables[0], means[0], all_conditions[0], answers[0]
    emptiest = fullest = len(states) - 1
    for index in range(len(states)):
        emptiest = index if _charge_ah(states[index]) < _charge_ah(states[emptiest]) else emptiest
        fullest = index if _room_ah(states[index]) < _room_ah(states[fullest]) else fullest
    loads[START] = loads[NOW]
    for way in range(2):
        first = emptiest if way == DISCHARGE else fullest
        for k in range(len(HORIZONS_S)):
            most_a = conditions.limit_a[way] if way == DISCHARGE else -conditions.limit_a[way]
            current_a, cell = _most_current(model, states, first, loads, HORIZONS_S[k], most_a, conditions.limit_v[way])
            answer.current_a[way, k], answer.cell[way, k] = abs(current_a), cell
            answer.mean_v[way, k] = _voltage(model, mean, loads)
            first = first if cell == BY_CURRENT else cell
    weakest = answer.cell[DISCHARGE, len(HORIZONS_S) - 1]
    _discharge_to_empty(
        model, mean, states[emptiest], states[emptiest if weakest == BY_CURRENT else weakest], loads, conditions, answer
    )
    if conditions.charging_a > 0:
        answer.to_full_s = _charge_to_full_s(model, states[fullest : fullest + 1], loads, conditions)


@compiled
def _charge_ah(state: Record) -> float:
    return float(state.soc * state.capacity_ah)


@compiled
def _room_ah(state: Record) -> float:
    return float((1 - state.soc) * state.capacity_ah)


@compiled
def _soc(state: Record, loads: Records) -> float:
    return float(state.soc - (loads[LATER].charge_as - loads[NOW].charge_as) / (3600 * state.capacity_ah))


@compiled
def _voltage(model: Record, state: Record, loads: Records) -> float:
    """A cell's voltage under the LATER load."""
    soc, load = _soc(state, loads), loads[LATER]
    aged_v = state.polarisation_growth * polarisation(model, locate(soc, state.temperature_c), load)
    aged_v += state.added_ohm * load.current_a
    return float(terminal_voltage(model, soc, state.temperature_c, load) - aged_v)


@compiled
def _draw(model: Record, loads: Records, seconds: float, current_a: float) -> None:
    loads[LATER] = loads[START]
    advance(loads[LATER], model, seconds, current_a)


@compiled
def _most_current(
    model: Record, states: Records, first: int, loads: Records, seconds: float, most_a: float, limit_v: float
) -> tuple[float, int]:
    """The largest current, up to `most_a`, that every cell can carry for `seconds`, and the limiting cell.

    The pulse begins at `loads[START]`, and `loads[LATER]` is left at its end. Only a cell that cannot carry the best
    current so far needs a search, so it is fastest if `first` is the cell most likely to limit.
    """
    sign, limiting = math.copysign(1.0, most_a), BY_CURRENT
    _draw(model, loads, seconds, most_a)
    for turn in range(len(states)):
        if most_a == 0:
            break
        index = (first + turn) % len(states)
        state, borne_a, tried_a = states[index], 0.0, most_a
        for halving in range(HALVINGS):
            within = sign * (_voltage(model, state, loads) - limit_v) >= 0
            if within and sign * (_soc(state, loads) - 0.5) >= -0.5:  # not past empty, or past full
                borne_a = tried_a
            else:
                most_a, limiting = tried_a, index
            if borne_a == most_a:
                break
            tried_a = borne_a if halving == HALVINGS - 1 else (borne_a + most_a) / 2
            _draw(model, loads, seconds, tried_a)
        most_a = borne_a
    return most_a, limiting


@compiled
def _discharge_to_empty(
    model: Record, mean: Record, emptiest: Record, weakest: Record, loads: Records, conditions: Record, answer: Record
) -> None:
    """Discharge until a cell is empty or at its voltage limit: the one with the least charge, or the least power."""
    ripple_ohm = RIPPLE_SHARE * r0(model, mean.soc / 2, mean.temperature_c) + mean.added_ohm
    ripple_v = ripple_ohm * conditions.variance_a2 / conditions.mean_a
    step_ah, last_margin_v, last_mean_v = _charge_ah(emptiest) / ENERGY_STEPS, 0.0, 0.0
    loads[LATER] = loads[NOW]
    for step in range(ENERGY_STEPS + 1):
        advance(loads[LATER], model, min(step, 1) * 3600 * step_ah / conditions.mean_a, conditions.mean_a)
        margin_v = (
            min(_voltage(model, emptiest, loads), _voltage(model, weakest, loads)) - conditions.limit_v[DISCHARGE]
        )
        mean_v = _voltage(model, mean, loads) - ripple_v
        if step > 0 and (margin_v > 0 or last_margin_v > 0):
            share = 1.0 if margin_v > 0 else last_margin_v / (last_margin_v - margin_v)
            answer.charge_ah += share * step_ah
            answer.mean_wh += share * step_ah * max(last_mean_v + share * (mean_v - last_mean_v) / 2, 0.0)
        if step > 0 and margin_v <= 0:
            break
        last_margin_v, last_mean_v = margin_v, mean_v


@compiled
def _charge_to_full_s(model: Record, fullest: Records, loads: Records, conditions: Record) -> float:
    """The seconds of a CC-CV charge of one cell."""
    current_a, seconds, room_ah = -conditions.charging_a, 0.0, _room_ah(fullest[0])
    for _ in range(MAX_CHARGE_STEPS):
        step_s = 3600 * min(CHARGE_STEP * model.capacity_ah, room_ah / 2) / -current_a
        current_a, limiting = _most_current(
            model, fullest, len(fullest) - 1, loads, step_s, current_a, conditions.limit_v[CHARGE]
        )
        tapered = limiting != BY_CURRENT and -current_a < CHARGE_END_C_RATE * model.capacity_ah
        if tapered or step_s < 1:
            break
        loads[START] = loads[LATER]
        seconds, room_ah = seconds + step_s, room_ah + current_a * step_s / 3600
    return seconds
