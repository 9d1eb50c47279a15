"""`bmsd.estimate`: one cell's recording, as arrays, through the monitor."""

import dataclasses
import logging
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmsd.alarms.sensors import SENSOR_KINDS
from bmsd.arrays import Floats, Records, new_records
from bmsd.cell.charge_voltage import charged_to
from bmsd.cell.library import load_cell
from bmsd.cell.model import Cell
from bmsd.diagnostics import tuning
from bmsd.diagnostics.state import voltage_range
from bmsd.errors import BmsdError
from bmsd.monitor.kernel import STEP_CELL
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.limits import Limits
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, MAX_TABLE_STEP_S, READING, TEMPERATURE

log = logging.getLogger(__name__)

ROWS_A_BATCH = 16_384
LOOK_S = 1200.0
"""Only faulty sensors are told of, and those are found at once, so the other alarms need few looks."""


@dataclass(frozen=True)
class Estimate:
    """An array each, with an entry for each row of the input. NaN is what the estimator does not estimate."""

    soc: Floats
    soc_std: Floats
    r0_ohm: Floats
    """At the row's SOC and temperature."""
    r0_std_ohm: Floats
    resistance_growth: Floats
    """`r0_ohm` over the cell model's under the same conditions, less one."""
    capacity_ah: Floats
    capacity_std_ah: Floats


def estimate(
    time_s: ArrayLike,
    current_a: ArrayLike,
    voltage_v: ArrayLike,
    temperature_c: ArrayLike | None = None,
    *,
    cell: Cell | str | os.PathLike[str],
    estimator: str | None = None,
    initial_soc: float | None = None,
    capacity_ah: float | None = None,
    max_step_s: float = MAX_TABLE_STEP_S,
    learn: bool = True,
    full_voltage_v: float | None = None,
) -> Estimate:
    """A cell's SOC, resistance and capacity after each row, from that row and those before it.

    Current is positive on discharge, and stands for the interval that ends at its row; a step over `max_step_s` is
    time that was not logged. NaN is a missing reading. The temperature may be one number, or None. `cell` is what
    `load_cell` takes or gives, and `capacity_ah` the rated capacity to scale it to. `initial_soc` may be far off.
    Unless `learn` is false, a generic model is fitted to the cell as the rows go by. `full_voltage_v` is the data
    sheet's charge voltage, where it is not the model's. A faulty sensor is logged as a warning.
    """
    model = _model(cell, capacity_ah)
    if full_voltage_v is not None:
        model = charged_to(model, _number("full_voltage_v", full_voltage_v))
    if initial_soc is not None:
        initial_soc = _guess(initial_soc)
    times_s = _column("time_s", time_s, None)
    given = {"temperature_c": temperature_c, "current_a": current_a, "voltage_v": voltage_v}
    columns = [_column(name, math.nan if values is None else values, len(times_s)) for name, values in given.items()]
    _check_units(model, *columns)
    result = {field.name: np.empty(len(times_s)) for field in dataclasses.fields(Estimate)}
    done = 0

    def keep(estimates: Records) -> None:
        nonlocal done
        for name, values in result.items():
            values[done : done + len(estimates)] = estimates[name]
        done += len(estimates)

    limits = Limits(model.min_voltage_v, model.max_voltage_v)
    spec = PackSpec("cell", 1, model, limits, estimator, bool(learn), sensor_count=1, sensors_of_cell=((0,),))
    monitor = Monitor(spec, table=True, initial_soc=initial_soc, max_step_s=max_step_s, look_every_s=LOOK_S, trace=keep)
    for readings in _readings(times_s, columns):
        monitor.feed(readings)
    _warn(monitor)
    return Estimate(**result)


def _model(cell: object, capacity_ah: float | None) -> Cell:
    if isinstance(cell, str | os.PathLike):
        cell = load_cell(cell)
    if not isinstance(cell, Cell):
        raise BmsdError(f"cell is {cell!r}; give a library name, a cell file, or what bmsd.load_cell gives")
    return cell if capacity_ah is None else cell.scaled(_number("capacity_ah", capacity_ah))


def _number(name: str, value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise BmsdError(f"{name} is {value!r}; give one number") from None


def _guess(initial_soc: float) -> float:
    """A guess that was worked out may lie a little beyond empty or full."""
    soc = _number("initial_soc", initial_soc)
    if not -0.5 <= soc <= 1.5:
        raise BmsdError(f"initial_soc is {soc:g}; give a share from 0 to 1, such as 0.8 for 80 %")
    return min(max(soc, 0.0), 1.0)


def _column(name: str, values: ArrayLike, length: int | None) -> Floats:
    try:
        array = np.asanyarray(values)
        if length is None and array.dtype.kind in "mM" and array.size:
            array = (array - np.nanmin(array)) / np.timedelta64(1, "s")
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        column: Floats = np.asarray(np.ma.filled(array.astype(np.float64, copy=False), math.nan))
    except (TypeError, ValueError) as error:
        raise BmsdError(f"{name} does not hold numbers ({error}); give numbers, with NaN for what is missing") from None
    if column.ndim == 0 and name == "temperature_c":
        return np.full(length or 0, column)
    if column.ndim != 1:
        raise BmsdError(f"{name} has the shape {column.shape}; give one value a row, of one cell")
    if length is not None and len(column) != length:
        raise BmsdError(f"{name} has {len(column):,} values and time_s has {length:,}; give one a row, NaN if missing")
    return column


def _check_units(cell: Cell, temperature_c: Floats, current_a: Floats, voltage_v: Floats) -> None:
    """A few impossible values are a sensor's doing. A column with hardly any other is in the wrong unit."""
    most_a = tuning.MOST_CURRENT_C * cell.capacity_ah
    checks = (
        ("voltage_v", voltage_v, *voltage_range(cell), "give the volts of one cell"),
        ("current_a", current_a[current_a != 0], -most_a, most_a, "give amperes, and the rating as capacity_ah"),
        ("temperature_c", temperature_c, tuning.COLDEST_C, tuning.HOTTEST_C, "give °C, or None"),
    )
    for name, values, low, high, remedy in checks:
        outside = values[(values < low) | (values > high)]
        if len(outside) > tuning.WRONG_UNIT_SHARE * np.count_nonzero(~np.isnan(values)):
            raise BmsdError(f"{name} has values like {outside[0]:g}, outside {low:.4g} to {high:.4g}; {remedy}")


def _readings(time_s: Floats, columns: list[Floats]) -> Iterator[Records]:
    """Each row as its temperature, its current and its voltage. A row with no time holds no reading."""
    timed = np.isfinite(time_s)
    if len(time_s) and not timed.any():
        raise BmsdError("time_s holds no number; give each row's time in seconds")
    reached_s = np.maximum.accumulate(np.where(timed, time_s, time_s[timed][:1]))
    if (back := timed & (time_s < reached_s)).any():
        row = int(back.argmax())
        raise BmsdError(
            f"time_s goes back at row {row:,}, from {reached_s[row]:.10g} to {time_s[row]:.10g}; sort the rows by time,"
            " or estimate each recording on its own"
        )
    for start in range(0, len(time_s), ROWS_A_BATCH):
        rows = slice(start, start + ROWS_A_BATCH)
        table = new_records(3 * len(time_s[rows]), READING).reshape(-1, 3)
        table["time_s"], table["kind"] = reached_s[rows, None], (TEMPERATURE, CURRENT, CELL_VOLTAGE)
        for place, column in enumerate(columns):
            table["value"][:, place] = np.where(timed[rows], column[rows], math.nan)
        table["kind"][np.isnan(table["value"][:, 2]), 2] = STEP_CELL
        yield table.ravel()


def _warn(monitor: Monitor) -> None:
    begun = [alarm for alarm in monitor.take_alarm_events() if alarm.until_s is None and alarm.kind in SENSOR_KINDS]
    for kind in dict.fromkeys(alarm.kind for alarm in begun):
        first, *later = (alarm for alarm in begun if alarm.kind == kind)
        again = f" ({len(later) + 1} times in all)" if later else ""
        log.warning("From %.10g s%s: %s", first.since_s, again, first.message)
