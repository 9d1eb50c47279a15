"""The candidates among a table's columns, and what its rows show of each."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bmsd import units
from bmsd.arrays import Floats, Records
from bmsd.commission.draft import hints
from bmsd.commission.draft.candidate import Candidate
from bmsd.commission.draft.series import module_sizes
from bmsd.decode.cell_table import in_order
from bmsd.errors import BmsdError
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.headings import Binding
from bmsd.packfile.names import Pattern, families
from bmsd.packfile.program import Transport
from bmsd.packfile.sources import KINDS, MAX_CELLS, NUMBERED, Source
from bmsd.readings import BALANCING, BMS_SOC, CELL_VOLTAGE
from bmsd.tables.headings import Column
from bmsd.tables.long import open_table
from bmsd.tables.roles import find_time

log = logging.getLogger(__name__)

MAX_VALUES = 3_000_000
"""The most values that are read from the top of a table: eight hours of 100 cells at 1 Hz."""
LIKELY = 2.0
"""Added to each score: whatever is in a table of cells is more likely the battery's than what is on a car's bus."""


class TableEvidence:
    has_data = True

    def __init__(self, path: Path) -> None:
        self.name = self.origin = path.name
        self.transport = Transport()
        self._table = open_table(path)
        try:
            time = find_time(self._table)
        except BmsdError:
            raise BmsdError(f'{path}: found no column of time; head it "time_s", or "date" if it holds dates') from None
        self._candidates = {
            kind: sorted(self._all_candidates(kind), key=lambda candidate: -candidate.score) for kind in KINDS.values()
        }
        self._columns = list(
            dict.fromkeys(
                column
                for candidates in self._candidates.values()
                for candidate in candidates
                for column in self._bind(candidate).columns
            )
        )
        blocks = (
            list(in_order(self._top(time), str(path), time[-1].name)) if self._columns else [(np.zeros(0), np.zeros(0))]
        )
        self._time_s, self._fields = (np.concatenate(part) for part in zip(*blocks, strict=True))

    def candidates(self, kind: int) -> list[Candidate]:
        return self._candidates[kind]

    def read(self, candidate: Candidate) -> Records:
        binding = self._bind(candidate)
        places = {column: place for place, column in enumerate(self._columns)}
        fields = self._fields[:, [places[column] for column in binding.columns]]
        return binding.readings(self._time_s, binding.convert(fields))

    def _bind(self, candidate: Candidate) -> Binding:
        return Binding(self._table, TableLayout((candidate.source,), candidate.shape, None))

    def _top(self, time: list[Column]) -> Iterator[tuple[Floats, Floats]]:
        rows = 0
        for time_s, values, _ in self._table.blocks(time, self._columns):
            yield time_s, values
            rows += len(time_s)
            if rows * len(self._columns) > MAX_VALUES:
                log.info("Going by the first %s rows.", f"{rows:,}")
                return

    def _all_candidates(self, kind: int) -> Iterator[Candidate]:
        names = [column.name for column in self._table.columns]
        columns = [
            each for each in self._table.columns if names.count(each.name) == 1 and not set("{}") & set(each.name)
        ]
        runs = (
            {text: _members(text, columns) for text in families(each.name for each in columns)}
            if kind in NUMBERED
            else {}
        )
        in_runs = {column for members in runs.values() for column in members}
        singles = {each.name: [each] for each in columns if each not in in_runs and each.name and kind != CELL_VOLTAGE}
        for text, members in (runs | singles).items():
            unit = members[0].unit_text
            score = hints.score(kind, text, unit, members=len(members))
            sizes = module_sizes(filter(None, (Pattern(text, text).match(column.name) for column in members)))
            if score is not None and sum(sizes) <= MAX_CELLS:
                assumed = units.USUAL[kind] if units.is_unstated(unit) and kind not in (BALANCING, BMS_SOC) else None
                yield Candidate(Source(text, kind, text, unit=assumed), score + LIKELY, unit, places=sizes)


def _members(text: str, columns: list[Column]) -> list[Column]:
    pattern = Pattern(text, text)
    return [column for column in columns if pattern.match(column.name)]
