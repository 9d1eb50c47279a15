"""Choosing the cell voltages and the temperatures."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bmsd.commission.draft.candidate import Candidate, Evidence, Found
from bmsd.commission.draft.extent import Extent, extent, in_volts, usual_values
from bmsd.commission.draft.text import Setting, numbers_toml, sources_toml
from bmsd.commission.survey.findings import runs
from bmsd.errors import BmsdError
from bmsd.readings import CELL_VOLTAGE, TEMPERATURE

MIN_CELLS = 2
MIN_SCORE = 2.0  # by the name alone
LIVE_BONUS = 2.0  # for each doubling of the places that read as cells or sensors do
NEAR_SCORE = 2.0  # a lead within so much of the best is named as the other choice
FEW_LEADS = 2  # with so few of its kind, a signal is the battery's whatever it is called
_LISTED_RIVALS = 3


class Run(NamedTuple):
    """The chosen lead. Without data, `extent` is all that the DBC has room for; None if even that is unknown."""

    found: Found
    extent: Extent | None
    rivals: list[Candidate]

    @property
    def lead(self) -> Candidate:
        return self.found.lead


def _ranked(evidence: Evidence, kind: int) -> Run | None:
    ranked: list[tuple[float, Found, Extent | None]] = []
    leads = evidence.leads(kind)
    for lead in leads:
        found = Found(lead, evidence.read(lead))
        if not evidence.has_data:
            whole = None if lead.places is None else Extent(np.ones(lead.room, bool), lead.places)
            ranked += [(lead.score, found, whole)] * (lead.score >= MIN_SCORE)
            continue
        if kind == CELL_VOLTAGE and lead.score >= MIN_SCORE:
            found = in_volts(found)
        seen = extent(found)
        stuck_at_zero = kind == TEMPERATURE and not np.nansum(np.abs(usual_values(found)))
        if seen.live.sum() >= (MIN_CELLS if kind == CELL_VOLTAGE else 1) and lead.score > 0 and not stuck_at_zero:
            ranked.append((lead.score + LIVE_BONUS * math.log2(seen.live.sum()), found, seen))
    ranked.sort(key=lambda each: -each[0])
    if not ranked or (ranked[0][0] < MIN_SCORE and len(leads) > FEW_LEADS):
        return None
    best, found, seen_best = ranked[0]
    return Run(found, seen_best, [other.lead for rank, other, _ in ranked[1:] if rank > best - NEAR_SCORE])


def choose_cells(evidence: Evidence) -> Run:
    if run := _ranked(evidence, CELL_VOLTAGE):
        return run
    likely = [lead for lead in evidence.leads(CELL_VOLTAGE) if lead.score >= MIN_SCORE]
    if likely:
        raise BmsdError(
            f'{evidence.name} has the cell voltages "{likely[0].source.signal}", but the data holds none that a cell'
            " could"
            " have; record while the BMS is awake, and polled if it needs that, or leave out --log"
        )
    raise BmsdError(
        f"{evidence.name}: found no numbered run of cell voltages, which bmsd needs: the lowest and highest are not"
        " enough. `bmsd inspect` lists what it has, and docs/reference/pack-file.md shows how to name them yourself"
    )


def rivals_note(rivals: list[Candidate]) -> list[str]:
    names = ", ".join(lead.source.signal for lead in rivals[:_LISTED_RIVALS])
    return [f"The next best: {names}."] if rivals else []


def cell_settings(evidence: Evidence, run: Run, given_count: int | None) -> tuple[list[Setting], Setting]:
    """cell_count and perhaps cells_per_module, and the signal."""
    lead, seen = run.lead, run.extent
    count = Setting("cell_count", str(given_count or (len(seen.live) if seen else 0)), needed=True)
    if given_count:
        count.notes.append("As given.")
    elif seen is None:
        count.active = False
        count.doubts.append(
            "The DBC does not say how many cells are in series. Give --log or --cell-count, or fill it in."
        )
    elif not evidence.has_data:
        count.doubts.append("This is all that the DBC has room for; the pack may have fewer.")
    else:
        count.notes.append(f"{seen.live.sum()} of the {lead.room} places read as cells do.")
        if not seen.live.all():
            count.doubts.append(
                f"Cells {runs(~seen.live)} were not heard, or never read as cells do; they are counted."
            )
    signal = Setting("cell_voltage", sources_toml([lead.source]), [*lead.notes, *rivals_note(run.rivals)], needed=True)
    if "*" in lead.source.signal:
        signal.doubts.append("Each signal that fits is taken for a cell of its own, in the order of their names.")
    if lead.source.unit and not evidence.has_data:
        signal.doubts.append("The DBC gives no unit.")
    if not lead.in_modules or (seen is None and lead.source.index is None):
        return [count], signal
    modules = Setting(
        "cells_per_module", numbers_toml(seen.sizes) if seen else "0", active=seen is not None, needed=True
    )
    if seen is None:
        modules.doubts.append("The DBC does not say how many cells a module has. Give --log, or fill it in.")
    return [count, modules], signal


def temperature_settings(evidence: Evidence, cells: Run) -> tuple[list[Setting], Setting]:
    """Perhaps sensors_per_module, and the signal."""
    run = _ranked(evidence, TEMPERATURE)
    if run is None:
        doubt = "Found no temperature of the cells. Without one, a cold pack is taken for an aged one."
        others = rivals_note(evidence.leads(TEMPERATURE))
        return [], Setting("temperature", '"NAME{n}"', others, [doubt], active=False)
    lead, seen = run.lead, run.extent
    if lead.places == (1,):  # such as the lowest and the highest
        alike = [lead, *(other for other in run.rivals if other.places == (1,) and other.group == lead.group)]
        return [], Setting(
            "temperature",
            sources_toml([each.source for each in alike]),
            ["Each cell takes their mean."] * (len(alike) > 1),
        )
    signal = Setting("temperature", sources_toml([lead.source]), [*lead.notes, *rivals_note(run.rivals)])
    cell_sizes = cells.extent.sizes if cells.extent and cells.lead.in_modules else ()
    if seen and lead.in_modules and 0 < len(cell_sizes) <= len(seen.sizes):
        return [Setting("sensors_per_module", numbers_toml(seen.sizes[: len(cell_sizes)]))], signal
    if seen is None or (lead.in_modules and lead.source.index):
        signal.active = False
        signal.doubts.append(
            "Could not tell how many sensors there are: add count = N inside the braces, or sensors_per_module."
        )
        return [], signal
    count = lead.room if lead.in_modules else len(seen.live)
    if count < lead.room or lead.source.index or lead.source.module:
        signal.value = sources_toml([dataclasses.replace(lead.source, count=count)])
        signal.notes.append(f"{seen.live.sum()} of the {lead.room} places read as temperatures do.")
    paired = cells.extent is not None and count == len(cells.extent.live)
    signal.notes.append(
        "Each cell takes the sensor of its number."
        if paired
        else "Nothing says which sensor is on which cell, so each cell takes the mean of all: sensors_of_cell can say."
    )
    return [], signal
