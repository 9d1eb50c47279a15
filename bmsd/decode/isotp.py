"""Listening in on ISO-TP (ISO 15765-2) replies that another device asked for. Compiled.

The libraries for it are endpoints that answer with flow control and keep time by the wall clock. This only listens,
and keeps the frames' own time, so that a log gives what the live bus gave.
"""

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Record, record_dtype
from bmsd.bus.frames import CLASSIC_BYTES
from bmsd.jit import compiled

MAX_REPLY_BYTES = 4095
"""What a first frame's 12 bits can announce, and a DBC describe. Of a longer reply, this many bytes are kept."""
MAX_PAUSE_S = 1.0
"""Between the frames of one reply: the standard's N_Cr."""

_SINGLE, _FIRST, _CONSECUTIVE = 0, 1, 2
_SEQUENCE_NUMBERS = 16
_LONG_LENGTH_BYTES = 4

REPLY = record_dtype(
    first_s=np.float64,
    last_s=np.float64,
    announced=np.int64,  # the reply's size in bytes; 0 while no reply is under way
    filled=np.int64,
    sequence=np.int64,  # the sequence number that the next frame must have
    broken=np.int64,  # replies that never came whole
)


@compiled
def take_frame(
    reply: Record,
    buffers: NDArray[np.uint8],
    slot: int,
    data: NDArray[np.uint8],
    row: int,
    start: int,
    length: int,
    time_s: float,
) -> int:
    """Add a frame to the reply in `buffers[slot]`. Returns the reply's size if it is now whole, else 0.

    `start` is 1 where the frame begins with an address byte, else 0.
    """
    kind, low = int(data[row, start]) >> 4, int(data[row, start]) & 15
    if length < start + 2 or kind > _CONSECUTIVE:
        return 0
    first = start + 1
    if kind == _CONSECUTIVE:
        if reply.announced == 0:
            return 0
        if low != reply.sequence or time_s - reply.last_s > MAX_PAUSE_S:
            return _give_up(reply)
    else:
        _give_up(reply)
        reply.announced, first = _announced(data, row, start, length)
        reply.first_s, reply.filled, reply.sequence = time_s, 0, 0
        if reply.announced == 0:
            reply.broken += kind == _FIRST
            return 0
    count = min(length - first, int(reply.announced - reply.filled))
    for k in range(min(count, MAX_REPLY_BYTES - int(reply.filled))):
        buffers[slot, reply.filled + k] = data[row, first + k]
    reply.filled += count
    reply.last_s, reply.sequence = time_s, (reply.sequence + 1) % _SEQUENCE_NUMBERS
    if reply.filled < reply.announced:
        # Only the last frame may be short: after any other, every later byte would be out of place.
        return _give_up(reply) if kind == _SINGLE or length < CLASSIC_BYTES else 0
    reply.announced = 0
    return min(int(reply.filled), MAX_REPLY_BYTES)


@compiled
def _announced(data: NDArray[np.uint8], row: int, start: int, length: int) -> tuple[int, int]:
    """The size of the reply that a single or first frame begins, and the place of its first byte in the frame."""
    kind, size = int(data[row, start]) >> 4, int(data[row, start]) & 15
    if kind == _SINGLE and (size > 0 or length <= CLASSIC_BYTES):
        return size, start + 1
    size, first = size << 8 | int(data[row, start + 1]), start + 2  # CAN FD's long single frame has two bytes as well
    if kind == _SINGLE or size > 0 or length < first + _LONG_LENGTH_BYTES:
        return size, first
    for k in range(_LONG_LENGTH_BYTES):  # a length of 0 says that the true one follows in 32 bits
        size = size << 8 | int(data[row, first + k])
    return size, first + _LONG_LENGTH_BYTES


@compiled
def _give_up(reply: Record) -> int:
    if reply.announced > 0:
        reply.broken += 1
    reply.announced = 0
    return 0
