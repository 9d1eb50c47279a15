"""Taking frames from an open python-can bus, many at a time."""

import contextlib
import select
import time
from typing import Any

import can

from bmsd.bus import clock
from bmsd.bus.frames import Frames, Row, from_rows, message_row
from bmsd.bus.slcan_lines import SlcanLines

GATHER_S = 0.005
"""How long frames gather into a batch: short beside a cell's response, long enough to share the cost of waking."""
PATIENCE_S = 0.2
"""The longest wait for a frame, and so for a stop."""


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
        self.gather_s = GATHER_S
        """How long it may then wait for more, if that saves work and costs no frame its own time."""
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
    TERMINAL_BYTES = 4096
    """The most that a terminal hands over at a time."""

    def __init__(self, bus: Any, channel: str) -> None:
        super().__init__(bus, channel)
        self._port = bus.serialPortOrig
        self._port.timeout = 0
        self._lines = SlcanLines(channel, bus.unread.encode("latin-1"))

    def receive(self) -> Frames:
        self._wait(self.patience_s)
        end_s, pieces = clock.now() + self.gather_s, [self._read()]
        with contextlib.suppress(OSError):  # the next call meets the error again, and these frames are not lost
            while (left_s := end_s - clock.now()) > 0 and self._wait(left_s):
                pieces.append(self._read())
        return self._lines.frames(pieces)

    def _wait(self, most_s: float) -> bool:
        """Whether there may be something to read."""
        try:
            return bool(select.select([self._port], [], [], most_s)[0])
        except OSError:  # not every kind of port can be waited for; then it is polled
            return True

    def _read(self) -> tuple[float, bytes]:
        """The time, and what came by then. The lines get that time, so the port is read often whatever the batch."""
        time.sleep(GATHER_S)
        data = more = self._port.read(self.READ_BYTES)
        with contextlib.suppress(OSError):
            while len(more) >= self.TERMINAL_BYTES // 2 and len(data) < self.READ_BYTES:
                data += (more := self._port.read(self.READ_BYTES))
        return clock.now(), data

    def take_dropped(self) -> int:
        count, self._lines.garbled = self._lines.garbled, 0
        return count
