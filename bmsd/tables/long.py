"""Long tables, which have a row for each sensor or each cell, read as wide ones with a column for each."""

import dataclasses
import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.errors import BmsdError
from bmsd.readings import MAX_TABLE_STEP_S
from bmsd.tables.headings import Column, parse_heading
from bmsd.tables.layout import SAMPLE_ROWS
from bmsd.tables.numbers import is_number, parse_number
from bmsd.tables.roles import cell_columns, find_columns, find_time
from bmsd.tables.table import MAX_COLUMNS, Block, Table
from bmsd.tables.times import CALENDAR_FROM_S
from bmsd.units import Unit

log = logging.getLogger(__name__)

MAX_VALUES = 50_000_000
"""They are held in memory, to be put in the order of time."""

_NAME_KEYS = (
    "entityid",
    "entity",
    "field",
    "sensor",
    "signal",
    "topic",
    "pid",
    "variable",
    "parameter",
    "metric",
    "name",
)
_VALUE_KEYS = ("value", "state")
_UNIT_KEYS = ("unit", "units", "unitofmeasurement")
_CELL_KEY = re.compile(r"(?:cell|battery|channel)(?:id|no|nr|num|number|index|name)?")
_HELD_TIME_KEYS = ("lastchanged", "lastupdated")  # Home Assistant writes a value only when it changes
_SAME_MOMENT_S = 0.9  # the values of one poll are stamped one after the other
_TAKING_TURNS_SHARE = 0.9
_BLOCK_VALUES = 2**16


class _Entries(NamedTuple):
    """The rows of a long table."""

    time_s: Floats
    owner: Ints
    """The place of each row's sensor or cell in `owners`."""
    owners: list[tuple[str, ...]]
    values: Floats


class _Series(NamedTuple):
    rows: Ints
    """Of the wide table."""
    values: Floats


def open_table(path: Path | str) -> Table:
    """A table with a row for each time, whichever way the file has it."""
    table = Table(path)
    try:
        time = find_time(table)
    except BmsdError:
        return table
    others = [column for column in table.columns if column not in time]
    by_key = {column.key: column for column in others}
    name, value, unit = (
        next((by_key[key] for key in keys if key in by_key), None) for keys in (_NAME_KEYS, _VALUE_KEYS, _UNIT_KEYS)
    )
    if cell_columns(table) or any(find_columns(table, "voltage")) == bool(name and value):
        return table  # one row holds several cells; or no row holds a voltage
    if name and value and not any(map(is_number, table.sample(name))):
        return _by_sensor(table, time, [name, unit] if unit else [name], value)
    for column in others:
        if _CELL_KEY.fullmatch(column.key) and not column.unit and _tells_cells_apart(table, column):
            return _by_cell(table, time, column, [each for each in others if each != column])
    return table


def _tells_cells_apart(table: Table, column: Column) -> bool:
    """Whether its values take turns, or follow each other in one stretch each."""
    if any(is_number(field) and not field.isdigit() for field in table.sample(column)):
        return False
    seen: set[str] = set()
    rows, changes, last = 0, -1, None
    for field in filter(None, map(str.strip, table.fields(column))):
        rows, changes, last = rows + 1, changes + (field != last), field
        seen.add(field)
    return 1 < len(seen) <= rows / 2 and (changes < len(seen) or changes > _TAKING_TURNS_SHARE * (rows - 1))


def _by_sensor(table: Table, time: list[Column], naming: list[Column], value: Column) -> Table:
    entries = _entries(table, time, naming, [value])
    wide = _Wide(table, time, entries)
    for place, (name, *unit) in enumerate(entries.owners):
        wide.add(parse_heading(0, name, *unit), entries.owner == place, entries.values[:, 0])
    log.info("%s: a row for each value; reading each %r as a column", table.path, naming[0].name)
    return wide


def _by_cell(table: Table, time: list[Column], naming: Column, others: list[Column]) -> Table:
    """A column that is the same for all cells, as the current of a string is, stays one column."""
    numbers = [column for column in others if any(map(is_number, table.sample(column)))]
    entries = _entries(table, time, [naming], numbers)
    wide = _Wide(table, time, entries)
    voltages = list(find_columns(table, "voltage"))
    for column, values in zip(numbers, entries.values.T, strict=True):
        if column not in voltages and wide.is_shared(values):
            wide.add(column, np.isfinite(values), values)
            continue
        for place, (cell,) in enumerate(entries.owners):
            prefix = parse_heading(0, f"cell {cell}" if cell.isdigit() else cell)
            own = dataclasses.replace(column, name=f"{prefix.name} {column.name}", words=(*prefix.words, *column.words))
            wide.add(own, entries.owner == place, values)
    log.info(
        "%s: column %r tells %d cells apart; reading each as a column", table.path, naming.name, len(entries.owners)
    )
    return wide


def _entries(table: Table, time: list[Column], naming: list[Column], numbers: list[Column]) -> _Entries:
    """The values are as the file has them, in any unit. One that is a word, such as `unavailable`, is NaN."""
    places: dict[tuple[str, ...], int] = {}
    times, owners, values = [], [], []
    count = 0
    for block in table.blocks(time, [], [*naming, *numbers]):
        names = zip(*(map(str.strip, texts) for texts in block.texts[: len(naming)]), strict=True)
        times.append(block.time_s)
        owners.append(np.array([places.setdefault(name, len(places)) for name in names]))
        columns = zip(numbers, block.texts[len(naming) :], strict=True)
        values.append(np.array([_numbers(texts, table.decimal_mark(column)) for column, texts in columns]).T)
        count += values[-1].size
        if count > MAX_VALUES or len(places) * len(numbers) > MAX_COLUMNS:
            raise BmsdError(
                f"{table.path}: more than {MAX_VALUES:,} values or {MAX_COLUMNS:,} sensors in a table with a row for"
                " each; export a shorter time, or only the battery's sensors"
            )
    return _Entries(np.concatenate(times), np.concatenate(owners), list(places), np.concatenate(values))


def _numbers(fields: list[str], mark: str) -> list[float]:
    values = (parse_number(field, mark) for field in fields)
    return [value if value is not None and math.isfinite(value) else math.nan for value in values]


class _Wide(Table):
    def __init__(self, long: Table, time: list[Column], entries: _Entries) -> None:
        self.path, self.lines = long.path, long.lines
        self._assumed = long.time_is_assumed(time)
        unit = None if self._assumed else Unit("time")
        self.columns = (Column(0, time[-1].name, ("time",), unit, "s" if unit else ""),)
        self._held = time[-1].key in _HELD_TIME_KEYS
        self._series: list[_Series] = []
        _refuse_restarts(long.path, entries)
        self._order = np.argsort(entries.time_s, kind="stable")
        self._row_of_entry, self._time_s = _into_rows(entries.time_s[self._order], entries.owner[self._order])
        self._rows_out = np.arange(len(self._time_s))
        if self._held and len(self._time_s) > 1:
            self._hold_until_changed()

    def add(self, column: Column, which: np.ndarray, values: Floats) -> None:
        """A column of those entries. One that holds no number is left out."""
        if np.isfinite(values[which]).any():
            which = which[self._order]
            self.columns += (dataclasses.replace(column, index=len(self.columns)),)
            self._series.append(_Series(self._row_of_entry[which], values[self._order][which]))

    def is_shared(self, values: Floats) -> bool:
        steps = np.diff(values[self._order])[np.diff(self._row_of_entry) == 0]
        return bool(len(steps) and not np.nan_to_num(steps).any())

    def sample(self, column: Column) -> list[str]:
        values = self._series[column.index - 1].values if column.index else self._time_s
        return [repr(value) for value in values[:SAMPLE_ROWS].tolist() if math.isfinite(value)]

    def decimal_mark(self, column: Column) -> str:
        return "."

    def time_is_assumed(self, time: Sequence[Column]) -> bool:
        return self._assumed and not time[-1].unit

    def blocks(
        self, time: Sequence[Column], numbers: Sequence[Column], texts: Sequence[Column] = ()
    ) -> Iterator[Block]:
        """Without the rows that hold none of these columns."""
        if time[-1].index or not all(column.index for column in numbers):
            raise BmsdError(f"{self.path}: its time, and nothing else, is in column {self.columns[0].name!r}")
        step = max(_BLOCK_VALUES // max(len(numbers), 1), 1)
        for start in range(0, len(self._time_s), step):
            rows = self._rows_out[start : start + step]
            values = np.array([self._values(column, rows) for column in numbers]).reshape(-1, len(rows)).T
            kept = np.isfinite(values).any(axis=1) | (not numbers)
            time_s = self._time_s[start : start + step][kept] * (time[-1].unit or Unit("time")).scale
            if kept.any():
                yield Block(time_s, values[kept], [[""] * len(time_s) for _ in texts])

    def _values(self, column: Column, rows: Ints) -> Floats:
        series, unit = self._series[column.index - 1], column.unit or Unit("other")
        at = np.searchsorted(series.rows, rows, "right") - 1
        present = (at >= 0) & (self._held | (series.rows[at] == rows))
        return np.where(present, series.values[at] * unit.scale + unit.offset, np.nan)

    def _hold_until_changed(self) -> None:
        """A row stands for the time before it, so a change after a quiet spell gets a row of the old values first."""
        steps_s = np.diff(self._time_s)
        usual_s = np.median(steps_s)
        late = np.flatnonzero((steps_s > 2 * usual_s) & (steps_s <= MAX_TABLE_STEP_S)) + 1
        self._time_s = np.insert(self._time_s, late, self._time_s[late] - usual_s)
        self._rows_out = np.insert(self._rows_out, late, late - 1)


def _refuse_restarts(path: Path, entries: _Entries) -> None:
    """Sorting by time would shuffle together what was logged before and after a clock's restart."""
    order = np.argsort(entries.owner, kind="stable")
    steps_s = np.diff(entries.time_s[order])[np.diff(entries.owner[order]) == 0]
    if entries.time_s.max() < CALENDAR_FROM_S and (steps_s < 0).any() and (steps_s > 0).any():
        raise BmsdError(f"{path}: the time steps back, in a table with a row for each sensor or cell; split it there")


def _into_rows(time_s: Floats, owner: Ints) -> tuple[Ints, Floats]:
    """Each entry's row, and each row's time. A row ends when a sensor comes again, or a moment has passed."""
    rows = np.empty(len(time_s), np.int64)
    starts_s: list[float] = []
    seen: set[int] = set()
    for place, (at_s, who) in enumerate(zip(time_s.tolist(), owner.tolist(), strict=True)):
        if not starts_s or who in seen or at_s - starts_s[-1] > _SAME_MOMENT_S:
            starts_s.append(at_s)
            seen.clear()
        seen.add(who)
        rows[place] = len(starts_s) - 1
    return rows, np.array(starts_s)
