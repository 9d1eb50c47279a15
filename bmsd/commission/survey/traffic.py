"""The ids in a stream of frames."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from bmsd.bus.frames import ERROR, EXTENDED, FD, MAX_STANDARD_ID, REMOTE, Frames
from bmsd.packfile.program import id_text

MAX_LISTED_IDS = 20_000
"""A car uses a few hundred. Past this they are noise, and further ids are not told apart."""


class Sender(NamedTuple):
    can_id: int
    extended: bool
    channel: str


class Traffic:
    def __init__(self) -> None:
        self.frames = 0
        self.lengths: dict[Sender, Counter[int]] = {}
        """For each id on each channel, how many frames came of each length."""
        self._flagged = dict.fromkeys((ERROR, REMOTE, FD), 0)
        self._first_s = self._last_s = math.nan

    def feed(self, frames: Frames) -> None:
        if not len(frames):
            return
        self._first_s = self._first_s if self.frames else float(frames.time_s[0])
        self._last_s = float(frames.time_s[-1])
        self.frames += len(frames)
        for flag in self._flagged:
            self._flagged[flag] += int(np.count_nonzero(frames.flags & flag))
        extended = ((frames.flags & EXTENDED) != 0) | (frames.can_id > MAX_STANDARD_ID)
        packed = (
            frames.can_id.astype(np.int64) << 17 | extended << 16 | frames.channel.astype(np.int64) << 8 | frames.length
        )
        keys, counts = np.unique(packed[(frames.flags & ERROR) == 0], return_counts=True)
        for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
            sender = Sender(key >> 17, bool(key >> 16 & 1), frames.channel_names[key >> 8 & 255])
            if sender in self.lengths or len(self.lengths) < MAX_LISTED_IDS:
                self.lengths.setdefault(sender, Counter())[key & 255] += count

    @property
    def ids(self) -> set[tuple[int, bool]]:
        return {(sender.can_id, sender.extended) for sender in self.lengths}

    def document(self) -> dict[str, Any]:
        duration_s = round(self._last_s - self._first_s, 6) if self.frames else 0.0
        return {
            "frames": self.frames,
            "distinct_ids": len(self.ids),
            "duration_s": duration_s,
            "start_s": self._first_s if self.frames else None,
            "error_frames": self._flagged[ERROR],
            "remote_frames": self._flagged[REMOTE],
            "fd_frames": self._flagged[FD],
            "ids": [
                {
                    "id": id_text(sender.can_id, sender.extended),
                    "channel": sender.channel or None,
                    "frames": lengths.total(),
                    "rate_hz": lengths.total() / duration_s if duration_s else None,
                    "lengths": sorted(lengths),
                }
                for sender, lengths in sorted(self.lengths.items())
            ],
        }
