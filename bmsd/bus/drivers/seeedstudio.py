"""Seeed's USB-CAN Analyzer. python-can takes the error of an unplugged port for a silent bus."""

from typing import Any

import can
from can.interfaces.seeedstudio import SeeedBus


class Seeed(SeeedBus):
    BITRATES = tuple(SeeedBus.BITRATE)

    def __init__(self, channel: str, **options: Any) -> None:
        super().__init__(channel, **options)  # type: ignore[no-untyped-call]
        self._read_port, self.ser.read = self.ser.read, self._read

    def _read(self, size: int = 1) -> bytes:
        try:
            return bytes(self._read_port(size))
        except OSError as error:
            raise can.CanOperationError(str(error)) from None
