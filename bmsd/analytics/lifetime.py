"""How efficient a pack is, how much energy it holds, and how long it will last. What is unknown is NaN."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.analytics.answers import RATING_C_RATE, capacities_ah
from bmsd.analytics.power_energy import CONDITIONS, STATE, current_limits, look_ahead
from bmsd.arrays import Record, Records, new_records
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.layout import LOAD
from bmsd.snapshot.fade_trend import DAY_S, YEAR_DAYS
from bmsd.snapshot.pack import Snapshot

SIGMAS = 2.0
END_OF_LIFE_SHARES = (0.8, 0.7)
"""Where a vehicle's battery is commonly called worn, and where warranties commonly end."""
LEAST_ROUND_TRIP = 0.5
"""The share of the rating that must have gone in, and out, before an efficiency is given."""
MOST_MISMATCH = 0.1
"""If the charge in and the charge out differ by more, they did not pass the same states of charge."""
KNOWN_LOSS_STD = 0.002
"""Of the SOC a day. A sound pack loses less than this, so a larger doubt says nothing."""
OCV_SLOPE_ERROR = 0.2
"""The share by which the model's OCV may be too steep or too flat, and so misread a fall of the voltage."""


class LifeLeft(NamedTuple):
    """Until the mean cell holds this share of its rating. Each range is the least and the most."""

    soh: float
    time_s: tuple[float, float] | None
    cycles: tuple[float, float] | None


def round_trip_efficiency(tally: Record, rated_ah: float) -> float:
    """Energy out over energy in, for the same charge. So it is not moved by where the SOC began and ended."""
    less_as, more_as = sorted((float(tally["out_as"]), float(tally["in_as"])))
    if less_as < max(LEAST_ROUND_TRIP * 3600 * rated_ah, (1 - MOST_MISMATCH) * more_as) or not tally["in_ws"]:
        return math.nan
    efficiency = float(tally["out_ws"] / tally["out_as"] / (tally["in_ws"] / tally["in_as"]))
    return efficiency if efficiency <= 1 else math.nan


def standing_loss(tally: Record) -> tuple[float, float]:
    """The SOC that the whole pack loses in a day at rest, and its standard deviation."""
    weight = float(tally["standing_weight"])
    if weight < KNOWN_LOSS_STD**-2:
        return math.nan, math.nan
    loss = float(tally["standing_loss"]) / weight
    return loss, math.hypot(weight**-0.5, OCV_SLOPE_ERROR * loss)


def full_energies_wh(snapshot: Snapshot) -> tuple[float, float, float]:
    """What the pack gives from full at 0.2C and 25 °C: now, the standard deviation of that, and when as rated."""
    snapshot = snapshot.basis
    cells, counted, model = snapshot.cells, snapshot.counted, snapshot.model
    new = new_records(1, STATE)
    new["soc"], new["capacity_ah"], new["temperature_c"] = 1.0, snapshot.spec.cell.capacity_ah, ROOM_C
    rated_wh = _energy_wh(snapshot, new)
    if not snapshot.capacity_ah > 0:
        return math.nan, math.nan, rated_wh
    soc, capacity_ah = cells.soc[counted], capacities_ah(snapshot)[counted]
    states = new_records(len(soc), STATE)
    states["soc"] = soc + ((1 - soc) * capacity_ah).min() / capacity_ah
    states["capacity_ah"], states["temperature_c"] = capacity_ah, ROOM_C
    states["added_ohm"] = np.nan_to_num(cells.resistance_growth[counted]) * model.room_r0_ohm
    states["polarisation_growth"] = np.maximum(np.nan_to_num(cells.polarisation_growth[counted]), -1.0)
    energy_wh = _energy_wh(snapshot, states)
    return energy_wh, energy_wh * snapshot.capacity_std_ah / snapshot.capacity_ah, rated_wh


def _energy_wh(snapshot: Snapshot, states: Records) -> float:
    spec, conditions = snapshot.spec, new_records(1, CONDITIONS)
    conditions["limit_v"] = spec.limits.min_voltage_v, spec.limits.max_voltage_v
    conditions["limit_a"] = current_limits(spec.cell, spec.limits)
    conditions["mean_a"] = RATING_C_RATE * spec.cell.capacity_ah
    return float(look_ahead(snapshot.model, states, new_records(1, LOAD), conditions)["mean_wh"]) * spec.series_count


def life_left(snapshot: Snapshot) -> list[LifeLeft]:
    """The trend of fade, drawn on as a straight line from both edges of the capacity's band."""
    snapshot = snapshot.basis
    cells, counted, trend = snapshot.cells, snapshot.counted, snapshot.memory.fade_trend
    if not (trend and counted.any()):
        return [LifeLeft(share, None, None) for share in END_OF_LIFE_SHARES]
    rated_ah, year_s = snapshot.spec.cell.capacity_ah, YEAR_DAYS * DAY_S
    soh, std = (float(values[counted].mean()) / rated_ah for values in (cells.capacity_ah, cells.capacity_std_ah))
    return [
        LifeLeft(
            share,
            _until(soh - share, std, trend.per_year / year_s, trend.per_year_std / year_s),
            _until(soh - share, std, trend.per_100_cycles / 100, trend.per_100_cycles_std / 100),
        )
        for share in END_OF_LIFE_SHARES
    ]


def _until(margin: float, margin_std: float, rate: float, rate_std: float) -> tuple[float, float] | None:
    """None if the fade cannot be told from none: the range would have no upper end."""
    slowest, fastest = rate - SIGMAS * rate_std, rate + SIGMAS * rate_std
    if not (slowest > 0 and math.isfinite(margin + margin_std)):
        return None
    return max(margin - SIGMAS * margin_std, 0.0) / fastest, max(margin + SIGMAS * margin_std, 0.0) / slowest
