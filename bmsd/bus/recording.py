"""Logs of any format, read in a stream as one recording."""

import dataclasses
import logging
import math
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from bmsd.arrays import Floats
from bmsd.bus.formats.detect import OpenLog, open_log
from bmsd.bus.frames import Frames
from bmsd.bus.source import STANDARD_INPUT, Source
from bmsd.bus.timeline import CALENDAR_FROM_S, Timeline
from bmsd.errors import BmsdError
from bmsd.files import os_error

log = logging.getLogger(__name__)

MIN_RATE_HZ, MAX_RATE_HZ = 1e-3, 1e6
FROZEN_CLOCK_FRAMES = 100
"""More frames than this with one and the same timestamp are a log whose logger had no clock."""
RATE_REMEDY = "record with timestamps (`candump -l`), or state how many frames it has a second with --rate"

Batch = TypeVar("Batch")
Sift: TypeAlias = Callable[[str, bool, Iterator[tuple[Batch, Floats]]], Iterator[Batch]]
"""Given a file's name, whether it is a regular file, and its batches with their stamps, it yields those to use."""


def unsifted(_name: str, _is_file: bool, batches: Iterator[tuple[Batch, Floats]]) -> Iterator[Batch]:
    return (batch for batch, _ in batches)


class Recording:
    """Iterate for batches of frames, none of them empty, whose time never decreases.

    The path `-` is standard input. Files that all carry a date are read in the order of their dates, others in the
    order given. `rate_hz` spaces the frames evenly, in place of timestamps.
    """

    def __init__(self, paths: Iterable[Path | str], rate_hz: float | None = None) -> None:
        self.paths = [Path(path) for path in paths]
        if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise BmsdError(f"--rate is {rate_hz:g}; give frames a second, from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:.0f}")
        self._rate_hz = rate_hz
        sizes = [_size(path) for path in self.paths]
        self.bytes_total = None if None in sizes else sum(filter(None, sizes))
        """None if a pipe is among the paths."""
        self.bytes_read = 0
        self._frames_read = 0
        self.formats: list[str] = []
        """The names of the formats met so far."""

    def __iter__(self) -> Iterator[Frames]:
        return self.sifted(unsifted)

    def sifted(self, sift: Sift[Frames]) -> Iterator[Frames]:
        """Every frame that `sift` lets through, in its order."""
        self.bytes_read = self._frames_read = 0
        timeline = Timeline()
        for path in self._in_order():
            with Source(path) as source:
                yield from filter(len, self._read(source, timeline, sift))

    def _in_order(self) -> list[Path]:
        if len(self.paths) < 2 or self.bytes_total is None or self._rate_hz:
            return self.paths
        starts_s = {path: start_s(path) for path in self.paths}
        if not all(time_s > CALENDAR_FROM_S for time_s in starts_s.values()):
            return self.paths
        ordered = sorted(self.paths, key=starts_s.__getitem__)
        if ordered != self.paths:
            log.info("Reading the logs in the order of their timestamps, %s first.", ordered[0])
        return ordered

    def _read(self, source: Source, timeline: Timeline, sift: Sift[Frames]) -> Iterator[Frames]:
        opened = open_log(source)
        if opened.name not in self.formats:
            self.formats.append(opened.name)
        timeline.begin_file(source.name, opened.wrap_s)
        for frames in sift(source.name, source.is_file, self._stamped(source, opened)):
            yield self._space_evenly(frames, self._rate_hz) if self._rate_hz else timeline.mend(frames)
        yield timeline.end_file()

    def _stamped(self, source: Source, opened: OpenLog) -> Iterator[tuple[Frames, Floats]]:
        bytes_before, count, earliest_s, latest_s = self.bytes_read, 0, math.inf, -math.inf
        for frames in filter(len, opened.batches):
            self.bytes_read = bytes_before + source.bytes_read
            count += len(frames)
            if self._rate_hz:
                yield frames, np.full(len(frames), np.nan)
                continue
            earliest_s, latest_s = min(frames.time_s.min(), earliest_s), max(frames.time_s.max(), latest_s)
            if math.isnan(earliest_s):
                raise source.error(f"this {opened.name} log has no timestamps to count charge by; {RATE_REMEDY}")
            yield frames, frames.time_s
        self.bytes_read = bytes_before + source.bytes_read
        source.sum_up()
        if not count:
            raise source.error(f"this {opened.name} log holds no whole CAN frame; was the bus silent, or the file cut?")
        if earliest_s == latest_s and count > FROZEN_CLOCK_FRAMES:
            log.warning("%s: all %d frames have the same timestamp; %s", source.name, count, RATE_REMEDY)

    def _space_evenly(self, frames: Frames, rate_hz: float) -> Frames:
        first, self._frames_read = self._frames_read, self._frames_read + len(frames)
        return dataclasses.replace(frames, time_s=np.arange(first, self._frames_read) / rate_hz)


def _size(path: Path) -> int | None:
    if path == STANDARD_INPUT:
        return None
    try:
        status = path.stat()
    except OSError as error:
        raise os_error(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise BmsdError(f"{path}: a folder, where a log was expected; name the files in it, or use `bmsd fleet`")
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def start_s(path: Path) -> float:
    """The first timestamp of a log, as it is written; NaN if it has none. Raises if the file is no log."""
    with Source(path, quiet=True) as source:
        return next((float(frames.time_s[0]) for frames in open_log(source).batches if len(frames)), math.nan)


def is_log(path: Path) -> bool:
    """Whether a file is in a known log format. A pipe cannot be looked into, and is taken to be one."""
    if _size(path) is None:
        return True
    with Source(path, quiet=True) as source:
        try:
            open_log(source)
        except BmsdError:
            return False
    return True
