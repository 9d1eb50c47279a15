"""What a pack may be asked."""

from dataclasses import dataclass
from typing import TypeAlias

from bmsd.bus.frames import CLASSIC_BYTES

Id: TypeAlias = tuple[int, bool]
"""A frame's id, and whether it has 29 bits."""

READ_SERVICES = (0x01, 0x21, 0x22)
"""OBD's current data, KWP2000's read by local identifier, and UDS's read by identifier. None changes anything."""
BROADCAST_IDS: tuple[Id, ...] = ((0x7DF, False), (0x18DB33F1, True))
"""Every controller of a car answers a request on these."""


@dataclass(frozen=True, slots=True)
class Route:
    """The way to one controller and back, over ISO-TP."""

    request_id: Id
    reply_id: Id
    addresses: tuple[int, int] | None = None
    """The byte that starts each frame of a request, and of a reply, under extended addressing."""
    padding: int | None = 0
    block_size: int = 0
    separation_ms: int = 0


@dataclass(frozen=True, slots=True)
class Request:
    """No other kind can be made than a read that fits one frame."""

    route: Route
    data: bytes
    every_s: float

    def __post_init__(self) -> None:
        room = CLASSIC_BYTES - 1 - bool(self.route.addresses)
        if not self.data or self.data[0] not in READ_SERVICES:
            raise ValueError(f'"{self}" is no read; bmsd sends only the services 01, 21 and 22')
        if not 2 <= len(self.data) <= room:
            raise ValueError(f'"{self}" should be a service and what to read, in at most {room} bytes')

    def __str__(self) -> str:
        return self.data.hex(" ").upper()


@dataclass(frozen=True, slots=True)
class PollPlan:
    requests: tuple[Request, ...]
    unasked: frozenset[Id]
    """The frames that the pack sends by itself, which show that it is awake."""
    rests_when_idle: bool
    """Whether to stop asking while no current flows."""
