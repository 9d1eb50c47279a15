"""A battery on a bus with a poller, in simulated time. It frames its replies by hand, and waits for flow control."""

from bmsd.bus.frames import from_rows
from bmsd.bus.polling.plan import PollPlan, Request, Route
from bmsd.bus.polling.poller import Poller
from bmsd.bus.polling.schedule import Schedule

REQUEST, REPLY, STATUS = 0x79B, 0x7BB, 0x1DB
ROUTE = Route((REQUEST, False), (REPLY, False))
CELLS = b"\x61\x02" + bytes(range(196))


def plan(*requests, unasked=True, route=ROUTE, rests=None):
    """Each request as its hex and its period."""
    asked = tuple(Request(route, bytes.fromhex(data), every_s) for data, every_s in requests or [("2102", 4)])
    return PollPlan(asked, frozenset([(STATUS, False)] * unasked), not unasked if rests is None else rests)


class Car:
    def __init__(self, plan, capacity_ah=100):
        self.schedule = Schedule(plan, capacity_ah)
        self.poller = Poller({"car": self.schedule})
        self.now_s, self.current_a = 0.0, 0.0
        self.talks, self.answers, self.echoes = bool(plan.unasked), True, False
        self.reply = lambda request: CELLS if request == b"\x21\x02" else bytes([request[0] + 0x40]) + request[1:]
        self.sent = []
        """What the poller sent: time, id and data."""
        self.finished = 0
        """Long replies that were let through to their end."""
        self._coming, self._rest = [], []
        self._address = plan.requests[0].route.addresses
        self.poller.begin(0.0)

    def put(self, can_id, data):
        self._coming.append((can_id, bytes.fromhex(data) if isinstance(data, str) else data))

    def run(self, seconds):
        """Gives the times of the requests that were sent meanwhile."""
        first, end_s = len(self.sent), self.now_s + seconds
        while self.now_s < end_s:
            self.now_s += 0.0625 if self.poller.busy else 1
            coming, self._coming = self._coming + [(STATUS, bytes(8))] * self.talks, []
            if coming:
                kept = self.poller.hear(from_rows([(self.now_s, can_id, 0, data, "") for can_id, data in coming]))
                assert not self.echoes or REQUEST not in kept.can_id
            for _, can_id, _, data, _ in self.poller.step(self.now_s).rows():
                self.sent.append((self.now_s, can_id, data))
                if self.echoes:
                    self.put(can_id, data)
                if self.answers and can_id == REQUEST:
                    self._obey(data[bool(self._address) :])
        return [time_s for time_s, _, data in self.sent[first:] if data[bool(self._address)] < 0x10]

    def _obey(self, data):
        prefix = bytes(self._address[1:]) if self._address else b""
        room = 7 - len(prefix)
        if data[0] == 0x30:
            count = data[1] or len(self._rest)
            frames, self._rest = self._rest[:count], self._rest[count:]
            self.finished += bool(frames) and not self._rest
        elif len(reply := self.reply(data[1 : 1 + data[0]])) <= room:
            frames = [bytes([len(reply)]) + reply]
            self.schedule.note_current(self.current_a, self.now_s)
        else:
            frames = [bytes([0x10, len(reply)]) + reply[: room - 1]]
            starts = enumerate(range(room - 1, len(reply), room), 1)
            self._rest = [bytes([0x20 | number % 16]) + reply[start : start + room] for number, start in starts]
        for frame in frames:
            self.put(REPLY, prefix + frame)
