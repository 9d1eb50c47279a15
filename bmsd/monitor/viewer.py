"""Looking at a monitor's parts: for the checks, which share one `Look`, and for a snapshot, which is a copy of it."""

import dataclasses
import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.arrays import Floats, Record, frozen
from bmsd.diagnostics.diagnostics import Diagnostics
from bmsd.monitor.figures import gather, sum_up
from bmsd.monitor.meter import Meter
from bmsd.monitor.no_current import VoltageGauge
from bmsd.monitor.string import String
from bmsd.packfile.spec import MEAN, PackSpec
from bmsd.snapshot.look import Look, cells_in
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.pack import OK, WAITING, PackStatus, Snapshot


class Viewer:
    def __init__(self, spec: PackSpec, diagnostics: Diagnostics, string: String, gauge: VoltageGauge | None) -> None:
        self._string, self._gauge = string, gauge
        self._look = look = Look(spec, string.integrator.load)
        self._scratch = np.empty(spec.cell_count)
        out = look.figures, look.estimates, look.cells.temperature_c, look.sensor_temperature_c, look.sensor_age_s
        self._arrays = out, diagnostics.verdicts, string.integrator.arrays

    def look(self, memory: Memory, time_s: float, now_s: float, silent: bool, soc_doubt: float) -> Look:
        """`time_s` is that of the last reading, and `soc_doubt` what a faulty current adds to each SOC's own."""
        look, string = self._look, self._string
        look.model, look.learned, look.memory = string.model, string.has_learned, memory
        look.time_s, look.now_s, look.silent, look.last_temperature_c = time_s, now_s, silent, math.nan
        look.current_a, look.current_trusted, look.discharged_ah, look.charged_ah, look.stale_count, sensors = gather(
            *self._arrays, string.bank.latest, string.resistance_rise.shares, time_s, now_s, silent
        )
        look.highest_level_c, look.sensors_heard_s, look.sensors_flagged = sensors
        string.publish(look.estimates, look.cells.temperature_c)
        if self._gauge:
            self._gauge.estimate(look)
            look.discharged_ah, look.charged_ah, soc_doubt = math.nan, math.nan, 0.0
        for cell, voltage_v in memory.collapsed_v.items():  # the diagnostics may have thrown it away as impossible
            look.cells.voltage_v[cell], look.figures["collapsed"][cell] = voltage_v, True
        if memory.lost_sensors:
            _hide_lost_sensors(look)
        _sum_up(look, self._scratch, soc_doubt)
        return look

    def snapshot(self, look: Look, reported: Record, book: AlarmBook, meter: Meter) -> Snapshot:
        spec, figures = look.spec, frozen(look.figures)
        cells = cells_in(figures, frozen(look.estimates), frozen(look.cells.temperature_c))
        discharged_wh, charged_wh = meter.energies_wh() if spec.has_current else (math.nan, math.nan)
        bms_soc, bms_voltage_v, bms_soh, odometer_km = reported.item()
        return Snapshot(
            spec=spec,
            model=look.model,
            knowledge=self._string.knowledge(look.time_s),
            time_s=look.time_s,
            now_s=look.now_s,
            status=_status(look, book),
            current_a=look.current_a,
            current_trusted=look.current_trusted,
            voltage_v=float(cells.voltage_v[MEAN] * spec.series_count if spec.stand_ins else cells.voltage_v.sum()),
            soc=look.soc,
            soc_std=look.soc_std,
            capacity_ah=look.capacity_ah,
            capacity_std_ah=look.capacity_std_ah,
            capacity_fade=1 - look.capacity_ah / spec.cell.capacity_ah,
            discharged_ah=look.discharged_ah,
            charged_ah=look.charged_ah,
            discharged_wh=discharged_wh,
            charged_wh=charged_wh,
            peaks=meter.peaks(),
            bms_soc=bms_soc,
            bms_voltage_v=bms_voltage_v,
            bms_soh=bms_soh,
            odometer_km=odometer_km,
            last_temperature_c=look.last_temperature_c,
            sensor_temperature_c=frozen(look.sensor_temperature_c),
            sensor_age_s=frozen(look.sensor_age_s),
            cells=cells,
            counted=figures["counted"],
            load=frozen(look.load),
            memory=look.memory,
            alarms=book.active,
            past_alarms=book.past,
            alarms_raised=dict(book.raised),
        )


def recounted(snapshot: Snapshot) -> Snapshot:
    """The snapshot with the string's figures worked out anew, for when its cells' statuses were changed."""
    look = Look(snapshot.spec, snapshot.load)
    look.memory = snapshot.memory
    for field in dataclasses.fields(look.cells):
        getattr(look.cells, field.name)[:] = getattr(snapshot.cells, field.name)
    _sum_up(look, np.empty(len(look.cells)), 0.0)
    whole = {name: getattr(look, name) for name in ("counted", "soc", "soc_std", "capacity_ah", "capacity_std_ah")}
    return dataclasses.replace(snapshot, **whole, capacity_fade=1 - look.capacity_ah / look.spec.cell.capacity_ah)


def _hide_lost_sensors(look: Look) -> None:
    look.sensor_temperature_c[list(look.memory.lost_sensors)] = math.nan
    if np.isnan(look.sensor_temperature_c).all():
        look.last_temperature_c = float(np.fmin.reduce(look.cells.temperature_c))
        look.cells.temperature_c.fill(math.nan)


def _sum_up(look: Look, scratch: Floats, soc_doubt: float) -> None:
    whole, sound, ranges = sum_up(
        look.figures, look.estimates, look.sensor_temperature_c, scratch, float(look.spec.cell.capacity_ah), soc_doubt
    )
    look.soc, look.soc_std, look.capacity_ah, look.capacity_std_ah = whole
    look.sound_count, look.median_soc, look.highest_soc = sound
    look.least_growth, look.most_growth, look.coldest_c, look.hottest_c = ranges
    if look.memory.collapsed_v:  # the string is empty, but its band reaches what the others hold, should it be the wire
        look.soc, look.soc_std = 0.0, float(np.fmax(look.soc_std, look.soc / 2))


def _status(look: Look, book: AlarmBook) -> PackStatus:
    if look.silent:
        return "waiting" if math.isnan(look.time_s) else "stale"
    heard = look.cells.status == OK
    if look.spec.stand_ins:  # some makes of one protocol send no extremes
        heard[MEAN + 1 :] |= look.cells.status[MEAN + 1 :] == WAITING
    doubted = look.memory.collapsed_v or look.memory.lost_sensors or book.entry("temperature_sensor", None)
    return "ok" if (look.current_trusted or not look.spec.has_current) and heard.all() and not doubted else "degraded"
