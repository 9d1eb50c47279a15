"""Which of a table's temperatures can be believed. One that cannot costs the temperature, and not the file."""

import logging
import re

import numpy as np

from bmsd.arrays import Bools, Floats
from bmsd.tables.headings import Column
from bmsd.tables.roles import find_columns
from bmsd.tables.table import Table

log = logging.getLogger(__name__)

_POSSIBLE_C = (-40.0, 125.0)  # both ends are what common sensors give with no probe
_KELVIN = (200.0, 400.0)
_WARMEST_USUAL_C = 60.0  # a room is at 68 to 77 °F
_APART_C = 10.0  # the probes of a pack are nearer each other
_MIN_ROWS = 10
_PROBE_KEY = re.compile(r"aux.*|.*\d")


def choose_probe(table: Table) -> Column | None:
    """The likeliest column of temperatures whose first rows look right; if none does, the likeliest."""
    columns = list(find_columns(table, "temperature"))
    for column in columns:
        sample = table.sample_values(column)
        if len(sample) and not _flaw(column, _in_celsius(column, sample)):
            return column
    return columns[0] if columns else None


def checked_celsius(name: str, column: Column, values: Floats, chosen: bool) -> Floats:
    """All NaN if the column is no temperature. A column that the user has `chosen` may be 0 °C throughout."""
    if np.isnan(values).all():
        log.info("%s: going on without a temperature, as column %r holds no numbers", name, column.name)
        return values
    celsius = _in_celsius(column, values)
    option = f'--column "temperature={column.name} [UNIT]"'
    if flaw := _flaw(column, celsius, chosen):
        log.warning(
            "%s: going on without a temperature, as column %r %s; if it is right, give %s",
            *(name, column.name, flaw, option),
        )
        return np.full(len(values), np.nan)
    if not column.unit:
        doubtful = np.nanmedian(celsius) > _WARMEST_USUAL_C
        log.log(
            logging.WARNING if doubtful else logging.INFO,
            "%s: column %r has no unit; taking %s%s (else give %s)",
            *(name, column.name, "°C" if celsius is values else "K", ", though it may be °F" * int(doubtful), option),
        )
    if not chosen and not np.nan_to_num(values).any():
        log.warning("%s: column %r is 0 °C throughout; remove it if no probe was connected", name, column.name)
    return celsius


def unconnected(celsius: Floats) -> Bools:
    """Which of a pack's probes, a column each, read exactly 0 throughout while the others are far from it."""
    zero = (celsius == 0).sum(axis=0) >= np.maximum(np.isfinite(celsius).sum(axis=0), _MIN_ROWS)
    others = celsius[:, ~zero][np.isfinite(celsius[:, ~zero])]
    return np.asarray(zero & bool(len(others) and abs(np.median(others)) > _APART_C))


def _in_celsius(column: Column, values: Floats) -> Floats:
    known = values[np.isfinite(values)]
    return values - 273.15 if not column.unit and len(known) and _KELVIN[0] < np.median(known) < _KELVIN[1] else values


def _flaw(column: Column, celsius: Floats, chosen: bool = False) -> str:
    known = celsius[np.isfinite(celsius)]
    if column.unit_text and (not column.unit or column.unit.quantity != "temperature"):
        return f"has the unit {column.unit_text!r}, which is no temperature's"
    if not ((_POSSIBLE_C[0] < known) & (known < _POSSIBLE_C[1])).mean() > 0.25:
        return f"is around {np.median(known):.4g} °C, as with no probe connected or in another unit"
    if not chosen and not known.any() and _PROBE_KEY.fullmatch(column.key):
        return "is exactly 0 throughout, as with no probe connected"
    return ""
