"""Acts on the diagnostics' events: takes back what a fault taught the filters before it was found."""

import math

import numpy as np

from bmsd.arrays import Floats, Ints, Records, copied
from bmsd.diagnostics import events
from bmsd.diagnostics.state import REVERSED, SOUND, UNHEARD
from bmsd.estimators.bank import correct_health
from bmsd.estimators.interface import GUESS_STD, Correction, unknown_estimates
from bmsd.monitor.string import String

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
OUT_OF_STEP_SOC_STD = 0.02
"""Voltages that are out of step with the current teach too little resistance, which shifts the SOC under load."""


class Recovery:
    def __init__(self, string: String, guess: float | None, has_current: bool = True) -> None:
        """`guess` is the user's, of the SOC at the start."""
        self._guess = (math.nan, math.nan) if guess is None else (guess, GUESS_STD)
        self._string, self._bank = string, string.bank
        self._past = [(-math.inf, self._bank.latest.copy())]
        self._unconfirmed_s = np.full(len(self._bank.latest), math.nan)
        """For a cell with a fault: since when most cells have had one, so that no voltage confirmed the current."""
        self.current_fault = SOUND if has_current else UNHEARD
        self.out_of_step = False

    def remember(self, time_s: float) -> None:
        """Keep the estimates, and thin out the older ones so that their spacing grows with their age."""
        past = self._past
        if time_s - past[-1][0] < MEMORY_EVERY_S:
            return
        past.append((time_s, copied(self._bank.latest)))
        if time_s - past[1][0] > MEMORY_SPAN_S:
            del past[0]
        if len(past) > MEMORIES:
            del past[min(range(2, MEMORIES), key=lambda k: (past[k + 1][0] - past[k - 1][0]) / (time_s - past[k][0]))]

    def reset_cell(self, index: int) -> None:
        self._unconfirmed_s[index] = math.nan
        for _, estimates in self._past:
            estimates[index] = unknown_estimates(1)[0]

    def follow(self, correction: Correction) -> None:
        """The string's cell model has been replaced."""
        for _, estimates in self._past:
            correct_health(estimates, correction)

    def soc_doubt(self, current_std_a: Floats | float) -> Floats | float:
        """What a faulty or ill-timed current adds to the doubt about a SOC, beyond what an estimator can know."""
        if self.current_fault in (SOUND, REVERSED):
            return REVERSED_SOC_STD if self.current_fault == REVERSED else OUT_OF_STEP_SOC_STD * self.out_of_step
        return np.clip(SOC_STD_PER_C * current_std_a / self._string.model.capacity_ah, BLIND_SOC_STD, GUESS_STD)

    def attend(self, event: events.Event) -> None:
        match event:
            case events.CellFault():
                self._cell_fault_changed(event)
            case events.MostCellsFaulty(cells, since_s):
                self._unconfirmed_s[list(cells)] = since_s
                self._forget(max(since_s))
            case events.FalseFirstVoltage(cells):
                self._find_soc_afresh(np.array(cells))
            case events.CurrentFault():
                self._current_fault_changed(event)
            case events.Timing(out_of_step, always):
                self.out_of_step = out_of_step
                if out_of_step and always:
                    self._take_back(self._stepped(), -math.inf, 0.0)
            case events.Miscount(since_s, miss, sudden):
                if sudden:  # a slow one is as likely the model's error, which the learner is there to mend
                    self._forget(since_s)
                self._take_back(self._stepped(), since_s if sudden else math.inf, abs(miss))
            case events.CountDoubted(True, since_s):
                self._forget(since_s)
                self._take_back(self._stepped(), since_s, 0.0)
            case events.FalseFirstTemperature():
                self._take_back(self._stepped(), -math.inf, MISLED_SOC_STD)

    def _cell_fault_changed(self, event: events.CellFault) -> None:
        cells = np.array([event.cell])
        if event.fault == SOUND:
            unconfirmed_s, self._unconfirmed_s[event.cell] = event.since_s - self._unconfirmed_s[event.cell], math.nan
            if unconfirmed_s > 0:  # a gateway that repeats old frames freezes the current too
                self._take_back(cells, math.inf, FALSE_CURRENT_C * unconfirmed_s / 3600)
            return
        known, now = self._health_before(event.since_s, cells), self._bank.latest[cells]
        known["soc"] = now["soc"]
        known["soc_std"] = np.hypot(now["soc_std"], FAULTY_CELL_SOC_STD if event.proven else GUESS_STD)
        self._bank.restart(cells, known)

    def _current_fault_changed(self, event: events.CurrentFault) -> None:
        everyone, doubt, fault = self._stepped(), self.soc_doubt(event.blind_a), event.fault
        self.current_fault = fault
        if REVERSED in (event.before, fault):
            self._string.integrator.scale_history(-1.0)
        if fault not in (SOUND, UNHEARD, REVERSED):  # a false current has left its traces in the RC pairs
            self._string.integrator.scale_history(0.0)
        if fault not in (SOUND, UNHEARD):
            doubtful_s = event.time_s - event.since_s if fault != REVERSED else math.inf
            self._forget(event.good_until_s)
            self._take_back(everyone, event.good_until_s, FALSE_CURRENT_C * doubtful_s / 3600)
        elif fault == SOUND:
            # Otherwise the SOC's return to the truth would be taken for a wrong capacity.
            self._take_back(everyone, math.inf, GUESS_STD if event.before == REVERSED else doubt)

    def _forget(self, since_s: float) -> None:
        """The last memory stands for the present, since the learner drops a little more than it is told to."""
        self._string.forget(max(self._past[-1][0] - since_s, 0.0) if since_s > -math.inf else math.inf)
        for correction in self._string.take_corrections():
            self.follow(correction)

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
