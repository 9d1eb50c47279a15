"""SavvyCAN's own log: `Time Stamp,ID,Extended,Dir,Bus,LEN,D1,...`, at first without `Dir`.

Whole numbers are microseconds, and others seconds. People's converters also write milliseconds under that header.
"""

import logging
from collections import Counter

import numpy as np

from bmsd.bus.formats.columns import ColumnFormat, Layout
from bmsd.bus.formats.text import number
from bmsd.bus.frames import Frames
from bmsd.tables.counters import unix_unit

log = logging.getLogger(__name__)

SHORTEST_FRAME_S = 40e-6
"""No bus carries frames faster."""
HASTY_PERIOD_S = 0.005
"""Some ids come this often, but hardly all of a bus's."""
FEWEST_FRAMES = 50
PAUSES_SHARE = 0.002
"""The share of the steps that are left out of a log's pace, as its pauses."""
_UNITS = {1e3: "milliseconds", 1.0: "seconds"}
_REMEDY = 'give the unit in the heading, as in "Time Stamp [ms]" or "Time Stamp [us]"'


class Gvret(ColumnFormat):
    name = "GVRET"
    layout = Layout("id", "d1", "timestamp", "len", channel="bus", extended="extended")

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._ticks_a_second, self._is_counted, self._warning = 1e6, False, ""
        frames, _ = self.read(head[: head.rfind(b"\n") + 1])
        if self._is_counted and len(frames) >= FEWEST_FRAMES:
            self._check_unit(frames)

    def time_s(self, text: str) -> float:
        if text.lstrip("-").isdecimal():
            self._is_counted, ticks = True, int(text)
            ticks -= 2**64 * (2**63 <= ticks < 2**64)  # some versions write negative times unsigned
            return ticks / self._ticks_a_second
        if "e" in text.lower():
            raise ValueError("rounded by a spreadsheet")
        return number(text)

    def read(self, block: bytes) -> tuple[Frames, list[int]]:
        if self._warning:
            log.warning("%s, %s", self._warning, _REMEDY)
            self._warning = ""
        return super().read(block)

    def _check_unit(self, frames: Frames) -> None:
        """By the pace of the first frames, which were read as microseconds."""
        steps_s = np.sort(np.abs(np.diff(frames.time_s)))
        if not (span_s := steps_s[: len(steps_s) - int(PAUSES_SHARE * len(steps_s))].sum()):
            return
        gap_s = span_s / np.bincount(frames.channel).max()
        unix_s = unix_unit(1e6 * frames.time_s[0])[1]
        if gap_s < SHORTEST_FRAME_S:
            self._ticks_a_second = 1.0 if unix_s == 1 or 1e3 * gap_s < SHORTEST_FRAME_S else 1e3
            self._warning = (
                f"Reading the GVRET log's stamps as {_UNITS[self._ticks_a_second]}, since in microseconds its frames "
                "would come faster than any bus carries them. If that is wrong"
            )
        elif unix_s == 1e-3 or span_s < HASTY_PERIOD_S * np.median([*Counter(frames.can_id.tolist()).values()]):
            why = "they look like Unix time" if unix_s == 1e-3 else "its ids come very often"
            self._warning = (
                f"Reading the GVRET log's stamps as microseconds, though {why}. If they are milliseconds, every "
                "charge and capacity is a thousand times too small. To settle it"
            )
