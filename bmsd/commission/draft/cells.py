"""Choosing the cell voltages and the temperatures."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bmsd.commission.draft.candidate import Candidate, Evidence, Found
from bmsd.commission.draft.extent import Extent, extent, in_volts, usual_values
from bmsd.commission.draft.text import Setting, numbers_toml, sources_toml
from bmsd.commission.survey.findings import runs
from bmsd.commission.survey.ranges import is_possible
from bmsd.errors import BmsdError
from bmsd.readings import CELL_VOLTAGE, TEMPERATURE

MIN_CELLS = 2
MIN_SCORE = 2.0  # a name that scores this much is convincing without a log
LIVE_BONUS = 2.0  # added to the score for each doubling of the number of plausible cells or sensors
NEAR_SCORE = 2.0  # candidates that score within this of the best are listed as alternatives
FEW_CANDIDATES = 2  # if there are no more than this, the best is accepted even with an unconvincing name
_LISTED_RIVALS = 3


class Run(NamedTuple):
    """The chosen candidate. Without data, `extent` is all that the DBC has room for; None if even that is unknown."""

    found: Found
    extent: Extent | None
    rivals: list[Candidate]

    @property
    def candidate(self) -> Candidate:
        return self.found.candidate


class Voltages(NamedTuple):
    """What a draft says of the cells."""

    run: Run
    counts: list[Setting]
    signals: list[Setting]


def _ranked(evidence: Evidence, kind: int) -> Run | None:
    ranked: list[tuple[float, Found, Extent | None]] = []
    candidates = evidence.candidates(kind)
    for candidate in candidates:
        found = Found(candidate, evidence.read(candidate))
        if not evidence.has_data:
            whole = None if candidate.places is None else Extent(np.ones(candidate.room, bool), candidate.places)
            ranked += [(candidate.score, found, whole)] * (candidate.score >= MIN_SCORE)
            continue
        if kind == CELL_VOLTAGE and candidate.score >= MIN_SCORE:
            found = in_volts(found)
        seen = extent(found)
        stuck_at_zero = kind == TEMPERATURE and not np.nansum(np.abs(usual_values(found)))
        if seen.live.sum() >= (MIN_CELLS if kind == CELL_VOLTAGE else 1) and candidate.score > 0 and not stuck_at_zero:
            ranked.append((candidate.score + LIVE_BONUS * math.log2(seen.live.sum()), found, seen))
    ranked.sort(key=lambda each: -each[0])
    if not ranked or (ranked[0][0] < MIN_SCORE and len(candidates) > FEW_CANDIDATES):
        return None
    best, found, seen_best = ranked[0]
    return Run(found, seen_best, [other.candidate for rank, other, _ in ranked[1:] if rank > best - NEAR_SCORE])


def choose_cells(evidence: Evidence) -> Run:
    if run := _ranked(evidence, CELL_VOLTAGE):
        return run
    likely = [candidate for candidate in evidence.candidates(CELL_VOLTAGE) if candidate.score >= MIN_SCORE]
    if likely:
        raise BmsdError(
            f'{evidence.name} has the cell voltages "{likely[0].source.signal}", but the data holds none that a cell'
            " could have; record while the BMS is awake (and being polled, if it needs that), or leave out --log"
        )
    raise BmsdError(
        f"{evidence.name}: found no numbered run of cell voltages, and no voltage of the whole pack."
        " `bmsd inspect` lists what it has, and docs/reference/pack-file.md shows how to name them yourself"
    )


def rivals_note(rivals: list[Candidate]) -> list[str]:
    names = ", ".join(candidate.source.signal for candidate in rivals[:_LISTED_RIVALS])
    return [f"The next best: {names}."] if rivals else []


def _setting(key: str, run: Run, unit: str) -> Setting:
    notes = [*run.candidate.notes, *_range_note(run, unit), *rivals_note(run.rivals)]
    return Setting(key, sources_toml(run.candidate.sources), notes, list(run.candidate.doubts))


def _range_note(run: Run, unit: str) -> list[str]:
    """What was found, for the user to hold against what the BMS shows."""
    values = run.found.readings["value"]
    values = values[is_possible(run.candidate.source.kind, values)]
    if not len(values):
        return []
    low, high = np.percentile(values, [1, 99])
    return [f"Most readings are from {low:.4g} to {high:.4g} {unit}."]


def cell_settings(evidence: Evidence, run: Run, given_count: int | None) -> tuple[list[Setting], Setting]:
    """The settings cell_count and, if needed, cells_per_module; and the signal cell_voltage."""
    candidate, seen = run.candidate, run.extent
    count = Setting("cell_count", str(given_count or (len(seen.live) if seen else 0)), needed=True)
    if given_count:
        count.notes.append("As given.")
    elif seen is None:
        count.active = False
        count.doubts.append(
            "The DBC does not say how many cells are in series. Give --log or --cell-count, or fill it in."
        )
    elif not evidence.has_data:
        count.doubts.append("The DBC has room for this many cells; the pack may have fewer.")
    else:
        count.notes.append(
            f"{seen.live.sum()} of the {candidate.room} positions in the signal hold a plausible cell voltage."
        )
        if not seen.live.all():
            count.doubts.append(
                f"Cells {runs(~seen.live)} were not heard, or had no plausible voltage; cell_count includes them."
            )
    signal = _setting("cell_voltage", run, "V")
    signal.needed = True
    if "*" in candidate.source.signal:
        signal.doubts.append("Each signal that matches the pattern is taken as one cell, in the order of their names.")
    if candidate.source.unit and not evidence.has_data:
        signal.doubts.append("The DBC gives no unit.")
    if not candidate.in_modules or (seen is None and candidate.source.index is None):
        return [count], signal
    modules = Setting(
        "cells_per_module", numbers_toml(seen.sizes) if seen else "0", active=seen is not None, needed=True
    )
    if seen is None:
        modules.doubts.append("The DBC does not say how many cells a module has. Give --log, or fill it in.")
    return [count, modules], signal


def temperature_settings(evidence: Evidence, cells: Run) -> tuple[list[Setting], Setting]:
    """The setting sensors_per_module, if needed; and the signal temperature."""
    run = _ranked(evidence, TEMPERATURE)
    if run is None:
        doubt = "Found no temperature of the cells. Without one, a cold pack is mistaken for an aged one."
        others = rivals_note(evidence.candidates(TEMPERATURE))
        return [], Setting("temperature", '"NAME{n}"', others, [doubt], active=False)
    candidate, seen = run.candidate, run.extent
    if candidate.places == (1,):  # such as the lowest and the highest
        alike = [candidate, *(other for other in run.rivals if other.places == (1,) and other.group == candidate.group)]
        return [], Setting(
            "temperature",
            sources_toml([each.source for each in alike]),
            [*candidate.notes, *_range_note(run, "°C"), *["Each cell takes their mean."] * (len(alike) > 1)],
            list(candidate.doubts),
        )
    signal = _setting("temperature", run, "°C")
    cell_sizes = cells.extent.sizes if cells.extent and cells.candidate.in_modules else ()
    if seen and candidate.in_modules and 0 < len(cell_sizes) <= len(seen.sizes):
        return [Setting("sensors_per_module", numbers_toml(seen.sizes[: len(cell_sizes)]))], signal
    if seen is None or (candidate.in_modules and candidate.source.index):
        signal.active = False
        signal.doubts.append(
            "Could not tell how many sensors there are: add count = N inside the braces, or sensors_per_module."
        )
        return [], signal
    count = candidate.room if candidate.in_modules else len(seen.live)
    if count < candidate.room or candidate.source.index or candidate.source.module:
        signal.value = sources_toml([dataclasses.replace(candidate.source, count=count)])
        signal.notes.append(f"{seen.live.sum()} of the {candidate.room} positions hold a plausible temperature.")
    paired = cells.extent is not None and count == len(cells.extent.live)
    signal.notes.append(
        "Each cell takes the sensor with the same number."
        if paired
        else "Each cell takes the mean of all sensors. If you know which sensor is on which cell, set sensors_of_cell."
    )
    return [], signal
