"""The asking on one bus: one request at a time, at a bounded rate, and none while another tester is at work.

It does no I/O and reads no clock. The live bus shows it each batch of frames, and sends what it returns.
"""

import logging
import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from bmsd.arrays import Bools
from bmsd.bus.frames import ERROR, EXTENDED, REMOTE, Frames, Row, from_rows
from bmsd.bus.polling.exchange import PENDING_S, Exchange, answers, reply_start
from bmsd.bus.polling.plan import BROADCAST_IDS, Id, Request
from bmsd.bus.polling.schedule import Schedule, State

log = logging.getLogger(__name__)

LEAST_GAP_S = 0.1
"""From one request to the next, on the whole bus."""
LISTEN_FIRST_S = 5.0
"""After the bus opens, to hear whether another tester is at work. A Leaf's usual poller asks every 4 s."""
GIVE_WAY_S = 30.0
"""After another tester's last frame."""
ECHO_S = 1.0
"""Some adapters hand back the frames that they send, within this time."""
TESTER_IDS: tuple[Id, ...] = (*BROADCAST_IDS, *((can_id, False) for can_id in range(0x7E0, 0x7E8)))
"""Where OBD testers ask."""

_TOLD: dict[State, str] = {
    "asking": "is being asked",
    "asleep": "is not asked while it sends nothing by itself",
    "idle": "is asked only rarely while no current flows, so that the car can sleep",
    "unanswered": "does not answer, and is asked again later; if it is awake, check that listen-only mode is off",
    "giving_way": "is not asked while another tester is at work; the replies to that one are read",
}


class Poller:
    def __init__(self, schedules: Mapping[str, Schedule], decoded: Collection[Id] = ()) -> None:
        """`schedules` go by their packs' names. `decoded` are the packs' own ids, which are no tester's."""
        self.schedules = schedules
        self._routes = {request.route for each in schedules.values() for request in each.plan.requests}
        self._tester_ids = {route.request_id for route in self._routes} | (set(TESTER_IDS) - set(decoded))
        self._watched = self._tester_ids | {route.reply_id for route in self._routes}
        self.ids = self._watched.union(*(each.plan.unasked for each in schedules.values()))
        """The frames that it must be shown."""
        self._running: tuple[Schedule, Exchange] | None = None
        self._next_request_s = math.inf
        self._other_tester_s = -math.inf
        self._sent: list[tuple[float, Id, bytes]] = []
        self._overdue: list[tuple[float, Request]] = []
        """Requests that got no answer in time, with the time until which one may still come."""
        self._told: dict[str, State] = {}
        self._refused: set[Request] = set()

    @property
    def busy(self) -> bool:
        """Whether `step` should be called often, though no frames come."""
        return any(each.state == "asking" for each in self.schedules.values())

    def begin(self, now_s: float) -> None:
        """The bus has been opened, or opened again."""
        self._running, self._next_request_s = None, now_s + LISTEN_FIRST_S

    def hear(self, frames: Frames) -> Frames:
        """Gives the frames back, without the adapter's echoes of what was sent."""
        for schedule in self.schedules.values():
            if len(times_s := frames.time_s[_among(frames, schedule.plan.unasked)]):
                schedule.note_unasked(float(times_s[-1]))
        watched = _among(frames, self._watched)
        kept = np.ones(len(frames), np.bool_)
        for index, (time_s, can_id, flags, data, _) in zip(watched.nonzero()[0], frames[watched].rows(), strict=True):
            key = (can_id, bool(flags & EXTENDED))
            if self._is_echo(key, data, time_s):
                kept[index] = False
            elif key in self._tester_ids or not self._hear_reply(key, data, time_s):
                self._other_tester_s, self._running = time_s, None
        return frames if kept.all() else frames[kept]

    def step(self, now_s: float, channel: str = "") -> Frames:
        """The frames to send now."""
        self._sent = [sent for sent in self._sent if now_s - sent[0] < ECHO_S]
        self._overdue = [overdue for overdue in self._overdue if now_s < overdue[0]]
        if self._running and self._running[1].is_over(now_s):
            self._finish(*self._running, now_s)
        self._update(now_s)
        if self._running is None and now_s >= self._next_request_s:
            self._ask(now_s)
        rows: list[Row] = []
        if self._running:
            key = self._running[1].request.route.request_id
            for data in self._running[1].take_outbox():
                self._sent.append((now_s, key, data))
                rows.append((now_s, key[0], EXTENDED * key[1], data, channel))
        return from_rows(rows)

    def _is_echo(self, key: Id, data: bytes, time_s: float) -> bool:
        for sent in self._sent:
            if sent[1:] == (key, data) and time_s - sent[0] < ECHO_S:
                self._sent.remove(sent)
                return True
        return False

    def _hear_reply(self, key: Id, data: bytes, time_s: float) -> bool:
        """False for a reply that we did not ask for: its tester may be behind a gateway, and unseen."""
        start = next(filter(None, (reply_start(each, data) for each in self._routes if each.reply_id == key)), None)
        if self._running:
            exchange = self._running[1]
            if exchange.request.route.reply_id == key and (start is None or answers(exchange.request, start)):
                exchange.hear(data, start, time_s)
                return True
        return start is None or any(answers(request, start) for _, request in self._overdue)

    def _finish(self, schedule: Schedule, exchange: Exchange, now_s: float) -> None:
        request, self._running = exchange.request, None
        schedule.note_outcome(request, exchange.answered, now_s)
        if not exchange.answered:
            self._overdue.append((now_s + PENDING_S, request))
        elif exchange.refusal is not None and request not in self._refused:
            self._refused.add(request)
            log.warning(
                'The controller at 0x%X refuses the request "%s", with code 0x%02X; check it in the pack file.',
                *(request.route.request_id[0], request, exchange.refusal),
            )

    def _update(self, now_s: float) -> None:
        for name, schedule in self.schedules.items():
            if now_s - self._other_tester_s < GIVE_WAY_S:
                schedule.state = "giving_way"
            else:
                schedule.update(now_s)
            if schedule.state != self._told.get(name) and not schedule.is_trying:
                self._told[name] = schedule.state
                level = logging.WARNING if schedule.state == "unanswered" else logging.INFO
                log.log(level, "Pack %s %s.", name, _TOLD[schedule.state])

    def _ask(self, now_s: float) -> None:
        asking = (each for each in self.schedules.values() if each.state == "asking")
        waiting = [(each.lateness(request, now_s), each, request) for each in asking for request in each.plan.requests]
        if waiting and (latest := max(waiting, key=lambda each: each[0]))[0] >= 0:
            _, schedule, request = latest
            schedule.note_asked(request, now_s)
            self._running, self._next_request_s = (schedule, Exchange(request, now_s)), now_s + LEAST_GAP_S


def _among(frames: Frames, ids: Iterable[Id]) -> Bools:
    keys = 2 * frames.can_id.astype(np.int64) + (frames.flags & EXTENDED)
    keys[frames.flags & (ERROR | REMOTE) != 0] = -1
    listed: Bools = (keys[:, None] == [2 * can_id + extended for can_id, extended in ids]).any(axis=1)
    return listed
