"""Which bus to open, and how."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bmsd.errors import BmsdError


@dataclass(frozen=True)
class BusSettings:
    interface: str
    channel: str
    bitrate: int | None = None
    data_bitrate: int | None = None
    """The bit rate of CAN FD's data phase. Giving it implies `fd`."""
    fd: bool = False
    listen_only: bool = True
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Passed to python-can as they are, overriding those that bmsd sets."""

    def __post_init__(self) -> None:
        for rate in (self.bitrate, self.data_bitrate):
            if rate is not None and rate < 1000:
                raise BmsdError(f"a bit rate of {rate} is too low for CAN; give it in bits a second, such as 500000")
        if self.data_bitrate and not self.bitrate:
            raise BmsdError("a data bit rate is given without a bit rate; give both")

    def __str__(self) -> str:
        return f"{self.interface} {self.channel}"
