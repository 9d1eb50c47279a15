"""What an ELM327 or STN adapter prints while it monitors (AT MA) with headers on. It has no timestamps.

1548883001C1DED1F00        an 11-bit id has three digits and a 29-bit id eight; spaces may part the bytes
"""

import math
import re

from bmsd.bus.formats.text import LineFormat, frame
from bmsd.bus.frames import EXTENDED, Row

_STANDARD = re.compile(r"([0-7][0-9A-F]{2})((?: ?[0-9A-F]{2}){0,8})")
_EXTENDED = re.compile(r"([01][0-9A-F](?: ?[0-9A-F]{2}){3})((?: ?[0-9A-F]{2}){0,8})")
_CHATTER = re.compile(r">|AT|ST|OK|\?|BUFFER FULL|ELM327|SEARCHING|NO DATA|CAN ERROR")


class Elm327(LineFormat):
    name = "ELM327"
    states_length = False

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        # The adapter hears one size of id at a time. A line that lost a digit looks like the other size.
        lines = [line.strip() for line in head.decode(errors="replace").split("\n")]
        standard, extended = (sum(bool(form.fullmatch(line)) for line in lines) for form in (_STANDARD, _EXTENDED))
        self._form, self._flags = (_EXTENDED, EXTENDED) if extended > standard else (_STANDARD, 0)

    def recognises(self, line: str) -> bool:
        line = line.strip()
        is_frame = _STANDARD.fullmatch(line) or _EXTENDED.fullmatch(line)
        return bool(is_frame and len(line) > 6 and re.search("[A-F]", line))  # not just a column of numbers

    def parse(self, line: str) -> Row | None:
        if match := self._form.fullmatch(line):
            return frame(math.nan, int(match[1].replace(" ", ""), 16), self._flags, bytes.fromhex(match[2]))
        if _CHATTER.match(line):
            return None
        raise ValueError(line)
