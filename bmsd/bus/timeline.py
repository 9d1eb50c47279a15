"""Repairing a log's clock, so that time never decreases. The result does not depend on where batches end."""

import dataclasses
import logging

import numpy as np

from bmsd.arrays import Floats, Record, Records, new_records, record_dtype
from bmsd.bus.frames import NO_FRAMES, Frames, concatenate
from bmsd.jit import compiled, kernel
from bmsd.tables.times import CALENDAR_FROM_S as CALENDAR_FROM_S

log = logging.getLogger(__name__)

JITTER_S = 1.0
"""Loggers write several channels, or sent and received frames, out of order by less than this: not a clock step."""
WRAPS_S = (60.0, 2**16 / 1e3, 2**32 / 1e6, 86400.0, 2**32 / 1e4, 2**32 / 1e3)
"""A minute, a day, and counters of 16 and 32 bits."""
WRAP_SLACK_S = 5.0
"""A step back is a wrap if it falls short of one of those periods by no more than a pause in the traffic."""
LOST_DATE_S = 30 * 86400.0
"""A logger that steps back by more than this has lost the date, and may later jump forward to it again."""
BETWEEN_FILES_S = 3600.0
"""The gap put before a file whose clock starts anew. The true one is unknown, and the pack may have been used in it."""

NEGATIVE, WRAP, STEP, STRAY, RESTART = range(5)
_NOTICES = (
    "its clock is negative; counting from 0 instead",
    "its clock wraps, first at frame {frame} (from {before:.3f} to {after:.3f} s); unwrapped",
    "its clock steps back, first at frame {frame} (from {before:.3f} to {after:.3f} s); rejoined",
    "frame {frame} has a stray timestamp ({after:.3f} s, after {before:.3f}); using that of the frame before",
    "it starts at {after:.3f} s, before the previous file ends ({before:.3f} s); taken to follow an hour later",
)

_EVENT = record_dtype(frame=np.int64, before_s=np.float64, after_s=np.float64)
_CLOCK = record_dtype(
    offset_s=np.float64,  # added to the log's stamps
    other_offset_s=np.float64,  # the offset before the last step, for a log that goes back to that clock
    latest_s=np.float64,  # mended; NaN before the first frame
    pace_s=np.float64,  # the last ordinary step
    wrap_s=np.float64,  # the period at which this format is known to wrap, or 0
    frame=np.int64,  # counted from 1 in each file
)


@compiled
def _note(clock: Record, event: Record, stamp_s: float) -> None:
    if event.frame == 0:
        event.frame = clock.frame
        event.before_s = clock.latest_s - clock.offset_s
        event.after_s = stamp_s


@compiled
def _step_back(clock: Record, events: Records, stamp_s: float) -> None:
    drop_s = clock.latest_s - clock.offset_s - stamp_s
    kind, shift_s = STEP, drop_s + clock.pace_s
    if clock.frame == 1 and stamp_s < CALENDAR_FROM_S:
        kind, shift_s = RESTART, drop_s + BETWEEN_FILES_S
    elif drop_s <= clock.wrap_s:
        kind, shift_s = WRAP, clock.wrap_s
    for period_s in WRAPS_S:
        if -JITTER_S < period_s - drop_s < WRAP_SLACK_S and stamp_s < period_s:
            kind, shift_s = WRAP, period_s
    _note(clock, events[kind], stamp_s)
    clock.other_offset_s = clock.offset_s
    clock.offset_s += shift_s


@compiled
def _jump(clock: Record, events: Records, stamp_s: float, next_stamp_s: float) -> float:
    """The time of a frame whose stamp is far from the last."""
    time_s, next_s = stamp_s + clock.offset_s, next_stamp_s + clock.offset_s
    backward = time_s < clock.latest_s
    ahead_s = stamp_s + clock.other_offset_s - clock.latest_s  # by the clock from before the last step
    if abs(ahead_s) <= JITTER_S or (ahead_s > 0 and clock.offset_s - clock.other_offset_s > LOST_DATE_S):
        clock.offset_s, clock.other_offset_s = clock.other_offset_s, clock.offset_s
    elif next_s >= clock.latest_s - JITTER_S and (backward or next_s < time_s - JITTER_S):
        _note(clock, events[STRAY], stamp_s)
        return float(clock.latest_s)
    elif backward:
        _step_back(clock, events, stamp_s)
    return float(stamp_s + clock.offset_s)


@kernel
def _mend(clocks: Records, events: Records, stamps_s: Floats, times_s: Floats, final: bool) -> int:
    """Fill `times_s` and return how many are filled: a jump in the last stamp waits for the next, unless `final`."""
    clock, count = clocks[0], len(stamps_s)
    for k in range(count):
        time_s = stamps_s[k] + clock.offset_s
        jumps = abs(time_s - clock.latest_s) > JITTER_S
        if jumps and k == count - 1 and not final:
            return k
        clock.frame += 1
        if jumps:
            time_s = _jump(clock, events, stamps_s[k], stamps_s[k + 1] if k < count - 1 else np.nan)
        elif time_s > clock.latest_s:
            clock.pace_s = time_s - clock.latest_s
        elif np.isnan(clock.latest_s) and time_s < 0:
            _note(clock, events[NEGATIVE], time_s)
            clock.offset_s = clock.other_offset_s = -time_s
            time_s = 0.0
        if not time_s < clock.latest_s:
            clock.latest_s = time_s
        times_s[k] = clock.latest_s
    return count


class Timeline:
    """Gives the frames of one file after another a time that never decreases, and says once what it mended.

    A jump forward stays, as a gap.
    """

    def __init__(self) -> None:
        self._clock = new_records(1, _CLOCK)
        self._clock["latest_s"] = np.nan
        self._events = new_records(len(_NOTICES), _EVENT)
        self._told: set[int] = set()
        self._held = NO_FRAMES
        self._name = ""

    def begin_file(self, name: str, wrap_s: float = 0.0) -> None:
        self._name = name
        self._clock["frame"], self._clock["wrap_s"] = 0, wrap_s

    def mend(self, frames: Frames) -> Frames:
        """The frames with their mended times. The last may be held back until the next call or `end_file`."""
        return self._run(concatenate([self._held, frames]), final=False)

    def mended_s(self, stamp_s: float) -> float:
        """The time that a frame with this stamp would get, if its clock did not step."""
        return stamp_s + float(self._clock["offset_s"][0])

    def end_file(self) -> Frames:
        return self._run(self._held, final=True)

    def _run(self, frames: Frames, final: bool) -> Frames:
        times_s = np.empty(len(frames))
        count = _mend(self._clock, self._events, frames.time_s, times_s, final)
        self._held = frames[count:]
        for kind, (frame, before_s, after_s) in enumerate(self._events.tolist()):
            if frame and kind not in self._told:
                self._told.add(kind)
                log.warning("%s: %s", self._name, _NOTICES[kind].format(frame=frame, before=before_s, after=after_s))
        return dataclasses.replace(frames, time_s=times_s)[:count]
