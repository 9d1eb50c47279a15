"""The cell model's equations, for compiled code. docs/reference/cells.md derives them.

`model` is a `layout.MODEL` record and `load` a `layout.LOAD` record, or any record with its last three fields.
What is written without `if` also serves several cells side by side, in `bmsd.lanes`.
"""

import math

from bmsd.arrays import Record
from bmsd.cell.layout import (
    ELEMENTS,
    ERROR,
    HYSTERESIS_V,
    LINEAR,
    OCV_FIRST,
    OCV_POINTS,
    OCV_STEP,
    PAIRS,
    SATURATING,
    SOC_POINTS,
    SOC_STEP,
    TEMPERATURE_FIRST_C,
    TEMPERATURE_POINTS,
    TEMPERATURE_STEP_C,
)
from bmsd.jit import compiled, inlined, unrolled
from bmsd.lanes.functions import log
from bmsd.lanes.numbers import minimum, sqrt, where, whole
from bmsd.lanes.tables import blend_four, look_up

Place = tuple[float, float, float]
"""A point on the grid of temperature and SOC: the flat index before it, and how far on to the next row and column."""
_NEXT_COLUMN, _NEXT_ROW = ELEMENTS, SOC_POINTS * ELEMENTS

ROOM_C = 25.0
"""Stands for a temperature that is not known."""


@inlined
def clamp(value: float, low: float, high: float) -> float:
    """The nearest value within the limits; NaN gives `low`."""
    return where(value > high, high, where(value > low, value, low))


@inlined
def _row(temperature_c: float) -> float:
    known_c = where(abs(temperature_c) >= 0, temperature_c, ROOM_C)  # which is false of NaN alone
    return clamp((known_c - TEMPERATURE_FIRST_C) * (1 / TEMPERATURE_STEP_C), 0.0, TEMPERATURE_POINTS - 1.000001)


@inlined
def locate(soc: float, temperature_c: float) -> Place:
    row = _row(temperature_c)
    column = clamp(soc * (1 / SOC_STEP), 0.0, SOC_POINTS - 1.000001)
    return whole(row) * _NEXT_ROW + whole(column) * _NEXT_COLUMN, row - whole(row), column - whole(column)


@inlined
def _corners(up: float, right: float) -> tuple[tuple[int, float], ...]:
    """Bilinear interpolation: where each corner lies from a place's index, and its weight."""
    return (
        (0, (1 - up) * (1 - right)),
        (_NEXT_COLUMN, (1 - up) * right),
        (_NEXT_ROW, up * (1 - right)),
        (_NEXT_ROW + _NEXT_COLUMN, up * right),
    )


@unrolled
def element(model: Record, place: Place, which: int) -> float:
    """One element of the circuit, such as `layout.HYSTERESIS_V`."""
    total = 0.0
    for offset, weight in _corners(place[1], place[2]):
        total += weight * look_up(model.grid, place[0], offset + which)[0]
    return total


@inlined
def four_elements(model: Record, place: Place, first: int) -> tuple[float, ...]:
    """As `element`, and quicker for cells side by side."""
    return blend_four(model.grid, place[0], first, _corners(place[1], place[2]))


@inlined
def ocv(model: Record, soc: float) -> float:
    """The open-circuit voltage, midway between charge and discharge. It rises strictly, also beyond 0 and 1."""
    position = (soc - OCV_FIRST) * (1 / OCV_STEP)
    index = whole(clamp(position, 0.0, OCV_POINTS - 2.0))
    below_v, above_v = look_up(model.ocv_v, index, 0)
    return below_v + (position - index) * (above_v - below_v)


@compiled
def soc_at_ocv(model: Record, voltage_v: float) -> float:
    """The inverse of `ocv`, held between 0 and 1."""
    index, stride = 0.0, float(OCV_POINTS)
    while stride > 1:
        stride = whole((stride + 1) / 2)
        further = minimum(index + stride, OCV_POINTS - 2)
        index = where(look_up(model.ocv_v, further, 0)[0] > voltage_v, index, further)
    below_v, above_v = look_up(model.ocv_v, index, 0)
    return clamp(OCV_FIRST + (index + (voltage_v - below_v) / (above_v - below_v)) * OCV_STEP, 0.0, 1.0)


@inlined
def saturate_with_slope(model: Record, current_a: float) -> tuple[float, float]:
    """Butler-Volmer's law as a current: itself when small, its logarithm when large."""
    ratio = abs(current_a) / model.knee_a
    root = sqrt(ratio * ratio + 1)
    size_a = model.knee_a * log(ratio + root)  # asinh
    return where(current_a < 0, -size_a, size_a), 1 / root


@compiled
def saturate(model: Record, current_a: float) -> float:
    return saturate_with_slope(model, current_a)[0]


@compiled
def path_loss(model: Record, place: Place, path: int, current_a: float) -> float:
    """The voltage lost in one path, with this current through its resistor."""
    linear_v = element(model, place, LINEAR + path) * current_a
    return linear_v + element(model, place, SATURATING + path) * saturate(model, current_a)


@inlined
def path_resistance(model: Record, place: Place, path: int) -> float:
    """One path's resistance at 1C."""
    saturating_ohm: float = element(model, place, SATURATING + path) * model.one_c_saturation
    return element(model, place, LINEAR + path) + saturating_ohm


@inlined
def r0(model: Record, soc: float, temperature_c: float) -> float:
    """The resistance that acts at once, at 1C."""
    return path_resistance(model, locate(soc, temperature_c), 0)


@compiled
def step_resistance(model: Record, soc: float, temperature_c: float, seconds: float) -> float:
    """The voltage lost over the current, so long after a step from rest to 1C. The OCV's own fall is not in it."""
    place = locate(soc, temperature_c)
    one_c_a: float = model.capacity_ah
    total_ohm = r0(model, soc, temperature_c)
    for pair in range(PAIRS):
        settled = -math.expm1(-seconds / model.time_constants_s[pair])
        total_ohm += path_loss(model, place, 1 + pair, settled * one_c_a) / one_c_a
    return total_ohm


@compiled
def hysteresis(model: Record, soc: float, temperature_c: float) -> float:
    """Half the difference between the rested voltages after a charge and after a discharge."""
    return element(model, locate(soc, temperature_c), HYSTERESIS_V)


@compiled
def model_error(model: Record, soc: float, temperature_c: float) -> float:
    """The RMS error of `terminal_voltage` on a new cell of this type."""
    return math.hypot(element(model, locate(soc, temperature_c), ERROR), model.ocv_error_v)


@inlined
def error_share(model: Record, temperature_c: float, current_a: float) -> float:
    """How much of the ERROR element holds with so much current. All of it does at the tested one."""
    row = _row(temperature_c)
    cooler, warmer = look_up(model.rested_error, whole(row), 0)
    rested = cooler + (row - whole(row)) * (warmer - cooler)
    return rested + (1 - rested) * minimum(current_a / (model.tested_a[0] + 1e-12), 1.0)


@compiled
def polarisation(model: Record, place: Place, load: Record) -> float:
    """The voltage across all the pairs."""
    total_v = 0.0
    for pair in range(PAIRS):
        total_v += path_loss(model, place, 1 + pair, load.branch_a[pair])
    return total_v


@compiled
def terminal_voltage(model: Record, soc: float, temperature_c: float, load: Record) -> float:
    place = locate(soc, temperature_c)
    rested_v: float = ocv(model, soc) + element(model, place, HYSTERESIS_V) * load.hysteresis
    return rested_v - path_loss(model, place, 0, load.current_a) - polarisation(model, place, load)


@compiled
def advance(load: Record, model: Record, dt_s: float, current_a: float) -> None:
    """Let a constant current flow for `dt_s`. It stays in `load.current_a`, which a newer sample may overwrite."""
    for pair in range(PAIRS):
        share = -math.expm1(-dt_s / model.time_constants_s[pair])
        load.branch_a[pair] += share * (current_a - load.branch_a[pair])
    swing = 2 * current_a * dt_s / (3600 * model.capacity_ah * model.hysteresis_span)
    load.hysteresis = clamp(load.hysteresis - swing, -1.0, 1.0)
    load.time_s += dt_s
    load.charge_as += current_a * dt_s
    load.throughput_as += abs(current_a) * dt_s
    load.current_a = current_a


@compiled
def skip(load: Record, model: Record, dt_s: float) -> None:
    """Let time pass in which the current is not known. No charge is counted."""
    advance(load, model, dt_s, 0.0)
    load.unheard_s += dt_s
