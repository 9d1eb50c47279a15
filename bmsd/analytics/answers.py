"""Pack-level answers, worked out from a snapshot when someone asks. What is unknown is NaN."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.analytics.power_energy import (
    BY_CURRENT,
    CHARGE,
    CONDITIONS,
    DISCHARGE,
    HORIZONS_S,
    STATE,
    current_limits,
    look_ahead,
)
from bmsd.analytics.statistics import least, mean, most
from bmsd.arrays import Floats, Records, new_records
from bmsd.packfile.spec import LOWEST, MEAN
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.recent_load import IDLE_C_RATE

RATING_C_RATE = 0.2
"""The load that is assumed until a discharge has been seen: the one at which IEC 61960 rates a cell."""


class Power(NamedTuple):
    """The highest power that can be held for `seconds`. `limiting_cell` is None if the current limit sets it."""

    seconds: float
    power_w: float
    current_a: float
    limiting_cell: int | None
    """Also None for a pack that does not tell each cell."""


class Forecast(NamedTuple):
    energy_wh: float = math.nan
    energy_std_wh: float = math.nan
    time_to_empty_s: float = math.nan
    time_to_full_s: float = math.nan
    discharge: tuple[Power, ...] | None = None
    charge: tuple[Power, ...] | None = None


class Balance(NamedTuple):
    gain_ah: float
    """The capacity that balancing would recover."""
    bleed_ah: Floats
    """The least charge to take from each cell to recover it."""


def forecast(snapshot: Snapshot) -> Forecast:
    """Energy, power and time left. A pack that has a collapsed cell or a thermal event has none to promise."""
    snapshot = snapshot.basis
    ahead, collapsed_v = _by_the_model(snapshot), snapshot.memory.collapsed_v
    burning = any(alarm.kind == "thermal_event" for alarm in snapshot.alarms)
    if not (collapsed_v or burning) or ahead.discharge is None:
        return ahead
    lowest = min(collapsed_v, key=collapsed_v.__getitem__, default=None)
    nothing = tuple(Power(seconds, 0.0, 0.0, None if snapshot.spec.stand_ins else lowest) for seconds in HORIZONS_S)
    # As for the SOC, the band reaches what the pack would hold should it be a sensor that has failed.
    spent = Forecast(0.0, max(ahead.energy_std_wh, ahead.energy_wh / 2), discharge=nothing, charge=nothing)
    if burning or min(collapsed_v.values()) < snapshot.spec.limits.min_voltage_v:
        return spent
    return spent._replace(time_to_full_s=ahead.time_to_full_s, charge=ahead.charge)


def _by_the_model(snapshot: Snapshot) -> Forecast:
    """Cells that are unheard or faulty are assumed to be like the rest."""
    indices = snapshot.counted.nonzero()[0]
    if not len(indices) or not snapshot.spec.has_current:
        return Forecast()
    conditions, recent = _conditions(snapshot), snapshot.memory.recent_load
    answer = look_ahead(snapshot.model, _states(snapshot), snapshot.load, conditions)
    count, unnamed = snapshot.spec.series_count, bool(snapshot.spec.stand_ins)

    def powers(way: int) -> tuple[Power, ...]:
        columns = (answer[name][way].tolist() for name in ("current_a", "mean_v", "cell"))
        return tuple(
            Power(
                seconds,
                current_a * mean_v * count,
                current_a,
                None if cell == BY_CURRENT or unnamed else int(indices[cell]),
            )
            for seconds, current_a, mean_v, cell in zip(HORIZONS_S, *columns, strict=True)
        )

    energy_wh, charge_ah = float(answer["mean_wh"]) * count, float(answer["charge_ah"])
    string_v = energy_wh / charge_ah if charge_ah else snapshot.spec.limits.min_voltage_v * count
    # Where the method does not estimate capacity, the rating is used and its error is not known.
    charge_std_ah = math.hypot(snapshot.soc_std * snapshot.capacity_ah, snapshot.soc * snapshot.capacity_std_ah)
    draining = snapshot.current_trusted and recent.discharging and recent.mean_a > 0
    return Forecast(
        energy_wh,
        string_v * charge_std_ah,
        3600 * charge_ah / recent.mean_a if draining else math.nan,
        float(answer["to_full_s"]) if conditions["charging_a"][0] else math.nan,
        powers(DISCHARGE),
        powers(CHARGE),
    )


def balance(snapshot: Snapshot) -> Balance:
    """What passive balancing would gain, and how much to bleed from each cell.

    A balanced string holds what its smallest cell holds. For that, the emptiest cell must be able to charge up to the
    smallest capacity. Every other cell is bled until it has room for that same charge.
    """
    if snapshot.followed:  # the mean cell alone says nothing of balance
        gain_ah = balance(snapshot.followed).gain_ah if snapshot.followed.counted[LOWEST:].sum() == 2 else math.nan
        return Balance(gain_ah, np.zeros(0))
    return balance_of(snapshot)


def balance_of(pack: Snapshot | Look) -> Balance:
    """As `balance`, taking any stand-ins for cells."""
    counted, capacity_ah = pack.counted, capacities_ah(pack)
    if not np.count_nonzero(counted) or pack.memory.collapsed_v:  # balancing mends no collapsed cell
        return Balance(math.nan, np.full(len(counted), math.nan))
    charge_ah = np.where(counted, pack.cells.soc * capacity_ah, math.nan)
    wanted_room_ah = least(capacity_ah[counted]) - least(charge_ah[counted])
    bleed_ah = np.maximum(wanted_room_ah - (capacity_ah - charge_ah), 0.0)
    return Balance(most(bleed_ah[counted]), bleed_ah)


def state_of_health(snapshot: Snapshot) -> tuple[float, float]:
    """The mean cell's capacity over its rating, which imbalance does not move, and its standard deviation."""
    cells, counted = snapshot.basis.cells, snapshot.basis.counted
    if snapshot.followed and counted[MEAN]:
        counted = np.arange(len(cells)) == MEAN
    if not np.count_nonzero(counted):
        return math.nan, math.nan
    # The cells share one model and one current sensor, so their errors do not average out.
    rated_ah = snapshot.spec.cell.capacity_ah
    return mean(cells.capacity_ah[counted]) / rated_ah, mean(cells.capacity_std_ah[counted]) / rated_ah


def equivalent_full_cycles(snapshot: Snapshot) -> float:
    """The charge that has been seen to go in and out, in cycles of the rated capacity."""
    return (snapshot.discharged_ah + snapshot.charged_ah) / (2 * snapshot.spec.cell.capacity_ah)


def capacities_ah(pack: Snapshot | Look) -> Floats:
    """Each cell's capacity: as estimated, or else as rated."""
    return _or(pack.cells.capacity_ah, pack.spec.cell.capacity_ah)


def _or(values: Floats, otherwise: float) -> Floats:
    return np.where(np.isfinite(values), values, otherwise)


def _states(snapshot: Snapshot) -> Records:
    cells = snapshot.cells
    states = new_records(len(cells), STATE)
    states["soc"], states["capacity_ah"] = cells.soc, capacities_ah(snapshot)
    states["temperature_c"] = _or(
        cells.temperature_c, np.fmin.reduce(cells.temperature_c, initial=snapshot.last_temperature_c)
    )
    states["added_ohm"] = _or(cells.added_ohm, 0.0)
    states["polarisation_growth"] = np.maximum(_or(cells.polarisation_growth, 0.0), -1.0)
    return states.compress(snapshot.counted)


def _conditions(snapshot: Snapshot) -> Records:
    spec, recent = snapshot.spec, snapshot.memory.recent_load
    idle_a = IDLE_C_RATE * spec.cell.capacity_ah
    conditions = new_records(1, CONDITIONS)
    conditions["limit_v"] = spec.limits.min_voltage_v, spec.limits.max_voltage_v
    conditions["limit_a"] = current_limits(spec.cell, spec.limits)
    conditions["mean_a"] = recent.mean_a if recent.mean_a > idle_a else RATING_C_RATE * spec.cell.capacity_ah
    conditions["variance_a2"] = recent.variance_a2 if recent.mean_a > idle_a else 0.0
    if snapshot.current_trusted and recent.charging and snapshot.current_a < -idle_a:
        conditions["charging_a"] = recent.charge_a
    return conditions
