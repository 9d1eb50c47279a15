"""When a daemon saves each pack: often where a power cut is likely or costly, and otherwise sparing the disk."""

import asyncio
import time
from collections.abc import Collection

from bmsd.service.packs import ServedPack

SHORTEST_S, LONGEST_S = 30.0, 600.0
"""The time between a pack's checkpoints."""
SHARE_OF_A_RUN = 1 / 60
"""Between those bounds, a power cut loses this share of the time since the start. A gateway that goes off with the
ignition thus saves every 30 s of a trip, and one that stays on does not wear out its card."""
PAUSE_PER_SAVING = 3.0
"""The least pause after a checkpoint, as a multiple of the time that it took."""


class Saver:
    """One pack's checkpoints. It is given turns `SHORTEST_S` apart, and passes over those that are not needed."""

    def __init__(self, pack: ServedPack) -> None:
        self._pack = pack
        self._turns = self._saved_turn = 0
        self._saved_alarms: object = None

    def take_turn(self) -> bool:
        """Whether a checkpoint was due. News of an alarm is saved at once, and a bus that falls silent is such news."""
        self._turns += 1
        snapshot = self._pack.snapshot()
        alarms = snapshot.alarms_raised, {(alarm.id, alarm.cell) for alarm in snapshot.alarms}
        urgent = alarms != self._saved_alarms or any(alarm.severity == "critical" for alarm in snapshot.alarms)
        most_turns = min(self._turns * SHARE_OF_A_RUN, LONGEST_S / SHORTEST_S)
        if not urgent and self._turns + 1 - self._saved_turn <= most_turns:
            return False
        self._saved_turn, self._saved_alarms = self._turns, alarms
        self._pack.checkpoint()
        return True


async def save_regularly(packs: Collection[ServedPack], every_s: float | None) -> None:
    """The packs' turns are spread evenly over the time. With `every_s`, each is saved that often in any case."""
    turns = [pack.checkpoint if every_s else Saver(pack).take_turn for pack in packs]
    due_s, spent_s = time.monotonic(), 0.0
    while True:
        for turn in turns:
            due_s = max(due_s + (every_s or SHORTEST_S) / len(turns), time.monotonic() + PAUSE_PER_SAVING * spent_s)
            await asyncio.sleep(due_s - time.monotonic())
            began_s = time.thread_time()
            turn()
            spent_s = time.thread_time() - began_s
