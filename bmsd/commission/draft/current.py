"""Choosing the current, and finding its sign, its unit, and how far the voltages lag it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Records
from bmsd.commission.draft.candidate import Candidate, Evidence, Found
from bmsd.commission.draft.cells import NEAR_SCORE, rivals_note
from bmsd.commission.draft.text import Setting, sources_toml
from bmsd.commission.survey.response import Response, Verdict
from bmsd.digits import rounded
from bmsd.readings import CURRENT, READING
from bmsd.tables.physics import MAX_RATE_C

ANSWER_BONUS = 20.0  # times the correlation with the voltages, so that a clear correlation outweighs any name
DRIFT_BONUS = 1.0  # if the voltages show the sign at all, even if only by a slow drift
NAME_DISCOUNT = 0.8  # the share of the name's score that is dropped at full correlation
SIGNED_BONUS = 3.0  # a pack's current flows both ways
MIN_RANK = 0.5  # a candidate that ranks lower is not taken for the current
MAX_CELL_READINGS = 300_000  # enough for any correlation
LAGS_S = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0)
MIN_LAG_GAIN = 0.05  # a lag must raise the correlation by this; less may be chance, or the cells' polarisation
MIN_LAG_CORRELATION = 0.5
_EXAMPLE = '{ signal = "NAME", positive = "discharge" }'


class Current(NamedTuple):
    signal: Setting
    lag: list[Setting]
    readings: Records
    """Positive on discharge."""


def choose_current(evidence: Evidence, cells: Found, capacity_ah: float) -> Current:
    voltages = _thinned(cells)
    candidates = sorted(evidence.candidates(CURRENT), key=lambda candidate: -_prior(candidate))
    heard = [
        found
        for candidate in candidates
        if np.isfinite((found := Found(candidate, evidence.read(candidate))).readings["value"]).any()
    ]
    judged = [(found, _response(found.readings, voltages, cells.candidate.room).verdict()) for found in heard]
    judged = sorted((each for each in judged if _rank(*each) >= MIN_RANK), key=lambda each: -_rank(*each))
    if not judged:
        return Current(_by_name(evidence, candidates), [], np.zeros(0, READING))
    found, verdict = judged[0]
    rivals = [each[0].candidate for each in judged[1:] if _rank(*each) > _rank(found, verdict) - 2 * NEAR_SCORE]
    setting = Setting("current", "", [*found.candidate.notes], needed=True)
    found = _in_amperes(found, capacity_ah, setting)
    sign = -1.0 if verdict.positive == "charge" else 1.0
    setting.value = sources_toml([dataclasses.replace(found.candidate.source, sign=sign)])
    if verdict.positive:
        setting.notes.append(f"Positive on {verdict.positive}, as {verdict.reason}.")
    else:
        setting.doubts.append(f"The signal and its sign are guesses, as {verdict.reason}. Record a change of load.")
    _doubt_one_sign(found.candidate, setting)
    readings = found.readings.copy()
    readings["value"] *= sign
    low_a, high_a = np.nanpercentile(readings["value"], [1, 99]) + 0
    setting.notes.append(f"Most readings are from {rounded(low_a)} to {rounded(high_a)} A of discharge.")
    setting.notes += rivals_note(rivals)
    return Current(setting, _lag(readings, voltages, cells.candidate.room) if verdict.positive else [], readings)


def _thinned(cells: Found) -> Records:
    """All readings of every n-th cell, with n chosen to give about MAX_CELL_READINGS at most."""
    every = len(cells.readings) // MAX_CELL_READINGS + 1
    return np.compress(cells.readings["index"] % every == 0, cells.readings)


def _response(currents: Records, voltages: Records, room: int, lag_s: float = 0.0) -> Response:
    response = Response(room, lag_s)
    response.feed(currents, voltages)
    return response


def _prior(candidate: Candidate) -> float:
    return candidate.score + SIGNED_BONUS * (not candidate.one_signed)


def _rank(found: Found, verdict: Verdict) -> float:
    """The better the voltages correlate with a signal, the less its name counts."""
    return (
        _prior(found.candidate)
        - NAME_DISCOUNT * verdict.strength * max(found.candidate.score, 0)
        + ANSWER_BONUS * verdict.strength
        + DRIFT_BONUS * bool(verdict.positive)
    )


def _by_name(evidence: Evidence, candidates: list[Candidate]) -> Setting:
    if not candidates or _prior(candidates[0]) < MIN_RANK:
        others = "".join(f" {note}" for note in rivals_note(candidates))
        doubt = (
            f"Found no current of the pack in {evidence.name}. Without one, the SOC is rough, and there is no capacity"
            f" or resistance. If the pack has a shunt, add its signal, and its DBC to dbc.{others}"
        )
        return Setting("current", _EXAMPLE, doubts=[doubt], active=False)
    candidate = candidates[0]
    why = "The log holds none of it" if evidence.has_data else "Without a log"
    notes = [
        *candidate.notes,
        *rivals_note([other for other in candidates[1:] if _prior(other) > _prior(candidate) - NEAR_SCORE]),
    ]
    setting = Setting(
        "current", sources_toml([candidate.source]), notes, [f"{why}: the signal and its sign are guesses."]
    )
    if candidate.source.unit:
        setting.doubts.append("The DBC gives no unit.")
    _doubt_one_sign(candidate, setting)
    return setting


def _doubt_one_sign(candidate: Candidate, setting: Setting) -> None:
    if candidate.one_signed:
        setting.doubts.append("This signal cannot be negative. If another one gives the direction, add negate_if.")


def _in_amperes(found: Found, capacity_ah: float, setting: Setting) -> Found:
    """A current that states no unit is taken as mA if, in amperes, it would be too large for this pack."""
    if found.candidate.source.unit != "A":
        return found
    peak = float(np.nanpercentile(np.abs(found.readings["value"]), 99))
    unit = "mA" if peak > MAX_RATE_C * capacity_ah else "A"
    readings = found.readings.copy()
    per_ampere = 1000 if unit == "mA" else 1
    readings["value"] /= per_ampere
    setting.notes.append(f"It has no unit. Taken as {unit}, it reaches {rounded(peak / per_ampere)} A.")
    return Found(
        dataclasses.replace(found.candidate, source=dataclasses.replace(found.candidate.source, unit=unit)), readings
    )


def _lag(currents: Records, voltages: Records, room: int) -> list[Setting]:
    fits = {lag_s: -_response(currents, voltages, room, lag_s).correlation for lag_s in (0.0, *LAGS_S)}
    best_s = max(fits, key=fits.__getitem__)
    if fits[best_s] < max(fits[0.0] + MIN_LAG_GAIN, MIN_LAG_CORRELATION):
        return []
    note = f"The voltages lag the current: correlation {fits[best_s]:.2f} with this lag, {fits[0.0]:.2f} without."
    return [Setting("voltage_lag_s", str(best_s), [note])]
