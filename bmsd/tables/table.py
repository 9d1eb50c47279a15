"""A table of numbers over time, streamed in blocks."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.errors import BmsdError
from bmsd.tables.headings import Column
from bmsd.tables.layout import MAX_TITLE_LINES, SAMPLE_ROWS, find_layout
from bmsd.tables.numbers import is_missing, parse_number
from bmsd.tables.rows import RowParser, Rows
from bmsd.tables.text import Lines
from bmsd.tables.times import DAY_S, day_comes_first, match_time, parse_time
from bmsd.units import SYMBOLS, Quantity, Unit

log = logging.getLogger(__name__)

MAX_COLUMNS = 25_000
MAX_HEAD_CHARS = 2**21
"""The layout must show within this much text."""

_MAX_STEP_OVER_MIDNIGHT_S = 3600  # a time of day that falls by more than 23 h has passed midnight
_UNIX_SCALES = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # a Unix time over this size is in ns, µs, ms
_SPREADSHEET_DAYS = (30000, 80000)  # 1982 to 2119, in days since 1900
_SPREADSHEET_EPOCH_DAYS = 25569


class Block(NamedTuple):
    time_s: Floats
    """Finite, and as the file has it: it may stand still or step back. Unix time if the file has dates."""
    values: Floats
    """A row for each time and a column for each that was asked for, in s, A, V, °C or as a share of 1 where the
    column has a unit. NaN where a value is missing."""
    texts: list[list[str]]


class Table:
    """Opening it reads the heading; `blocks` streams the rows. `bmsd.tables.roles` finds the columns."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.lines = Lines(self.path)
        """Has `bytes_read` and `bytes_total`, for progress."""
        head = self._head()
        if any(line.count(separator) > MAX_COLUMNS for line in head for separator in ",;\t|"):
            raise BmsdError(f"{self.path}: more than {MAX_COLUMNS:,} columns; a table has a row for each time")
        layout = find_layout(head)
        if layout is None:
            found = "the file is empty" if not any(map(str.strip, head)) else "no rows of numbers near its top"
            raise BmsdError(f"{self.path}: {found}; a table has a heading, then a row of numbers for each time")
        self._layout = layout
        self.columns = layout.columns

    def sample(self, column: Column) -> list[str]:
        """The column's first fields, without the missing ones."""
        return [row[column.index].strip() for row in self._layout.sample if not is_missing(row[column.index])]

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
            clock = _Clock(self._day_first(time[0]), self._hours_first(time[-1]))
        else:
            parser = RowParser(self.path, self._layout, [*numbers, time[-1]], texts)
            unit = self._time_unit(time[-1])
        units = [column.unit or Unit("other") for column in numbers]
        scale, offset = np.array([each.scale for each in units]), np.array([each.offset for each in units])
        any_row = False
        for rows in self._rows(parser):
            if as_clock:
                time_s = clock.seconds(rows.texts[len(texts) :])
            else:
                time_s = rows.values[:, -1] * unit.scale + unit.offset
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
                yield parser.parse(lines[skip:], passed + skip + 1, self.lines.unended)
            passed += len(lines)

    def _day_first(self, column: Column) -> bool:
        if not any((match := match_time(field)) and match["date"] for field in self.sample(column)):
            return True
        parser = RowParser(self.path, self._layout, [], [column])
        answer = day_comes_first(field for rows in self._rows(parser) for field in rows.texts[0])
        if answer is None:
            log.info("%s: taking the day to come first in %r", self.path, self.sample(column)[0])
        return answer is not False

    def _hours_first(self, column: Column) -> bool:
        if column.unit_text.lower().startswith("h"):
            return True
        match = match_time(self.sample(column)[0])
        if match and not any(match[part] for part in ("date", "third", "fraction", "half")):
            log.info("%s: taking %r as minutes and seconds; head the column [h:mm] if it is not", self.path, match[0])
        return False

    def _time_unit(self, column: Column) -> Unit:
        self.check_unit(column, "time")
        if column.unit:
            return column.unit
        mark = self._layout.decimal_marks[column.index]
        first = next((value for field in self.sample(column) if (value := parse_number(field, mark)) is not None), 0.0)
        if "date" in column.key and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
            return Unit("time", DAY_S, -_SPREADSHEET_EPOCH_DAYS * DAY_S)
        scale = next((scale for size, scale in _UNIX_SCALES if first > size), 1.0)
        log.info("%s: column %r has no unit; taking it to count %g s", self.path, column.name, scale)
        return Unit("time", scale)


class _Clock:
    """Reads a column of dates or times, and carries a time of day over midnight."""

    def __init__(self, day_first: bool, hours_first: bool) -> None:
        self._day_first, self._hours_first = day_first, hours_first
        self._last_s = 0.0
        self._days = 0

    def seconds(self, columns: list[list[str]]) -> Floats:
        fields = list(map(" ".join, zip(*columns, strict=True)))
        time_s = np.array([parse_time(field, self._day_first, self._hours_first) for field in fields])
        read = np.isfinite(time_s)
        if read.any():
            known = time_s[read]
            before = np.concatenate(([self._last_s], known[:-1]))
            midnight = (before < DAY_S) & (known - before < _MAX_STEP_OVER_MIDNIGHT_S - DAY_S)
            days = self._days + np.cumsum(midnight)
            self._last_s, self._days = known[-1], days[-1]
            time_s[read] += DAY_S * days
        return time_s
