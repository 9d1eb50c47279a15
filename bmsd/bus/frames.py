"""A batch of CAN frames, as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Bools, Floats, Ints

EXTENDED, REMOTE, ERROR, FD = 1, 2, 4, 8
"""The bits of `Frames.flags`."""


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
        arrays = (self.time_s, self.can_id, self.flags, self.length, self.data, self.channel)
        time_s, can_id, flags, length, data, channel = (np.ascontiguousarray(array[which]) for array in arrays)
        return Frames(time_s, can_id, flags, length, data, channel, self.channel_names)
