"""A cell's description: an equivalent circuit whose elements are tables over SOC and temperature."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bmsd.arrays import Floats, Records, new_records
from bmsd.cell import layout
from bmsd.errors import BmsdError

KELVIN = 273.15
ERROR_PER_DEGREE_V = 0.0005
"""What the model's error grows by with each degree beyond the temperatures that were measured."""
NEAR_C = 6.0
"""Between two rows the error grows too, from so far from the nearer one."""
LAST_STRETCH = 0.1
"""Of the SOC, before a capacity test ends."""
_ROOM_ROW = int(np.searchsorted(layout.GRID_TEMPERATURE_C, 25.0))


def arrhenius(activation_k: float, temperature_c: Floats | float) -> Floats:
    """A resistance at these temperatures, over its value at 25 °C."""
    return np.asarray(np.exp(activation_k * (1 / (temperature_c + KELVIN) - 1 / (25 + KELVIN))))


def interpolation_matrix(at: Floats, knots: Floats) -> Floats:
    """The weights of linear interpolation, a row for each of `at`; constant beyond the knots."""
    return np.stack([np.interp(at, knots, unit) for unit in np.eye(len(knots))], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """One type of cell. Get one from `bmsd.load_cell`; docs/reference/cells.md explains each field.

    A table has a row for each of `temperature_c` and a column for each of `soc`.
    """

    name: str
    chemistry: str
    source: str
    capacity_ah: float
    capacity_test_c_rate: float
    min_voltage_v: float
    max_voltage_v: float
    ocv_soc: Floats
    ocv_v: Floats
    soc: Floats
    temperature_c: Floats
    activation_k: float
    time_constants_s: Floats
    hysteresis_span: float
    hysteresis_v: Floats
    linear_ohm: Floats
    """A table for the series resistance, then one for each time constant."""
    saturating_ohm: Floats
    """The same, for the parts whose voltage grows as the logarithm of a current above `knee_c_rate`."""
    knee_c_rate: float
    error_v: Floats
    tested_c_rate: Floats
    """For each pair: the current through its resistor up to which the measurements vouch for it."""
    ocv_error_v: float
    resistance_error: float
    methods: Mapping[str, Mapping[str, float | list[float]]] = field(default_factory=dict)
    """Parameters that the papers' own identification found, by method."""

    def __repr__(self) -> str:
        return f"Cell({self.name!r}, {self.chemistry}, {self.capacity_ah:g} Ah)"

    def scaled(self, capacity_ah: float) -> "Cell":
        """As many of these cells in parallel as hold `capacity_ah`."""
        if not (math.isfinite(capacity_ah) and capacity_ah > 0):
            raise BmsdError(f"the capacity is {capacity_ah:g} Ah; give the rated capacity, a number above zero")
        share = self.capacity_ah / capacity_ah
        return dataclasses.replace(
            self,
            capacity_ah=float(capacity_ah),
            linear_ohm=self.linear_ohm * share,
            saturating_ohm=self.saturating_ohm * share,
        )

    @functools.cached_property
    def digest(self) -> str:
        """Differs between cells that behave differently."""
        numbers = [value for value in dataclasses.astuple(self) if isinstance(value, float | np.ndarray)]
        numbers += [np.array(value) for method in self.methods.values() for value in method.values()]
        text = " ".join(f"{number:.6g}" for value in numbers for number in np.ravel(value))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @functools.cached_property
    def tables(self) -> Records:
        """One `layout.MODEL` record: the cell on even grids, for compiled code."""
        tables = new_records(1, layout.MODEL)
        tables["capacity_ah"] = self.capacity_ah
        tables["min_voltage_v"] = self.min_voltage_v
        tables["max_voltage_v"] = self.max_voltage_v
        tables["time_constants_s"] = self.time_constants_s
        tables["hysteresis_span"] = self.hysteresis_span
        tables["ocv_error_v"] = self.ocv_error_v
        tables["resistance_error"] = self.resistance_error
        tables["ocv_v"] = self._ocv_grid()
        tables["tested_a"] = self.tested_c_rate * self.capacity_ah
        tables["knee_a"] = self.knee_c_rate * self.capacity_ah
        tables["one_c_saturation"] = self.one_c_saturation
        tables["room_r0_ohm"] = self.room_r0_ohm
        tables["cut_off_per_ohm"], tables["cut_off_per_growth"] = self._cut_off_slopes()
        tables["rested_error"] = self._rested_error()
        tables["grid"] = self._element_grid
        return tables

    @property
    def one_c_saturation(self) -> float:
        """What is left of a saturating resistance at 1C."""
        return self.knee_c_rate * math.asinh(1 / self.knee_c_rate)

    @property
    def room_r0_ohm(self) -> float:
        """The series resistance at 1C and 25 °C, half full."""
        at = self._element_grid[_ROOM_ROW, layout.SOC_POINTS // 2]
        return float(at[layout.LINEAR] + at[layout.SATURATING] * self.one_c_saturation)

    def _rested_error(self) -> Floats:
        """A last row that only follows Arrhenius' law was not measured. The doubt that it adds is about the losses."""
        ohms = (self.linear_ohm + self.saturating_ohm) / arrhenius(self.activation_k, self.temperature_c)[:, None]
        if len(self.temperature_c) < 2 or not np.allclose(ohms[:, -1], ohms[:, -2], 0.002, 1e-4 * ohms.max()):
            return np.ones(layout.TEMPERATURE_POINTS)
        rested = dataclasses.replace(self, error_v=np.vstack([self.error_v[:-1], self.error_v[-2:].min(axis=0)]))
        rested_v, loaded_v = (cell._error_grid() + 1e-9 for cell in (rested, self))
        return np.asarray(np.median(rested_v / loaded_v, axis=1))

    def _cut_off_slopes(self) -> tuple[float, float]:
        """More resistance ends a capacity test sooner, by the extra loss over the slope of the curve's last stretch."""
        test_a, knee = self.capacity_test_c_rate * self.capacity_ah, self.knee_c_rate
        saturated_a = self.capacity_ah * knee * math.asinh(self.capacity_test_c_rate / knee)
        drive = np.repeat([test_a, saturated_a], layout.PATHS)
        at = self._element_grid[_ROOM_ROW, [0, round(LAST_STRETCH / layout.SOC_STEP)], : layout.HYSTERESIS_V]
        lost_v = (at * drive).reshape(2, 2, layout.PATHS).sum(axis=1)
        loaded_v = np.interp([0, LAST_STRETCH], self.ocv_soc, self.ocv_v) - lost_v.sum(axis=1)
        slope_v = max(float(loaded_v[1] - loaded_v[0]) / LAST_STRETCH, 1.0)
        return test_a / slope_v, float(lost_v[:, 1:].sum(axis=1).mean()) / slope_v

    def _ocv_grid(self) -> Floats:
        """The OCV, continued beyond empty and full along its end slopes."""
        grid = layout.OCV_SOC
        slopes = np.diff(self.ocv_v) / np.diff(self.ocv_soc)
        below = np.minimum(grid - self.ocv_soc[0], 0) * slopes[0]
        above = np.maximum(grid - self.ocv_soc[-1], 0) * slopes[-1]
        return np.asarray(np.interp(grid, self.ocv_soc, self.ocv_v) + below + above)

    @functools.cached_property
    def _element_grid(self) -> Floats:
        """Resistances follow Arrhenius' law between and beyond the rows; the other tables are linear, then level."""
        temperatures = layout.GRID_TEMPERATURE_C
        plain = interpolation_matrix(temperatures, self.temperature_c)
        thermal = plain * arrhenius(self.activation_k, temperatures)[:, None]
        thermal /= arrhenius(self.activation_k, self.temperature_c)
        across = interpolation_matrix(layout.GRID_SOC.astype(float), self.soc).T

        grid = np.empty((layout.ELEMENTS, len(temperatures), len(layout.GRID_SOC)))
        grid[layout.LINEAR : layout.LINEAR + layout.PATHS] = thermal @ self.linear_ohm @ across
        grid[layout.SATURATING : layout.SATURATING + layout.PATHS] = thermal @ self.saturating_ohm @ across
        grid[layout.HYSTERESIS_V] = plain @ self.hysteresis_v @ across
        grid[layout.ERROR] = self._error_grid()
        return np.moveaxis(grid, 0, -1)

    def _error_grid(self) -> Floats:
        temperatures = layout.GRID_TEMPERATURE_C
        across = interpolation_matrix(layout.GRID_SOC.astype(float), self.soc).T
        measured_v = interpolation_matrix(temperatures, self.temperature_c) @ self.error_v @ across
        beyond = np.abs(temperatures - np.clip(temperatures, self.temperature_c[0], self.temperature_c[-1]))
        unmeasured = np.maximum(beyond, 2 * (np.abs(temperatures[:, None] - self.temperature_c).min(axis=1) - NEAR_C))
        return np.asarray(np.hypot(measured_v, ERROR_PER_DEGREE_V * unmeasured[:, None]))
