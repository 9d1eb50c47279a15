"""When one pack is asked, and when it is left to sleep. Asking can keep a car awake until its 12 V battery is flat."""

import math
from typing import Literal, TypeAlias

from bmsd.bus.polling.plan import PollPlan, Request, Route

State: TypeAlias = Literal["asking", "asleep", "idle", "unanswered", "giving_way"]

SILENCE_S = 2.5
"""Without unasked frames, the pack is asleep. The slowest packs send theirs once a second."""
AWAKE_S = 1.0
"""How long unasked frames must have come. A sleeping car sends a short burst now and then."""
UNANSWERED = 3
"""Requests in a row that stop the asking."""
RETRY_S = 30.0
"""The pause after them, where the unasked frames show that the pack is awake anyway."""
IDLE_C_RATE = 0.01
"""A smaller current is what a parked car draws for being awake. The slowest charging, 1.4 kW, is 0.015C of 93 kWh."""
IDLE_S = 300.0
"""With no larger current, the car is parked. Longer than a red light."""
FIRST_REST_S, LONGEST_REST_S = 600.0, 3600.0
"""The rest doubles from the first to the longest, until a current flows. The first lets a car fall asleep."""
TRY_S = 15.0
"""How long to ask after a rest: enough for a round of cells, and to see a current."""


class Schedule:
    def __init__(self, plan: PollPlan, capacity_ah: float) -> None:
        self.plan = plan
        self.state: State = "asleep" if plan.unasked else "asking"
        self._idle_a = IDLE_C_RATE * capacity_ah
        self._routes = {request.route for request in plan.requests}
        self._due_s: dict[Request, float] = {}
        self._unasked_s = self._woke_s = self._flowing_s = -math.inf
        self._resting: State | None = None
        self._rested_for: State | None = None
        """The cause of the last rest, until it is seen to be gone."""
        self._try_until_s: float | None = None
        self._rest_s, self._rest_until_s = FIRST_REST_S, -math.inf
        self._misses, self._missed = 0, set[Route]()

    @property
    def is_trying(self) -> bool:
        """Whether the asking is only a try after a rest, which has not yet shown that the cause is gone."""
        return self.state == "asking" and self._rested_for is not None

    def note_current(self, current_a: float, now_s: float) -> None:
        """The one method that another thread may call."""
        if abs(current_a) > self._idle_a:
            self._flowing_s = now_s

    def note_unasked(self, time_s: float) -> None:
        if time_s - self._unasked_s > SILENCE_S:
            self._woke_s = time_s
            self._start_afresh()
        self._unasked_s = time_s

    def note_asked(self, request: Request, now_s: float) -> None:
        self._due_s[request] = now_s + request.every_s

    def note_outcome(self, request: Request, answered: bool, now_s: float) -> None:
        """One dead controller does not stop the asking of another."""
        if answered:
            self._misses, self._missed = 0, set()
            if self._rested_for == "unanswered":
                self._rested_for = None
            return
        self._misses += 1
        self._missed.add(request.route)
        if self._misses >= UNANSWERED and self._missed == self._routes:
            self._rest("unanswered", now_s)

    def update(self, now_s: float) -> None:
        """Brings `state` up to date."""
        if self.plan.unasked and (now_s - self._unasked_s > SILENCE_S or self._unasked_s - self._woke_s < AWAKE_S):
            self.state = "asleep"
            return
        flowing = now_s - self._flowing_s < IDLE_S
        if self._resting and (now_s >= self._rest_until_s or (flowing and self._resting == "idle")):
            self._resting, self._try_until_s = None, now_s + TRY_S
        if flowing and not self._resting:
            self._rest_s = FIRST_REST_S
            if self._rested_for == "idle":
                self._rested_for = None
        if self._try_until_s is None:
            self._try_until_s = now_s + IDLE_S
        if self.plan.rests_when_idle and not (self._resting or flowing) and now_s > self._try_until_s:
            self._rest("idle", now_s)
        self.state = self._resting or "asking"

    def lateness(self, request: Request, now_s: float) -> float:
        """In its own periods, so that the current keeps its pace through a long round of cells."""
        return (now_s - self._due_s.setdefault(request, now_s)) / request.every_s

    def _start_afresh(self) -> None:
        self._resting = self._rested_for = self._try_until_s = None
        self._rest_s, self._misses, self._missed = FIRST_REST_S, 0, set()

    def _rest(self, why: State, now_s: float) -> None:
        self._resting = self._rested_for = why
        self._rest_until_s = now_s + (self._rest_s if self.plan.rests_when_idle else RETRY_S)
        self._rest_s = min(2 * self._rest_s, LONGEST_REST_S)
        self._misses, self._missed = 0, set()
