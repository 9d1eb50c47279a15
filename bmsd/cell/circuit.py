"""The cell model's equations, for compiled code. docs/reference/cells.md derives them.

`model` is a `layout.MODEL` record and `load` a `layout.LOAD` record, or any record with its last three fields.
"""

import math

from bmsd.arrays import Record
from bmsd.cell.layout import (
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
from bmsd.jit import compiled, inlined

Place = tuple[int, int, float, float]
"""A point on the grid of temperature and SOC: the row, the column, and how far on to the next of each."""

ROOM_C = 25.0
"""Stands for a temperature that is not known."""


@compiled
def clamp(value: float, low: float, high: float) -> float:
    """The nearest value within the limits; NaN gives `low`."""
    return high if value > high else value if value > low else low


@inlined
def locate(soc: float, temperature_c: float) -> Place:
    known_c = ROOM_C if math.isnan(temperature_c) else temperature_c
    row = clamp((known_c - TEMPERATURE_FIRST_C) * (1 / TEMPERATURE_STEP_C), 0.0, TEMPERATURE_POINTS - 1.000001)
    column = clamp(soc * (1 / SOC_STEP), 0.0, SOC_POINTS - 1.000001)
    return int(row), int(column), row - int(row), column - int(column)


@inlined
def element(model: Record, place: Place, which: int) -> float:
    """One element of the circuit, such as `layout.HYSTERESIS_V`, by bilinear interpolation."""
    row, column, up, right = place
    grid = model.grid
    colder = grid[row, column, which] * (1 - right) + grid[row, column + 1, which] * right
    warmer = grid[row + 1, column, which] * (1 - right) + grid[row + 1, column + 1, which] * right
    value: float = colder * (1 - up) + warmer * up
    return value


@inlined
def ocv(model: Record, soc: float) -> float:
    """The open-circuit voltage, midway between charge and discharge. It rises strictly, also beyond 0 and 1."""
    position = (soc - OCV_FIRST) * (1 / OCV_STEP)
    index = int(clamp(position, 0.0, OCV_POINTS - 2.0))
    voltage_v: float = model.ocv_v[index] + (position - index) * (model.ocv_v[index + 1] - model.ocv_v[index])
    return voltage_v


@compiled
def soc_at_ocv(model: Record, voltage_v: float) -> float:
    """The inverse of `ocv`, held between 0 and 1."""
    low, high = 0, OCV_POINTS - 1
    while high - low > 1:
        middle = (low + high) // 2
        if model.ocv_v[middle] > voltage_v:
            high = middle
        else:
            low = middle
    share = (voltage_v - model.ocv_v[low]) / (model.ocv_v[high] - model.ocv_v[low])
    return clamp(OCV_FIRST + (low + share) * OCV_STEP, 0.0, 1.0)


@compiled
def saturate(model: Record, current_a: float) -> float:
    """Butler-Volmer's law as a current: itself when small, its logarithm when large."""
    knee_a: float = model.knee_a
    ratio = abs(current_a) / knee_a
    return math.copysign(knee_a * math.log(ratio + math.sqrt(ratio * ratio + 1)), current_a)  # asinh, but quicker


@compiled
def path_loss(model: Record, place: Place, path: int, current_a: float) -> float:
    """The voltage lost in one path, with this current through its resistor."""
    linear_v = element(model, place, LINEAR + path) * current_a
    return linear_v + element(model, place, SATURATING + path) * saturate(model, current_a)


@compiled
def path_resistance(model: Record, place: Place, path: int) -> float:
    """One path's resistance at 1C."""
    saturating_ohm: float = element(model, place, SATURATING + path) * model.one_c_saturation
    return element(model, place, LINEAR + path) + saturating_ohm


@compiled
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
