"""One pack's monitor: readings in, snapshots out. It does no I/O and reads no clock."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bmsd.alarms.alarm_checks import AlarmChecks
from bmsd.alarms.book import AlarmBook
from bmsd.alarms.sensors import SENSOR_KINDS, raise_sensor_alarm
from bmsd.analytics.logbook import Logbook, Use
from bmsd.arrays import Floats, Records, new_records
from bmsd.diagnostics.current_sensor import polarity
from bmsd.diagnostics.diagnostics import Diagnostics
from bmsd.diagnostics.events import Event
from bmsd.errors import BmsdError
from bmsd.estimators.interface import STEP
from bmsd.monitor import checkpoint
from bmsd.monitor.kernel import CATCH_UP, take_readings
from bmsd.monitor.meter import Meter
from bmsd.monitor.no_current import VoltageGauge
from bmsd.monitor.recovery import Recovery
from bmsd.monitor.reported import nothing_reported
from bmsd.monitor.schedule import LOOK, LOOK_S, SAMPLE, UNHEARD_PACK_S, Schedule
from bmsd.monitor.stand_ins import StandIns, outward, outward_alarm
from bmsd.monitor.string import String
from bmsd.monitor.viewer import Viewer
from bmsd.packfile.spec import PackSpec
from bmsd.readings import MAX_TABLE_STEP_S, READING
from bmsd.snapshot.alarm import Alarm, Notice
from bmsd.snapshot.episode import Episode
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import Peaks

STEPS_A_CALL = 4096
"""So many steps and their estimates stay in the processor's cache."""
UNKNOWN_AWAY_S = 86_400.0
"""Stands for the time away when the clock has gone back: long enough for any use."""

_READING, _STEP = new_records(0, READING).dtype, new_records(0, STEP).dtype


class Monitor:
    """Its results do not depend on where batches end, on ticks, or on when snapshots and samples are taken.

    With `table`, a current stands for the interval before it, and a step over `max_step_s` is a gap. Alarms are judged
    every `look_every_s`, and sooner when a reading passes a limit. `trace` is given the ESTIMATE of every step.
    The learner's fits run on `executor`, if there is one.
    """

    def __init__(
        self,
        spec: PackSpec,
        *,
        table: bool = False,
        initial_soc: float | None = None,
        sample_every_s: float | None = None,
        max_step_s: float = MAX_TABLE_STEP_S,
        look_every_s: float = LOOK_S,
        trace: Callable[[Records], None] | None = None,
        executor: Executor | None = None,
    ) -> None:
        for name, value in (("the time between samples", sample_every_s), ("the longest step", max_step_s)):
            if value is not None and not 0 < value < math.inf:
                raise BmsdError(f"{name} is {value:g}; give a number of seconds above zero")
        self.spec = spec
        self.revision = 0
        """Grows whenever there is something new to save."""
        self._table, self._max_step_s, self._trace, self._executor = table, max_step_s, trace, executor
        self._paces = look_every_s, sample_every_s or 0.0
        self._samples: list[Snapshot] = []
        self._start(initial_soc)

    def _start(self, initial_soc: float | None) -> None:
        spec = self.spec
        self._diagnostics = Diagnostics(spec, self._table, self._max_step_s)
        self._string = String(spec, self._table, initial_soc, self._executor)
        self._checks = AlarmChecks(spec, self._diagnostics.sensors)
        self._book, self._reported = AlarmBook(), nothing_reported()
        self._schedule = Schedule(spec.cell_count, self._checks.bounds, *self._paces, self._trace is not None)
        self._recovery = Recovery(self._string, initial_soc, spec.has_current)
        self._stand_ins = StandIns(spec.series_count) if spec.stand_ins else None
        self._meter = Meter(spec.cell_count, spec.series_count, bool(spec.stand_ins))
        self._logbook = Logbook(spec.cell.capacity_ah, spec.limits.min_voltage_v)
        self._gauge = None if spec.has_current else VoltageGauge()
        self._viewer = Viewer(spec, self._diagnostics, self._string, self._gauge)
        self._faults = self._diagnostics.cells["fault"]
        states = self._reported, self._diagnostics.arrays, self._string.integrator.arrays, self._schedule.arrays
        self._arrays = *states, self._meter.arrays, self._checks.arrays
        self._now_s, self._silent = math.nan, True

    def feed(self, readings: Records) -> None:
        """Take READING records."""
        if self._stand_ins:
            readings = self._stand_ins.translate(readings)
        readings, steps = np.ascontiguousarray(readings).view(_READING), self._room_for_steps(len(readings))
        times_s, done = readings["time_s"], 0
        while done < len(readings):
            time_s = times_s.item(done)
            self._pass_time(time_s)
            if self._silent:
                self._wake(time_s)
            done += self._take(readings[done:], steps)
            self._now_s = max(self._schedule.time_s, self._now_s)
            self.revision += 1

    def tick(self, time_s: float) -> None:
        """Time has come this far with no reading."""
        if math.isnan(self._now_s):
            self._resume(time_s)
        self._pass_time(time_s)
        self._now_s = max(time_s, self._now_s)

    def snapshot(self) -> Snapshot:
        return self._snapshot(self._schedule.time_s if math.isnan(self._now_s) else self._now_s)

    def take_samples(self) -> list[Snapshot]:
        """The snapshots at each multiple of `sample_every_s` that had new readings, since the last call."""
        samples, self._samples = self._samples, []
        return samples

    def take_peaks(self) -> Peaks:
        """For whoever takes snapshots in place of samples: the peaks since the last call."""
        return self._meter.take_peaks()

    def take_episodes(self) -> list[Episode]:
        """Those that have ended since the last call."""
        return self._logbook.take_episodes()

    def use(self) -> Use:
        """The tally of the pack's life, and the episodes that have not been taken."""
        return self._logbook.use(self._meter.peek_slices(), self.snapshot())

    def leaks(self) -> tuple[Floats, Floats]:
        """As `AlarmChecks.leaks`."""
        return self._checks.leaks()

    def take_alarm_events(self) -> list[Alarm]:
        return [outward_alarm(alarm, self.spec) for alarm in self._book.take_events()]

    def take_alarm_notices(self) -> list[Notice]:
        return [
            Notice(event, tuple(outward_alarm(alarm, self.spec) for alarm in entries))
            for event, entries in self._book.take_notices()
        ]

    def acknowledge(self, alarm_id: str) -> list[Alarm]:
        """Note that a person has seen an alarm. Gives its entries, or none if it is not active."""
        entries = self._book.acknowledge(alarm_id, self.snapshot().now_s)
        self.revision += bool(entries)
        return [outward_alarm(alarm, self.spec) for alarm in entries]

    def reset_cell(self, index: int) -> None:
        """Forget all about a cell that was replaced. It waits for its next reading."""
        if not 0 <= index < self.spec.cell_count:
            raise BmsdError(f"there is no cell {index}; the cells are 0 to {self.spec.cell_count - 1}")
        for part in (self._diagnostics, self._string, self._schedule, self._recovery, self._checks):
            part.reset_cell(index)
        self._book.forget_cell(index, self.snapshot().now_s)
        self.revision += 1

    def save(self) -> dict[str, Any]:
        time_s, diagnostics = self._schedule.time_s, self._diagnostics
        return {
            "format": checkpoint.FORMAT,
            "stands_for": self.spec.stands_for,
            **({"gauge": self._gauge.save()} if self._gauge else {}),
            "schedule": self._schedule.save(),
            "diagnostics": diagnostics.save(time_s),
            **self._string.save(time_s, diagnostics.gap_s, polarity(diagnostics.pack)),
            "watch": self._checks.save(),
            "meter": self._meter.save(),
            "logbook": self._logbook.save(self._meter.peek_slices(), self.snapshot()),
            "alarms": self._book.save(),
            "ended_alarms": self._book.save_ended(time_s),
        }

    def restore(self, saved: dict[str, Any], now_s: float | None = None) -> None:
        """Go on from `save`. Without `now_s`, the time away is measured at the first reading or tick.

        A state that cannot be used raises, and changes nothing.
        """
        before = dict(vars(self))
        self._start(None)
        try:
            self._restore_parts(checkpoint.upgraded(saved))
        except (BmsdError, LookupError, TypeError, ValueError, AttributeError) as error:
            vars(self).update(before)
            if isinstance(error, BmsdError):
                raise
            raise BmsdError(f"it is damaged ({type(error).__name__}: {error}); use another state folder") from None
        for alarm in self._book.active:
            # A sensor or the pack file may have been mended. If not, the fault is soon found again.
            if alarm.kind in SENSOR_KINDS or (alarm.cell or 0) >= self.spec.cell_count:
                self._book.end(alarm.kind, alarm.cell, self._schedule.time_s)
        if now_s is not None:
            self.tick(now_s)

    def _restore_parts(self, saved: dict[str, Any]) -> None:
        self._schedule.restore(saved["schedule"])
        self._diagnostics.restore(saved["diagnostics"], self._schedule.time_s)
        self._string.restore(saved, self._schedule.time_s)
        self._recovery = Recovery(self._string, None, self.spec.has_current)
        self._checks.restore(saved["watch"], same_cells=checkpoint.cell_count(saved) == self.spec.cell_count)
        self._meter.restore(saved.get("meter"), self._schedule.time_s, self._diagnostics.cells["screened_v"])
        totals = self._string.integrator.state
        self._logbook.restore(saved.get("logbook"), float(totals["discharged_as"] + totals["charged_as"]))
        if self._gauge:
            self._gauge.restore(saved.get("gauge"))
        self._book.restore(saved["alarms"], saved.get("ended_alarms", ()))

    def _room_for_steps(self, reading_count: int) -> Records:
        return np.empty(min(reading_count, STEPS_A_CALL) + self.spec.cell_count + 1, _STEP)

    def _take(self, readings: Records, steps: Records) -> int:
        """Take readings until something falls due, and say how many were taken."""
        taken, written, before_event = take_readings(readings, steps, self._string.model.tables, *self._arrays)
        if before_event >= 0:
            self._step(steps[:before_event])
            self._attend(self._diagnostics.take_events())
        self._step(steps[max(before_event, 0) : written])
        return taken

    def _attend(self, events: list[Event]) -> None:
        for event in events:
            raise_sensor_alarm(event, self.spec, self._book)
            self._recovery.attend(event)

    def _step(self, steps: Records) -> None:
        string, recovery = self._string, self._recovery
        for part, estimates in string.step(steps):
            self._diagnostics.take_residuals(string.model, part, estimates)
            if self._trace:
                string.publish(estimates, part["temperature_c"].copy())
                if recovery.current_fault or recovery.out_of_step:
                    estimates["soc_std"] = np.hypot(estimates["soc_std"], recovery.soc_doubt(part["current_std_a"]))
                self._trace(estimates)
        for correction in string.take_corrections():
            recovery.follow(correction)

    def _resume(self, now_s: float) -> None:
        """The first tick: a restored SOC widens with the time away, and the wait for the bus begins."""
        self._date_restored_state(now_s)
        if now_s - self._schedule.time_s > (self._max_step_s if self._table else self._diagnostics.gap_s):
            reading = new_records(1, READING)
            reading["time_s"], reading["kind"] = now_s, CATCH_UP
            self._take(reading, self._room_for_steps(1))
        self._schedule.await_first_reading(now_s)

    def _wake(self, time_s: float) -> None:
        if math.isnan(self._now_s):
            self._date_restored_state(time_s)
        self._silent = False
        self._checks.wake(time_s)
        self._book.end("bus_silent", None, time_s)

    def _date_restored_state(self, now_s: float) -> None:
        """A restored state from after `now_s` was saved on another clock. Date it long before."""
        if now_s < self._schedule.time_s - self._diagnostics.gap_s:
            by_s = now_s - UNKNOWN_AWAY_S - self._schedule.time_s
            for part in (self._schedule, self._diagnostics, self._string.integrator, self._meter):
                part.shift_times(by_s)

    def _pass_time(self, time_s: float) -> None:
        """Do, in order, what has fallen due before this time."""
        while due := self._schedule.take_due(time_s):
            duty, due_s = due
            if duty == LOOK:
                self._look(due_s)
            elif duty == SAMPLE:
                self._samples.append(self._snapshot(due_s))
                self._meter.take_peaks()
            else:
                self._fall_silent(due_s)

    def _look(self, now_s: float) -> None:
        self._recovery.remember(now_s)
        if self._silent:
            return
        self._attend(self._diagnostics.check_count(now_s))
        if self.spec.cell_count > 1:
            self._string.share_offset(self._faults == 0)
        look, checks, book, meter = self._view(now_s), self._checks, self._book, self._meter
        ordinary = self._schedule.take_ordinary_look(now_s)
        # A value that stays out of bounds is looked at once between ordinary looks, and not every second.
        watching = ordinary or not book.active
        checks.check_limits(look, book)
        if collapsed_v := checks.summary().collapsed_v:
            meter.note_collapse(min(collapsed_v.values()))
        self._logbook.write(meter.take_slices(), meter.open_as, look)
        if ordinary:
            if self._gauge:
                self._gauge.observe(look)
            checks.check_peers(look, book)
        self._schedule.pace_looks(checks.wants_haste(book), watching)

    def _fall_silent(self, now_s: float) -> None:
        heard_s = self._schedule.time_s
        message = "Nothing is heard from the pack. It may be asleep; if not, check the wiring and the bit rate."
        if not self._table:
            since_s = now_s - UNHEARD_PACK_S if self._silent else heard_s
            self._book.begin("bus_silent", None, message, since_s)
        self._meter.close_slice()
        self._silent = True
        look = self._view(now_s)
        self._logbook.write(self._meter.take_slices(), 0.0, look)
        self._checks.check_heat(look, self._book)
        self._book.interrupt()
        self.revision += not math.isnan(heard_s)

    def _view(self, now_s: float) -> Look:
        soc_doubt = float(self._recovery.soc_doubt(self._diagnostics.blind_a))
        return self._viewer.look(self._checks.summary(), self._schedule.time_s, float(now_s), self._silent, soc_doubt)

    def _snapshot(self, now_s: float) -> Snapshot:
        return outward(self._viewer.snapshot(self._view(now_s), self._reported[0], self._book, self._meter))
