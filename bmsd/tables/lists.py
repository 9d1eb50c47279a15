"""Several cells or probes under one heading: as a list in a field, or as columns of which only the first is headed."""

import dataclasses
import re
from collections.abc import Sequence
from statistics import median

from bmsd.tables.headings import Column
from bmsd.tables.layout import Layout, is_value, split_line
from bmsd.tables.numbers import is_missing, parse_number
from bmsd.tables.rows import Flaws

_ITEM = re.compile(r"[-+]?\d+(?:\.\d+)?|(?i:nan|null|none)")
_MIN_ITEMS = 3
_ALIKE_SHARE = 0.3  # the cells of a pack, and its probes, are this near each other
_UNHEADED = re.compile(r"|Unnamed: \d+")  # the second is what pandas writes for none


def member(column: Column, index: int, number: int) -> Column:
    """One of the columns that share a heading: `Cells` gives `Cells 1`, `Cells 2` and so on."""
    return dataclasses.replace(column, index=index, name=f"{column.name} {number}", words=(*column.words, str(number)))


def with_runs_numbered(layout: Layout) -> Layout:
    """Columns with no heading that hold values like those of the headed one before them share its heading."""
    columns, first = list(layout.columns), 0
    while first < len(columns):
        end = first + 1
        while end < len(columns) and _UNHEADED.fullmatch(columns[end].name):
            end += 1
        usual = [_usual(layout, index) for index in range(first, end)] if end - first >= _MIN_ITEMS else []
        while usual and usual[-1] is None:
            usual.pop()
        alike = [each for each in usual if each and usual[0] and abs(each / usual[0] - 1) < _ALIKE_SHARE]
        if columns[first].name and len(alike) >= _MIN_ITEMS and 2 * len(alike) > len(usual):
            head = columns[first]
            columns[first : first + len(usual)] = [member(head, first + k, k + 1) for k in range(len(usual))]
            columns[first] = dataclasses.replace(columns[first], alias=head.name)
        first = end
    return dataclasses.replace(layout, columns=tuple(columns))


def _usual(layout: Layout, index: int) -> float | None:
    fields = [row[index] for row in layout.sample if not is_missing(row[index])]
    values = [value for field in fields if (value := parse_number(field, layout.decimal_marks[index])) is not None]
    return median(values) if values else None


def _items(field: str) -> list[str]:
    """Of `[3.6, 3.7]`, `3.6;3.7`, `3.6|3.7`, `3.6_3.7` or `3.6 3.7`."""
    return [item.strip("'\"") for item in re.split(r"\s*[,;|_]\s*|\s+", field.strip().strip("[](){},;|_ "))]


def _length(field: str) -> int:
    items = _items(field)
    enough = len(items) >= _MIN_ITEMS - field.lstrip().startswith("[")
    return len(items) if enough and all(map(_ITEM.fullmatch, items)) and not is_value(field) else 0


class Lists:
    """Gives each item of a list a column of its own, after the table's last. `layout` describes the wider rows."""

    def __init__(self, narrow: Layout) -> None:
        self._narrow = narrow
        self.lengths: dict[Column, int] = {}
        for column in narrow.columns:
            fields = [row[column.index] for row in narrow.sample if not is_missing(row[column.index])]
            lengths = [_length(field) for field in fields] if any(map(_length, fields[:3])) else []
            if lengths and (usual := max(set(lengths), key=lengths.count)) and 2 * lengths.count(usual) > len(lengths):
                self.lengths[column] = usual
        columns = list(narrow.columns)
        for column, length in self.lengths.items():
            columns += [member(column, len(columns) + k, k + 1) for k in range(length)]
        marks = (*narrow.decimal_marks, *"." * sum(self.lengths.values()))
        sample = [[*row, *self._added(row)] for row in narrow.sample]
        wide = dataclasses.replace(narrow, separator="\t", columns=tuple(columns), sample=sample, decimal_marks=marks)
        self.layout = wide if self.lengths else narrow

    def widened(self, lines: list[str], first_line: int, may_be_cut: bool, flaws: Flaws) -> list[str]:
        if not self.lengths:
            return lines
        return [
            self._line(line, number, may_be_cut, flaws) if line.strip() else ""
            for number, line in enumerate(lines, first_line)
        ]

    def _line(self, line: str, number: int, may_be_cut: bool, flaws: Flaws) -> str:
        row, width = split_line(line, self._narrow.separator), len(self._narrow.columns)
        if (len(row) < width and may_be_cut) or any(map(str.strip, row[width:])):
            flaws.note(f"not the {width} fields of the heading; left out", number, line)
            return ""
        row += [""] * (width - len(row))
        added = self._added(row)
        for column, length in self.lengths.items():
            if row[column.index].strip() == column.name:  # the heading again
                return ""
            if len(_items(row[column.index])) != length and not is_missing(row[column.index].strip("[] ")):
                flaws.note(
                    f"not {length} values in column {column.name!r}; taken as missing", number, row[column.index]
                )
            row[column.index] = ""
        return "\t".join(field.replace("\t", " ").replace('"', "") for field in (*row[:width], *added))

    def _added(self, row: Sequence[str]) -> list[str]:
        """A list of another length does not tell which cell is absent, so none of it is used."""
        added = []
        for column, length in self.lengths.items():
            items = _items(row[column.index])
            added += items if len(items) == length else [""] * length
        return added
