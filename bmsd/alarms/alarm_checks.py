"""All the checks that the monitor runs at each look, and what they remember for the pack's figures."""

import math
import operator
from typing import Any

import numpy as np

from bmsd.alarms import limits, peers
from bmsd.alarms.book import AlarmBook
from bmsd.alarms.drift_filter import LEAK
from bmsd.alarms.lost_signals import LostSignals
from bmsd.alarms.self_discharge import SelfDischarge
from bmsd.alarms.temperatures import check_temperatures
from bmsd.alarms.thermal_event import ThermalEvent
from bmsd.alarms.voltages import VoltageChecks
from bmsd.analytics.fade import FadeWatch
from bmsd.arrays import Bools, Floats, Records
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.alarm import AlarmKind
from bmsd.snapshot.look import Look
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.recent_load import RecentLoad

SLOW_EVERY_S = 150.0
"""Capacity, leaks and balance change slowly, so they are judged only this often."""
HEARD_SHARE = 0.9
"""A stretch tells how the pack is used if its current was heard for this much of it."""

_QUICK_KINDS: tuple[AlarmKind, ...] = ("over_voltage", "under_voltage", "over_current")
_SLOW_KINDS: tuple[AlarmKind, ...] = ("low_capacity", "self_discharge", "low_cell", "imbalance")


class AlarmChecks:
    def __init__(self, spec: PackSpec, sensors: Records) -> None:
        """`sensors` are the diagnostics' records of the temperature sensors."""
        self.bounds = limits.bounds(spec)
        """A reading outside these calls for `check_limits`."""
        self._sensors = sensors
        self._voltages, self._heat, self._lost = VoltageChecks(spec), ThermalEvent(spec, sensors), LostSignals(sensors)
        self.arrays = self._voltages.excursions.arrays
        """The state that the monitor's kernel keeps up, through `excursions`."""
        self._drift = SelfDischarge(spec.cell_count)
        self._comparable = not spec.stand_ins
        """Stand-ins are not: the lowest and the highest are other cells at each load, and the mean has the wiring's
        resistance."""
        self._nobody = np.zeros(spec.cell_count, bool)
        self._fade = FadeWatch(spec)
        self._memory = Memory()
        self._slow_turn = math.nan
        self._last_load: Any = (math.nan, math.nan, math.nan)

    def summary(self) -> Memory:
        return self._memory

    def leaks(self) -> tuple[Floats, Floats]:
        """The SOC that each cell loses a day beyond its peers, and its standard deviation."""
        return self._drift.mean[:, LEAK].copy(), self._drift.std[:, LEAK]

    def check_limits(self, look: Look, book: AlarmBook) -> None:
        self._voltages.check(look, book)
        limits.check_current(look, self._voltages.excursions, self.bounds[-2:], book)
        self._lost.check(look, book)
        self.check_heat(look, book)
        check_temperatures(look, self._sensors, book)
        self._remember()

    def check_heat(self, look: Look, book: AlarmBook) -> None:
        """Part of `check_limits`. Call it also when the pack falls silent, as one that burns will."""
        self._heat.check(look, self._voltages.collapse.voltages_v, book)

    def wants_haste(self, book: AlarmBook) -> bool:
        """Whether an alarm is waiting out a delay that is shorter than the time between two ordinary looks."""
        return self._heat.is_waiting or self._voltages.collapse.is_waiting or any(map(book.is_beginning, _QUICK_KINDS))

    def wake(self, time_s: float) -> None:
        """The pack is heard again after a silence."""
        self._lost.wake(time_s)

    def _remember(self) -> None:
        collapsed_v, lost = self._voltages.collapse.voltages_v, self._lost.sensors
        if collapsed_v != self._memory.collapsed_v or lost != self._memory.lost_sensors:
            self._memory = self._memory._replace(collapsed_v=collapsed_v, lost_sensors=lost)

    def check_peers(self, look: Look, book: AlarmBook) -> None:
        if math.isnan(self._slow_turn) and len(look.sound) > 1:
            peers.load_kernels(look)
            self._drift.load_kernels()
        # In a fire every comparison would find something, and none would help.
        judged = look.current_trusted and book.is_quiet("thermal_event")
        sound = look.sound if judged else self._nobody
        if judged and look.sound_count >= peers.MIN_PEERS:
            self._drift.observe(look)
            peers.check_resistance(look, sound if self._comparable else self._nobody, book)
        if (turn := look.now_s // SLOW_EVERY_S) != self._slow_turn:
            self._slow_turn = turn
            self._check_slow_changes(look, sound, book)
        memory = self._memory
        self._memory = Memory(self._load_until(look), self._fade.trend, memory.collapsed_v, memory.lost_sensors)

    def _check_slow_changes(self, look: Look, sound: Bools, book: AlarmBook) -> None:
        if len(sound) > 1 or not book.is_quiet(*_SLOW_KINDS):
            peers.check_capacity(look, sound if self._comparable else self._nobody, book)
            peers.check_leak(look, sound, self._drift, book)
            peers.check_charge(look, sound, self._drift, book)
            limits.check_balance(look, book)
        self._fade.observe(look, sound)

    def _load_until(self, look: Look) -> RecentLoad:
        before, self._last_load, recent = self._last_load, look.totals.item(), self._memory.recent_load
        seconds, unheard_s, charge_as = map(operator.sub, self._last_load, before)
        if seconds == 0:
            return recent
        if not (look.current_trusted and seconds - unheard_s > HEARD_SHARE * seconds > 0):
            return recent.interrupted()
        mean_a = charge_as / (seconds - unheard_s)
        return recent.after(seconds, mean_a, look.current_a, look.spec.cell.capacity_ah)

    def reset_cell(self, cell: int) -> None:
        self._drift.reset_cell(cell)
        self._fade.reset_cell(cell)
        self._voltages.reset_cell(cell)
        self._remember()

    def save(self) -> dict[str, Any]:
        return {
            "drift": self._drift.save(),
            "fade": self._fade.save(),
            "use": self._memory.recent_load.interrupted()._asdict(),
            "collapsed_v": [list(each) for each in self._memory.collapsed_v.items()],
        }

    def restore(self, saved: dict[str, Any], same_cells: bool) -> None:
        if same_cells:
            self._drift.restore(saved["drift"])
            self._voltages.collapse.voltages_v = {int(cell): float(v) for cell, v in saved.get("collapsed_v", ())}
        self._fade.restore(saved["fade"])
        self._memory = Memory(RecentLoad(**saved["use"]), self._fade.trend)
        self._remember()
