"""Serial-line adapters. Their firmware comes in two families, which choose listen-only mode by different commands.

Lawicel's opens the bus silently with L, and takes M for a filter. A CANable's has no L: M1 and M0 set the mode that the
next O opens in, and the mode lasts until the power goes.
"""

import re
import time
from typing import Any

from can.interfaces.slcan import slcanBus

from bmsd.errors import BmsdError

ANSWER_S = 1.0
"""How long the adapter may take to answer V."""
READ_EVERY_S = 0.02
LAWICEL_VERSION = re.compile(r"V\w")
"""Such as "V1013". CANables with other firmware that answers so have Lawicel's commands too."""
CANABLE_VERSION = re.compile(r"\S* \S*(canable|cantact)|\+Board:", re.IGNORECASE)
"""The stock firmware gives its commit and repository. The "CANable 2.5" firmware names its board."""
CANABLE_S7, LAWICEL_S7 = 750_000, 800_000
"""The one command whose bit rate differs between the families."""


class Slcan(slcanBus):
    _BITRATES = slcanBus._BITRATES | {LAWICEL_S7: "S7"}
    BITRATES = tuple(_BITRATES)
    DATA_BITRATES = tuple(filter(None, slcanBus._DATA_BITRATES))

    def __init__(self, channel: str, **options: Any) -> None:
        self.warnings: list[str] = []
        self.unread = ""
        """What an adapter sent in place of an answer to V. Some bridges ignore every command, and just send frames."""
        self._bitrate: int | None = None
        self._setup: list[str] = []
        super().__init__(channel, **options)

    def set_bitrate(self, bitrate: int, data_bitrate: int | None = None) -> None:
        """Kept for `open`. python-can would open the bus here, before the firmware is known."""
        self._bitrate = bitrate
        self._setup = [self._BITRATES[bitrate], *([self._DATA_BITRATES[data_bitrate]] if data_bitrate else [])]

    def set_bitrate_reg(self, btr: str) -> None:
        self._setup = [f"s{btr}"]

    def open(self) -> None:
        self.close()  # both families ignore settings while the bus is open, as a killed program leaves it
        canable = self._is_canable()
        if canable and self._bitrate == LAWICEL_S7:
            raise BmsdError(f"a CANable's firmware would run at {CANABLE_S7} bit/s in place of {LAWICEL_S7}")
        if not canable and self._bitrate == CANABLE_S7:
            self.warnings.append(f"this is no CANable, and may run at {LAWICEL_S7} bit/s in place of {CANABLE_S7}")
        if canable is None and self._listen_only:
            self.warnings.append(
                "the adapter does not name its firmware, so it is opened with Lawicel's listen-only command; "
                "if no frames come, add --no-listen-only, or listen_only = false in the config"
            )
        opening = ["M1" if self._listen_only else "M0", "O"] if canable else ["L" if self._listen_only else "O"]
        for command in (*self._setup, *opening):
            self._write(command)

    def _is_canable(self) -> bool | None:
        """None if the adapter does not say."""
        self._write("V")
        heard, end_s = "", time.monotonic() + ANSWER_S
        while time.monotonic() < end_s:
            time.sleep(READ_EVERY_S)
            heard += self.serialPortOrig.read(4096).decode("latin-1")
            for line in re.split("[\r\n\a]", heard)[:-1]:
                if LAWICEL_VERSION.match(line):
                    return False
                if CANABLE_VERSION.match(line):
                    return True
        self.unread = heard
        return None
