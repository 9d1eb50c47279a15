"""Which positions of a numbered signal hold a real cell or sensor, and in what unit, judged by their values."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Bools, Floats, Records
from bmsd.commission.draft.candidate import Found
from bmsd.commission.survey.ranges import is_possible
from bmsd.readings import CELL_VOLTAGE

USUAL_CELL_V = (1.8, 4.5)  # the median cell of any lithium pack
MAX_APART_V = 0.9  # a position this far from the median cell is padding, not a cell
UNITS_TO_TRY = {"V": 1.0, "10 mV": 1e-2, "mV": 1e-3, "0.1 mV": 1e-4, "10 V": 10.0, "0.1 V": 0.1, "uV": 1e-6, "kV": 1e3}
_MIN_SOUND_SHARE = 0.1  # a real sensor, however bad its wire, reads sensibly now and then


class Extent(NamedTuple):
    live: Bools
    """For each position up to the last one in use: whether its values are plausible."""
    sizes: tuple[int, ...]
    """The size of each module, without the unused positions at its end."""


def usual_values(found: Found) -> Floats:
    """The median of the possible readings at each position; NaN where hardly any are possible."""
    readings, room = found.readings, found.candidate.room
    sound = readings[is_possible(found.candidate.source.kind, readings["value"])]
    values = sound["value"][np.lexsort((sound["value"], sound["index"]))]
    counts = np.bincount(sound["index"], minlength=room)
    enough = counts > _MIN_SOUND_SHARE * np.bincount(readings["index"], minlength=room)
    usual = np.full(room, np.nan)
    usual[enough] = values[(np.cumsum(counts) - counts + counts // 2)[enough]]
    return usual


def extent(found: Found) -> Extent:
    usual = usual_values(found)
    live = np.isfinite(usual)
    if found.candidate.source.kind == CELL_VOLTAGE and live.any():
        middle_v = np.median(usual[live])
        live &= (np.abs(usual - middle_v) < MAX_APART_V) & (USUAL_CELL_V[0] < middle_v < USUAL_CELL_V[1])
    modules = np.split(live, np.cumsum(found.candidate.places or ())[:-1])
    kept = [np.trim_zeros(module, "b") for module in modules]
    while kept and not len(kept[-1]):
        kept.pop()
    return Extent(np.concatenate([np.zeros(0, bool), *kept]), tuple(map(len, kept)))


def in_volts(found: Found) -> Found:
    """If the stated unit gives no plausible cell voltages, try others, and take the first that does."""
    values = found.readings["value"]
    values = values[values > 0]
    if extent(found).live.any() or not len(values):
        return found
    in_hand = found.candidate.source.conversion("", found.candidate.unit)
    for unit, scale in UNITS_TO_TRY.items():
        readings: Records = found.readings.copy()
        readings["value"] *= scale / in_hand.scale
        note = f'These values are plausible cell voltages only in the unit "{unit}".'
        source = dataclasses.replace(found.candidate.source, unit=unit)
        mended = Found(
            dataclasses.replace(found.candidate, source=source, notes=(*found.candidate.notes, note)), readings
        )
        if 2 * extent(mended).live.sum() > len(np.unique(readings["index"][readings["value"] > 0])):
            return mended
    return found
