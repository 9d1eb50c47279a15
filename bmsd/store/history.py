"""Queries of a pack's history, and their results."""

import itertools
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.errors import BmsdError
from bmsd.snapshot.peaks import SIGNS, Peaks
from bmsd.store import tables
from bmsd.store.rows import CELL_FIELDS, PACK_FIELDS, Row, unpack_cells
from bmsd.store.tiers import SAMPLE_EVERY_S, TIERS

MAX_POINTS = 5000
"""The most in one answer: the whole 10 s tier at once, in about 2 MB of JSON."""
CHART_POINTS = 1000
"""The most that a query without a step gets: about one a pixel."""
MAX_CELL_POINTS = 100_000
"""The most in one answer for all cells, times by cells: about 8 MB of JSON."""
ROUND_STEPS_S = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


@dataclass(frozen=True, slots=True)
class Query:
    """Both ends are included. The default step is the finest round one that gives at most `CHART_POINTS`."""

    since_s: float | None = None
    until_s: float | None = None
    step_s: float | None = None
    most_points: int = MAX_POINTS

    def __post_init__(self) -> None:
        for name, value in (("since", self.since_s), ("until", self.until_s), ("step", self.step_s)):
            if value is not None and not math.isfinite(value):
                raise BmsdError(f"{name} is {value}; give a number of seconds")
        if self.step_s is not None and self.step_s <= 0:
            raise BmsdError(f"step is {self.step_s:g}; give a positive number of seconds, or leave it out")
        since_s, until_s = self.range_s
        if since_s > until_s:
            raise BmsdError(f"since ({since_s}) is later than until ({until_s}); swap them")

    @property
    def range_s(self) -> tuple[float, float]:
        return -math.inf if self.since_s is None else self.since_s, math.inf if self.until_s is None else self.until_s


@dataclass(frozen=True, slots=True)
class History:
    """Samples in order of time: for each step, the last one written in it. What is unknown is NaN."""

    step_s: float
    time_s: Floats
    status: tuple[str, ...]
    pack: dict[str, Floats]
    """For each of `PACK_FIELDS`, a value a sample; and for each of `Peaks`, the extreme of all rows in its step."""
    cells: dict[str, Floats]
    """For each of `CELL_FIELDS`, a row a sample and a column for each cell that was asked for and ever stored."""


def read_history(
    database: sqlite3.Connection | None, unsaved: Sequence[Row], pack: str, query: Query, cells: slice | None
) -> History:
    """Read from the database, and from the rows that are not yet written to it."""
    since_s, until_s = query.range_s
    stored = tables.row_times(database, pack, since_s, until_s) if database else []
    unsaved = [row for row in unsaved if since_s <= row.time_s <= until_s]
    every_row = [row[1:] for row in stored] + [(row.time_s, *row.peaks) for row in unsaved]
    times_s, *peaks = np.array(every_row, np.float64).reshape(-1, 1 + len(SIGNS)).T
    step_s, chosen = _choose(times_s, query.step_s, query.most_points)
    rows, blocks = [], []
    for k in chosen.tolist():
        if database and k < len(stored):
            row = tables.read_row(database, stored[k][0], with_cells=cells is not None)
        else:
            row = unsaved[k - len(stored)]
        rows.append(row._replace(cells=b""))
        if cells is not None:
            blocks.append(unpack_cells(row.cells, cells))
    values = np.array([row.values for row in rows], np.float64).reshape(len(rows), len(PACK_FIELDS))
    return History(
        step_s,
        times_s[chosen],
        tuple(row.status for row in rows),
        dict(zip(PACK_FIELDS, values.T, strict=True)) | _peaks_of_steps(times_s, peaks, step_s),
        dict(zip(CELL_FIELDS, _stack(blocks, len(rows)), strict=True)),
    )


def _choose(times_s: Floats, step_s: float | None, most: int) -> tuple[float, Ints]:
    if step_s is None:
        tries = ((step_s, _last_of_each_step(times_s, step_s)) for step_s in _round_steps_s(times_s))
        return next((step_s, chosen) for step_s, chosen in tries if len(chosen) <= min(CHART_POINTS, most))
    step_s = max(step_s, TIERS[0].step_s)
    chosen = _last_of_each_step(times_s, step_s)
    if len(chosen) > most:
        raise BmsdError(
            f"a step of {step_s:g} s gives {len(chosen):,} points, over the limit of {most:,}; "
            "use a longer step or a shorter range"
        )
    return float(step_s), chosen


def _round_steps_s(times_s: Floats) -> Iterator[float]:
    """Ever longer round steps, starting from the one at which the samples were taken."""
    finest_s = np.diff(np.unique(times_s)).min(initial=SAMPLE_EVERY_S)
    days = (TIERS[-1].step_s * 2**k for k in itertools.count())
    return (float(step_s) for step_s in itertools.chain(ROUND_STEPS_S, days) if step_s >= finest_s)


def _last_of_each_step(times_s: Floats, step_s: float) -> Ints:
    """Where a clock stepped back and two runs cover one step, this is the later run's."""
    _, from_the_end = np.unique(np.floor(times_s[::-1] / step_s), return_index=True)
    return len(times_s) - 1 - from_the_end


def _peaks_of_steps(times_s: Floats, peaks: list[Floats], step_s: float) -> dict[str, Floats]:
    steps, step_of_row = np.unique(np.floor(times_s / step_s), return_inverse=True)
    merged = np.full((len(SIGNS), len(steps)), np.nan)
    for sign, values, of_steps in zip(SIGNS, peaks, merged, strict=True):
        (np.fmax if sign > 0 else np.fmin).at(of_steps, step_of_row, values)
    return dict(zip(Peaks._fields, merged, strict=True))


def _stack(blocks: list[Floats], sample_count: int) -> Floats:
    """As (field, sample, cell). The pack may have had fewer cells at some time."""
    width = max((block.shape[1] for block in blocks), default=0)
    stacked = np.full((len(CELL_FIELDS), sample_count, width), np.nan)
    for sample, block in enumerate(blocks):
        stacked[:, sample, : block.shape[1]] = block
    return stacked
