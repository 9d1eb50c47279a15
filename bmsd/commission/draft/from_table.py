"""The candidates among a table's columns, and what its rows show of each."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmsd import units
from bmsd.arrays import Floats, Records
from bmsd.commission.draft import hints
from bmsd.commission.draft.candidate import Candidate
from bmsd.commission.draft.extent import USUAL_CELL_V
from bmsd.commission.draft.series import module_sizes
from bmsd.commission.draft.text import Setting
from bmsd.decode.cell_table import in_order
from bmsd.digits import rounded
from bmsd.errors import BmsdError
from bmsd.files import toml_string
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.headings import Binding
from bmsd.packfile.names import Pattern, families
from bmsd.packfile.program import Transport
from bmsd.packfile.sources import MAX_CELLS, NEGATE_IF, NUMBERED, SHARES, Condition, Source
from bmsd.readings import BALANCING, CELL_VOLTAGE, TEMPERATURE
from bmsd.tables.headings import Column
from bmsd.tables.long import open_table
from bmsd.tables.physics import Physics, Remedies
from bmsd.tables.roles import find_time

log = logging.getLogger(__name__)

MAX_VALUES = 3_000_000
"""The most values that are read from the top of a table: eight hours of 100 cells at 1 Hz."""
LIKELY = 2.0
"""Added to each score: whatever is in a table of cells is more likely the battery's than what is on a car's bus."""
MIN_UNNAMED_CELLS = 4  # so many numbered columns that read as cells do are cells, whatever they are called
ALIKE_SHARE = 0.1  # a cell's voltage is this near the others'
MIN_MARKED_SHARE = 1e-3  # fewer negative voltages are glitches
TEMPERATURE_OFFSETS = (40, 50)  # what a BMS adds to °C, to send it as an unsigned byte
OFFSET_WITHIN_C = 4.0
WARMEST_USUAL_C = 55.0
_IF_NEGATIVE = Condition(NEGATE_IF, None, span=(-math.inf, 0))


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
            kind: sorted(self._all_candidates(kind), key=lambda candidate: -candidate.score) for kind in hints.KINDS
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
        self._time = time
        if self._columns:
            self._candidates[CELL_VOLTAGE] = list(map(self._with_marks_settled, self._candidates[CELL_VOLTAGE]))
            self._candidates[TEMPERATURE] = list(map(self._with_offset, self._candidates[TEMPERATURE]))

    def candidates(self, kind: int) -> list[Candidate]:
        return self._candidates[kind]

    def read(self, candidate: Candidate) -> Records:
        binding = self._bind(candidate)
        places = {column: place for place, column in enumerate(self._columns)}
        fields = self._fields[:, [places[column] for column in binding.columns]]
        return binding.readings(self._time_s, binding.convert(fields))

    def settle_time(self, currents: Records, capacity_ah: float) -> Setting | None:
        if not self._table.time_is_assumed(self._time):
            return None
        heading, setting = self._time[-1].name, Setting("time", "")
        try:
            physics = Physics(
                self.name, capacity_ah, Remedies("--capacity-ah", time="mend time in the draft to [UNIT]")
            )
            physics.feed(currents["time_s"], currents["value"], np.full(len(currents), np.nan))
            unit, why = "s", "The heading has no unit."
        except BmsdError:
            unit, why = "ms", f"The heading has no unit, and seconds do not fit a battery of {capacity_ah:g} Ah."
            self._time_s = self._time_s / 1000
        setting.value = toml_string(f"{heading} [{unit}]")
        setting.doubts.append(f"{why} In {unit}, the rows are {rounded(np.median(np.diff(self._time_s)))} s apart.")
        return setting

    def _with_marks_settled(self, candidate: Candidate) -> Candidate:
        """Some tools, such as LeafSpy, put a minus before the voltage of a cell that is being balanced."""
        plain = replace(candidate, source=replace(candidate.source, conditions=()))
        values = self.read(plain)["value"]
        usual = np.median(np.abs(values)) if len(values) else 0
        marked = np.count_nonzero(np.abs(values + usual) < ALIKE_SHARE * usual)
        if marked <= MIN_MARKED_SHARE * len(values):
            return plain
        note = f"{marked / len(values):.0%} of the voltages have a minus, as for a cell being balanced: it is dropped."
        return replace(candidate, notes=(*candidate.notes, note))

    def _with_offset(self, candidate: Candidate) -> Candidate:
        """Probes with no unit may be raw bytes, which shows against the highest and lowest that the BMS reports."""
        usual = self._median(candidate) if units.is_unstated(candidate.unit) else math.nan
        summaries = [
            each for each in self._candidates[TEMPERATURE] if hints.is_summary(hints.spelled_out(each.source.signal))
        ]
        if summaries and candidate not in summaries:
            reported = float(np.mean([self._median(each) for each in summaries]))
            for offset in TEMPERATURE_OFFSETS:
                if abs(usual - offset - reported) < OFFSET_WITHIN_C:
                    note = f"They lie {offset} above {summaries[0].source.signal}, so that is taken off."
                    source = replace(candidate.source, offset=-offset)
                    return replace(candidate, source=source, notes=(*candidate.notes, note))
        if usual > WARMEST_USUAL_C:
            doubt = f'It has no unit and is around {usual:.0f}. If that is not °C, set unit = "°F" or offset = -40.'
            return replace(candidate, doubts=(*candidate.doubts, doubt))
        return candidate

    def _median(self, candidate: Candidate) -> float:
        values = self.read(candidate)["value"]
        return float(np.median(values)) if len(values) else math.nan

    def _bind(self, candidate: Candidate) -> Binding:
        return Binding(self._table, TableLayout(tuple(candidate.sources), candidate.shape, None))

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
            unit, name = members[0].unit_text, hints.spelled_out(text)
            if kind == CELL_VOLTAGE and len(members) >= MIN_UNNAMED_CELLS and self._read_as_cells(members):
                name += " voltage"
            score = hints.score(kind, name, unit, members=len(members))
            sizes = module_sizes(filter(None, (Pattern(text, text).match(column.name) for column in members)))
            if score is None or sum(sizes) > MAX_CELLS:
                continue
            assumed = units.USUAL[kind] if units.is_unstated(unit) and kind not in (BALANCING, *SHARES) else None
            source = Source(text, kind, text, unit=assumed, conditions=(_IF_NEGATIVE,) * (kind == CELL_VOLTAGE))
            notes = (f"The columns {members[0].name} to {members[-1].name}.",) * (len(members) > 1)
            candidate = Candidate(source, score + LIKELY, unit, places=sizes, notes=notes)
            before = [each for each in columns if each.index == members[0].index - 1 and each not in in_runs]
            yield self._with_first(candidate, members, before[0]) if before and kind == CELL_VOLTAGE else candidate

    def _with_first(self, run: Candidate, members: list[Column], before: Column) -> Candidate:
        """The column before a run of cells is the first of them if it reads like one and is not named as a summary."""
        own, others = self._usual([before]), self._usual(members)
        named = hints.score(CELL_VOLTAGE, hints.spelled_out(before.name), before.unit_text) is not None
        if (
            run.in_modules
            or not named
            or before.unit != members[0].unit
            or not abs(own - others) < ALIKE_SHARE * others
        ):
            return run
        doubt = (
            f"{before.name} stands before the numbered columns and reads like them, so it is taken as the first cell."
        )
        return replace(run, first=before.name, places=(run.room + 1,), doubts=(doubt,))

    def _read_as_cells(self, columns: list[Column]) -> bool:
        usual = self._usual(columns)
        return any(USUAL_CELL_V[0] < volts < USUAL_CELL_V[1] for volts in (usual, usual / 1000))

    def _usual(self, columns: list[Column]) -> float:
        """The median size of the first values of some of the columns."""
        values = np.concatenate([self._table.sample_values(column) for column in columns[: 2 * MIN_UNNAMED_CELLS]])
        return float(np.median(np.abs(values[values != 0]))) if values.any() else math.nan


def _members(text: str, columns: list[Column]) -> list[Column]:
    pattern = Pattern(text, text)
    return [column for column in columns if pattern.match(column.name)]
