"""A table of numbers over time, streamed in blocks."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.errors import BmsdError
from bmsd.tables.counters import Counter, scaled, tell_counter
from bmsd.tables.dialects import record_indent, without_toa5_extras
from bmsd.tables.headings import Column
from bmsd.tables.layout import MAX_TITLE_LINES, SAMPLE_ROWS, find_layout
from bmsd.tables.lists import Lists, with_runs_numbered
from bmsd.tables.numbers import is_missing, parse_number
from bmsd.tables.rows import RowParser, Rows
from bmsd.tables.text import Lines
from bmsd.tables.times import DAY_S, day_comes_first, match_time, parse_times, stated_day_first
from bmsd.units import SYMBOLS, Quantity, Unit

log = logging.getLogger(__name__)

MAX_COLUMNS = 25_000
MAX_HEAD_CHARS = 2**21
"""The layout must show within this much text."""

_MAX_STEP_OVER_MIDNIGHT_S = 3600  # a time of day that falls by more than 23 h has passed midnight
_COUNTER_ROWS = 500  # so many show what a time with no unit counts
_ROUNDED = re.compile(r"\d[.,]\d{1,7}[eE]\+?\d+")  # as a spreadsheet shows a long number, and saves it


class Block(NamedTuple):
    time_s: Floats
    """Finite, and as the file has it: it may stand still or step back. Unix time if the file has dates."""
    values: Floats
    """A row for each time and a column for each that was asked for, in s, A, V, °C or as a share of 1 where the
    column has a unit. NaN where a value is missing."""
    texts: list[list[str]]


class Table:
    """Opening it reads the heading; `blocks` streams the rows. `bmsd.tables.roles` finds the columns.

    `bmsd.tables.long.open_table` also opens a table that has a row for each sensor.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.lines = Lines(self.path)
        """Has `bytes_read` and `bytes_total`, for progress."""
        head = self._head()
        if any(line.removesuffix(separator).count(separator) >= MAX_COLUMNS for line in head for separator in ",;\t|"):
            raise BmsdError(f"{self.path}: more than {MAX_COLUMNS:,} columns; a table has a row for each time")
        self._indent = record_indent(head)
        layout = find_layout(self._records(without_toa5_extras(head)))
        if layout is None:
            found = "the file is empty" if not any(map(str.strip, head)) else "no rows of numbers near its top"
            if len(head) > MAX_TITLE_LINES:
                found += f", where the limit is {MAX_TITLE_LINES:,} lines down to the heading"
            raise BmsdError(f"{self.path}: {found}; a table has a heading, then a row of numbers for each time")
        self._lists = Lists(with_runs_numbered(layout))
        self._layout = self._lists.layout
        self.columns = self._layout.columns
        self._counters: dict[Column, Counter] = {}
        self._order_told = False

    def sample(self, column: Column) -> list[str]:
        """The column's first fields, without the missing ones."""
        return [row[column.index].strip() for row in self._layout.sample if not is_missing(row[column.index])]

    def sample_values(self, column: Column) -> Floats:
        """The numbers in the sample, in bmsd's own unit if the column has one."""
        unit, mark = column.unit or Unit("other"), self.decimal_mark(column)
        values: Floats = np.array([parse_number(field, mark, column.unit) for field in self.sample(column)], float)
        values = values * unit.scale + unit.offset
        return np.compress(np.isfinite(values), values)

    def decimal_mark(self, column: Column) -> str:
        return self._layout.decimal_marks[column.index]

    def fields(self, column: Column) -> Iterator[str]:
        """The whole column, as text."""
        return (
            field for rows in self._rows(RowParser(self.path, self._layout, [], [column])) for field in rows.texts[0]
        )

    def time_is_assumed(self, time: Sequence[Column]) -> bool:
        """Whether the time is taken as seconds though nothing in the table says so."""
        return not self.holds_clock(time[-1]) and self._counter(time[-1]).assumed

    def holds_clock(self, column: Column) -> bool:
        """Whether the column holds dates, times of day or durations with colons."""
        fields = self.sample(column)
        return 2 * sum(match_time(field) is not None for field in fields) > len(fields)

    def check_unit(self, column: Column, quantity: Quantity) -> None:
        """Refuse a column whose unit is not one of this quantity. A column with no unit passes."""
        if column.unit_text and (column.unit is None or column.unit.quantity != quantity):
            raise BmsdError(
                f"{self.path}: {column.unit_text!r} in column {column.name!r} is no unit of {quantity} that bmsd knows;"
                f" put one such as [{SYMBOLS[quantity]}] in its place"
            )

    def blocks(
        self, time: Sequence[Column], numbers: Sequence[Column], texts: Sequence[Column] = ()
    ) -> Iterator[Block]:
        """The rows that have a time. `time` is one column, or a date and a time of day."""
        as_clock = self.holds_clock(time[-1])
        if as_clock:
            parser = RowParser(self.path, self._layout, numbers, [*texts, *time])
            day_first, hours_first = self._day_first(time[0]), self._hours_first(time[-1])
        else:
            parser = RowParser(self.path, self._layout, [*numbers, time[-1]], texts)
            counter = self._counter(time[-1])
        units = [column.unit or Unit("other") for column in numbers]
        scale, offset = np.array([each.scale for each in units]), np.array([each.offset for each in units])
        any_row, midnights = False, _Midnights()
        for rows in self._rows(parser):
            if as_clock:
                fields = [*map(" ".join, zip(*rows.texts[len(texts) :], strict=True))]
                time_s = parse_times(fields, day_first, hours_first)
            else:
                time_s = counter.to_seconds(rows.values[:, -1])
            if as_clock or counter.wraps_at_midnight:
                midnights.carry(time_s)
            values = rows.values[:, : len(numbers)] * scale + offset
            timed = np.isfinite(time_s)
            if (lost := ~timed & np.isfinite(values).any(axis=1)).any():
                parser.flaws.note("no time in this row; left out", rows.line[lost][0], time[-1].name, int(lost.sum()))
            if timed.any():
                any_row = True
                kept = [[each[k] for k in np.flatnonzero(timed)] for each in rows.texts[: len(texts)]]
                yield Block(time_s[timed], values[timed], kept)
        parser.flaws.tell()
        if not any_row:
            raise BmsdError(
                f"{self.path}: no row has a time in column {time[-1].name!r} and a field for each heading;"
                " bmsd reads seconds, h:mm:ss and dates, and needs decimal commas quoted where commas part the fields"
            )

    def _head(self) -> list[str]:
        head: list[str] = []
        size = 0
        for lines in self.lines:
            head += lines
            size += sum(map(len, lines))
            if len(head) >= MAX_TITLE_LINES + SAMPLE_ROWS or size > MAX_HEAD_CHARS:
                break
        return head[: MAX_TITLE_LINES + SAMPLE_ROWS]

    def _rows(self, parser: RowParser) -> Iterator[Rows]:
        passed = 0
        for lines in self.lines:
            skip = max(self._layout.first_data_line - passed, 0)
            if skip < len(lines):
                place = passed + skip + 1, self.lines.unended
                yield parser.parse(self._lists.widened(self._records(lines[skip:]), *place, parser.flaws), *place)
            passed += len(lines)

    def _records(self, lines: list[str]) -> list[str]:
        return [line if self._indent.match(line) else "" for line in lines] if self._indent else lines

    def _day_first(self, column: Column) -> bool:
        if not any((match := match_time(field)) and match["date"] for field in self.sample(column)):
            return True
        answer = stated_day_first(f"{column.name} {column.unit_text}")
        if answer is None and (answer := day_comes_first(self.fields(column))) is None and not self._order_told:
            self._order_told = True
            log.warning(
                '%s: taking the day to come first in %r; if the month does, name the time\'s column "%s [month first]"',
                *(self.path, self.sample(column)[0], column.name),
            )
        return answer is not False

    def _hours_first(self, column: Column) -> bool:
        if column.unit_text.lower().startswith("h"):
            return True
        match = match_time(self.sample(column)[0])
        if match and not any(match[part] for part in ("date", "third", "fraction", "half")):
            log.info("%s: taking %r as minutes and seconds; head the column [h:mm] if it is not", self.path, match[0])
        return False

    def _counter(self, column: Column) -> Counter:
        if column not in self._counters:
            self.check_unit(column, "time")
            fields = self.sample(column)
            if fields and all(map(_ROUNDED.fullmatch, fields)) and 2 * len(set(fields)) < len(fields):
                raise BmsdError(
                    f"{self.path}: the time in {column.name!r} stands still at {fields[0]}, as a spreadsheet has"
                    " rounded it; use the logger's own file, or show all the column's digits before you save it"
                )
            self._counters[column] = scaled(column.unit.scale) if column.unit else self._tell_counter(column)
        return self._counters[column]

    def _tell_counter(self, column: Column) -> Counter:
        dated = [each for each in self.columns if self._holds_moments(each)][:1]
        numbers: list[float] = []
        dates: list[str] = []
        for rows in self._rows(RowParser(self.path, self._layout, [column], dated)):
            numbers += rows.values[:, 0].tolist()
            dates += rows.texts[0] if dated else []
            if len(numbers) >= _COUNTER_ROWS:
                break
        day_first = day_comes_first(dates) is not False
        dates_s = parse_times(dates, day_first) if dated else None
        counter = tell_counter(np.array(numbers), dates_s, "date" in column.key)
        log.info("%s: column %r has no unit; taking it as %s", self.path, column.name, counter.meaning)
        return counter

    def _holds_moments(self, column: Column) -> bool:
        """Dates with a time of day, which are not all the same, as those of a test's start would be."""
        fields = self.sample(column)
        match = match_time(fields[0]) if fields else None
        return bool(match and match["date"] and match["first"] and fields[0] != fields[-1])


class _Midnights:
    """Carries a time of day over midnight."""

    def __init__(self) -> None:
        self._last_s = 0.0
        self._days = 0

    def carry(self, time_s: Floats) -> None:
        read = np.isfinite(time_s)
        if read.any():
            known = time_s[read]
            before = np.concatenate(([self._last_s], known[:-1]))
            midnight = (before < DAY_S) & (known - before < _MAX_STEP_OVER_MIDNIGHT_S - DAY_S)
            days = self._days + np.cumsum(midnight)
            self._last_s, self._days = known[-1], days[-1]
            time_s[read] += DAY_S * days
