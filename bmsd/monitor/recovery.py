"""Acts on what the screen finds: raises sensor alarms, and takes back what a fault taught before it was found."""

import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.sensors import current_message, voltage_message
from bmsd.arrays import Floats, Ints, Records
from bmsd.diagnostics.screen import Screen
from bmsd.diagnostics.state import REVERSED, SOUND, UNHEARD
from bmsd.estimators.bank import Bank
from bmsd.estimators.interface import GUESS_STD, unknown_estimates
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.alarm import AlarmKind

MEMORIES, MEMORY_EVERY_S, MEMORY_SPAN_S = 12, 60.0, 2 * 86_400.0
"""How many past states of health are kept, how close together at most, and how far back."""
FAULTY_CELL_SOC_STD = 0.02
"""What a cell's bad sensor may have done to its SOC before it was found."""
FALSE_CURRENT_C = 0.5
"""The doubt, in capacities an hour, about the charge that flowed while a current fault was not yet found."""
SOC_STD_PER_C = 0.15
"""An unknown current of 1C moves the voltage as far as this much SOC does. It does not average out."""
BLIND_SOC_STD = 0.08
"""The least of that: a steady charge leaves the voltage as calm as rest does."""
MISLED_SOC_STD = 0.05
"""What a false temperature at the start may have done to a SOC."""
REVERSED_SOC_STD = 0.03
"""The doubt that is added while the current's sign is turned on the voltages' word."""


class Recovery:
    def __init__(self, spec: PackSpec, screen: Screen, bank: Bank, book: AlarmBook, guess: float | None) -> None:
        """`guess` is the user's, of the SOC at the start."""
        self._guess = (math.nan, math.nan) if guess is None else (guess, GUESS_STD)
        self._spec, self._screen, self._bank, self._book = spec, screen, bank, book
        self._past = [(-math.inf, bank.latest.copy())]
        self._cell_faults = np.full(spec.cell_count, SOUND)
        self._unvouched_s = np.full(spec.cell_count, math.nan)
        """For a cell with a fault: since when most cells have had one, so that nothing bore the current out."""
        self.current_fault = SOUND

    def remember(self, time_s: float) -> None:
        """Keep the estimates, and thin out the older ones so that their spacing grows with their age."""
        past = self._past
        if time_s - past[-1][0] < MEMORY_EVERY_S:
            return
        past.append((time_s, self._bank.latest.copy()))
        if time_s - past[1][0] > MEMORY_SPAN_S:
            del past[0]
        if len(past) > MEMORIES:
            del past[min(range(2, MEMORIES), key=lambda k: (past[k + 1][0] - past[k - 1][0]) / (time_s - past[k][0]))]

    def forget_cell(self, index: int) -> None:
        self._cell_faults[index], self._unvouched_s[index] = SOUND, math.nan
        for _, estimates in self._past:
            estimates[index] = unknown_estimates(1)[0]

    def soc_doubt(self, current_std_a: Floats | float) -> Floats | float:
        """What a fault of the current adds to the doubt about a SOC, beyond what an estimator can know."""
        if self.current_fault in (SOUND, REVERSED):
            return REVERSED_SOC_STD * (self.current_fault == REVERSED)
        return np.clip(SOC_STD_PER_C * current_std_a / self._spec.cell.capacity_ah, BLIND_SOC_STD, GUESS_STD)

    def attend(self) -> None:
        """Take up the screen's news."""
        pack, cells = self._screen.pack, self._screen.cells
        for index in (cells["fault"] != self._cell_faults).nonzero()[0].tolist():
            self._cell_fault_changed(index)
        if 2 * (faulty := self._cell_faults != SOUND).sum() > len(cells):
            self._unvouched_s[faulty] = cells["fault_since_s"][faulty]
        if len(restarted := cells["restart"].nonzero()[0]):
            self._find_soc_afresh(restarted)
        if pack["fault"] != self.current_fault:
            self._current_fault_changed()
        if pack["misled"]:
            self._take_back(self._stepped(), -math.inf, MISLED_SOC_STD)
        pack["news"] = pack["misled"] = cells["restart"] = False

    def _cell_fault_changed(self, index: int) -> None:
        cell = self._screen.cells[index]
        self._cell_faults[index] = cell["fault"]
        if cell["fault"] == SOUND:
            self._book.end("voltage_sensor", index, cell["fault_since_s"])
            unvouched_s, self._unvouched_s[index] = cell["fault_since_s"] - self._unvouched_s[index], math.nan
            if unvouched_s > 0:  # a gateway that repeats old frames freezes the current too
                self._take_back(np.array([index]), math.inf, FALSE_CURRENT_C * unvouched_s / 3600)
            return
        self._book.begin("voltage_sensor", index, voltage_message(index, cell), cell["fault_since_s"])
        cells = np.array([index])
        known, now = self._health_before(cell["fault_since_s"], cells), self._bank.latest[cells]
        known["soc"] = now["soc"]
        known["soc_std"] = np.hypot(now["soc_std"], FAULTY_CELL_SOC_STD if cell["proven"] else GUESS_STD)
        self._bank.restart(cells, known)

    def _current_fault_changed(self) -> None:
        pack, everyone = self._screen.pack, self._stepped()
        doubt = self.soc_doubt(pack["blind_a"])
        before, fault, since_s = self.current_fault, int(pack["fault"]), float(pack["fault_since_s"])
        self.current_fault = fault
        if before != SOUND and (fault == SOUND or _kind(fault) != _kind(before)):
            self._book.end(_kind(before), None, pack["time_s"])
        if fault != SOUND:
            self._book.begin(_kind(fault), None, current_message(pack, self._spec), since_s)
        if REVERSED in (before, fault):
            load = self._screen.loads[-1]
            load["branch_a"] *= -1
            load["hysteresis"] *= -1
        if fault not in (SOUND, UNHEARD, REVERSED):  # a false current has left its traces in the pairs
            load = self._screen.loads[-1]
            load["branch_a"] = load["hysteresis"] = 0.0
        if fault not in (SOUND, UNHEARD):
            # A sensor that never proved itself may have had the wrong sign from the start.
            good_s = -math.inf if fault == REVERSED and not pack["proven"] else np.fmin(since_s, pack["agreed_s"])
            doubtful_s = pack["time_s"] - since_s if fault != REVERSED else math.inf
            self._take_back(everyone, good_s, FALSE_CURRENT_C * doubtful_s / 3600)
        elif fault == SOUND:
            # Otherwise the SOC's return to the truth would be taken for a wrong capacity.
            self._take_back(everyone, math.inf, GUESS_STD if before == REVERSED else doubt)

    def _stepped(self) -> Ints:
        return np.flatnonzero(np.isfinite(self._bank.latest["soc"]))

    def _take_back(self, cells: Ints, good_s: float, soc_doubt: Floats | float) -> None:
        known, now = self._health_before(good_s, cells), self._bank.latest[cells]
        known["soc"] = now["soc"]
        known["soc_std"] = np.minimum(now["soc_std"] + soc_doubt, GUESS_STD)
        self._bank.restart(cells, known)

    def _find_soc_afresh(self, cells: Ints) -> None:
        known = self._bank.latest[cells]
        known["soc"], known["soc_std"] = self._guess
        self._bank.restart(cells, known)

    def _health_before(self, time_s: float, cells: Ints) -> Records:
        """These cells' estimates from before a time. What was remembered of them since is dropped."""
        kept = max(sum(then_s <= time_s for then_s, _ in self._past), 1)
        known: Records = self._past[kept - 1][1][cells]
        for _, estimates in self._past[kept:]:
            estimates[cells] = known
        return known


def _kind(current_fault: int) -> AlarmKind:
    return "current_sign" if current_fault == REVERSED else "current_sensor"
