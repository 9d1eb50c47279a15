"""The learner of one string: it asks for a fit of the evidence now and then, and hands the result over.

A fit is handed over a fixed time after it was asked for, by the data's clock. So a replay gives the same numbers
whether the fit runs at once or on another thread.
"""

import functools
import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from bmsd.arrays import Records, new_records
from bmsd.cell.model import Cell
from bmsd.learning import circuit, tuning
from bmsd.learning.anchors import ANCHOR, as_anchors
from bmsd.learning.circuit import INVERSE_SOH, LOG_LOSS, OFFSET
from bmsd.learning.ends import BROKEN, FULL, PLACE_FIELDS
from bmsd.learning.family import curve_of, family_of, is_vague, kind_of
from bmsd.learning.fit import Belief, Problem, Solution, fit
from bmsd.learning.gatherer import Gatherer
from bmsd.learning.lesson import Lesson, lesson_of
from bmsd.learning.records import decode, encode

log = logging.getLogger(__name__)

_ONE_FIT, _thread_pools = threading.Lock(), functools.cache(ThreadpoolController)
"""On matrices this small, BLAS's threads only wait for each other. The limit is global, so fits take turns."""


class Opinion(NamedTuple):
    """What the filters make of the typical cell now."""

    soc: Belief
    r0_ohm: Belief


class Handover(NamedTuple):
    """A new lesson, and what it says of the typical cell now. `soc` is None if charge has flowed unseen since."""

    lesson: Lesson
    soc: Belief | None
    inverse_soh: Belief
    correlation: float


class Learner:
    """Without `fitting` it only counts the charge between the ends. Fits run on `executor`, if there is one."""

    def __init__(self, named: Cell, cell_count: int, fitting: bool, executor: Executor | None = None) -> None:
        self._named, self._fitting, self._executor = named, fitting, executor
        self._prior, self._flat = circuit.prior_of(named), kind_of(curve_of(named)) == "lfp"
        self.gatherer = Gatherer(named, cell_count, self._prior[0])
        self.lesson: Lesson | None = None
        """The last that was handed over."""
        self._vector = self._prior[0]
        self._known_before: Belief | None = None
        self._guess = new_records(0, ANCHOR)
        self._asked_again = False
        """Whether something called for a fit while one was under way."""
        self._pending: tuple[Problem, Callable[[], Solution | None]] | None = None

    @property
    def is_due(self) -> bool:
        """Whether `attend` must be called before the gatherer takes more steps."""
        return self.gatherer.wants_fit or self.gatherer.is_awake

    def attend(self, opinion: Opinion) -> Handover | None:
        """Ask for a fit, or hand over the one that was asked for."""
        if self._pending:
            if self.gatherer.wants_fit:
                self.gatherer.put_off()
                self._asked_again = True
            return self._hand_over(*self._pending) if self.gatherer.is_awake else None
        rows = self.gatherer.rows()
        if self._fitting and len(rows) and math.isfinite(opinion.soc.value):
            problem = self._problem(rows, opinion)
            work = functools.partial(_fit_or_none, problem)
            self._pending = problem, self._executor.submit(work).result if self._executor else work
        elif not self._fitting:
            self.gatherer.drop_rows()
        self._wait()
        return None

    def _wait(self, *, unplaced: bool = False) -> None:
        """Fits come often while little is known, and ever more seldom."""
        now, lesson = self.gatherer.now, self.lesson
        unsettled = lesson is not None and lesson.capacity_error > tuning.SETTLED_STD
        seldom_full = self.gatherer.visit_count(FULL) <= tuning.TELLING_VISITS
        events = {
            "for_full": unsettled and (seldom_full or self._flat),
            "for_empty": unsettled,
            "for_a_gap": bool(lesson and self._flat),
        }
        if self._pending:
            self.gatherer.wait(seconds=tuning.HANDOVER_S, travel=math.inf, **events)
            return
        travel = min(max(tuning.FIT_SHARE * now["travel"], tuning.FIRST_TRAVEL), tuning.LONGEST_TRAVEL)
        seconds = math.inf
        if lesson is None:
            travel = tuning.FIRST_TRAVEL if is_vague(self._named) else max(travel, tuning.CHECK_TRAVEL)
        elif self._flat:
            in_stretch = now["travel"] - self._guess["travel"].max(initial=0.0)
            travel = min(travel, tuning.FLAT_TRAVEL, max(in_stretch / 2, tuning.FIRST_TRAVEL))
            if unplaced:
                seconds = max(1800 * (now["heard_h"] - self._guess["heard_h"].max(initial=0.0)), tuning.UNPLACED_S)
        self.gatherer.wait(seconds=seconds, travel=travel, **events)
        if self._asked_again:
            self._asked_again = False
            self.gatherer.request()

    def _problem(self, rows: Records, opinion: Opinion) -> Problem:
        if not len(self._guess) or rows["variance"][-1] - self._guess["variance"][0] >= BROKEN:
            self._guess = as_anchors(np.array([self.gatherer.now]))
            self._guess["soc"] = opinion.soc.value
            self._guess["std"] = max(tuning.GUESS_FACTOR * opinion.soc.std, tuning.LEAST_GUESS_STD)
        in_newest_stretch = np.abs(self._guess["variance"] - rows["variance"][-1]) < BROKEN / 2
        known, forgotten = self._known_before, tuning.CAPACITY_WALK * math.sqrt(self.gatherer.now["travel"])
        r0_v = Belief(*(self._named.capacity_ah * each for each in opinion.r0_ohm))
        return Problem(
            rows=rows,
            anchors=np.concatenate([self.gatherer.anchors(), self._guess[in_newest_stretch]]),
            family=family_of(self._named, self.gatherer.charge_voltage_v),
            prior=self._prior,
            start=self._vector,
            inverse_soh=known and Belief(known.value, math.hypot(known.std, forgotten)),
            r0_v=r0_v if r0_v.std < tuning.KNOWN_R0_STD * r0_v.value else None,
            one_c_saturation=self._named.one_c_saturation,
        )

    def _hand_over(self, problem: Problem, solve: Callable[[], Solution | None]) -> Handover | None:
        self._pending, solution, handover = None, solve(), None
        if solution is None:
            self.gatherer.place_rows(np.nan_to_num(problem.rows["soc"], nan=0.5))
        else:
            self._vector, lesson = solution.vector, lesson_of(problem, solution)
            self.gatherer.place_rows(solution.soc)
            self.gatherer.follow(solution.vector)
            if self.lesson or is_vague(self._named) or lesson.contradicts(self._named):
                self.lesson, handover = lesson, self._handover(lesson, problem.rows[-1], solution)
        self._wait(unplaced=solution is not None and solution.soc_std[-1] > tuning.UNPLACED_STD)
        return handover

    def _handover(self, lesson: Lesson, newest: Records, solution: Solution) -> Handover:
        inverse_soh = Belief(float(solution.vector[INVERSE_SOH]), float(solution.std[INVERSE_SOH]))
        since = {name: float(self.gatherer.now[name] - newest[name]) for name in PLACE_FIELDS}
        soc = None
        if since["variance"] < BROKEN and self.gatherer.is_counting:
            drawn = (since["charge"] - solution.vector[OFFSET] * since["heard_h"]) * inverse_soh.value
            soc = Belief(float(solution.soc[-1] - drawn), math.sqrt(solution.soc_std[-1] ** 2 + since["variance"]))
        return Handover(lesson, soc, inverse_soh, solution.correlation)

    def forget(self, seconds: float) -> bool:
        """A sensor has been false for this long. Gives whether the lesson is gone, since nothing else had taught it."""
        self._pending, self._guess = None, self._guess[:0]
        self.gatherer.forget(seconds)
        if len(self.gatherer.rows()):
            return False
        self._vector, had_one, self.lesson = self._prior[0], self.lesson is not None, None
        self.gatherer.follow(self._vector)
        return had_one

    def start_from(self, inverse_soh: Belief) -> None:
        """Take what the filters knew of the capacity before there was any evidence."""
        self._known_before = Belief(inverse_soh.value, max(inverse_soh.std, tuning.LEAST_CAPACITY_ERROR))

    def save(self) -> dict[str, Any]:
        return {
            "evidence": self.gatherer.save(),
            "vector": None if self.lesson else self._vector.tolist(),
            "lesson": self.lesson and self.lesson.save(),
            "known_before": self._known_before and list(self._known_before),
            "guess": encode(self._guess),
        }

    def restore(self, saved: dict[str, Any], same_model: bool, larger: float) -> None:
        """Into a new learner. Under another named model the evidence is kept, and fitted again at the next step."""
        self.gatherer.restore(saved["evidence"], larger, refit=not same_model)
        lesson = saved["lesson"] and Lesson.restore(saved["lesson"])
        self._vector = lesson.vector.copy() if lesson else np.array(saved["vector"], float)
        self._vector[INVERSE_SOH] /= larger
        self._vector[LOG_LOSS] -= math.log(larger)
        self.gatherer.follow(self._vector)
        if saved["known_before"]:
            self._known_before = Belief(*(each / larger for each in saved["known_before"]))
        if same_model:
            self.lesson, self._guess = lesson if self._fitting else None, decode(saved["guess"], ANCHOR)


def _fit_or_none(problem: Problem) -> Solution | None:
    """Evidence that no cell could have given must not stop the monitor. The filters go on with the model they have."""
    try:
        with _ONE_FIT, _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
            solution = fit(problem)
        if all(np.isfinite(part).all() for part in solution):
            return solution
    except (ValueError, OverflowError) as error:  # numpy's LinAlgError is a ValueError
        log.debug("A fit of the cell model failed: %s", error)
    return None
