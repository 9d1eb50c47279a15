"""Full and empty, told from a cell's voltage and current alone, and the charge that was counted between them."""

import math

import numpy as np

from bmsd.arrays import Record, Records, record_dtype
from bmsd.jit import compiled
from bmsd.learning import tuning

_F = np.float64

PLACE_FIELDS = {
    "charge": _F,  # the net discharge that has been counted
    "travel": _F,
    "heard_h": _F,  # the time over which it was counted, which an offset of the sensor grows with
    "variance": _F,  # of the count; it grows by BROKEN wherever charge flowed unseen
}
"""Where on the count of charge something happened. Each field runs on from the learner's start."""
BROKEN = 1.0

VISIT = record_dtype(
    **PLACE_FIELDS,
    margin=_F,  # the share of the capacity that was still to go; NaN in a record that is not in use
    voltage_v=_F,
    pulse_c_rate=_F,  # how far the load's recent peak lay above its mean
    time_s=_F,
    summed_c=_F,  # the temperature, integrated over `travel`
    summed_c_rate=_F,  # the size of the current, integrated over `travel`
)
"""The nearest that one visit came to an end."""
FULL, EMPTY = 0, 1

COUNT = record_dtype(charge=_F, std=_F, time_s=_F, c_rate=_F, temperature_c=_F, full_v=_F, empty_v=_F, discharged=_F)
"""The charge from one end to the other, in rated capacities. `discharged` is 1 from full to empty, and else 0."""

RULES = record_dtype(flat=np.bool_, full_v=_F, top_slope_v=_F, knee_v=_F, low_v=_F, floor_v=_F)
"""What the ends look like for one kind of cell. `flat` is LFP. The last three are as `tuning.KNEES_V`."""


@compiled
def room_left(rules: Record, voltage_v: float, charging_c_rate: float, c_rate: float) -> float:
    """The share of its capacity that a cell can still take, if it is full or nearly; else infinity.

    It is negative above the charge voltage. `charging_c_rate` is the largest charge of late, and `c_rate` the current.
    """
    load = min(max(c_rate, 0.0), 1.0)
    if rules.flat:
        knee_v = tuning.LFP_FULL_V + tuning.LFP_FULL_V_PER_C * charging_c_rate
        past_knee = voltage_v >= knee_v - tuning.LOADED_V * load
        room = tuning.LFP_ROOM + tuning.LFP_ROOM_PER_C * charging_c_rate if past_knee else math.inf
    else:
        # Off the charger, a full cell sinks a little below the charge voltage, and further under a load.
        sunk_v = tuning.RESTED_DROP_V * (c_rate >= 0) + tuning.LOADED_V * load
        below_v = rules.full_v - voltage_v
        room = min(below_v, max(below_v - sunk_v, 0.0)) / rules.top_slope_v + tuning.TAPER_ROOM * charging_c_rate
    return room if room <= tuning.FULL_ROOM else math.inf


@compiled
def charge_left(
    rules: Record, voltage_v: float, unloaded_v: float, since_knee: float, c_rate: float, temperature_c: float
) -> float:
    """The share of its capacity that a cell still holds, if it is empty or nearly; else infinity.

    `since_knee` is the charge drawn since its voltage without the load fell below the start of the lower knee.
    """
    fallen_v = rules.knee_v - unloaded_v
    on_knee = voltage_v < rules.low_v and fallen_v > (rules.knee_v - rules.low_v) / 2 and since_knee >= 0
    if not on_knee or c_rate > tuning.MODEST_C_RATE or temperature_c < tuning.MILD_C:
        return math.inf
    left: float = tuning.KNEE_SHARE * max(voltage_v - rules.floor_v, 0.0) * since_knee / fallen_v
    left += tuning.LEFT_PER_C * c_rate
    return left if left <= tuning.EMPTY_LEFT else math.inf


@compiled
def is_another_visit(last: Record, now: Record) -> bool:
    away = now.travel - last.travel > tuning.NEW_VISIT or now.variance - last.variance >= BROKEN
    another: bool = away or math.isnan(last.margin)
    return another


@compiled
def note_visit(visits: Records, now: Record, margin: float, voltage_v: float) -> bool:
    """Keep an arrival at an end, if it is a new one or the nearest of this visit. `visits` has the newest first."""
    if margin == math.inf:
        return False
    if is_another_visit(visits[0], now):
        for k in range(len(visits) - 1, 0, -1):
            _copy_visit(visits[k - 1], visits[k], visits[k - 1].margin, visits[k - 1].voltage_v)
    elif margin > visits[0].margin + tuning.END_STD / 5:
        return False
    else:
        margin = min(margin, visits[0].margin)
    _copy_visit(now, visits[0], margin, voltage_v)
    return True


@compiled
def _copy_visit(source: Record, visit: Record, margin: float, voltage_v: float) -> None:
    visit.charge, visit.travel, visit.heard_h = source.charge, source.travel, source.heard_h
    visit.variance, visit.time_s = source.variance, source.time_s
    visit.summed_c, visit.summed_c_rate = source.summed_c, source.summed_c_rate
    visit.margin, visit.voltage_v, visit.pulse_c_rate = margin, voltage_v, source.pulse_c_rate


@compiled
def count_between(count: Record, full: Record, empty: Record) -> None:
    """Take the charge between these visits as the counted capacity, if it was counted well enough."""
    charge, travel = empty.charge - full.charge, empty.travel - full.travel
    std = math.sqrt(abs(empty.variance - full.variance) + (tuning.OFFSET_STD * (empty.heard_h - full.heard_h)) ** 2)
    if std <= tuning.COUNTED_STD * charge and empty.margin <= tuning.COUNTED_LEFT and not math.isnan(full.margin):
        count.charge, count.time_s, count.discharged = charge, max(full.time_s, empty.time_s), travel > 0
        count.std = math.sqrt(std**2 + (max(full.margin, 0.0) ** 2 + empty.margin**2) * charge**2)
        count.c_rate = (empty.summed_c_rate - full.summed_c_rate) / travel
        count.temperature_c = (empty.summed_c - full.summed_c) / travel
        count.full_v, count.empty_v = full.voltage_v, empty.voltage_v
