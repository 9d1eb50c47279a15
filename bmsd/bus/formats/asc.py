"""Vector's ASC text logs.

    0.030609 1  5F4  Rx   d 8 00 09 1E 5B 00 00 00 01
    0.031000 CANFD   1 Rx  123  Name  1 0 9 12 00 11 ...  duration bits flags crc ...

python-can's reader ignores relative timestamps, and gives a cut line as a whole frame.
"""

import re

from bmsd.bus.formats.text import LineFormat, are_intervals, data_bytes, frame, number, unix_s
from bmsd.bus.frames import CLASSIC_BYTES, ERROR, EXTENDED, FD, REMOTE, Row

FD_FLAG, REMOTE_FLAG = 0x1000, 0x10
"""In the flags at the end of a CANFD line, which may hold a classic frame too."""
MAX_DATE_CHARS = 100

_MONTHS = ("jan", "feb", "m.{1,2}r", "apr", "ma[yi]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]")
_DATE = re.compile(r"(\S+) +(\d+) +(\d+):(\d+):([\d.]+) *(am|pm)? +(\d{4})$")
_HEADER = re.compile(r"date |base |(no )?internal events|(begin|end) +triggerblock")
_STAMP = re.compile(rb"^ *(\d+\.\d+) ", re.MULTILINE)


class Asc(LineFormat):
    name = "ASC"
    titles = ("base hex", "base dec")

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._base = 16
        self._start_s = self._elapsed_s = 0.0
        self._relative = self._triggered = False
        # Some converters write "timestamps relative" over times that count from the start.
        self._may_be_relative = are_intervals(_STAMP, head, unsure=True)

    def parse(self, line: str) -> Row | None:
        if not line[0].isdigit():
            self._header(line.lower())
            return None
        stamp, channel, *words = line.split()
        self._elapsed_s = number(stamp) + (self._elapsed_s if self._relative else 0.0)
        time_s = self._start_s + self._elapsed_s
        if channel == "CANFD":
            return self._fd(time_s, words)
        return self._classic(time_s, channel, words) if channel.isdigit() else None

    def _header(self, line: str) -> None:
        if not _HEADER.match(line):
            raise ValueError(line)
        if line.startswith("base"):
            self._base = 10 if "dec" in line else 16
            self._relative = "relative" in line and self._may_be_relative
        elif line.startswith("date"):
            self._start_s, self._elapsed_s, self._triggered = _date_s(line), 0.0, False
        elif line.startswith("begin") and not self._triggered:
            self._start_s, self._triggered = _date_s(line) or self._start_s, True

    def _classic(self, time_s: float, channel: str, words: list[str]) -> Row | None:
        if words[0].lower() == "errorframe":
            return frame(time_s, 0, ERROR, b"", channel)
        if words[1] not in ("Rx", "Tx"):
            if words[2:3] in (["d"], ["r"]) and words[1] != "TxRq":
                raise ValueError("no direction")
            return None  # statistics, a request to send, or another event
        named = words[-3:-1] == ["ID", "="]  # then the column of ids may hold the message's name
        can_id, flags = _id(words[-1], 10) if named else _id(words[0], self._base)
        if words[2].lower() == "r":
            return frame(time_s, can_id, flags | REMOTE, b"", channel)
        if words[2].lower() != "d":
            raise ValueError(words[2])
        length = min(int(words[3], self._base), CLASSIC_BYTES)
        return frame(time_s, can_id, flags, data_bytes(words[4:], length, self._base), channel)

    def _fd(self, time_s: float, words: list[str]) -> Row | None:
        channel, direction, id_text, *words = words
        if id_text.lower() == "errorframe":
            return frame(time_s, 0, ERROR, b"", channel)
        if direction == "TxRq":
            return None
        _brs, _esi, _code, length, *words = words if words[0].isdigit() else words[1:]
        can_id, flags = _id(id_text, self._base)
        data = data_bytes(words, int(length), self._base)
        marks = int(words[len(data) + 2], 16) if len(words) > len(data) + 2 else FD_FLAG
        flags |= (FD if marks & FD_FLAG else 0) | (REMOTE if marks & REMOTE_FLAG else 0)
        return frame(time_s, can_id, flags, data, channel)


def _id(text: str, base: int) -> tuple[int, int]:
    return (int(text[:-1], base), EXTENDED) if text[-1] in "xX" else (int(text, base), 0)


def _date_s(line: str) -> float:
    """The time in a line such as `date Wed Nov 5 09:37:40.120 pm 2025`, in English or German; 0 if unreadable."""
    match = _DATE.search(line[:MAX_DATE_CHARS])
    if not match:
        return 0.0
    name, day, hour, minute, second, half, year = match.groups()
    month = next((index for index, pattern in enumerate(_MONTHS, 1) if re.match(pattern, name)), 0)
    hours = int(hour) % 12 + 12 * (half == "pm") if half and int(hour) <= 12 else int(hour)
    midnight_s = unix_s(int(year), month, int(day))
    return midnight_s and midnight_s + 3600 * hours + 60 * int(minute) + float(second)
