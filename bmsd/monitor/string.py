"""One series string: the current that its cells share, a filter for each cell, their cell model, and its learner."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bmsd.analytics.statistics import median
from bmsd.arrays import Bools, Floats, Records, new_records
from bmsd.cell.model import Cell
from bmsd.estimators.bank import Bank
from bmsd.estimators.interface import GUESS_STD, Correction
from bmsd.learning import tuning
from bmsd.learning.ends import EMPTY, FULL
from bmsd.learning.family import curve_of, family_of, is_vague, kind_of
from bmsd.learning.fit import Belief
from bmsd.learning.learner import Handover, Learner, Opinion
from bmsd.learning.lesson import family_soc_error
from bmsd.monitor.integrator import Integrator
from bmsd.monitor.offset import share_offset
from bmsd.monitor.publishing import SHARED, publish
from bmsd.monitor.resistance_rise import ResistanceRise
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.knowledge import CountedCapacity, Knowledge

OTHER_MODEL_SOC_STD = 0.05
"""How far two models of one chemistry may disagree about a SOC."""
LEARNED_CAPACITY_STD = 0.08
"""A capacity with more doubt than this share is still mostly the rating that it started from."""
BASELINE_TRAVEL = 0.5
"""A cell's first resistance is taken after so many capacities of charge."""


class String:
    def __init__(
        self, spec: PackSpec, table: bool, initial_soc: float | None, executor: Executor | None = None
    ) -> None:
        self._named = spec.cell
        self.integrator = Integrator(spec.cell_count, table, spec.voltage_lag_s, spec.bleed_current_a)
        self.bank = Bank(spec.estimator, spec.cell, spec.cell_count, initial_soc)
        self._learning = spec.learn and self.bank.can_adopt
        self._learner = Learner(spec.cell, spec.cell_count, self._learning, executor)
        self._shared, self.resistance_rise = new_records(1, SHARED), ResistanceRise(spec.cell_count)
        self._corrections: list[Correction] = []
        self._share_doubt()

    @property
    def model(self) -> Cell:
        """The cell model in use. It starts as the one that the pack file names."""
        return self.bank.cell

    @property
    def has_learned(self) -> bool:
        """Whether that model is a learned one."""
        return self._learner.lesson is not None

    def step(self, steps: Records) -> Iterator[tuple[Records, Records]]:
        """Take STEP records in order, and give them in parts, each with the filters' ESTIMATE for every step.

        The model is replaced only between two parts.
        """
        while len(steps):
            taken = self._learner.gatherer.take(steps)
            part, steps = steps[:taken], steps[taken:]
            estimates = self.bank.step(part)
            self.resistance_rise.follow(self.model, part, estimates)
            yield part, estimates
            if self._learner.is_due:
                self._attend_learner()

    def share_offset(self, sound: Bools) -> None:
        """Give every filter the offset of the current sensor that the `sound` cells agree on."""
        share_offset(self.bank.states, sound)

    def take_corrections(self) -> list[Correction]:
        """One for each time that the model was replaced since the last call."""
        corrections, self._corrections = self._corrections, []
        return corrections

    def knowledge(self, time_s: float) -> Knowledge:
        """`time_s` is that of the last reading."""
        gatherer, rated_ah, counted = self._learner.gatherer, self._named.capacity_ah, None
        charge, std, ended_s, c_rate, temperature_c, full_v, empty_v, discharged = gatherer.counted.item()
        if charge > 0:
            ended_s += time_s - float(gatherer.now["time_s"])
            conditions = c_rate * rated_ah, temperature_c, full_v, empty_v
            counted = CountedCapacity(charge * rated_ah, std * rated_ah, ended_s, bool(discharged), *conditions)
        seen = gatherer.visit_count(FULL) > 0, gatherer.visit_count(EMPTY) > 0
        return Knowledge(self._learning, self._learner.lesson, *seen, counted)

    def forget(self, seconds: float) -> None:
        """A sensor has been false for this long, so the learner drops what it gathered meanwhile."""
        if self._learner.forget(seconds):
            typical = Belief(1.0, tuning.BELOW_RATING_STD)
            self._replace_model(self._named, 1.0, None, typical, 0.0)

    def reset_cell(self, index: int) -> None:
        self.integrator.reset_cell(index)
        self.bank.reset(index)
        self._learner.gatherer.reset_cell()
        self.resistance_rise.reset_cell(index)

    def publish(self, estimates: Records, temperatures_c: Floats) -> None:
        """Turn the filters' ESTIMATE records into those that users are told, in place."""
        several = self._learner.lesson and len(self.bank.latest) > 1
        typical_ah = self._typical("capacity_ah") if several else math.nan
        publish(estimates, temperatures_c, self._shared, self._named.tables, typical_ah)

    def _typical(self, name: str) -> float:
        values = self.bank.latest[name]
        known = values[~np.isnan(values)]
        return median(known) if len(known) else math.nan

    def _attend_learner(self) -> None:
        typical = self._typical
        soc, r0_ohm = Belief(typical("soc"), typical("soc_std")), Belief(typical("r0_ohm"), typical("added_std_ohm"))
        self.resistance_rise.begun |= bool(self._learner.gatherer.now["travel"] >= BASELINE_TRAVEL)
        if handover := self._learner.attend(Opinion(soc, r0_ohm)):
            self._adopt(handover)

    def _adopt(self, handover: Handover) -> None:
        lesson, soc, inverse_soh, correlation = handover
        self._replace_model(lesson.cell(self._named), lesson.soh, soc, inverse_soh, correlation)

    def _replace_model(
        self, model: Cell, soh: float, soc: Belief | None, inverse_soh: Belief, correlation: float
    ) -> None:
        """The typical cell becomes the model's, with this health and SOC. Each cell keeps its difference from it."""
        typical, correction = self._typical, None
        if math.isfinite(typical("capacity_ah") + typical("added_ohm") + typical("polarisation_growth")):
            correction = Correction(
                added_ohm=-typical("added_ohm"),
                polarisation=1 / (1 + typical("polarisation_growth")),
                capacity=soh * self._named.capacity_ah / typical("capacity_ah"),
                soc=soc and soc.value,
                soc_std=soc.std if soc else 0.0,
                inverse_soh_std=inverse_soh.std,
                correlation=correlation,
                most_soc_std=math.hypot(soc.std, tuning.CELL_SOC_STD) if soc else math.inf,
                most_inverse_soh_std=math.hypot(inverse_soh.std, tuning.CELL_CAPACITY_STD * inverse_soh.value),
            )
            self._corrections.append(correction)
        self.bank.replace_model(model, correction)
        self._share_doubt(soc.std if soc else 0.0)

    def _share_doubt(self, soc_std: float = 0.0) -> None:
        shared, lesson, named = self._shared[0], self._learner.lesson, self._named
        shared["soc_error"], shared["capacity_error"], shared["capacity_ah"] = 0.0, 0.0, math.nan
        if lesson:
            shared["soc_error"] = np.maximum(lesson.soc_error, tuning.LASTING_SOC_SHARE * soc_std)
            shared["capacity_error"], shared["capacity_ah"] = lesson.capacity_error, lesson.soh * named.capacity_ah
        elif is_vague(named):
            shared["soc_error"] = family_soc_error(family_of(named, named.max_voltage_v))
            shared["capacity_error"] = tuning.UNKNOWN_CAPACITY_STD

    def save(self, time_s: float, gap_s: float, polarity: float) -> dict[str, Any]:
        named = self._named
        return {
            "cell": {"chemistry": named.chemistry, "capacity_ah": named.capacity_ah, "digest": named.digest},
            "kind": kind_of(curve_of(named)),
            "integrator": self.integrator.save(self.model, time_s, gap_s, polarity),
            "bank": self.bank.save(),
            "learner": self._learner.save(),
            "baselines": self.resistance_rise.save(),
        }

    def restore(self, saved: dict[str, Any], time_s: float) -> None:
        named = self._named
        same_model = saved["cell"]["digest"] == named.digest
        self.integrator.restore(saved["integrator"], time_s)
        if saved.get("kind") == kind_of(curve_of(named)):
            self._learner.restore(saved["learner"], same_model, saved["cell"]["capacity_ah"] / named.capacity_ah)
            self.resistance_rise.restore(saved["baselines"])
        if lesson := self._learner.lesson:
            self.bank.replace_model(lesson.cell(named))
        self.bank.restore(saved["bank"])
        if not same_model:
            self._doubt_other_model(saved["cell"])
        self._share_doubt()
        if "learner" not in saved:
            self._keep_released_capacity()

    def _keep_released_capacity(self) -> None:
        """A state from before there was a learner has no evidence, but its filters' capacity is a start."""
        capacity_ah, std_ah = self._typical("capacity_ah"), self._typical("capacity_std_ah")
        if std_ah < LEARNED_CAPACITY_STD * capacity_ah:
            inverse_soh = self._named.capacity_ah / capacity_ah
            self._learner.start_from(Belief(inverse_soh, inverse_soh * std_ah / capacity_ah))
            self._shared["capacity_error"] = 0.0

    def _doubt_other_model(self, other: dict[str, Any]) -> None:
        """Under another model the SOC is less sure. What was learned with the other kind of OCV curve is void."""
        known, named = self.bank.latest.copy(), self._named
        flat = {chemistry.upper() == "LFP" for chemistry in (other["chemistry"], named.chemistry)}
        known["soc_std"] = np.hypot(known["soc_std"], OTHER_MODEL_SOC_STD if len(flat) == 1 else 1 + GUESS_STD)
        unlearned = known["capacity_std_ah"] > LEARNED_CAPACITY_STD * known["capacity_ah"]
        void = (unlearned & (other["capacity_ah"] != named.capacity_ah)) | (len(flat) > 1)
        for name in ("capacity_ah", "capacity_std_ah", "offset_a", "offset_std_a"):
            known[name][void] = math.nan
        self.bank.restart(np.arange(len(known)), known)
