"""One pack's monitor: readings in, snapshots out. It does no I/O and reads no clock."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bmsd.alarms.alarm_checks import AlarmChecks
from bmsd.alarms.book import AlarmBook
from bmsd.arrays import Record, Records
from bmsd.diagnostics import tuning
from bmsd.diagnostics.screen import Screen
from bmsd.diagnostics.state import SOUND
from bmsd.errors import BmsdError
from bmsd.estimators.bank import Bank
from bmsd.monitor import checkpoint
from bmsd.monitor.figures import cell_figures, counted_cells, string_figures
from bmsd.monitor.recovery import Recovery
from bmsd.packfile.spec import PackSpec
from bmsd.readings import MAX_TABLE_STEP_S
from bmsd.snapshot.alarm import Alarm, AlarmKind
from bmsd.snapshot.pack import OK, PackStatus, Snapshot

_LIMIT_KINDS: tuple[AlarmKind, ...] = ("over_voltage", "under_voltage", "over_current")
"""Alarms whose delay is shorter than the time between two ordinary looks."""
_SENSOR_KINDS: tuple[AlarmKind, ...] = ("voltage_sensor", "current_sensor", "current_sign")


class Monitor:
    """Its results do not depend on where batches end, on ticks, or on when snapshots and samples are taken.

    With `table`, a current stands for the interval before it, and a step over `max_step_s` is a gap.
    `trace` is given the ESTIMATE of every step; such a monitor judges its sensors, but not limits or peers.
    """

    def __init__(
        self,
        spec: PackSpec,
        *,
        table: bool = False,
        initial_soc: float | None = None,
        sample_every_s: float | None = None,
        max_step_s: float = MAX_TABLE_STEP_S,
        trace: Callable[[Records], None] | None = None,
    ) -> None:
        for name, value in (("the time between samples", sample_every_s), ("the longest step", max_step_s)):
            if value is not None and not 0 < value < math.inf:
                raise BmsdError(f"{name} is {value:g}; give a number of seconds above zero")
        self.spec = spec
        self.revision = 0
        """Grows whenever there is something new to save."""
        self._table, self._max_step_s, self._sample_every_s, self._trace = table, max_step_s, sample_every_s, trace
        self._samples: list[Snapshot] = []
        self._pack: Record
        self._now_s: float
        self._silent: bool
        self._adopt(*self._new_parts(initial_soc), initial_soc)

    def feed(self, readings: Records) -> None:
        """Take READING records."""
        pack = self._pack
        while len(readings):
            time_s = float(readings["time_s"][0])
            self._pass_time(time_s)
            if self._silent:
                self._wake(time_s)
            taken, steps = self._screen.take(readings)
            if pack["news"]:
                self._step(steps[: pack["steps_before_news"]])
                self._recovery.attend()
                steps = steps[pack["steps_before_news"] :]
            self._step(steps)
            readings = readings[taken:]
            self._now_s = max(float(pack["time_s"]), self._now_s)
            self.revision += 1

    def tick(self, time_s: float) -> None:
        """Time has come this far with no reading."""
        if math.isnan(self._now_s):
            self._resume(time_s)
        self._pass_time(time_s)
        self._now_s = max(time_s, self._now_s)

    def snapshot(self) -> Snapshot:
        return self._snapshot(float(self._pack["time_s"]) if math.isnan(self._now_s) else self._now_s)

    def take_samples(self) -> list[Snapshot]:
        """The snapshots at each multiple of `sample_every_s` that had new readings, since the last call."""
        samples, self._samples = self._samples, []
        return samples

    def take_alarm_events(self) -> list[Alarm]:
        return self._book.take_events()

    def reset_cell(self, index: int) -> None:
        """Forget all about a cell that was replaced. It waits for its next reading."""
        if not 0 <= index < self.spec.cell_count:
            raise BmsdError(f"there is no cell {index}; the cells are 0 to {self.spec.cell_count - 1}")
        self._screen.reset_cell(index)
        self._bank.reset(index)
        self._recovery.forget_cell(index)
        self._watch.reset_cell(index)
        self._book.forget_cell(index, self.snapshot().now_s)
        self.revision += 1

    def save(self) -> dict[str, Any]:
        return {
            "format": checkpoint.FORMAT,
            "cell": checkpoint.describe_cell(self.spec),
            "screen": checkpoint.save_screen(self._screen),
            "bank": self._bank.save(),
            "watch": self._watch.save(),
            "alarms": self._book.save(),
        }

    def restore(self, saved: dict[str, Any], now_s: float | None = None) -> None:
        """Go on from `save`. Without `now_s`, the time away is measured at the first reading or tick."""
        screen, bank, watch, book = self._new_parts(None)
        try:
            if saved["format"] > checkpoint.FORMAT:
                raise BmsdError(f"it has format {saved['format']}, from a newer bmsd; upgrade, or use another folder")
            checkpoint.restore_screen(screen, saved["screen"])
            checkpoint.restore_bank(bank, saved["bank"], saved["cell"])
            if len(saved["screen"]["voltage_v"]) == self.spec.cell_count:
                watch.restore(saved["watch"])
            book.restore(saved["alarms"])
        except BmsdError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise BmsdError(f"it is damaged ({type(error).__name__}: {error}); use another state folder") from None
        self._adopt(screen, bank, watch, book, None)
        for alarm in book.active:
            # A sensor or the pack file may have been mended. If not, the fault is soon found again.
            if alarm.kind in _SENSOR_KINDS or (alarm.cell or 0) >= self.spec.cell_count:
                book.end(alarm.kind, alarm.cell, screen.pack["time_s"])
        if now_s is not None:
            self.tick(now_s)

    def _new_parts(self, initial_soc: float | None) -> tuple[Screen, Bank, AlarmChecks, AlarmBook]:
        spec = self.spec
        bank = Bank(spec.estimator, spec.cell, spec.cell_count, initial_soc)
        return Screen(spec, self._table, self._max_step_s), bank, AlarmChecks(spec), AlarmBook()

    def _adopt(
        self, screen: Screen, bank: Bank, watch: AlarmChecks, book: AlarmBook, initial_soc: float | None
    ) -> None:
        self._screen, self._bank, self._watch, self._book = screen, bank, watch, book
        self._recovery = Recovery(self.spec, screen, bank, book, initial_soc)
        self._now_s, self._peers_s, self._silent = math.nan, -math.inf, True
        self._pack = pack = screen.pack
        pack["bounds"], pack["sample_every_s"] = watch.bounds, self._sample_every_s or 0.0
        pack["step_always"], pack["watching"] = self._trace is not None, self._trace is None
        pack["look_every_s"] = tuning.LOOK_S if self._trace is None else tuning.TRACE_LOOK_S

    def _step(self, steps: Records) -> None:
        if len(steps):
            estimates = self._bank.step(steps)
            if self._trace:
                if self._recovery.current_fault:
                    doubt = self._recovery.soc_doubt(steps["current_std_a"])
                    estimates["soc_std"] = np.hypot(estimates["soc_std"], doubt)
                self._trace(estimates)

    def _resume(self, now_s: float) -> None:
        """The first tick: a restored SOC widens with the time away, and the wait for the bus begins."""
        checkpoint.move_into_the_past(self._screen, now_s)
        if now_s - self._pack["time_s"] > (self._max_step_s if self._table else self._pack["gap_s"]):
            self._step(self._screen.catch_up(now_s))
        self._pack["silent_s"] = now_s + tuning.UNHEARD_PACK_S

    def _wake(self, time_s: float) -> None:
        if math.isnan(self._now_s):
            checkpoint.move_into_the_past(self._screen, time_s)
        self._silent = False
        self._book.end("bus_silent", None, time_s)

    def _pass_time(self, time_s: float) -> None:
        """Do, in order, what has fallen due before this time."""
        pack = self._pack
        while (due_s := float(min(pack["look_s"], pack["sample_s"], pack["silent_s"]))) < time_s:
            if due_s == pack["look_s"]:
                pack["look_s"], pack["looked_s"] = math.inf, due_s
                self._look(due_s)
            elif due_s == pack["sample_s"]:
                pack["sample_s"], pack["sampled_s"] = math.inf, due_s
                self._samples.append(self._snapshot(due_s))
            else:
                pack["silent_s"] = math.inf
                self._fall_silent(due_s)

    def _look(self, now_s: float) -> None:
        self._recovery.remember(now_s)
        if self._trace or self._silent:
            return
        snapshot, pack = self._snapshot(now_s), self._pack
        self._watch.check_limits(snapshot, self._book)
        ordinary = now_s >= self._peers_s
        if ordinary:
            self._watch.check_peers(snapshot, self._book)
            self._peers_s = (now_s // tuning.LOOK_S + 1) * tuning.LOOK_S
        beginning = any(self._book.is_beginning(kind) for kind in _LIMIT_KINDS)
        pack["look_every_s"] = tuning.HASTY_LOOK_S if beginning else tuning.LOOK_S
        # A value that stays out of bounds is looked at once between ordinary looks, and not every second.
        pack["watching"] = ordinary or not snapshot.alarms

    def _fall_silent(self, now_s: float) -> None:
        heard_s = float(self._pack["time_s"])
        message = "Nothing is heard from the pack. It may be asleep; if not, check the wiring and the bit rate."
        if not self._table:
            since_s = now_s - tuning.UNHEARD_PACK_S if self._silent else heard_s
            self._book.begin("bus_silent", None, message, since_s)
        self._silent = True
        self._book.interrupt()
        self.revision += not math.isnan(heard_s)

    def _snapshot(self, now_s: float) -> Snapshot:
        screen, pack, rated_ah = self._screen, self._pack, self.spec.cell.capacity_ah
        doubt = self._recovery.soc_doubt(pack["blind_a"])
        cells = cell_figures(screen, self._bank.latest, now_s, self._silent, doubt)
        counted = counted_cells(cells)
        string = string_figures(cells, counted, rated_ah)
        heard = pack["time_s"] - pack["current_s"] <= pack["gap_s"]
        trusted = bool(heard and not self._silent and pack["fault"] == SOUND)
        status: PackStatus = "ok" if trusted and (cells.status == OK).all() else "degraded"
        if self._silent:
            status = "waiting" if math.isnan(pack["time_s"]) else "stale"
        load, sensors_c = screen.loads[-1:].copy(), screen.sensors["screened_c"].copy()
        load.flags.writeable = sensors_c.flags.writeable = False
        return Snapshot(
            spec=self.spec,
            time_s=float(pack["time_s"]),
            now_s=now_s,
            status=status,
            current_a=float(pack["current_a"]) if heard else math.nan,
            current_trusted=trusted,
            voltage_v=float(cells.voltage_v.sum()),
            soc=string.soc,
            soc_std=string.soc_std,
            capacity_ah=string.capacity_ah,
            capacity_std_ah=string.capacity_std_ah,
            capacity_fade=1 - string.capacity_ah / rated_ah,
            discharged_ah=float(pack["discharged_as"]) / 3600,
            charged_ah=float(pack["charged_as"]) / 3600,
            bms_soc=float(pack["bms_soc"]),
            bms_voltage_v=float(pack["bms_voltage_v"]),
            sensor_temperature_c=sensors_c,
            sensor_age_s=now_s - screen.sensors["heard_s"],
            cells=cells,
            counted=counted,
            load=load,
            memory=self._watch.summary(),
            alarms=self._book.active,
            past_alarms=self._book.past,
            alarms_raised=dict(self._book.raised),
        )
