"""A pack file's sources, found among the columns of a table."""

import dataclasses
import logging
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Bools, Floats, Records, new_records
from bmsd.errors import BmsdError
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.names import Numbers, Pattern, nearest
from bmsd.packfile.numbering import Slot, number
from bmsd.packfile.sources import KINDS, NEGATE_IF, ONLY_IF, SHARES, VALID_IF, Condition, Source
from bmsd.readings import BALANCING, CURRENT, READING, TEMPERATURE
from bmsd.tables.headings import Column, parse_heading
from bmsd.tables.numbers import parse_number
from bmsd.tables.roles import find_time
from bmsd.tables.table import Table
from bmsd.units import Conversion, conversion, is_unstated

log = logging.getLogger(__name__)

INVALID = np.inf
"""In the values of `Binding.convert`, where NaN is a field that holds no reading."""

_RANK = {kind: rank for rank, kind in enumerate(KINDS.values())}
_STAND_INS = {"{m}": "907060503", "{n}": "807060504"}  # carry a pattern through the parser of headings
_MAX_SHARE = 1.5  # a SOC with no unit that goes above this is in percent
_LISTED_COLUMNS = 8


class _Output(NamedTuple):
    column: int
    unit: Conversion
    bit: int | None
    conditions: list[tuple[Condition, int]]


class Binding:
    """Read `columns` from the table; `convert` makes them a column for each of `targets`, a kind and a number."""

    def __init__(self, table: Table, layout: TableLayout) -> None:
        self.table = table
        self.columns: list[Column] = []
        self._places: dict[Column, int] = {}
        self._matched: dict[str, dict[Numbers, Column]] = {}
        self.time = self._time(layout)
        self.numbering = number(layout.sources, layout.shape, self._find)
        slots = sorted(self.numbering.slots, key=lambda slot: (_RANK[slot.source.kind], slot.number))
        self.targets = [(slot.source.kind, slot.number) for slot in slots]
        self.names = [slot.item.name for slot in slots]
        self._outputs = [self._output(slot) for slot in slots]
        self.current_is_assumed = any(
            slot.source.kind == CURRENT and slot.source.unit is None and is_unstated(slot.item.unit_text)
            for slot in slots
        )
        """Whether the current is taken as amperes though neither the table nor the pack file says so."""
        for source in layout.sources:
            if source.kind not in SHARES:
                source.warn_if_no_unit([slot.item.unit_text for slot in slots if slot.source is source])

    def convert(self, fields: Floats) -> Floats:
        values = np.empty((len(fields), len(self._outputs)), order="F")
        for place, (output, (kind, _)) in enumerate(zip(self._outputs, self.targets, strict=True)):
            value = fields[:, output.column] * output.unit.scale + output.unit.offset
            if kind == BALANCING:
                value = np.sign(np.abs(value)) if output.bit is None else value // 2**output.bit % 2
            values[:, place] = _under_conditions(value, output.conditions, fields) if output.conditions else value
        return values

    def readings(self, time_s: Floats, values: Floats) -> Records:
        """Converted rows as READING records."""
        present = ~np.isnan(values)
        grid = new_records(values.size, READING).reshape(values.shape)
        grid["kind"], grid["index"] = np.array(self.targets).T
        grid["time_s"], grid["value"] = time_s[:, None], np.where(values == INVALID, np.nan, values)
        return grid.ravel() if present.all() else grid[present]

    def _time(self, layout: TableLayout) -> list[Column]:
        where = f"{layout.shape.file}: signals.time"
        if layout.time is not None:
            column, stated = self._matches(layout.time, where).popitem()[1], parse_heading(0, layout.time)
            return find_time(
                self.table, column.with_unit_of(stated) if stated.unit_text and not column.unit else column
            )
        try:
            return find_time(self.table)
        except BmsdError:
            raise BmsdError(
                f'{self.table.path}: found no time among {self._listed()}; add time = "HEADING" to [signals]'
            ) from None

    def _find(self, source: Source) -> dict[Numbers, Column]:
        return self._matches(source.signal, source.where)

    def _matches(self, text: str, where: str) -> dict[Numbers, Column]:
        """By the heading as written if that fits any; else however it is spaced, and with any unit."""
        Pattern(text, where)
        spellings: list[tuple[str, Callable[[Column], str]]] = [
            (text, lambda column: column.name),
            (text, lambda column: column.alias),
            (_folded(text), lambda column: _folded(column.name)),
            (_folded(text), _folded_words),
            (_folded_stem(text), _folded_words),
        ]
        for spelling, heading in spellings:
            if text not in self._matched and (found := self._fitting(Pattern(spelling, where), heading, text, where)):
                self._matched[text] = found
        if text not in self._matched:
            hint = nearest(text, [column.name for column in self.table.columns]) or f", which has {self._listed()}"
            raise BmsdError(f'{where}: no column matches "{text}" in {self.table.path}{hint}')
        return dict(self._matched[text])

    def _fitting(
        self, pattern: Pattern, heading: Callable[[Column], str], text: str, where: str
    ) -> dict[Numbers, Column]:
        found: dict[Numbers, Column] = {}
        for column in self.table.columns:
            numbers = pattern.match(heading(column))
            if numbers is not None and found.setdefault(numbers, column) is not column:
                raise BmsdError(
                    f'{where}: "{text}" fits both column {found[numbers].index + 1}, {found[numbers].name!r}, and'
                    " column"
                    f" {column.index + 1}, {column.name!r}, of {self.table.path}; write the heading in full, or"
                    " rename one"
                )
        return found

    def _output(self, slot: Slot[Column]) -> _Output:
        source, column = slot.source, slot.item
        try:
            unit = source.conversion(repr(column.name), column.unit_text or self._unit_of_share(source, column))
        except BmsdError as error:
            if source.kind != TEMPERATURE or source.unit:
                raise
            log.warning("%s. Going on without this temperature", error)
            unit = Conversion(np.nan)
        conditions = [(each, self._read(self._beside(each.signal, slot))) for each in source.conditions]
        typed = column.unit_text and source.kind != BALANCING and conversion(column.unit_text, source.kind)
        if column.unit and typed and source.unit is None and (source.scale, source.offset) == (1, 0):
            # The table reader converts this itself, and also where single fields carry another unit.
            return _Output(self._read(column, with_unit=True), Conversion(source.sign), None, conditions)
        return _Output(self._read(column), unit, None if source.bits is None else slot.bit, conditions)

    def _unit_of_share(self, source: Source, column: Column) -> str | None:
        if source.kind not in SHARES:
            return None
        sample = [parse_number(field, "," if "," in field else ".") or 0 for field in self.table.sample(column)]
        return "fraction" if 0 < max(sample, default=0) * source.scale <= _MAX_SHARE else "%"

    def _beside(self, name: str | None, slot: Slot[Column]) -> Column:
        if name is None:
            return slot.item
        own = next(numbers for numbers, column in self._find(slot.source).items() if column is slot.item)
        found = self._matches(name, slot.source.where).get(own.as_in(name))
        if found is None:
            raise BmsdError(
                f'{slot.source.where}: {self.table.path} has no "{name}" with the numbers of {slot.item.name}'
            )
        return found

    def _read(self, column: Column, with_unit: bool = False) -> int:
        column = column if with_unit else dataclasses.replace(column, unit=None)
        if column not in self._places:
            self._places[column] = len(self.columns)
            self.columns.append(column)
        return self._places[column]

    def _listed(self) -> str:
        names = [repr(column.name) for column in self.table.columns]
        return "the columns " + ", ".join(names[:_LISTED_COLUMNS]) + ", …" * (len(names) > _LISTED_COLUMNS)


def _under_conditions(value: Floats, conditions: list[tuple[Condition, int]], fields: Floats) -> Floats:
    def all_hold(role: int) -> Bools:
        held = [_holds(each, fields[:, column]) for each, column in conditions if each.role == role]
        return np.all(held, axis=0) if held else np.full(len(value), role != NEGATE_IF)

    known = ~np.isnan(value) & ~np.isnan(fields[:, [column for _, column in conditions]]).any(axis=1)
    value = np.where(all_hold(VALID_IF), np.where(all_hold(NEGATE_IF), -value, value), INVALID)
    return np.where(known & all_hold(ONLY_IF), value, np.nan)


def _holds(condition: Condition, field: Floats) -> Bools:
    span = condition.span
    within = (span[0] <= field) & (field <= span[1]) if span else np.isin(field, np.array(condition.values, float))
    return ~within if condition.inverted else within


def _folded(text: str) -> str:
    """Letters and numbers alone, with a mark only between two numbers."""
    parts = re.findall(r"\{[mn]\}|[^\W\d_]+|\d+", text.casefold())
    return re.sub(r"(?<![\d}]) | (?![\d{])", "", " ".join(parts))


def _folded_words(column: Column) -> str:
    return _folded(" ".join(column.words))


def _folded_stem(text: str) -> str:
    """A pattern without its unit."""
    for holder, digits in _STAND_INS.items():
        text = text.replace(holder, digits)
    text = _folded_words(parse_heading(0, text))
    for holder, digits in _STAND_INS.items():
        text = text.replace(digits, holder)
    return text
