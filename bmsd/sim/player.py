"""Sending a recording onto a bus in real time."""

import logging
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterable

import can

from bmsd.bus.adapters import describe
from bmsd.bus.frames import ERROR, Frames, to_messages
from bmsd.bus.settings import BusSettings
from bmsd.errors import BmsdError

log = logging.getLogger(__name__)

VIRTUAL_INTERFACES = ("virtual", "udp_multicast")
VIRTUAL_LINKS = ("vcan", "vxcan")
SEND_PATIENCE_S = 2.0
"""A transmit queue that stays full for this long is not being emptied."""
RETRY_S = 0.002
LONG_SILENCE_S = 60.0

# From the Linux headers rtnetlink.h and if_link.h.
RTM_GETLINK, NLM_F_REQUEST, IFLA_LINKINFO, IFLA_INFO_KIND, ATTRIBUTE_TYPE_MASK = 18, 1, 18, 1, 0x3FFF
LINK_REQUEST = struct.Struct("=IHHIIBxHiII")
ATTRIBUTE = struct.Struct("=HH")


def require_virtual(settings: BusSettings) -> None:
    """Refuse a bus that may be a vehicle's. A SocketCAN device is judged by its driver, not by its name."""
    if settings.interface in VIRTUAL_INTERFACES:
        return
    if settings.interface == "socketcan" and sys.platform == "linux":
        try:
            if link_kind(settings.channel) in VIRTUAL_LINKS:
                return
        except (OSError, ValueError):
            raise BmsdError(
                f'there is no network device "{settings.channel}"; make a virtual one with '
                "`sudo ip link add vcan0 type vcan && sudo ip link set vcan0 up`"
            ) from None
    raise BmsdError(
        f"{settings} is not a virtual bus, and a vehicle or charger on it would act on these frames; "
        "if nothing on it can come to harm, add --force"
    )


def link_kind(device: str) -> str:
    """The type that `ip -details link` shows, or "" for a device that has none."""
    index = socket.if_nametoindex(device)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(LINK_REQUEST.pack(LINK_REQUEST.size, RTM_GETLINK, NLM_F_REQUEST, 0, 0, 0, 0, index, 0, 0))
        attributes = kernel.recv(65_536)[LINK_REQUEST.size :]
    return _attribute(_attribute(attributes, IFLA_LINKINFO), IFLA_INFO_KIND).rstrip(b"\0").decode()


def _attribute(attributes: bytes, wanted: int) -> bytes:
    while len(attributes) >= ATTRIBUTE.size:
        size, kind = ATTRIBUTE.unpack_from(attributes)
        if kind & ATTRIBUTE_TYPE_MASK == wanted:
            return attributes[ATTRIBUTE.size : size]
        attributes = attributes[max((size + 3) // 4 * 4, ATTRIBUTE.size) :]
    return b""


def play_frames(
    batches: Iterable[Frames],
    bus: can.BusABC,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> int:
    """Send each frame when it is due, and say how many were sent. Error frames cannot be sent, and are left out."""
    sent, lead_s = 0, None
    for frames in batches:
        for message in to_messages(frames[frames.flags & ERROR == 0]):
            if lead_s is None:
                lead_s = message.timestamp - clock()
            wait_s = message.timestamp - lead_s - clock()
            if wait_s > LONG_SILENCE_S:
                log.info("The recording is silent for the next %.0f s.", wait_s)
            if wait_s > 0:
                sleep(wait_s)
            message.channel = None  # some adapters would send it to the channel that the log names
            _send(bus, message, clock, sleep, sent)
            sent += 1
    return sent


def _send(
    bus: can.BusABC, message: can.Message, clock: Callable[[], float], sleep: Callable[[float], None], sent: int
) -> None:
    deadline_s = clock() + SEND_PATIENCE_S
    while True:
        try:
            return bus.send(message, timeout=SEND_PATIENCE_S)
        except (can.CanError, OSError, ValueError) as error:
            if clock() > deadline_s:
                needs = "takes CAN FD" if message.is_fd else "has another node to acknowledge frames"
                raise BmsdError(
                    f"cannot send frame {sent + 1}: {describe(error)}; check that the bus is up and {needs}"
                ) from None
            sleep(RETRY_S)
