"""The CRTD logs of the Open Vehicle Monitoring System, and of SavvyCAN.

1632426782.096037 1R11 390 04 00 00 00 00 80 3c 07
"""

import re

from bmsd.bus.formats.text import LineFormat, data_bytes, frame, groups, number
from bmsd.bus.frames import EXTENDED, Row

_LINE = re.compile(r"(-?[\d.,]+)\s+(\d*)(?:[RT](11|29)|C[A-Z]{2})(?:\s+(.*))?")


class Crtd(LineFormat):
    name = "CRTD"
    states_length = False

    def parse(self, line: str) -> Row | None:
        stamp, channel, id_bits, rest = groups(_LINE, line)
        if not id_bits:
            return None  # a comment, an event or a status
        id_text, *words = rest.split()
        flags = EXTENDED if id_bits == "29" else 0
        return frame(number(stamp), int(id_text, 16), flags, data_bytes(words, len(words)), channel or "1")
