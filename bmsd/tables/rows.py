"""Lines to arrays: numpy's parser for a block that is regular, and field by field for one that is not."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.errors import BmsdError
from bmsd.tables.headings import Column
from bmsd.tables.layout import SPACES, Layout, split_line
from bmsd.tables.numbers import parse_number

log = logging.getLogger(__name__)

_COMMA_TO_POINT = str.maketrans(",.", ".x")  # a point may group thousands there: "x" leaves it to the slow way


class Rows(NamedTuple):
    line: Ints
    """Each row's line in the file, from 1."""
    values: Floats
    texts: list[list[str]]
    """A list for each column that was asked for as text."""


class Flaws:
    """What had to be left out. Each kind is told once, with its count and its first place."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: dict[str, tuple[int, int, str]] = {}

    def note(self, kind: str, line: int, text: str, count: int = 1) -> None:
        before, first_line, first_text = self._found.get(kind, (0, line, text.strip()[:60]))
        self._found[kind] = (before + count, first_line, first_text)

    def tell(self) -> None:
        for kind, (count, line, text) in self._found.items():
            log.warning("%s, line %d: %r: %s (%d in all)", self._path, line, text, kind, count)


class RowParser:
    """Cuts the wanted columns out of lines."""

    def __init__(self, path: Path, layout: Layout, numbers: Sequence[Column], texts: Sequence[Column]) -> None:
        self.flaws = Flaws(path)
        self._path, self._layout, self._numbers, self._texts = path, layout, numbers, texts
        self._names = list(layout.headings)
        self._decimal_comma = any(layout.decimal_marks[column.index] == "," for column in numbers)

    def parse(self, lines: list[str], first_line: int, may_be_cut: bool) -> Rows:
        rows = None if may_be_cut else self._parse_regular(lines, first_line)
        if rows is None:
            rows = self._parse_each(lines, first_line, may_be_cut)
        rows.values[np.isinf(rows.values)] = np.nan
        return rows

    def _parse_regular(self, lines: list[str], first_line: int) -> Rows | None:
        separator, width = self._layout.separator, len(self._layout.columns)
        numbers = np.flatnonzero(list(map(len, lines))) + first_line
        lines = list(filter(None, lines))
        if separator == SPACES:
            separator, lines = "\t", ["\t".join(line.split()) for line in lines]
        elif lines and lines[0].count(separator) == width:  # a separator ends each row, but not the heading
            lines = [line.removesuffix(separator) for line in lines]
        text = "\n".join(lines)
        if {line.count(separator) for line in lines} != {width - 1} or '""' in text:
            return None
        if self._decimal_comma:
            if separator == ",":
                return None
            text = text.translate(_COMMA_TO_POINT)
        values = _load(text, separator, self._numbers)
        if values is None:
            values = _load(_fill_empty_fields(text, separator), separator, self._numbers)
        if values is None or len(values) != len(lines):
            return None
        if '"' not in text:
            texts = [[line.split(separator, each.index + 1)[each.index] for line in lines] for each in self._texts]
            return Rows(numbers, values, texts)
        fields = [split_line(line, separator) for line in lines] if self._texts else []
        if any(len(row) != width for row in fields):
            return None
        texts = [[row[column.index] for row in fields] for column in self._texts]
        return Rows(numbers, values, texts)

    def _parse_each(self, lines: list[str], first_line: int, may_be_cut: bool) -> Rows:
        kept, values = [], []
        texts: list[list[str]] = [[] for _ in self._texts]
        for number, line in enumerate(lines, first_line):
            if row := self._fields(line, number, may_be_cut):
                kept.append(number)
                values.append([self._number(row[column.index], column, number) for column in self._numbers])
                for column, column_texts in zip(self._texts, texts, strict=True):
                    column_texts.append(row[column.index])
        return Rows(np.array(kept, int), np.array(values, float).reshape(len(kept), len(self._numbers)), texts)

    def _fields(self, line: str, number: int, may_be_cut: bool) -> list[str] | None:
        """A field for each column, or None for a line that is no row of data."""
        width = len(self._layout.columns)
        row = split_line(line, self._layout.separator)
        given = [text for field in row if (text := field.strip())]
        if not given or given == self._names:
            return None
        if given[0] in self._names and sorted(given) == sorted(self._names):
            raise BmsdError(f"{self._path}, line {number}: the columns change their order; split the file there")
        if len(given) == 1 and not given[0][0].isdigit():
            self.flaws.note("not a row of data; left out", number, line)
        elif any(field.strip() for field in row[width:]):
            self.flaws.note(f"more fields than the {width} of the heading; left out", number, line)
        elif len(row) < width and (may_be_cut or self._layout.separator == SPACES):
            self.flaws.note(f"fewer fields than the {width} of the heading; left out", number, line)
        else:
            return row + [""] * (width - len(row))
        return None

    def _number(self, field: str, column: Column, line: int) -> float:
        value = parse_number(field, self._layout.decimal_marks[column.index], column.unit)
        if value is None:
            self.flaws.note(f"not a number in column {column.name!r}; taken as missing", line, field)
        return math.nan if value is None else value


def _load(text: str, separator: str, columns: Sequence[Column]) -> Floats | None:
    wanted = [column.index for column in columns]
    try:
        return np.loadtxt(text.split("\n"), delimiter=separator, usecols=wanted, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None


def _fill_empty_fields(text: str, separator: str) -> str:
    text = f"\n{text}\n".replace(f"\n{separator}", f"\nnan{separator}").replace(f"{separator}\n", f"{separator}nan\n")
    for _ in range(2):  # one pass fills every other field of a run
        text = text.replace(separator * 2, f"{separator}nan{separator}")
    return text[1:-1]
