"""Rows into the order of time, with a time that never steps back."""

import logging

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.errors import BmsdError
from bmsd.tables.times import CALENDAR_FROM_S

log = logging.getLogger(__name__)

_SHUFFLED_SHARE = 0.25  # more steps back than this are a sorted sheet, not a clock that restarts
_COARSE_SHARE = 0.5  # more rows than this with the time of the one before are a clock that lost its last digits
_CUTS_PER_STRETCH = 3  # before it, after it, and where it belongs
MAX_STILL_ROWS = 20
"""A cycler writes a few rows at the moment when a step ends. More with one time are a clock that has stopped."""


def in_time_order(time_s: Floats, name: str) -> tuple[Ints, Floats]:
    """The rows to use, in order, and their times."""
    rows: Ints = np.arange(len(time_s))
    steps = np.diff(time_s)
    back = np.count_nonzero(steps < 0)
    if back and not (steps > 0).any():
        log.info("%s: the newest row comes first; reading from the bottom", name)
        rows = rows[::-1]
    elif back > max(_SHUFFLED_SHARE * len(steps), 2):
        log.warning("%s: the rows are not in the order of time; sorting them", name)
        rows = np.argsort(time_s, kind="stable")
    elif back:
        rows = _without_strays(time_s, name)
        rows = rows[_late_stretches_in_place(time_s[rows], name)]
    return rows, _spread(_rejoined(time_s[rows], name), name)


def refuse_still_time(time_s: Floats, name: str, column: str, remedy: str) -> None:
    if len(time_s) > 1 and not np.ptp(time_s):
        raise BmsdError(f"{name}: the time in {column!r} stands still; name another column with {remedy}")


def _without_strays(time_s: Floats, name: str) -> Ints:
    """Leave out each row whose time is out of line while its neighbours' are in order."""
    before, own, after = time_s[:-2], time_s[1:-1], time_s[2:]
    stray = np.concatenate(([False], (before <= after) & ((own < before) | (own > after)), [False]))
    if stray.any():
        first_s = time_s[stray][0]
        log.warning("%s: left out %d rows whose time is out of line, the first at %g s", name, stray.sum(), first_s)
    return np.flatnonzero(~stray)


def _late_stretches_in_place(time_s: Floats, name: str) -> Ints:
    """Telematics upload some stretches of rows late. Those fit into holes, and what a clock repeats does not."""
    order, back = np.argsort(time_s, kind="stable"), np.count_nonzero(np.diff(time_s) < 0)
    if back and time_s.min() > CALENDAR_FROM_S and np.count_nonzero(np.diff(order) != 1) <= _CUTS_PER_STRETCH * back:
        log.warning("%s: %d stretches of rows are not in the order of their dates; sorting them", name, back)
        return order
    return np.arange(len(time_s))


def _rejoined(time_s: Floats, name: str) -> Floats:
    steps = np.diff(time_s)
    back = steps < 0
    if not back.any():
        return time_s
    log.warning(
        "%s: the time steps back %d times, first after %g s; taking the rows to follow each other without a pause",
        *(name, back.sum(), time_s[:-1][back][0]),
    )
    usual_s = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    return time_s + np.concatenate(([0], np.cumsum(np.where(back, usual_s - steps, 0))))


def _spread(time_s: Floats, name: str) -> Floats:
    """Share each tick of a coarse clock among the rows that carry it."""
    ticks, first, counts = np.unique(time_s, return_index=True, return_counts=True)
    if (most := counts.max()) > MAX_STILL_ROWS * (np.median(counts) if len(ticks) > 2 else counts.min()):
        log.warning(
            "%s: the time stands still at %g s for %d rows, whose charge cannot be counted; check the logger's clock",
            *(name, ticks[counts.argmax()], most),
        )
        if 2 * (counts == 1).sum() > len(counts):
            return time_s
    if len(ticks) < 2 or len(ticks) >= (1 - _COARSE_SHARE) * len(time_s) + 1:
        return time_s
    tick_s = np.median(np.diff(ticks))
    log.warning("%s: the time changes only every %g s; spreading the rows evenly in between", name, tick_s)
    slots = np.maximum(counts, np.median(counts))  # the first and last tick hold fewer rows, at the same pace
    place = np.arange(len(time_s)) - np.repeat(first, counts) + 0.0
    place[: counts[0]] += slots[0] - counts[0]
    width_s = np.minimum(np.append(np.diff(ticks), tick_s), tick_s)
    spread: Floats = time_s + place * np.repeat(width_s / slots, counts)
    return spread
