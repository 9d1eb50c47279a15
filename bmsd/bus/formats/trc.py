"""PEAK's TRC traces, versions 1.0 to 3.0.

    1)      1059.9  Rx         0300  7  00 00 00 00 04 00 00           1.1; 1.0 has no type, 1.2 and 1.3 a bus too
    1      1059.900 DT 1      0300 Rx -  7    00 00 00 00 04 00 00     from 2.0, in the columns that the header names

python-can's reader takes version 1.2 and 3.0 for 1.0, and stops at a damaged line.
"""

import re

from bmsd.bus.formats.text import LineFormat, data_bytes, frame, groups, number, unix_s
from bmsd.bus.frames import CLASSIC_BYTES, ERROR, EXTENDED, FD, FD_LENGTHS, REMOTE, Row

EPOCH_S = unix_s(1899, 12, 30)
"""$STARTTIME counts days from here."""
STATUS_ID = "FFFFFFFF"
USUAL_COLUMNS = {"2.0": "NOTIdlD", "2.1": "NOTBIdRLD"}
FRAME_TYPES = {"DT": 0, "RR": REMOTE, "FD": FD, "FB": FD, "FE": FD, "BI": FD}
OTHER_TYPES = ("ST", "EC", "EV", "XL", "PE", "OF", "EN")
"""Status, error counters, events and CAN XL."""

_VERSION_1 = re.compile(
    r"\d+\)\s*([\d.,]+)\s+(?:(?:(\d+)\s+)?(Rx|Tx|Warng|Error)\s+)?([0-9A-Fa-f]{3,8})\s+(?:-\s+)?(\d+)(?:\s+(.*))?"
)
_SETTING = re.compile(r";\$(FILEVERSION|STARTTIME|COLUMNS)=([^;]+)")


class Trc(LineFormat):
    name = "TRC"
    titles = (";$FILEVERSION",)

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._start_s = 0.0
        self._columns = ""

    def parse(self, line: str) -> Row | None:
        if not line.startswith(";"):
            return self._version_2(line.split()) if self._columns else self._version_1(line)
        if setting := _SETTING.match(line):
            value = setting[2].strip()
            if setting[1] == "STARTTIME":
                self._start_s = number(value) and EPOCH_S + 86400 * number(value)
            else:
                self._columns = value.replace(",", "") if setting[1] == "COLUMNS" else USUAL_COLUMNS.get(value, "")
        return None

    def _version_1(self, line: str) -> Row | None:
        offset_ms, channel, kind, id_text, length, data = groups(_VERSION_1, line)
        time_s = self._start_s + number(offset_ms) / 1000
        if kind == "Warng" or id_text == STATUS_ID:
            return None
        if kind == "Error" or data.startswith("ERROR"):
            return frame(time_s, 0, ERROR, b"", channel or "1")
        return _frame(time_s, id_text, REMOTE if data.startswith("RTR") else 0, int(length), data.split(), channel)

    def _version_2(self, words: list[str]) -> Row | None:
        fields = dict(zip(self._columns, words, strict=False))
        time_s, kind, channel = self._start_s + number(fields["O"]) / 1000, fields["T"], fields.get("B", "")
        if kind in OTHER_TYPES:
            return None
        if kind == "ER":
            return frame(time_s, 0, ERROR, b"", channel or "1")
        flags, data = FRAME_TYPES[kind], words[len(self._columns) - 1 :]
        length = int(fields.get("l") or fields["L"])
        if flags & FD and "l" not in fields and length < len(FD_LENGTHS):
            length = FD_LENGTHS[length]
        return _frame(time_s, fields["I"], flags, length, data, channel)


def _frame(time_s: float, id_text: str, flags: int, length: int, words: list[str], channel: str) -> Row:
    if not flags & FD and len(words) == CLASSIC_BYTES < length < len(FD_LENGTHS):
        length = CLASSIC_BYTES  # a classic frame may have a length code up to 15
    data = b"" if flags & REMOTE else data_bytes(words, length)
    return frame(time_s, int(id_text, 16), flags | (EXTENDED if len(id_text) > 4 else 0), data, channel or "1")
