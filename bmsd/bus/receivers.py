"""Taking frames from an open python-can bus, many at a time."""

import contextlib
import re
import select
import time
from typing import Any

import can

from bmsd.bus import clock
from bmsd.bus.frames import (
    EXTENDED,
    FD,
    FD_LENGTHS,
    MAX_EXTENDED_ID,
    MAX_STANDARD_ID,
    REMOTE,
    Frames,
    Row,
    from_rows,
    message_row,
)

GATHER_S = 0.005
"""How long frames gather into a batch: short beside a cell's response, long enough to share the cost of waking."""
PATIENCE_S = 0.2
"""The longest wait for a frame, and so for a stop."""
SLCAN_FLAGS = {"t": 0, "r": REMOTE, "d": FD, "b": FD, "x": EXTENDED}
SLCAN_FLAGS |= {letter.upper(): SLCAN_FLAGS[letter] | EXTENDED for letter in "trdb"}
"""What the first letter of an slcan line says of its frame."""


class Receiver:
    """Any adapter, through python-can's own reading."""

    link_down = False
    """The adapter is there but switched off, and will work again as it is."""

    def __init__(self, bus: can.BusABC, channel: str, keep_stamps: bool = False) -> None:
        self._bus = bus
        self._channel = channel
        self._keep_stamps = keep_stamps
        self.patience_s = PATIENCE_S
        """The longest that `receive` waits for a frame."""
        self.warnings: list[str] = list(getattr(bus, "warnings", ()))
        """What is amiss with the adapter as it was opened."""

    def receive(self) -> Frames:
        """The next batch, which may be empty. Raises if the adapter is lost."""
        rows: list[Row] = []
        message = self._bus.recv(self.patience_s)
        end_s = clock.now() + GATHER_S
        while message is not None:
            now_s = clock.now()
            rows.append(message_row(message, message.timestamp if self._keep_stamps else now_s, self._channel))
            message = self._bus.recv(end_s - now_s) if now_s < end_s else None
        return from_rows(rows)

    def take_dropped(self) -> int:
        """Frames known to be lost since the last call."""
        return 0


class SlcanReceiver(Receiver):
    """A serial-line adapter. python-can reads its port a byte at a time, which cannot keep up with a busy bus."""

    READ_BYTES = 65536
    LONGEST_LINE = 160

    def __init__(self, bus: Any, channel: str) -> None:
        super().__init__(bus, channel)
        self._port = bus.serialPortOrig
        self._port.timeout = 0
        self._rest: str = bus.unread
        self._garbled = 0

    def receive(self) -> Frames:
        with contextlib.suppress(OSError):  # not every kind of port can be waited for; then it is polled
            select.select([self._port], [], [], self.patience_s)
        time.sleep(GATHER_S)
        data = more = self._port.read(self.READ_BYTES)
        with contextlib.suppress(OSError):  # the next call meets the error again, and these frames are not lost
            while more and len(data) < self.READ_BYTES:  # a terminal hands over 4 kB at a time
                data += (more := self._port.read(self.READ_BYTES))
        *lines, rest = re.split("[\r\n\a]", self._rest + data.decode("latin-1"))
        self._rest = rest[: self.LONGEST_LINE]
        now_s, rows = clock.now(), []
        for line in lines:
            if line[:1] in SLCAN_FLAGS:  # anything else answers a command
                try:
                    rows.append(self._parse(line, now_s))
                except (ValueError, IndexError):
                    self._garbled += 1
        return from_rows(rows)

    def _parse(self, line: str, time_s: float) -> Row:
        flags = SLCAN_FLAGS[line[0]]
        code_at, max_id = (9, MAX_EXTENDED_ID) if flags & EXTENDED else (4, MAX_STANDARD_ID)
        can_id, code = int(line[1:code_at], 16), int(line[code_at], 16)
        length = 0 if flags & REMOTE else FD_LENGTHS[code] if flags & FD else min(code, 8)
        end = code_at + 1 + 2 * length
        if len(line) - end not in (0, 4, 8) or not 0 <= can_id <= max_id:  # some adapters append a timestamp
            raise ValueError(line)
        return time_s, can_id, flags, bytes.fromhex(line[code_at + 1 : end]), self._channel

    def take_dropped(self) -> int:
        count, self._garbled = self._garbled, 0
        return count
