"""Drafting a pack that does not tell each cell: its voltage, and its lowest and highest cell if it has them."""

import dataclasses
import math

import numpy as np

from bmsd.commission.draft.candidate import Candidate, Evidence, Found
from bmsd.commission.draft.cells import MIN_SCORE, Run, Voltages
from bmsd.commission.draft.extent import UNITS_TO_TRY, USUAL_CELL_V
from bmsd.commission.draft.text import Setting, sources_toml
from bmsd.packfile.sources import MAX_CELLS
from bmsd.readings import CELL_VOLTAGE, MAX_CELL_VOLTAGE, MIN_CELL_VOLTAGE, PACK_VOLTAGE

MIN_PLAUSIBLE_SHARE = 0.2  # of an extreme's readings; a telematics unit may leave out half of them
PACK_VOLTAGE_ERROR = 0.01
NOMINAL_V = {"LFP": 3.3, "nickel": 3.75}


def choose_stand_ins(evidence: Evidence, given_count: int | None) -> Voltages | None:
    """None if there is not even a voltage of the pack."""
    low, high = _extreme(evidence, MIN_CELL_VOLTAGE), _extreme(evidence, MAX_CELL_VOLTAGE)
    extremes = {"min_cell_voltage": low, "max_cell_voltage": high} if low and high else {}
    pack = _pack_voltage(evidence, has_extremes=bool(extremes))
    if pack is None:
        return None
    implied = _cells_implied(pack, low, high) if low and high and evidence.has_data else math.nan
    count = given_count or (round(implied) if 1 <= implied <= MAX_CELLS else 0)
    signals = [
        Setting(key, sources_toml([found.candidate.source]), list(found.candidate.notes), needed=True)
        for key, found in (extremes | {"pack_voltage": pack}).items()
    ]
    followed = "its mean, lowest and highest cell are" if extremes else "its mean cell is"
    signals[0].doubts.append(f"Found no voltage of each cell, so only {followed} followed.")
    mean = pack.readings.copy() if count else pack.readings[:0]
    mean["kind"], mean["value"] = CELL_VOLTAGE, mean["value"] / max(count, 1)
    candidate = dataclasses.replace(
        pack.candidate, source=dataclasses.replace(pack.candidate.source, kind=CELL_VOLTAGE)
    )
    return Voltages(Run(Found(candidate, mean), None, []), [_count(pack, count, given_count, implied)], signals)


def _extreme(evidence: Evidence, kind: int) -> Found | None:
    """With only its plausible readings, in the unit that gives the most of them."""
    for candidate in evidence.candidates(kind):
        readings = evidence.read(candidate)
        if not evidence.has_data:
            return Found(candidate, readings) if candidate.score >= MIN_SCORE else None
        stated = candidate.source.conversion("", candidate.unit).scale
        for unit, scale in ((None, stated), *UNITS_TO_TRY.items()):
            volts = readings.copy()
            volts["value"] *= scale / stated
            volts = volts[(USUAL_CELL_V[0] < volts["value"]) & (volts["value"] < USUAL_CELL_V[1])]
            # Only a convincing name is worth another unit: any number is a cell's voltage in some unit.
            if len(volts) > MIN_PLAUSIBLE_SHARE * len(readings) and candidate.score >= (MIN_SCORE if unit else 0):
                return Found(_in_unit(candidate, unit) if unit else candidate, volts)
    return None


def _in_unit(candidate: Candidate, unit: str) -> Candidate:
    note = f'These values are plausible cell voltages only in the unit "{unit}".'
    source = dataclasses.replace(candidate.source, unit=unit)
    return dataclasses.replace(candidate, source=source, notes=(*candidate.notes, note))


def _pack_voltage(evidence: Evidence, has_extremes: bool) -> Found | None:
    """Beside the extremes, any voltage that is not named for another part will do."""
    for candidate in evidence.candidates(PACK_VOLTAGE):
        readings = evidence.read(candidate)
        readings = readings[readings["value"] > USUAL_CELL_V[0]]
        if candidate.score >= (0 if has_extremes else MIN_SCORE) and (len(readings) or not evidence.has_data):
            return Found(candidate, readings)
    return None


def _cells_implied(pack: Found, *extremes: Found) -> float:
    times_s = pack.readings["time_s"]
    middle_v = np.mean([np.interp(times_s, each.readings["time_s"], each.readings["value"]) for each in extremes], 0)
    return float(np.median(pack.readings["value"] / middle_v))


def _count(pack: Found, count: int, given_count: int | None, implied: float) -> Setting:
    setting = Setting("cell_count", str(count), active=count > 0, needed=True)
    by_extremes = f"The pack's voltage is that of {implied:.1f} cells midway between the lowest and the highest."
    slack = PACK_VOLTAGE_ERROR * implied
    if given_count:
        setting.notes.append("As given.")
        setting.doubts += [by_extremes] * (abs(implied - count) > max(2 * slack, 0.5))
    elif count:
        sure = abs(implied - count) + slack < 0.5
        (setting.notes if sure else setting.doubts).append(by_extremes)
    else:
        setting.doubts.append("Nothing tells how many cells are in series. Give --cell-count, or fill it in.")
        if len(pack.readings):
            pack_v = float(np.median(pack.readings["value"]))
            guesses = " or ".join(f"{pack_v / cell_v:.0f} {name} cells" for name, cell_v in NOMINAL_V.items())
            setting.notes.append(f"{pack_v:.4g} V is about {guesses}.")
    return setting
