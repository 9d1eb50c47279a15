"""How the cells' voltages answer a current: whether it is the pack's, how large a resistance it meets, and its sign.

Readings stream by, and each cell has its own times. Those of a few cells are kept for `bmsd.tables.sign`.
"""

import math
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Bools, Floats, Ints, Records
from bmsd.commission.survey.ranges import is_possible
from bmsd.packfile.schema import MAX_LAG_S
from bmsd.readings import CELL_VOLTAGE
from bmsd.tables.sign import Direction, Signals, tell_sign

MAX_CURRENT_AGE_S = 15.0  # three periods of the slowest real packs
MAX_STEP_S = 120.0  # between a cell's readings; over longer, its voltage has other reasons to move
MAX_STEP_V = 0.5  # a glitch must not outvote the rest
MIN_CORRELATION = 0.2
SURE_CORRELATION = 0.9
CHANCE_SIGMAS = 3.0  # a correlation over n rounds is 1/√n by chance, as all cells move together
MIN_ANSWER_V = 0.005  # to the largest step of the current
KEPT_CELLS = 4
KEPT_EVERY_S = 1.0  # a load that changes smoothly shows steps at this pace, and none from one fast frame to the next
MAX_KEPT_READINGS = 1_000_000


class Verdict(NamedTuple):
    positive: Direction | None
    """What the current does when it is positive, as it was fed. None if the voltages do not tell."""
    reason: str
    strength: float = 0.0
    """From 0 to 1, to choose among currents."""


class Response:
    def __init__(self, cell_count: int, lag_s: float = 0.0) -> None:
        self._lag_s = lag_s
        self._times_s, self._currents_a = np.array([-math.inf]), np.array([math.nan])
        self._last = np.full((3, cell_count), math.nan)  # each cell's time, voltage and current
        self._products = np.zeros((2, 2))  # of the steps in current and in voltage
        self._steps = self._kept_readings = 0
        self._largest_step_a = 0.0
        self._kept: dict[int, list[Floats]] = {}

    def feed(self, currents: Records, cells: Records) -> None:
        """Readings of the current and of the cells' voltages, over the same stretch of time."""
        recent = max(int(np.searchsorted(self._times_s, self._times_s[-1] - 2 * MAX_LAG_S)), 1)
        self._times_s = np.concatenate(([-math.inf], self._times_s[recent:], currents["time_s"]))
        self._currents_a = np.concatenate(([math.nan], self._currents_a[recent:], currents["value"]))
        cells = cells[is_possible(CELL_VOLTAGE, cells["value"])]
        if not len(cells):
            return
        cells = cells[np.argsort(cells["index"].astype(np.uint16), kind="stable")]
        time_s, index = cells["time_s"] - cells["delay_s"] - self._lag_s, cells["index"]
        at = np.searchsorted(self._times_s, time_s, "right") - 1
        current_a = np.where(time_s - self._times_s[at] <= MAX_CURRENT_AGE_S, self._currents_a[at], math.nan)
        now = np.array([time_s, cells["value"], current_a])
        before = np.roll(now, 1, axis=1)
        first = np.flatnonzero(np.diff(index, prepend=-1))
        before[:, first] = self._last[:, index[first]]
        self._last[:, index[first]] = now[:, np.append(first[1:], len(index)) - 1]
        step_s, step_v, step_a = now - before
        usable = (step_s <= MAX_STEP_S) & np.isfinite(step_a)
        self._add(step_a[usable], np.clip(step_v[usable], -MAX_STEP_V, MAX_STEP_V))
        self._keep(index, now, np.floor(time_s / KEPT_EVERY_S) != np.floor(before[0] / KEPT_EVERY_S))

    def _keep(self, index: Ints, readings: Floats, due: Bools) -> None:
        for cell in np.unique(index).tolist()[:KEPT_CELLS] if not self._kept else ():
            self._kept[cell] = []
        for cell, kept in self._kept.items() if self._kept_readings < MAX_KEPT_READINGS else ():
            kept.append(readings[:, due & (index == cell)])
            self._kept_readings += kept[-1].shape[1]

    def _add(self, step_a: Floats, step_v: Floats) -> None:
        steps = np.array([step_a, step_v])
        self._products += steps @ steps.T
        self._steps += len(step_a)
        self._largest_step_a = max(self._largest_step_a, float(np.abs(step_a).max(initial=0)))

    @property
    def correlation(self) -> float:
        spread = math.sqrt(self._products[0, 0] * self._products[1, 1])
        return float(self._products[0, 1] / spread) if spread else 0.0

    @property
    def resistance_ohm(self) -> float:
        """A cell's, between two of its readings. Negative if the current is positive on charge."""
        return float(-self._products[0, 1] / self._products[0, 0]) if self._products[0, 0] else 0.0

    def verdict(self) -> Verdict:
        kept = (np.concatenate(parts, axis=1) for parts in self._kept.values())
        sign = tell_sign(*(Signals(time_s, current_a, voltage_v) for time_s, voltage_v, current_a in kept))
        cells = max(int(np.isfinite(self._last[0]).sum()), 1)
        by_chance = CHANCE_SIGMAS / math.sqrt(max(self._steps / cells, 1))
        answers = abs(self.resistance_ohm) * self._largest_step_a > MIN_ANSWER_V
        strength = {"discharge": -self.correlation, "charge": self.correlation, None: 0.0}[sign.positive]
        if answers and strength > max(MIN_CORRELATION, min(by_chance, SURE_CORRELATION)):
            return Verdict(sign.positive, f"{sign.reason} (correlation {strength:.2f})", strength)
        return Verdict(sign.positive, sign.reason)
