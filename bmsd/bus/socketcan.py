"""SocketCAN at full load: filters in the kernel, a large buffer, the kernel's stamps and its count of drops."""

import contextlib
import ctypes
import errno
import os
import select
import socket
import struct
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Records, record_dtype
from bmsd.bus import clock
from bmsd.bus.frames import (
    CLASSIC_BYTES,
    ERROR,
    EXTENDED,
    FD,
    FD_BYTES,
    MAX_EXTENDED_ID,
    NO_FRAMES,
    REMOTE,
    Frames,
)
from bmsd.bus.receivers import GATHER_S, Receiver

BUFFER_BYTES = 8 * 2**20
"""About two seconds of a saturated bus. Without CAP_NET_ADMIN the kernel grants at most net.core.rmem_max."""
FRAMES_A_CALL = 1024
MAX_FILTERS = 512
"""The kernel's limit, CAN_RAW_FILTER_MAX."""

# From the Linux headers; Python's socket module has no names for them.
SO_RCVBUFFORCE, SO_MEMINFO = 33, 55
MEMINFO = struct.Struct("9I")  # the last is SK_MEMINFO_DROPS
IFF_UP = 1
EFF_BIT, RTR_BIT, ERR_BIT = 31, 30, 29
CANFD_FRAME = record_dtype(can_id=np.uint32, length=np.uint8, reserved=(np.uint8, 3), data=(np.uint8, FD_BYTES))
STAMP_CMSG = record_dtype(size=np.uintp, level=np.intc, kind=np.intc, seconds=np.int64, nanoseconds=np.int64)
IOVEC = record_dtype(base=np.uintp, size=np.uintp)
MSGHDR = record_dtype(
    name=np.uintp,
    name_size=np.uint32,
    iov=np.uintp,
    iov_count=np.uintp,
    control=np.uintp,
    control_size=np.uintp,
    flags=np.intc,
)
MMSGHDR = record_dtype(header=MSGHDR, received=np.uint32)


def kernel_filters(ids: Collection[tuple[int, bool]]) -> list[Any]:
    """Filters that pass these ids; if there are too many for the kernel, neighbouring ids pass too."""
    mask = MAX_EXTENDED_ID
    while len(groups := {(can_id & mask, extended) for can_id, extended in ids}) > MAX_FILTERS:
        mask &= mask << 1
    return [{"can_id": can_id, "can_mask": mask, "extended": extended} for can_id, extended in sorted(groups)]


def _addresses(records: Records) -> Any:
    return records.ctypes.data + records.itemsize * np.arange(len(records), dtype=np.uintp)


def _is_up(link: str) -> bool:
    try:
        return bool(int(Path("/sys/class/net", link, "flags").read_text(), 16) & IFF_UP)
    except OSError:  # without sysfs, only a frame can tell
        return False


class SocketcanReceiver(Receiver):
    """Reads with recvmmsg(2). A call for each frame would queue for the interpreter's lock each time, and fall behind
    whenever the service is busy."""

    def __init__(self, bus: Any, channel: str) -> None:
        super().__init__(bus, channel)
        self._socket: socket.socket = bus.socket
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        granted = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2  # the kernel reports the double
        self._is_roomy = granted >= BUFFER_BYTES
        if not self._is_roomy:
            self.warnings.append(
                f"the kernel grants a buffer of {granted // 1024} KiB in place of {BUFFER_BYTES // 1024}, so a busy "
                f"bus may lose frames; run `sysctl net.core.rmem_max={BUFFER_BYTES}`, keep that in /etc/sysctl.d, "
                "and start bmsd again"
            )
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        self._recvmmsg.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p)
        self._frames, self._stamps, self._vectors, self._calls = (
            np.zeros(FRAMES_A_CALL, dtype) for dtype in (CANFD_FRAME, STAMP_CMSG, IOVEC, MMSGHDR)
        )
        self._vectors["base"], self._vectors["size"] = _addresses(self._frames), CANFD_FRAME.itemsize
        headers = self._calls["header"]
        headers["iov"], headers["iov_count"] = _addresses(self._vectors), 1
        headers["control"] = _addresses(self._stamps)
        self._behind = False
        self._drops_seen = 0

    def receive(self) -> Frames:
        if not self._poll.poll(1000 * self.patience_s):
            self.link_down = self.link_down and not _is_up(self._channel)
            return NO_FRAMES
        if not self._behind:
            time.sleep(self.gather_s if self._is_roomy else GATHER_S)
        self._calls["header"]["control_size"] = STAMP_CMSG.itemsize
        count = self._recvmmsg(self._socket.fileno(), self._calls.ctypes.data, FRAMES_A_CALL, socket.MSG_DONTWAIT, None)
        self._behind = count == FRAMES_A_CALL
        if count >= 0:
            self.link_down = False
            return self._unpack(count)
        code = ctypes.get_errno()
        self.link_down |= code == errno.ENETDOWN
        if code in (errno.EAGAIN, errno.EINTR, errno.ENETDOWN):
            return NO_FRAMES
        raise OSError(code, os.strerror(code))

    def _unpack(self, count: int) -> Frames:
        raw = self._frames[:count]
        word, is_fd = raw["can_id"], self._calls["received"][:count] == CANFD_FRAME.itemsize
        flags = (word >> EFF_BIT) * EXTENDED | (word >> RTR_BIT & 1) * REMOTE | (word >> ERR_BIT & 1) * ERROR
        width = FD_BYTES if is_fd.any() else CLASSIC_BYTES
        length = np.where(flags & REMOTE, 0, np.minimum(raw["length"], width)).astype(np.uint8)
        return Frames(
            self._arrival_s(count),
            word & MAX_EXTENDED_ID,
            (flags | is_fd * FD).astype(np.uint8),
            length,
            raw["data"][:, :width] * (np.arange(width) < length[:, None]),
            np.zeros(count, np.uint8),
            (self._channel,),
        )

    def _arrival_s(self, count: int) -> Floats:
        """The kernel stamps frames by the system's clock, which can step: only their age is taken from it."""
        stamps = self._stamps[:count]
        age_s = time.time() - (stamps["seconds"] + 1e-9 * stamps["nanoseconds"])
        arrival_s: Floats = clock.now() - np.maximum(age_s, 0.0)
        return arrival_s

    def take_dropped(self) -> int:
        before = self._drops_seen
        with contextlib.suppress(OSError, struct.error):  # kernels before 4.12 do not tell
            self._drops_seen = MEMINFO.unpack(self._socket.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, MEMINFO.size))[-1]
        return (self._drops_seen - before) % 2**32
