"""The estimators side by side on one record: their errors and their cost."""

import contextlib
import dataclasses
import logging
import math
import textwrap
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

from bmsd.api import Estimate
from bmsd.arrays import Floats
from bmsd.cell.model import Cell
from bmsd.digits import rounded
from bmsd.errors import BmsdError
from bmsd.estimators.bank import Bank
from bmsd.single_cell.estimates import finite, run
from bmsd.tables.record import CellRecord

CONVERGED_WITHIN = 0.05
"""Of SOC, as in Zhang et al. 2015."""
HEADER = ("Method", "RMSE", "Largest", "Converged", "Outside 2σ", "R0", "Capacity", "Cost")

_TIMING_S, _MAX_TIMINGS = 0.1, 5  # a run shorter than this is repeated, and the quickest counts


@dataclass(frozen=True)
class Score:
    estimator: str
    rmse: float
    max_error: float
    converge_s: float | None
    """From the start until the error is within `CONVERGED_WITHIN` for good. None if it ends outside."""
    outside_2_sigma: float
    r0_ohm: float | None
    """The median over the rows."""
    capacity_ah: float | None
    """After the last row."""
    update_us: float


@dataclass(frozen=True)
class Comparison:
    record: CellRecord
    cell: Cell
    initial_soc: float | None
    current_offset_a: float
    reference: Floats
    results: dict[str, Estimate]
    scores: list[Score]
    """The least RMSE first."""


def run_all(
    record: CellRecord, cell: Cell, methods: Sequence[str], initial_soc: float | None, current_offset_a: float
) -> Comparison:
    if not math.isfinite(current_offset_a):
        raise BmsdError(f"--current-offset-a is {current_offset_a}; give a number of amperes")
    if record.soc_ref is None and len(methods) < 2:
        raise BmsdError(f"{record.name} has no reference SOC to score one method against; name a second --estimator")
    sensed = dataclasses.replace(record, current_a=record.current_a + current_offset_a)
    console = Console(stderr=True)
    results, update_us = {}, {}
    with _each_warning_once():
        for method in track(methods, "Running", console=console, transient=True, disable=not console.is_terminal):
            results[method], update_us[method] = _timed(sensed, cell, method, initial_soc)
    reference = record.soc_ref
    if reference is None:  # counting never sees the voltage, so it has no vote
        reference = np.median([result.soc for method, result in results.items() if method != "coulomb"], axis=0)
    scores = [_score(method, record.time_s, results[method], reference, update_us[method]) for method in methods]
    scores.sort(key=lambda score: score.rmse)
    return Comparison(record, cell, initial_soc, current_offset_a, reference, results, scores)


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """Every run would tell of the same faulty sensor."""
    told: set[str] = set()

    def is_new(entry: logging.LogRecord) -> bool:
        count = len(told)
        told.add(entry.getMessage())
        return len(told) > count

    log = logging.getLogger(Estimate.__module__)
    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _timed(record: CellRecord, cell: Cell, method: str, initial_soc: float | None) -> tuple[Estimate, float]:
    """The estimates, and the processor's microseconds for a row."""
    Bank(method, cell, 1).compile()
    costs_s: list[float] = []
    while len(costs_s) < 2 or (min(costs_s) * len(costs_s) < _TIMING_S and len(costs_s) < _MAX_TIMINGS):
        start_s = time.process_time()
        result = run(record, cell, method, initial_soc)
        costs_s.append(time.process_time() - start_s)
    return result, 1e6 * min(costs_s) / len(record.time_s)


def _score(method: str, time_s: Floats, result: Estimate, reference: Floats, update_us: float) -> Score:
    known = np.isfinite(reference)
    error = np.abs(result.soc - reference)[known]
    last_outside = int(np.flatnonzero(error > CONVERGED_WITHIN).max(initial=-1))
    converge_s = None if last_outside == len(error) - 1 else float(time_s[known][last_outside + 1] - time_s[known][0])
    return Score(
        estimator=method,
        rmse=math.sqrt(np.mean(error**2)),
        max_error=float(error.max()),
        converge_s=converge_s,
        outside_2_sigma=float(np.mean(error > 2 * result.soc_std[known])),
        r0_ohm=finite(float(np.median(result.r0_ohm))),
        capacity_ah=finite(result.capacity_ah[-1]),
        update_us=update_us,
    )


def document(found: Comparison) -> dict[str, Any]:
    return {
        "file": found.record.name,
        "cell_model": found.cell.name,
        "rated_capacity_ah": found.cell.capacity_ah,
        "initial_soc": found.initial_soc,
        "current_offset_a": found.current_offset_a,
        "reference": "median of the methods" if found.record.soc_ref is None else "file",
        "methods": [dataclasses.asdict(score) for score in found.scores],
    }


def setting(found: Comparison) -> list[str]:
    """What was run and against what, a sentence or two each."""
    record, cell = found.record, found.cell
    start = "from the first voltage" if found.initial_soc is None else f"from a guess of {100 * found.initial_soc:g} %"
    offset = f", with the current {found.current_offset_a:+g} A off" if found.current_offset_a else ""
    against = "Errors are against the file's reference SOC."
    if record.soc_ref is None:
        against = (
            "The file has no reference SOC, so the methods are compared with each other: an error here is the distance"
            " from their median. That shows agreement, not accuracy."
        )
    return [
        f"{record.name}: {len(record.time_s):,} rows over {rounded(np.ptp(record.time_s) / 3600)} h, as {cell.name} of"
        f" {rounded(cell.capacity_ah, 4)} Ah, starting {start}{offset}.",
        against,
    ]


LEGEND = (
    f"RMSE and the largest error are in points of SOC. Converged: when the error came within {100 * CONVERGED_WITHIN:g}"
    " points for good. Outside 2σ: rows whose error is over twice the method's own standard deviation. R0 is the"
    " median and the capacity the last; – is not estimated. Cost: processor time for a row, with the screening of"
    " readings that all methods share."
)


def table_rows(found: Comparison) -> list[tuple[str, ...]]:
    return [
        (
            score.estimator,
            f"{100 * score.rmse:.2f}",
            f"{100 * score.max_error:.1f}",
            "never" if score.converge_s is None else f"{score.converge_s:,.0f} s",
            f"{100 * score.outside_2_sigma:.0f} %",
            "–" if score.r0_ohm is None else f"{rounded(1000 * score.r0_ohm)} mΩ",
            "–" if score.capacity_ah is None else f"{rounded(score.capacity_ah)} Ah",
            f"{score.update_us:.1f} µs",
        )
        for score in found.scores
    ]


def text(found: Comparison) -> str:
    rows = [HEADER, *table_rows(found)]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, figures, others)]) for name, *figures in rows]
    return "\n".join([*setting(found), "", *lines, "", textwrap.fill(LEGEND, 100)])
