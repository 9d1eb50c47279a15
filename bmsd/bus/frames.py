"""A batch of CAN frames, as arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import can

EXTENDED, REMOTE, ERROR, FD = 1, 2, 4, 8
"""The bits of `Frames.flags`."""

MAX_STANDARD_ID, MAX_EXTENDED_ID = 0x7FF, 0x1FFFFFFF
CLASSIC_BYTES, FD_BYTES = 8, 64
FD_LENGTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)
"""The bytes that each data length code stands for in CAN FD."""
MAX_CHANNELS = 256

Row: TypeAlias = tuple[float, int, int, bytes, str]
"""One frame: time, id, flags, data and the name of its channel."""


@dataclass(frozen=True, slots=True)
class Frames:
    """Frames in the order they came. Every array is C-contiguous, with one entry a frame."""

    time_s: Floats
    can_id: NDArray[np.uint32]
    """The 11 or 29 bits alone; the flags say which."""
    flags: NDArray[np.uint8]
    length: NDArray[np.uint8]
    """Bytes of data."""
    data: NDArray[np.uint8]
    """A row a frame, zero-padded: 8 wide, or 64 where the batch may hold CAN FD."""
    channel: NDArray[np.uint8]
    """An index into `channel_names`."""
    channel_names: tuple[str, ...] = ("",)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice | Bools | Ints) -> "Frames":
        arrays: list[NDArray[Any]] = [self.time_s, self.can_id, self.flags, self.length, self.data, self.channel]
        time_s, can_id, flags, length, data, channel = (np.ascontiguousarray(array[which]) for array in arrays)
        return Frames(time_s, can_id, flags, length, data, channel, self.channel_names)

    def rows(self) -> Iterator[Row]:
        width, data = self.data.shape[1], self.data.tobytes()
        columns = (self.time_s.tolist(), self.can_id.tolist(), self.flags.tolist(), self.length.tolist())
        starts = range(0, len(data), width)
        for time_s, can_id, flags, length, channel, start in zip(*columns, self.channel.tolist(), starts, strict=True):
            yield time_s, can_id, flags, data[start : start + length], self.channel_names[channel]


def from_rows(rows: Sequence[Row]) -> Frames:
    time_s, can_id, flags, data, channel = zip(*rows, strict=True) if rows else ((),) * 5
    length = np.fromiter(map(len, data), np.uint8, len(rows))
    width = FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES
    index_of = {name: index for index, name in enumerate(dict.fromkeys(channel))}
    return Frames(
        np.array(time_s, np.float64),
        np.array(can_id, np.uint32),
        np.array(flags, np.uint8),
        length,
        np.array(data, f"S{width}").view(np.uint8).reshape(-1, width),
        np.fromiter(map(index_of.__getitem__, channel), np.uint8, len(rows)),
        tuple(index_of) or ("",),
    )


NO_FRAMES = from_rows([])


def message_row(message: "can.Message", time_s: float, channel: str) -> Row:
    flags = (
        EXTENDED * bool(message.is_extended_id)
        | REMOTE * bool(message.is_remote_frame)
        | ERROR * bool(message.is_error_frame)
        | FD * bool(message.is_fd)
    )
    return time_s, message.arbitration_id & MAX_EXTENDED_ID, flags, bytes(message.data[:FD_BYTES]), channel


def from_messages(messages: Iterable["can.Message"]) -> Frames:
    return from_rows([message_row(m, m.timestamp, "" if m.channel is None else str(m.channel)) for m in messages])


def to_messages(frames: Frames) -> list["can.Message"]:
    import can  # a replay has no other need of it

    return [
        can.Message(
            timestamp=time_s,
            arbitration_id=can_id,
            is_extended_id=bool(flags & EXTENDED),
            is_remote_frame=bool(flags & REMOTE),
            is_error_frame=bool(flags & ERROR),
            is_fd=bool(flags & FD),
            data=data,
            channel=channel or None,
        )
        for time_s, can_id, flags, data, channel in frames.rows()
    ]


def concatenate(batches: Iterable[Frames]) -> Frames:
    """One batch from several, which may differ in width and in their channels."""
    parts = [batch for batch in batches if len(batch)]
    if len(parts) <= 1:
        return parts[0] if parts else NO_FRAMES
    names = tuple(dict.fromkeys(name for part in parts for name in part.channel_names))
    data = np.zeros((sum(map(len, parts)), max(part.data.shape[1] for part in parts)), np.uint8)
    start = 0
    for part in parts:
        data[start : start + len(part), : part.data.shape[1]] = part.data
        start += len(part)
    return Frames(
        np.concatenate([part.time_s for part in parts]),
        np.concatenate([part.can_id for part in parts]),
        np.concatenate([part.flags for part in parts]),
        np.concatenate([part.length for part in parts]),
        data,
        np.concatenate([np.array([*map(names.index, part.channel_names)], np.uint8)[part.channel] for part in parts]),
        names,
    )
