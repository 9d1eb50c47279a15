"""The traces of CAN-Hacker's CARBUS Analyzer and of the older CANHacker. Their clock has only the second of the minute.

03,067853   1   00000004   10A   8   57 15 09 23 03 21 00 04   00000000   text      (tabs between the fields)
03,067 10A 8 57 15 09 23 03 21 00 04
"""

import re

from bmsd.bus.formats.text import LineFormat, data_bytes, frame, groups, number
from bmsd.bus.frames import EXTENDED, FD, FD_LENGTHS, REMOTE, Row

EXTENDED_FLAG, REMOTE_FLAG, FD_FLAG = 0x01, 0x02, 0x10

_CARBUS = re.compile(r"(\d\d?[,.]\d{3,6})\t(\d+)\t(\w{4}|\w{8})\t(\w{1,8})\t(\w\w?)\t([^\t]*)(?:\t.*)?")
_OLDER = re.compile(r"(\d\d[,.]\d{3}) +([0-9A-F]{3}|[0-9A-F]{8}) +([0-8])(?: +(.*))?")


class CanHacker(LineFormat):
    name = "CANHacker"
    titles = ("@ TEXT @",)
    wrap_s = 60.0

    def parse(self, line: str) -> Row | None:
        if line.startswith(("@", "---", "Time ")):
            return None  # a header, or a marker that the user set
        if older := _OLDER.fullmatch(line):
            stamp, id_text, length, rest = older.groups("")
            flags = (EXTENDED if len(id_text) == 8 else 0) | (REMOTE if rest.startswith("RTR") else 0)
            data = b"" if flags & REMOTE else data_bytes(rest.split(), int(length))
            return frame(number(stamp), int(id_text, 16), flags, data, "1")
        stamp, channel, marks, id_text, length, rest = groups(_CARBUS, line)
        bits, words = int(marks, 16), rest.split()
        flags = EXTENDED * bool(bits & EXTENDED_FLAG) | REMOTE * bool(bits & REMOTE_FLAG) | FD * bool(bits & FD_FLAG)
        data = b"" if flags & REMOTE else data_bytes(words, _length(length, len(words)))
        return frame(number(stamp), int(id_text, 16), flags, data, channel)


def _length(text: str, count: int) -> int:
    """The length of a CAN FD frame is written as a count or as its code, in either base."""
    code = int(text) if text.isdecimal() else int(text, 16)
    return count if code < len(FD_LENGTHS) and FD_LENGTHS[code] == count else code
