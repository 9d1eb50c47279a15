"""Which way a current counts, told from the voltage: it falls while a cell is discharged.

This serves whatever has a whole recording in hand: tables, `bmsd init` and `bmsd inspect`.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.readings import MAX_TABLE_STEP_S

Direction: TypeAlias = Literal["discharge", "charge"]

_LARGE_CURRENT_PERCENTILE = 99  # of the currents that are not zero; stands for the largest, without the glitches
_MIN_STEP_SHARE = 0.2  # of that current: a slower change may be a resistor's, which follows the voltage
_MAX_RESPONSE_V = 0.3  # a glitch must not outvote the rest
_MIN_RESPONSE_V = 0.01  # summed over all steps; less may be noise
_MIN_AGREEMENT = 0.6  # (for − against) / (for + against)
_REST_SHARE = 0.02  # of the large current
_SETTLED_SHARE = 0.25  # of a run's charge: until then, relaxation and warming may move the voltage the other way
_MIN_DRIFT_V = 0.02
_MIN_SWING_V = 0.2  # more than warming or relaxation would do against a steady current
_MIN_RUN_ROWS, _MIN_RUN_S = 5, 120.0  # a shorter run may show only the relaxation from what came before
_MAX_RUNS = 200  # the longest are enough
_REST_ROWS = 5
_REST_OUTLOOK = 10  # a rest shows what the voltage would have done by itself for so many times its own length


class Sign(NamedTuple):
    positive: Direction | None
    """What a positive current does. None if the data does not tell."""
    reason: str
    contradictory: bool = False
    """Whether the voltage runs both ways under one sign, as it does if the file has the current's size alone."""


class Signals(NamedTuple):
    """One cell's readings, each with the current at its time."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats


class _Votes(NamedTuple):
    """Each is how far the voltage moved against a positive current, in volts."""

    at_steps: Floats
    in_runs: Floats
    from_rests: Floats
    contradictory: bool


def tell_sign(*cells: Signals) -> Sign:
    """From one cell, or from several of a string."""
    votes = [each for cell in cells if (each := _votes(cell))]
    if not votes:
        return Sign(None, "no current flows at a time when the voltage is known")
    if all(each.contradictory for each in votes):
        return Sign(None, "the voltage both rises and falls under a current of one sign", contradictory=True)
    drops, falls, starts = (
        np.concatenate(kind) / len(votes) for kind in zip(*(each[:3] for each in votes), strict=True)
    )
    if _agree(drops):
        return Sign(
            _direction(drops), f"the voltage {'drops' if drops.sum() > 0 else 'jumps'} when the current steps up"
        )
    for drifts in (falls, starts):
        if _agree(drifts):
            return Sign(
                _direction(drifts),
                f"the voltage drifts {'down' if drifts.sum() > 0 else 'up'} under a positive current",
            )
    return Sign(None, "the voltage neither answers steps of the current nor drifts with it")


def _votes(cell: Signals) -> _Votes | None:
    known = np.isfinite(cell.current_a) & np.isfinite(cell.voltage_v)
    time_s, current_a, voltage_v = (each[known] for each in cell)
    if len(time_s) < 2 or not current_a.any():
        return None
    large_a = float(np.percentile(np.abs(current_a[current_a != 0]), _LARGE_CURRENT_PERCENTILE))
    share = np.clip(current_a / large_a, -1, 1)
    falls, smooth_falls = _falls_in_runs(time_s, share, voltage_v)
    one_sided = min(share.max(), -share.min()) < _REST_SHARE
    both_ways = min(smooth_falls.max(initial=0), -smooth_falls.min(initial=0)) > _MIN_SWING_V
    drops, starts = _drops_at_steps(time_s, share, voltage_v), _falls_from_rests(time_s, share, voltage_v)
    return _Votes(drops, falls, starts, bool(one_sided and both_ways))


def _agree(votes_v: Floats) -> bool:
    return bool(abs(votes_v.sum()) > max(_MIN_AGREEMENT * np.abs(votes_v).sum(), _MIN_RESPONSE_V))


def _direction(votes_v: Floats) -> Direction:
    return "discharge" if votes_v.sum() > 0 else "charge"


def _drops_at_steps(time_s: Floats, share: Floats, voltage_v: Floats) -> Floats:
    """For each step of the current, how far the voltage moved against it."""
    step = np.diff(share)
    at = np.flatnonzero((np.abs(step) > _MIN_STEP_SHARE) & (np.diff(time_s) <= MAX_TABLE_STEP_S))
    # A logger may read the voltage a row late, so the row after the step counts too.
    after_v = (voltage_v[at + 1] + voltage_v[np.minimum(at + 2, len(voltage_v) - 1)]) / 2
    fall_v = voltage_v[at] - after_v
    # Where the voltage was already on the move under a steady current, as at the end of a discharge, so much is void.
    before = np.maximum(at - 1, 0)
    void_v = np.abs(voltage_v[at] - voltage_v[before]) * (np.abs(step[before]) <= _MIN_STEP_SHARE)
    drops: Floats = step[at] * np.sign(fall_v) * np.clip(np.abs(fall_v) - void_v, 0, _MAX_RESPONSE_V)
    return drops


def _runs(time_s: Floats, share: Floats) -> tuple[Ints, Ints, Floats]:
    """The start and end of each stretch with no gap and one direction of current; and each row's direction, or 0."""
    direction = np.sign(share) * (np.abs(share) > _REST_SHARE)
    breaks = np.flatnonzero((np.diff(direction) != 0) | (np.diff(time_s) > MAX_TABLE_STEP_S)) + 1
    return np.concatenate(([0], breaks)), np.concatenate((breaks, [len(share)])), direction


def _falls_from_rests(time_s: Floats, share: Floats, voltage_v: Floats) -> Floats:
    """How far each run moved the voltage from a rest in which it stood still. A slow test shows little else."""
    starts, ends, direction = _runs(time_s, share)
    rested = (direction[starts[:-1]] == 0) & (np.diff(starts) >= _REST_ROWS)
    falls = []
    for run in np.flatnonzero(rested & (np.diff(time_s)[starts[1:] - 1] <= MAX_TABLE_STEP_S))[:_MAX_RUNS] + 1:
        start, rest = starts[run], slice(starts[run] - _REST_ROWS, starts[run])
        until = np.searchsorted(time_s, time_s[start] + _REST_OUTLOOK * np.ptp(time_s[rest]), "right")
        fall_v = voltage_v[start - 1] - np.median(voltage_v[start : min(until, ends[run])][-3:])
        clear_v = np.clip(abs(fall_v) - _REST_OUTLOOK * np.ptp(voltage_v[rest]), 0, _MAX_RESPONSE_V)
        falls.append(direction[start] * np.sign(fall_v) * clear_v)
    return np.array(falls)


def _falls_in_runs(time_s: Floats, share: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    """How far the voltage drifted against each run of current in one direction, and against those with no step."""
    starts, ends, direction = _runs(time_s, share)
    long_enough = (ends - starts >= _MIN_RUN_ROWS) & (time_s[ends - 1] - time_s[starts] >= _MIN_RUN_S)
    runs = np.flatnonzero((direction[starts] != 0) & long_enough)
    falls, smooth_falls = [], []
    for run in runs[np.argsort((starts - ends)[runs])[:_MAX_RUNS]]:
        start, end = starts[run], ends[run]
        charge = np.cumsum(np.abs(share[start + 1 : end]) * np.diff(time_s[start:end]))
        settled = start + 1 + int(np.searchsorted(charge, _SETTLED_SHARE * charge[-1]))
        rows = max((end - start) // 50, 3)
        fall_v = np.median(voltage_v[settled - 1 : settled - 1 + rows]) - np.median(voltage_v[end - rows : end])
        if abs(fall_v) > _MIN_DRIFT_V:
            falls.append(direction[start] * fall_v)
            if np.abs(np.diff(share[settled - 1 : end])).max(initial=0) <= _MIN_STEP_SHARE:
                smooth_falls.append(falls[-1])
    return np.array(falls), np.array(smooth_falls)
