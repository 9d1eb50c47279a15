"""What candump prints on the screen, with any kind of timestamp or none; and Battery-Emulator's log, which mimics it.

(1660146828.100594)  can0  1DB   [8]  00 04 C2 62 00 00 03 B6
"""

import math
import re
from datetime import UTC, datetime

from bmsd.bus.formats.text import LineFormat, are_intervals, data_bytes, frame, groups, number
from bmsd.bus.frames import ERROR, EXTENDED, FD, MAX_EXTENDED_ID, REMOTE, Row

_LINE = re.compile(
    r"(?:\(([^()]+)\)\s*)?(\S+)\s+(?:[RT]X\s+[B-]\s+[E-]\s+)?([0-9A-Fa-f]{1,8})\s+(?:\[(\d\d?)\]|\{[0-9A-F]\})\s*(.*)"
)
_STAMP = re.compile(rb"^ *\((\d{3}\.\d{6,9})\)", re.MULTILINE)
_ERROR_DETAIL = re.compile(r"[a-z]+(-[a-z]+)+(\{.*\})?")
"""The lines that `candump -e` adds below an error frame."""
_EMULATOR_LINE = re.compile(r"\([\d.]+\) [RT]X\d+ ", re.IGNORECASE)


class CandumpScreen(LineFormat):
    name = "candump screen"

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._intervals = are_intervals(_STAMP, head, unsure=False)  # `-t d` prints just as `-t z` does
        self._elapsed_s = 0.0
        self._stamped = False

    def parse(self, line: str) -> Row | None:
        if _ERROR_DETAIL.fullmatch(line):
            return None
        stamp, channel, id_text, length, rest = groups(_LINE, line)
        time_s, can_id = self._time_s(stamp), int(id_text, 16)
        flags = (EXTENDED if len(id_text) == 8 else 0) | (FD if len(length) == 2 else 0)
        if can_id >> 29 == 1:
            can_id, flags = can_id & MAX_EXTENDED_ID, ERROR
        if rest.startswith("remote"):
            return frame(time_s, can_id, flags | REMOTE, b"", channel)
        words = rest.split()
        base = 2 if words and len(words[0]) == 8 else 16
        return frame(time_s, can_id, flags, data_bytes(words, int(length or 8), base), channel)

    def _time_s(self, stamp: str) -> float:
        if not stamp:
            if self._stamped:
                raise ValueError("its timestamp is lost")
            return math.nan
        self._stamped = True
        if ":" in stamp:
            return datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
        self._elapsed_s = number(stamp) + (self._elapsed_s if self._intervals else 0.0)
        return self._elapsed_s


class BatteryEmulator(CandumpScreen):
    name = "Battery-Emulator"

    def __init__(self, head: bytes = b"") -> None:
        super().__init__()
        self._stamped = True

    def recognises(self, line: str) -> bool:
        return _EMULATOR_LINE.match(line.lstrip()) is not None and super().recognises(line)
