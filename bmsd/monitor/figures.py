"""Making a snapshot: each cell's figures, and the series string's."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.arrays import Bools, Record, Records
from bmsd.diagnostics.diagnostics import Diagnostics
from bmsd.diagnostics.tuning import PLACEHOLDER_S
from bmsd.monitor.meter import Meter
from bmsd.monitor.no_current import VoltageGauge
from bmsd.monitor.string import String
from bmsd.packfile.spec import MEAN, PackSpec
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.pack import FAULTY, OK, STALE, WAITING, Cells, PackStatus, Snapshot
from bmsd.snapshot.peaks import NO_PEAKS

SOC_ERROR_CORRELATION = 0.8
"""Between two cells of a pack: they share a model and a current sensor."""


class StringFigures(NamedTuple):
    soc: float
    soc_std: float
    capacity_ah: float
    capacity_std_ah: float


def take_snapshot(
    spec: PackSpec,
    diagnostics: Diagnostics,
    string: String,
    reported: Record,
    memory: Memory,
    book: AlarmBook,
    meter: Meter | None,
    *,
    time_s: float,
    now_s: float,
    silent: bool,
    soc_doubt: float,
    gauge: VoltageGauge | None,
) -> Snapshot:
    """`time_s` is that of the last reading, and `soc_doubt` what a faulty current adds to each SOC's own.

    Without the meter, the snapshot has no energy and no peaks, which saves time where nobody reads them.
    """
    rated_ah, totals = spec.cell.capacity_ah, string.integrator.state
    cells = _cell_figures(diagnostics, string, now_s, silent, soc_doubt)
    cells = gauge.estimate(cells, string.model, time_s) if gauge else cells
    sensors_c, last_c = diagnostics.sensors["value_c"].copy(), math.nan
    if memory.collapsed_v:
        cells = _with_own_readings(cells, memory.collapsed_v)
    if memory.lost_sensors:
        sensors_c[list(memory.lost_sensors)] = math.nan
        if np.isnan(sensors_c).all():
            last_c = float(np.fmin.reduce(cells.temperature_c))
            cells = dataclasses.replace(cells, temperature_c=np.broadcast_to(math.nan, len(cells)))
    counted = counted_cells(cells)
    whole = string_figures(cells, counted, rated_ah)
    whole = emptied(whole) if memory.collapsed_v else whole
    current_a = diagnostics.current_a(time_s)
    trusted = not (math.isnan(current_a) or silent) and diagnostics.trusts_current
    sound = cells.status == OK
    if spec.stand_ins:  # some makes of one protocol send no extremes
        sound[MEAN + 1 :] |= cells.status[MEAN + 1 :] == WAITING
    doubted = memory.collapsed_v or memory.lost_sensors or book.entry("temperature_sensor", None)
    status: PackStatus = "ok" if (trusted or not spec.has_current) and sound.all() and not doubted else "degraded"
    if silent:
        status = "waiting" if math.isnan(time_s) else "stale"
    load = string.integrator.load()
    load.flags.writeable = sensors_c.flags.writeable = False
    discharged_wh, charged_wh = meter.energies_wh() if meter and spec.has_current else (math.nan, math.nan)
    return Snapshot(
        spec=spec,
        model=string.model,
        knowledge=string.knowledge(time_s),
        time_s=time_s,
        now_s=now_s,
        status=status,
        current_a=current_a,
        current_trusted=trusted,
        voltage_v=float(cells.voltage_v[MEAN] * spec.series_count if spec.stand_ins else cells.voltage_v.sum()),
        soc=whole.soc,
        soc_std=whole.soc_std,
        capacity_ah=whole.capacity_ah,
        capacity_std_ah=whole.capacity_std_ah,
        capacity_fade=1 - whole.capacity_ah / rated_ah,
        discharged_ah=float(totals["discharged_as"]) / 3600 if spec.has_current else math.nan,
        charged_ah=float(totals["charged_as"]) / 3600 if spec.has_current else math.nan,
        discharged_wh=discharged_wh,
        charged_wh=charged_wh,
        peaks=meter.peaks() if meter else NO_PEAKS,
        bms_soc=float(reported["soc"]),
        bms_voltage_v=float(reported["voltage_v"]),
        bms_soh=float(reported["soh"]),
        odometer_km=float(reported["odometer_km"]),
        last_temperature_c=last_c,
        sensor_temperature_c=sensors_c,
        sensor_age_s=now_s - diagnostics.sensors["heard_s"],
        cells=cells,
        counted=counted,
        load=load,
        memory=memory,
        alarms=book.active,
        past_alarms=book.past,
        alarms_raised=dict(book.raised),
    )


def _cell_figures(diagnostics: Diagnostics, string: String, now_s: float, silent: bool, soc_doubt: float) -> Cells:
    """Copies, so that they stay as they are while the monitor goes on."""
    cells, accounts, own = diagnostics.cells, string.integrator.accounts, string.bank.latest
    temperatures_c = diagnostics.group_c[cells["group"]]
    estimates = string.estimates(temperatures_c)
    estimates.flags.writeable = False
    age_s = now_s - cells["voltage_s"]
    status = np.full(len(cells), STALE, np.uint8)
    if not silent:
        status[(age_s <= cells["stale_after_s"]) & (cells["heard_s"] >= cells["voltage_s"])] = OK
    status[np.isnan(age_s)] = WAITING
    status[cells["fault"].nonzero()] = FAULTY
    made = {
        "status": status,
        "age_s": age_s,
        "voltage_v": cells["voltage_v"].copy(),
        "screened_v": np.where(_may_be_placeholders(cells, now_s), math.nan, cells["screened_v"]),
        "temperature_c": temperatures_c,
        "own_soc_std": own["soc_std"].copy(),
        "resistance_rise": string.resistance_rise.shares(),
        "soc_std": np.hypot(estimates["soc_std"], soc_doubt),
        "capacity_fade": 1 - estimates["capacity_ah"] / string.model.capacity_ah,
        "rejected": cells["rejected"].copy(),
        "balancing": accounts["balancing"].copy(),
        "bled_ah": accounts["bled_as"] / 3600,
    }
    for array in made.values():
        array.flags.writeable = False
    return Cells(
        soc=estimates["soc"],
        r0_ohm=estimates["r0_ohm"],
        r0_std_ohm=estimates["r0_std_ohm"],
        added_ohm=estimates["added_ohm"],
        added_std_ohm=estimates["added_std_ohm"],
        resistance_growth=estimates["resistance_growth"],
        polarisation_growth=estimates["polarisation_growth"],
        capacity_ah=estimates["capacity_ah"],
        capacity_std_ah=estimates["capacity_std_ah"],
        **made,
    )


def _with_own_readings(cells: Cells, readings_v: Mapping[int, float]) -> Cells:
    """The diagnostics may have thrown these readings away as impossible."""
    voltage_v = cells.voltage_v.copy()
    voltage_v[list(readings_v)] = list(readings_v.values())
    voltage_v.flags.writeable = False
    return dataclasses.replace(cells, voltage_v=voltage_v)


def _may_be_placeholders(cells: Records, now_s: float) -> Bools:
    """Cells that have shown one and the same value since a start that was only just now."""
    young: Bools = ~cells["proven"] & (now_s - cells["base_s"] < 2 * PLACEHOLDER_S)
    young &= np.count_nonzero(young) > 1 and np.ptp(cells["base_v"][young]) == 0
    return young


def counted_cells(cells: Cells) -> Bools:
    known = np.isfinite(cells.soc)
    sound = known & (cells.status != FAULTY)
    counted: Bools = sound if sound.any() else known
    counted.flags.writeable = False
    return counted


def emptied(whole: StringFigures) -> StringFigures:
    """A string with a collapsed cell is empty. Its band reaches what the other cells hold, should it be the wire."""
    return whole._replace(soc=0.0, soc_std=float(np.fmax(whole.soc_std, whole.soc / 2)))


def string_figures(cells: Cells, counted: Bools, rated_ah: float) -> StringFigures:
    """A string delivers the least charge left in any cell plus the least room left in any cell."""
    indices = counted.nonzero()[0]
    if not len(indices):
        return StringFigures(math.nan, math.nan, math.nan, math.nan)
    capacities_ah = cells.capacity_ah[indices]
    unknown = np.isnan(capacities_ah)
    capacities_ah[unknown] = rated_ah
    charges_ah = cells.soc[indices] * capacities_ah
    ends = [charges_ah.argmin(), (capacities_ah - charges_ah).argmin()]
    emptiest, fullest = pair = indices[ends]
    low_ah, high_ah = capacities_ah[ends].tolist()
    low_soc, high_soc = cells.soc[pair].tolist()
    low_std, high_std = cells.soc_std[pair].tolist()
    capacity_ah = low_soc * low_ah + (1 - high_soc) * high_ah
    # One cell empty and another full: the string can deliver nothing.
    soc = low_soc * low_ah / capacity_ah if capacity_ah > 0 else 0.0
    low_std_ah, high_std_ah = low_std * low_ah, high_std * high_ah
    soc_std = ((1 - soc) * low_std_ah + soc * high_std_ah) / capacity_ah if capacity_ah > 0 else math.inf
    soc_std = min(soc_std, max(low_std, high_std, 0.5))
    if unknown.all():
        return StringFigures(soc, soc_std, math.nan, math.nan)
    # The errors of the two capacities add up. Those of the two SOCs cancel, as far as they are the same.
    low_doubt_ah, high_doubt_ah = cells.capacity_std_ah[pair].tolist()
    correlation = 1.0 if emptiest == fullest else SOC_ERROR_CORRELATION
    imbalance_ah2 = (low_std_ah - high_std_ah) ** 2 + 2 * (1 - correlation) * low_std_ah * high_std_ah
    std_ah = math.sqrt((low_soc * low_doubt_ah + (1 - high_soc) * high_doubt_ah) ** 2 + imbalance_ah2)
    return StringFigures(soc, soc_std, capacity_ah, std_ah)
