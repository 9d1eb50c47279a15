"""What the monitor calls, on its grid of source time, to raise the pack's alarms and keep what its answers need."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from bmsd.alarms import limits, peers
from bmsd.alarms.book import AlarmBook
from bmsd.alarms.self_discharge import SelfDischarge
from bmsd.analytics.fade import FadeWatch
from bmsd.arrays import Bools
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.pack import OK, Snapshot
from bmsd.snapshot.recent_load import RecentLoad

SLOW_EVERY_S = 150.0
"""Capacity, leaks and balance change slowly, and a replay is the quicker for looking at them seldom."""
HEARD_SHARE = 0.9
"""A stretch tells how the pack is used if its current was heard for this much of it."""


class AlarmChecks:
    def __init__(self, spec: PackSpec) -> None:
        self.bounds = limits.bounds(spec)
        """A reading outside these calls for `check_limits`."""
        self._drift = SelfDischarge(spec.cell_count)
        self._comparable = not spec.stand_ins
        """The lowest and the highest are other cells at each load, and the mean includes the wiring."""
        self._fade = FadeWatch(spec)
        self._memory = Memory()
        self._slow_turn = math.nan
        self._last_load = (math.nan, math.nan, math.nan)

    def summary(self) -> Memory:
        return self._memory

    def check_limits(self, snapshot: Snapshot, book: AlarmBook) -> None:
        limits.check_voltages(snapshot, book)
        limits.check_temperatures(snapshot, book)
        limits.check_current(snapshot, book)

    def check_peers(self, snapshot: Snapshot, book: AlarmBook) -> None:
        cells = snapshot.cells
        sound = (cells.status == OK) & snapshot.counted & snapshot.current_trusted
        if np.count_nonzero(sound) >= peers.MIN_PEERS:
            self._drift.observe(snapshot, sound, peers.median(cells.soc[sound]))
            peers.check_resistance(snapshot, sound & self._comparable, book)
        if (turn := snapshot.now_s // SLOW_EVERY_S) != self._slow_turn:
            self._slow_turn = turn
            self._check_slow_changes(snapshot, sound, book)
        self._memory = Memory(self._use_until(snapshot), self._fade.trend)

    def _check_slow_changes(self, snapshot: Snapshot, sound: Bools, book: AlarmBook) -> None:
        peers.check_capacity(snapshot, sound & self._comparable, book)
        peers.check_leak(snapshot, sound, self._drift, book)
        limits.check_balance(snapshot, book)
        self._fade.observe(snapshot, sound)

    def _use_until(self, snapshot: Snapshot) -> RecentLoad:
        load, use = snapshot.load[0], self._memory.use
        before, self._last_load = self._last_load, (load["time_s"], load["unheard_s"], load["charge_as"])
        seconds, unheard_s, charge_as = (float(now - then) for now, then in zip(self._last_load, before, strict=True))
        if seconds == 0:
            return use
        if not (snapshot.current_trusted and seconds - unheard_s > HEARD_SHARE * seconds > 0):
            return use.interrupted()
        mean_a = charge_as / (seconds - unheard_s)
        return use.after(seconds, mean_a, float(snapshot.current_a), snapshot.spec.cell.capacity_ah)

    def reset_cell(self, cell: int) -> None:
        self._drift.reset_cell(cell)
        self._fade.reset_cell(cell)

    def save(self) -> dict[str, Any]:
        return {
            "drift": self._drift.save(),
            "fade": self._fade.save(),
            "use": asdict(self._memory.use.interrupted()),
        }

    def restore(self, saved: dict[str, Any], same_cells: bool) -> None:
        if same_cells:
            self._drift.restore(saved["drift"])
        self._fade.restore(saved["fade"])
        self._memory = Memory(RecentLoad(**saved["use"]), self._fade.trend)
