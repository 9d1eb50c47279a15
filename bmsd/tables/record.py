"""One cell's recording: time, current, voltage and temperature."""

import dataclasses
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.errors import BmsdError
from bmsd.tables.headings import Column
from bmsd.tables.long import open_table
from bmsd.tables.order import in_time_order, refuse_still_time
from bmsd.tables.physics import Physics, Remedies
from bmsd.tables.probes import checked_celsius, choose_probe
from bmsd.tables.roles import cell_columns, chosen_columns, find_column, find_time, no_column
from bmsd.tables.sign import Direction, Sign, Signals, tell_sign
from bmsd.tables.table import Table
from bmsd.units import SYMBOLS, Quantity

log = logging.getLogger(__name__)

MAX_ROWS = 50_000_000
"""A year and a half at 1 Hz. The rows are held in memory, at 40 bytes each."""

_CELL_VOLTAGE_V = (0.5, 6.0)  # the median of any single cell lies here
_MAX_SOC_SHARE = 1.5  # a SOC over this is in percent
_MAX_CELLS_IN_TURN = 24
_APART_V = 0.005  # cells differ by more, and the noise of one cell's readings is less
_VALUE_ROLES: tuple[Quantity, ...] = ("voltage", "current", "temperature", "soc")
_MODE_KEYS = ("md", "mode", "state", "status", "steptype", "stepname", "stepstate", "command")
_DISCHARGE = re.compile(r"(?i)^\s*d\s*$|dis|dch|entl|^ela|放电")
_CHARGE = re.compile(r"(?i)^\s*c\s*$|ch[ag]|lad|充电")
_BDF_CURRENT = ("current / a", "current_ampere")


@dataclass(frozen=True, slots=True)
class CellRecord:
    """Arrays of one length, with NaN for what is missing. A row stands for the interval that ends at its time."""

    name: str
    time_s: Floats
    """Finite, and never decreasing."""
    current_a: Floats
    """Positive on discharge."""
    voltage_v: Floats
    temperature_c: Floats
    """All NaN if the file has none."""
    soc_ref: Floats | None = None
    """A reference SOC from 0 to 1, for scoring alone. None if the file has none."""


class _Unsigned(NamedTuple):
    """A record whose current still counts as the file has it."""

    record: CellRecord
    sign: Sign


def read_record(
    path: Path | str,
    current_positive: Direction | None = None,
    columns: Sequence[str] = (),
    capacity_ah: float | None = None,
) -> CellRecord:
    """Read one cell's table. `columns` holds the values of `--column`, such as `voltage=U2 [mV]`.

    The cell's rating, where it is known, shows a unit that is wrong.
    """
    return read_records([path], current_positive, columns, capacity_ah)[0]


def read_records(
    paths: Sequence[Path | str],
    current_positive: Direction | None = None,
    columns: Sequence[str] = (),
    capacity_ah: float | None = None,
) -> list[CellRecord]:
    """Read several tables of one cell. Those that show the current's sign decide for those that do not."""
    files = [_read(open_table(path), columns, capacity_ah) for path in paths]
    shown = {file.sign.positive for file in files} - {None}
    common = shown.pop() if len(shown) == 1 else None
    signs = [_settle(file, current_positive, common) for file in files]
    if not current_positive:
        _tell_signs(files, signs)
    return [
        dataclasses.replace(file.record, current_a=0.0 - file.record.current_a)
        if sign.positive == "charge"
        else file.record
        for file, sign in zip(files, signs, strict=True)
    ]


def _settle(file: _Unsigned, stated: Direction | None, common: Direction | None) -> Sign:
    name, sign = file.record.name, file.sign
    if stated:
        if sign.positive not in (None, stated):
            log.warning("%s: the current looks positive on %s, because %s", name, sign.positive, sign.reason)
        return Sign(stated, "of --current-positive")
    if sign.positive or not np.nan_to_num(file.record.current_a).any():
        return sign
    if sign.contradictory:
        raise BmsdError(
            f"{name}: {sign.reason}, so the current seems to have lost its sign; export it with one, or with the"
            " cycler's mode column; if it is right as it is, give --current-positive discharge or charge"
        )
    if common:
        return Sign(common, "the other files have it so")
    raise BmsdError(
        f"{name}: cannot tell the current's sign, because {sign.reason};"
        " give --current-positive discharge or --current-positive charge"
    )


def _tell_signs(files: list[_Unsigned], signs: list[Sign]) -> None:
    """One line for all the files that share a sign and its reason."""
    names: dict[Sign, list[str]] = {}
    for file, sign in zip(files, signs, strict=True):
        if sign.positive:
            names.setdefault(sign, []).append(file.record.name)
    for sign, each in names.items():
        subject = each[0] + (f" and {len(each) - 1} more" if len(each) > 1 else "")
        log.info("%s: taking the current as positive on %s, because %s", subject, sign.positive, sign.reason)


def _read(table: Table, choices: Sequence[str], capacity_ah: float | None) -> _Unsigned:
    name = str(table.path)
    chosen = chosen_columns(table, choices)
    time = find_time(table, chosen.get("time"))
    columns = _value_columns(table, chosen)
    mode = next((column for column in table.columns if column.key in _MODE_KEYS), None)
    time_s, values, directions = _all_rows(table, time, list(columns.values()), mode)
    refuse_still_time(time_s, name, time[-1].name, "--column time=NAME")
    _refuse_cells_in_turn(name, time_s, values[:, list(columns).index("voltage")])
    rows, time_s = in_time_order(time_s, name)
    series = {role: np.ascontiguousarray(values[rows, k]) for k, role in enumerate(columns)}
    for role in ("current", "voltage"):
        if np.isnan(series[role]).all():
            raise BmsdError(f"{name}: no numbers in {columns[role].name!r}; name the {role} with --column {role}=NAME")
    temperature_c = series.pop("temperature", np.full(len(time_s), np.nan))
    if "temperature" in columns:
        temperature_c = checked_celsius(name, columns["temperature"], temperature_c, "temperature" in chosen)
    series = {role: _in_own_unit(name, role, columns[role], each) for role, each in series.items()}
    current_a, voltage_v = series["current"], series["voltage"]
    if np.nanmin(current_a) >= 0 and (directions < 0).any() and (directions > 0).any():
        log.info("%s: the current has no sign; taking its direction from the cycler's mode", name)
        current_a = np.where(directions[rows] < 0, -current_a, current_a)
    remedies = Remedies(
        "--capacity-ah",
        _unit_option("time", time[-1]) if table.time_is_assumed(time) else "",
        "" if columns["current"].unit else _unit_option("current", columns["current"]),
    )
    Physics(name, capacity_ah, remedies).feed(time_s, current_a, voltage_v)
    sign = tell_sign(Signals(time_s, current_a, voltage_v))
    if not sign.positive and not sign.contradictory and columns["current"].name.lower() in _BDF_CURRENT:
        sign = Sign("charge", "the Battery Data Format has it so")
    soc = series["soc"] if "soc" in series and np.isfinite(series["soc"]).any() else None
    return _Unsigned(CellRecord(name, time_s, current_a, voltage_v, temperature_c, soc), sign)


def _unit_option(role: str, column: Column) -> str:
    return f'give --column "{role}={column.name} [UNIT]"'


def _refuse_cells_in_turn(name: str, time_s: Floats, voltage_v: Floats) -> None:
    """Rows that share each time, and whose voltages are nearer those of the time before than each other's."""
    count = round(len(time_s) / len(np.unique(time_s)))
    voltage_v = voltage_v / (1000 if np.nanmax(voltage_v, initial=0) > 1000 else 1)
    if 1 < count <= _MAX_CELLS_IN_TURN and len(time_s) > 5 * count and np.isfinite(voltage_v).all():
        beside_v, before_v = (np.median(np.abs(voltage_v[lag:] - voltage_v[:-lag])) for lag in (1, count))
        if beside_v > 2 * before_v + _APART_V:
            raise BmsdError(
                f"{name}: each time has {count} rows with different voltages, as if of {count} cells; keep one cell's"
                ' rows, or add a column "cell" that numbers them'
            )


def _value_columns(table: Table, chosen: dict[str, Column]) -> dict[Quantity, Column]:
    columns: dict[Quantity, Column] = {}
    for role in _VALUE_ROLES:
        if role == "temperature":
            if probe := chosen.get(role) or choose_probe(table):
                columns[role] = probe
        elif column := chosen.get(role) or find_column(table, role):
            table.check_unit(column, role)
            columns[role] = column
        elif role == "voltage" and (cells := cell_columns(table)):
            raise BmsdError(
                f"{table.path}: has the voltages of {len(cells)} cells; choose one with"
                f' --column "voltage={cells[0].name}", or give the whole table to bmsd replay'
            )
        elif role in ("current", "voltage"):
            raise no_column(table, role)
    if "temperature" not in columns:
        log.info("%s: found no temperature; if there is one, name it with --column temperature=NAME", table.path)
    return columns


def _all_rows(
    table: Table, time: list[Column], numbers: list[Column], mode: Column | None
) -> tuple[Floats, Floats, Floats]:
    """Times, values, and the direction that the mode column gives each row: 1 for discharge, −1 for charge."""
    times, values, directions = [], [], []
    count = 0
    for block in table.blocks(time, numbers, [mode] if mode else []):
        count += len(block.time_s)
        if count > MAX_ROWS:
            raise BmsdError(f"{table.path}: more than {MAX_ROWS:,} rows; split it, or log less often")
        times.append(block.time_s)
        values.append(block.values)
        for words in block.texts:
            meaning = {word: 1 if _DISCHARGE.search(word) else -bool(_CHARGE.search(word)) for word in set(words)}
            directions.append(np.array([meaning[word] for word in words], float))
    return np.concatenate(times), np.concatenate(values), np.concatenate(directions or [np.zeros(0)])


def _in_own_unit(name: str, role: Quantity, column: Column, values: Floats) -> Floats:
    """Work out a unit that the heading does not give, and refuse a voltage that is no single cell's."""
    if np.isnan(values).all():
        return values
    middle = float(np.nanmedian(values))
    if not column.unit and role == "soc":
        return values / 100 if np.nanmax(values) > _MAX_SOC_SHARE else values
    if not column.unit:
        unit = SYMBOLS[role]
        if role == "voltage" and _CELL_VOLTAGE_V[0] < middle / 1000 < _CELL_VOLTAGE_V[1]:
            unit, values, middle = "mV", values / 1000, middle / 1000
        log.info(
            '%s: column %r has no unit; taking %s (else give --column "%s=%s [UNIT]")',
            *(name, column.name, unit, role, column.name),
        )
    if role == "voltage" and not _CELL_VOLTAGE_V[0] < middle < _CELL_VOLTAGE_V[1]:
        raise BmsdError(
            f"{name}: column {column.name!r} is around {middle:.4g} V, which is no single cell's voltage;"
            ' name the right column or unit, as in --column "voltage=NAME [mV]"'
        )
    return values
