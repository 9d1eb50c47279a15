"""Listening in on ISO-TP (ISO 15765-2) replies that another device asked for. Compiled.

The libraries for it are endpoints that answer with flow control and keep time by the wall clock. This only listens,
and keeps the frames' own time, so that a log gives what the live bus gave.
"""

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Record, record_dtype
from bmsd.jit import compiled

MAX_REPLY_BYTES = 4095
"""What a first frame's 12 bits can announce."""
MAX_PAUSE_S = 1.0
"""Between the frames of one reply: the standard's N_Cr."""

_SINGLE, _FIRST, _CONSECUTIVE = 0, 1, 2
_SEQUENCE_NUMBERS = 16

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
    reply: Record, buffers: NDArray[np.uint8], slot: int, data: NDArray[np.uint8], row: int, length: int, time_s: float
) -> int:
    """Add a frame to the reply in `buffers[slot]`. Returns the reply's size if it is now whole, else 0."""
    kind, low = int(data[row, 0]) >> 4, int(data[row, 0]) & 15
    if length < 2 or kind > _CONSECUTIVE:
        return 0
    header = 1
    if kind == _CONSECUTIVE:
        if reply.announced == 0:
            return 0
        if low != reply.sequence or time_s - reply.last_s > MAX_PAUSE_S:
            return _give_up(reply)
    else:
        _give_up(reply)
        header = 2 if kind == _FIRST or (low == 0 and length > 8) else 1  # CAN FD's long single frame has two as well
        reply.announced = low if header == 1 else low << 8 | int(data[row, 1])
        reply.first_s, reply.filled, reply.sequence = time_s, 0, 0
    count = min(length - header, int(reply.announced - reply.filled))
    for k in range(count):
        buffers[slot, reply.filled + k] = data[row, header + k]
    reply.filled += count
    reply.last_s, reply.sequence = time_s, (reply.sequence + 1) % _SEQUENCE_NUMBERS
    if reply.filled < reply.announced:
        # Only the last frame may be short: after any other, every later byte would be out of place.
        return _give_up(reply) if kind == _SINGLE or length < 8 else 0
    reply.announced = 0
    return int(reply.filled)


@compiled
def _give_up(reply: Record) -> int:
    if reply.announced > 0:
        reply.broken += 1
    reply.announced = 0
    return 0
