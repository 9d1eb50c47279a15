"""BUSMASTER's logs, in hexadecimal or decimal, with any of its three clocks.

22:20:14:9920 Rx 1 0x21A s 8 FE 36 12 FE 69 05 07 AD
"""

import re

from bmsd.bus.formats.text import LineFormat, data_bytes, frame, groups, unix_s
from bmsd.bus.frames import ERROR, EXTENDED, FD, REMOTE, Row

DAY_S = 86400

_LINE = re.compile(r"(\d+):(\d\d?):(\d\d?):(\d{1,4})\s+[RT]x\s+(\d+)\s+(\w+)\s+(ERR|[sx]r?(?:-?fd)?)\b\s*(.*)")
_START = re.compile(r"START DATE AND TIME (\d+):(\d+):(\d+) (\d+):(\d+):(\d+)")
_MODE = re.compile(r"(SYSTEM|ABSOLUTE|RELATIVE) MODE")


class Busmaster(LineFormat):
    name = "BUSMASTER"
    titles = ("***BUSMASTER",)

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._base, self._mode = 16, "SYSTEM"
        self._midnight_s = self._start_of_day_s = self._latest_of_day_s = 0.0

    def parse(self, line: str) -> Row | None:
        if line.startswith("***"):
            self._header(line.strip("*"))
            return None
        hours, minutes, seconds, fraction, channel, id_text, kind, rest = groups(_LINE, line)
        # BUSMASTER writes four digits of 0.1 ms; SavvyCAN's export writes milliseconds, unpadded.
        fraction_s = int(fraction) / (1e4 if len(fraction) == 4 else 1e3)
        time_s = self._time_s(3600 * int(hours) + 60 * int(minutes) + int(seconds) + fraction_s)
        if kind == "ERR":
            return frame(time_s, 0, ERROR, b"", channel)
        flags = EXTENDED * ("x" in kind) | REMOTE * ("r" in kind) | FD * ("fd" in kind)
        words = rest.split()
        data = b"" if flags & REMOTE else data_bytes(words[1:], int(words[0]), self._base)
        return frame(time_s, int(id_text, self._base), flags, data, channel)

    def _header(self, text: str) -> None:
        if text in ("HEX", "DEC"):
            self._base = 16 if text == "HEX" else 10
        elif mode := _MODE.match(text):
            self._mode = mode[1]
        elif start := _START.match(text):
            day, month, year, hours, minutes, seconds = map(int, start.groups())
            self._midnight_s = unix_s(year, month, day)
            self._start_of_day_s = self._latest_of_day_s = 3600.0 * hours + 60 * minutes + seconds

    def _time_s(self, stamp_s: float) -> float:
        if self._mode == "ABSOLUTE":
            self._latest_of_day_s = self._start_of_day_s + stamp_s
        elif self._mode == "RELATIVE":
            self._latest_of_day_s += stamp_s
        else:  # the time of day: on whichever day is nearest to the frame before
            days = round((self._latest_of_day_s - stamp_s) / DAY_S)
            self._latest_of_day_s = stamp_s + DAY_S * max(days, 0)
        return self._midnight_s + self._latest_of_day_s
