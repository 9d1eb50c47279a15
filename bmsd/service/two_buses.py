"""A live pack whose signals come on more than one bus."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence

import numpy as np

from bmsd.bus.frames import NO_FRAMES, Frames, concatenate
from bmsd.errors import BmsdError
from bmsd.packfile.spec import PackSpec

log = logging.getLogger(__name__)

Hear = Callable[[Frames, float], None]
"""Takes a batch from a bus that has been read up to a time."""


def check_listings(listings: Sequence[tuple[PackSpec, str]], poll: bool) -> None:
    """One pack, as each bus lists it, with the channel of its pack file that the bus is said to be."""
    spec, wanted = listings[0][0], " and ".join(sorted(listings[0][0].channels))
    if len(listings) == 1:
        log.warning("Pack %s is made for the buses %s, and is given one. It reads all from that.", spec.name, wanted)
    elif sorted(channel for _, channel in listings) != sorted(spec.channels):
        raise BmsdError(
            f'pack "{spec.name}" is on the channels {wanted}; list it once below the [[bus]] of each, with'
            ' pack_channel = "NAME" where the bus has another name'
        )
    elif len({_settings(each) for each, _ in listings}) > 1:
        raise BmsdError(f'pack "{spec.name}" is listed below two buses with different settings; make them the same')
    elif poll and spec.poll:
        raise BmsdError(f'pack "{spec.name}" is on several buses, and bmsd cannot tell which to ask; drop --poll')


def _settings(spec: PackSpec) -> object:
    return spec.path, spec.series_count, spec.cell.digest, spec.cell.capacity_ah, spec.estimator


class Merger:
    """Hands on the frames of several buses in the order of their times.

    A frame waits until every bus has been read past it. A bus that is lost still moves on with the clock.
    """

    def __init__(self, hear: Hear) -> None:
        self._hear, self._waiting = hear, NO_FRAMES
        self._reached_s: dict[str, float] = {}

    def inlet(self, channel: str) -> Hear:
        """For the bus that is this channel of the pack. The channel "" is all of them."""
        self._reached_s[channel] = -math.inf
        return lambda frames, time_s: self._take(channel, frames, time_s)

    def _take(self, channel: str, frames: Frames, time_s: float) -> None:
        self._reached_s[channel] = time_s
        named = dataclasses.replace(frames, channel=np.zeros_like(frames.channel), channel_names=(channel,))
        waiting, until_s = concatenate([self._waiting, named]), min(self._reached_s.values())
        waiting = waiting[np.argsort(waiting.time_s, kind="stable")]
        due = int(waiting.time_s.searchsorted(until_s, "right"))
        self._waiting = waiting[due:]
        if until_s > -math.inf:
            self._hear(waiting[:due], until_s)
