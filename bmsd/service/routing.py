"""Handing a bus's frames to its packs: to each its own alone, and in parts that do not hold up the loop."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from bmsd.bus.frames import ERROR, MAX_EXTENDED_ID, REMOTE, Frames

ASLEEP_S = 10.0
"""After a silence this long, a pack's filters may start again."""
FIRST_PART_FRAMES, PART_SHARE = 8, 0.125
"""A waking pack gets so many frames in a turn, or this share of all that it has had since it woke."""


class Router:
    """`ids` has each pack's CAN ids, or None for a pack that must see every frame."""

    def __init__(self, ids: Sequence[Collection[int] | None]) -> None:
        groups: dict[int, int] = {}  # packs that share an id are of one group, and get the same frames
        for pack, own in enumerate(ids):
            joined = {groups[can_id] for can_id in own or () if can_id in groups}
            groups |= {can_id: pack for can_id, group in groups.items() if group in joined} if joined else {}
            groups |= dict.fromkeys(own or (), pack)
        self._pack_groups = [groups[min(own)] if own and len(ids) > 1 else None for own in ids]
        self._nobody = groups[MAX_EXTENDED_ID + 1] = len(ids)
        self._ids, self._groups = np.array(sorted(groups.items()), np.int64).T

    def route(self, frames: Frames) -> Iterator[tuple[Frames, dict[str, int]]]:
        """For each pack, its frames in their order, and those that were left out, as a decoder would count them."""
        if not len(frames) or all(group is None for group in self._pack_groups):
            yield from ((frames, {}) for _ in self._pack_groups)
            return
        places = self._ids.searchsorted(frames.can_id).clip(max=len(self._ids) - 1)
        no_data = frames.flags & (ERROR | REMOTE) != 0
        groups = np.where((self._ids[places] != frames.can_id) | no_data, self._nobody, self._groups[places])
        order = groups.argsort(kind="stable")
        grouped, starts = frames[order], groups[order].searchsorted(np.arange(self._nobody + 1)).tolist()
        errors = int(np.count_nonzero(frames.flags & ERROR))
        remotes = int(np.count_nonzero(no_data)) - errors
        for group in self._pack_groups:
            if group is None:
                yield frames, {}
            else:
                own = grouped[starts[group] : starts[group + 1]]
                others = len(frames) - len(own)
                yield own, {"frames": others, "unknown": others - errors - remotes, "error": errors, "remote": remotes}


class Waking:
    """A filter's start costs a hundred of its steps. So that requests are answered meanwhile, the first frames of a
    pack that wakes are handed over in small parts."""

    def __init__(self) -> None:
        self._heard_s, self._count = -math.inf, 0

    def parts(self, frames: Frames, time_s: float) -> Iterator[tuple[Frames, float]]:
        """Each with the time up to which the bus has then been read. There is always one, which may be empty."""
        if len(frames):
            if frames.time_s[0] - self._heard_s > ASLEEP_S:
                self._count = 0
            self._heard_s = float(frames.time_s[-1])
        while len(frames) > (size := max(FIRST_PART_FRAMES, int(PART_SHARE * self._count))):
            yield frames[:size], float(frames.time_s[size - 1])
            frames, self._count = frames[size:], self._count + size
        self._count += len(frames)
        yield frames, time_s
