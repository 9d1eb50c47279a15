"""From visits to the ends, to places where the typical cell's SOC is known.

In a pack, one cell gets to an end first and stops the others short of it. Those follow the same curve, so the typical
cell is as far from the end as that cell was when it had the same voltage.
"""

import math

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.learning import tuning
from bmsd.learning.ends import BROKEN, EMPTY, FULL, PLACE_FIELDS

ANCHOR = record_dtype(**PLACE_FIELDS, soc=np.float64, std=np.float64)
"""A place whose SOC is known without the curve: an end, or the filters' guess."""


def as_anchors(places: Records) -> Records:
    anchors = new_records(len(places), ANCHOR)
    for name in PLACE_FIELDS:
        anchors[name] = places[name]
    return anchors


def anchors_at(end: int, typical: Records, first: Records, rows: Records, flat: bool, headroom: float) -> Records:
    """From the visits of the typical cell and of whichever came first. `headroom` is added to each one's margin."""
    typical, first = (visits[_have_rows(visits, rows)] for visits in (typical, first))
    first = first[(np.abs(first["travel"][:, None] - typical["travel"]) > tuning.NEW_VISIT).all(axis=1)]
    behind = np.array([0.0] * len(typical) + [_behind(end, visit, rows, flat) for visit in first])
    visits = np.concatenate([typical, first])[behind <= tuning.MOST_BEHIND]
    behind, margin = behind[behind <= tuning.MOST_BEHIND], visits["margin"] + headroom
    anchors = as_anchors(visits)
    pulse = visits["pulse_c_rate"] * (end == EMPTY)
    anchors["soc"] = margin + behind + tuning.PULSE_LEFT * pulse if end == EMPTY else 1 - margin - behind
    # Visits to one end repeat the same error, so they share the weight of one.
    std = tuning.END_STD + tuning.END_STD_SHARE * np.abs(margin) + tuning.BEHIND_STD_SHARE * behind
    anchors["std"] = (std + tuning.PULSE_STD * pulse) * math.sqrt(len(anchors))
    return anchors


def _have_rows(visits: Records, rows: Records) -> Records:
    near = np.abs(visits["variance"][:, None] - rows["variance"]).min(axis=1) < BROKEN / 2
    return np.asarray(near & ~np.isnan(visits["margin"]))


def _behind(end: int, visit: Record, rows: Records, flat: bool) -> float:
    """The charge by which the typical cell trailed the first one. NaN if the rows do not tell."""
    before = visit["travel"] - rows["travel"]
    near = np.abs(rows["variance"] - visit["variance"]) < BROKEN / 2
    rows = rows[near & (before > -tuning.BIN_TRAVEL) & (before < 2 * tuning.MOST_BEHIND)]
    if not len(rows) or visit["travel"] - rows["travel"][-1] > 2 * tuning.BIN_TRAVEL:
        return math.nan
    # With this sign, voltages fall towards either end.
    sign, leader = (-1, 2) if end == FULL else (1, 0)
    typical_v, leader_v = sign * rows["unloaded_v"][-1, 1], sign * rows["unloaded_v"][:, leader]
    low_v, high_v = tuning.LFP_PLATEAU_V
    passed = np.flatnonzero(leader_v > typical_v)
    if not len(passed) or (flat and low_v < abs(typical_v) < high_v):
        return math.nan
    pair = [passed[-1] + 1, passed[-1]]
    return abs(float(rows["charge"][-1] - np.interp(typical_v, leader_v[pair], rows["charge"][pair])))
