"""Cutting the pack's use into discharges and charges.

An episode ends after a long pause, or once much charge has gone the other way. Until one of the two has happened, it
is not known to which episode the latest use belongs. So it waits in spans, which follow each other in this order:

- BODY: the episode, up to the furthest that it has got.
- LEAD: the rest just after that.
- BETWEEN: use in either direction that has not got further than the body did.
- IDLE: the rest after that.
- RUN: the present unbroken flow in the other direction. It is braking, or the start of the next episode.
"""

import math

import numpy as np

from bmsd.analytics.slices import PEAK_COUNT, clear_peaks, merge_peaks, peaks_of
from bmsd.arrays import Record, Records, record_dtype
from bmsd.jit import compiled
from bmsd.snapshot.episode import Episode

PAUSE_S = 600.0
"""An episode ends when no current has flowed its way for so long."""
LONGEST_DESCENT = 0.05
"""The share of the rating that braking may give back within one discharge."""
LONGEST_DIP = 0.02
"""The share that a load may take within one charge, as when a cloud passes over solar panels."""
LEAST_SHARE = 0.002
"""An episode that moves less of the rating than this is not listed."""
STANDSTILL_S = 60.0
"""A charge that begins after so long a rest is no braking."""

DISCHARGE, REST, CHARGE = 1, 0, -1
BODY, LEAD, BETWEEN, IDLE, RUN, NEW = range(6)
"""NEW holds the slice in hand."""

_F = np.float64
SPAN = record_dtype(
    start_s=_F,  # NaN if it is empty
    end_s=_F,
    net_as=_F,  # discharged
    net_ws=_F,
    start_soc=_F,
    end_soc=_F,
    start_std=_F,
    end_std=_F,
    peaks=(_F, PEAK_COUNT),
)
CUTTER = record_dtype(
    way=np.int64,  # REST while there is no episode
    paused_s=_F,  # since the current last flowed the episode's way
)


@compiled
def take_gap(cutter: Record, spans: Records, gap_s: float, rated_as: float, ended: Records, count: int) -> int:
    """Time in which nothing was heard. It and `take_span` add to the `count` episodes in `ended`, and give theirs."""
    cutter.paused_s += gap_s
    while cutter.way != REST and cutter.paused_s > PAUSE_S:
        count = _end(cutter, spans, rated_as, ended, count)
        cutter.paused_s += gap_s
    return count


@compiled
def take_span(cutter: Record, spans: Records, way: int, rated_as: float, ended: Records, count: int) -> int:
    """Take the span NEW, in which the current flowed this `way`."""
    cutter.paused_s += spans[NEW].end_s - spans[NEW].start_s
    if cutter.way == REST:
        if way != REST:
            cutter.way, cutter.paused_s = way, 0.0
            _move(spans, NEW, BODY)
        return count
    if way == -cutter.way:
        _move(spans, NEW, RUN)
    else:
        if way != REST or not _is_empty(spans[RUN]):
            _end_run(spans)
        _move(spans, NEW, IDLE if way == REST else BETWEEN)
    if way == cutter.way:
        cutter.paused_s = 0.0
        if cutter.way * spans[BETWEEN].net_as > 0:
            _keep_between(spans)
    if cutter.paused_s > PAUSE_S or _has_turned(cutter, spans, rated_as):
        count = _end(cutter, spans, rated_as, ended, count)
    return count


@compiled
def _has_turned(cutter: Record, spans: Records, rated_as: float) -> bool:
    most_as = rated_as * (LONGEST_DESCENT if cutter.way == DISCHARGE else LONGEST_DIP)
    turned: bool = -cutter.way * (spans[BETWEEN].net_as + spans[RUN].net_as) > min(most_as, abs(spans[BODY].net_as))
    return turned


@compiled
def _end_run(spans: Records) -> None:
    _move(spans, IDLE, LEAD if _is_empty(spans[BETWEEN]) else BETWEEN)
    _move(spans, RUN, BETWEEN)


@compiled
def _keep_between(spans: Records) -> None:
    _move(spans, LEAD, BODY)
    _move(spans, BETWEEN, BODY)


@compiled
def _end(cutter: Record, spans: Records, rated_as: float, ended: Records, count: int) -> int:
    """End the episode. What has gone the other way since begins the next."""
    back_as = -cutter.way * spans[BETWEEN].net_as
    braked = cutter.way == DISCHARGE and not spans[LEAD].end_s - spans[LEAD].start_s >= STANDSTILL_S
    slight = back_as < min(LEAST_SHARE * rated_as, abs(spans[BODY].net_as))
    outweighs = _has_turned(cutter, spans, rated_as) and back_as > abs(spans[RUN].net_as)
    if slight or (braked and not outweighs and back_as < abs(spans[BODY].net_as)):
        _keep_between(spans)
    if abs(spans[BODY].net_as) >= LEAST_SHARE * rated_as:
        ended[count] = spans[BODY]
        count += 1
    clear(spans[BODY])
    clear(spans[LEAD])
    _move(spans, BETWEEN, BODY)
    if _is_empty(spans[BODY]):
        clear(spans[IDLE])
    if not _is_empty(spans[RUN]):
        _move(spans, IDLE, BODY)
        _move(spans, RUN, BODY)
    cutter.way = REST if _is_empty(spans[BODY]) else -cutter.way
    cutter.paused_s = 0.0 if _is_empty(spans[IDLE]) else spans[IDLE].end_s - spans[IDLE].start_s
    return count


@compiled
def _is_empty(span: Record) -> bool:
    return math.isnan(span.start_s)


@compiled
def clear(span: Record) -> None:
    span.start_s, span.net_as, span.net_ws = math.nan, 0.0, 0.0
    clear_peaks(span.peaks)


@compiled
def _move(spans: Records, source: int, target: int) -> None:
    """Append one span to another, and leave it empty."""
    later, span = spans[source], spans[target]
    if _is_empty(later):
        return
    if _is_empty(span):
        span.start_s, span.start_soc, span.start_std = later.start_s, later.start_soc, later.start_std
    span.end_s, span.end_soc, span.end_std = later.end_s, later.end_soc, later.end_std
    span.net_as, span.net_ws = span.net_as + later.net_as, span.net_ws + later.net_ws
    merge_peaks(span.peaks, later.peaks)
    clear(later)


def episode_of(span: Record) -> Episode:
    start_s, end_s, net_as, net_ws, start_soc, end_soc, start_std, end_std, peaks = span.item()
    ah, wh, std = abs(net_as) / 3600, abs(net_ws) / 3600, max(start_std, end_std)
    return Episode(
        "discharge" if net_as > 0 else "charge", start_s, end_s, ah, wh, start_soc, end_soc, std, peaks_of(peaks)
    )
