"""The cell model's equations, for compiled code. docs/cells.md derives them.

`model` is a `layout.MODEL` record and `load` a `layout.LOAD` record, or any record with its last three fields.
"""

import math

from bmsd.arrays import Record
from bmsd.cell.layout import (
    DIFFUSION,
    ERROR,
    HYSTERESIS,
    KNEE_C_RATE,
    OCV_FIRST,
    OCV_POINTS,
    OCV_STEP,
    PAIRS,
    R0,
    RC,
    SATURATING,
    SATURATING_PAIRS,
    SOC_POINTS,
    SOC_STEP,
    TEMPERATURE_FIRST_C,
    TEMPERATURE_POINTS,
    TEMPERATURE_STEP_C,
)
from bmsd.jit import compiled

Place = tuple[int, int, float, float]
"""A point on the grid of temperature and SOC: the row, the column, and how far on to the next of each."""

ROOM_C = 25.0
"""Stands for a temperature that is not known."""
ONE_C_SATURATION = KNEE_C_RATE * math.asinh(1 / KNEE_C_RATE)
"""`saturate(i) / i` at 1C, the current at which resistances are quoted."""


@compiled
def clamp(value: float, low: float, high: float) -> float:
    """The nearest value within the limits; NaN gives `low`."""
    return high if value > high else value if value > low else low


@compiled
def locate(soc: float, temperature_c: float) -> Place:
    known_c = ROOM_C if math.isnan(temperature_c) else temperature_c
    row = clamp((known_c - TEMPERATURE_FIRST_C) * (1 / TEMPERATURE_STEP_C), 0.0, TEMPERATURE_POINTS - 1.000001)
    column = clamp(soc * (1 / SOC_STEP), 0.0, SOC_POINTS - 1.000001)
    return int(row), int(column), row - int(row), column - int(column)


@compiled
def element(model: Record, place: Place, which: int) -> float:
    """One element of the circuit, such as `layout.R0`, by bilinear interpolation."""
    row, column, up, right = place
    grid = model.grid
    colder = grid[row, column, which] * (1 - right) + grid[row, column + 1, which] * right
    warmer = grid[row + 1, column, which] * (1 - right) + grid[row + 1, column + 1, which] * right
    value: float = colder * (1 - up) + warmer * up
    return value


@compiled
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
    knee_a: float = KNEE_C_RATE * model.capacity_ah
    return knee_a * math.asinh(current_a / knee_a)


@compiled
def r0(model: Record, soc: float, temperature_c: float) -> float:
    """The resistance that acts at once, at 1C."""
    place = locate(soc, temperature_c)
    return element(model, place, R0) + element(model, place, SATURATING) * ONE_C_SATURATION


@compiled
def step_resistance(model: Record, soc: float, temperature_c: float, seconds: float) -> float:
    """The voltage lost over the current, so long after a step from rest to 1C. The OCV's own fall is not in it."""
    place = locate(soc, temperature_c)
    total_ohm = r0(model, soc, temperature_c)
    settled = 0.0
    for pair in range(PAIRS):
        settled = 1 - math.exp(-seconds / model.time_constants_s[pair])
        total_ohm += settled * element(model, place, RC + pair)
        if pair < SATURATING_PAIRS:
            total_ohm += settled * element(model, place, SATURATING + 1 + pair) * ONE_C_SATURATION
    surface = soc - settled * element(model, place, DIFFUSION) / 3600
    diffusion_ohm: float = (ocv(model, soc) - ocv(model, max(surface, min(soc, 0.0)))) / model.capacity_ah
    return total_ohm + diffusion_ohm


@compiled
def hysteresis(model: Record, soc: float, temperature_c: float) -> float:
    """Half the difference between the rested voltages after a charge and after a discharge."""
    return element(model, locate(soc, temperature_c), HYSTERESIS)


@compiled
def model_error(model: Record, soc: float, temperature_c: float) -> float:
    """The RMS error of `terminal_voltage` on a new cell of this type."""
    return math.hypot(element(model, locate(soc, temperature_c), ERROR), model.ocv_error_v)


@compiled
def surface_soc(model: Record, place: Place, soc: float, slow_a: float) -> float:
    """The SOC at the particles' surface, which runs ahead of their mean by the slowest pair's current."""
    surface: float = soc - element(model, place, DIFFUSION) * slow_a / (3600 * model.capacity_ah)
    return clamp(surface, min(soc, 0.0), max(soc, 1.0))


@compiled
def polarisation(model: Record, place: Place, load: Record) -> float:
    """The voltage across all the pairs."""
    total_v = 0.0
    for pair in range(PAIRS):
        total_v += element(model, place, RC + pair) * load.branch_a[pair]
    for pair in range(SATURATING_PAIRS):
        total_v += element(model, place, SATURATING + 1 + pair) * load.branch_a[PAIRS + pair]
    return total_v


@compiled
def terminal_voltage(model: Record, soc: float, temperature_c: float, load: Record) -> float:
    place = locate(soc, temperature_c)
    rested_v = ocv(model, surface_soc(model, place, soc, load.branch_a[PAIRS - 1]))
    rested_v += element(model, place, HYSTERESIS) * load.hysteresis
    instant_v: float = element(model, place, R0) * load.current_a
    instant_v += element(model, place, SATURATING) * saturate(model, load.current_a)
    return rested_v - instant_v - polarisation(model, place, load)


@compiled
def advance(load: Record, model: Record, dt_s: float, current_a: float) -> None:
    """Let a constant current flow for `dt_s`. It stays in `load.current_a`, which a newer sample may overwrite."""
    saturated_a = saturate(model, current_a)
    for pair in range(PAIRS):
        share = -math.expm1(-dt_s / model.time_constants_s[pair])
        load.branch_a[pair] += share * (current_a - load.branch_a[pair])
        if pair < SATURATING_PAIRS:
            load.branch_a[PAIRS + pair] += share * (saturated_a - load.branch_a[PAIRS + pair])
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
