"""Samples for a difference equation that is identified on line. It needs an even period, which no bus promises."""

from typing import Any

import numpy as np

from bmsd.arrays import Record
from bmsd.estimators.papers import tuning
from bmsd.jit import compiled

SAMPLES = 3
"""The present one, and the two before it."""

HISTORY: dict[str, Any] = {
    "period_s": np.float64,  # of the difference equation; zero until there is one
    "interval_s": np.float64,  # before the last sample
    "even_samples": np.int64,  # how many in a row came a period apart
    "learned_samples": np.int64,  # at this period
    "lost_v": (np.float64, SAMPLES),  # the OCV minus the reading, newest first
    "c_rate": (np.float64, SAMPLES),  # the current over the capacity, so that one tuning fits every size of cell
}


@compiled
def _alike(interval_s: float, period_s: float) -> bool:
    return abs(interval_s - period_s) <= tuning.PERIOD_TOLERANCE * period_s


@compiled
def forget_after_gap(state: Record, step: Record) -> None:
    """Call it at every step: samples from before a gap are of no use."""
    if step.unheard_s > 0:
        state.even_samples = 0


@compiled
def add_sample(state: Record, model: Record, step: Record, interval_s: float, ocv_v: float) -> bool:
    """Remember a reading. True if the readings have settled on a new period, for which the equation must start anew."""
    for age in range(SAMPLES - 1, 0, -1):
        state.lost_v[age], state.c_rate[age] = state.lost_v[age - 1], state.c_rate[age - 1]
    state.lost_v[0], state.c_rate[0] = ocv_v - step.voltage_v, step.current_a / model.capacity_ah
    new_period = not _alike(interval_s, state.period_s) and _alike(interval_s, state.interval_s)
    if new_period:
        state.period_s, state.learned_samples = interval_s, 0
    state.interval_s = interval_s
    in_step = _alike(interval_s, state.period_s) and not new_period
    state.even_samples = 0 if not step.learn else state.even_samples + 1 if in_step else 1
    return new_period


@compiled
def accept_sample(state: Record, samples: int) -> bool:
    """Whether to learn from the newest `samples` samples: they must be evenly spaced, and the current must move."""
    moved = 0.0
    for age in range(1, samples):
        moved = max(moved, abs(state.c_rate[age] - state.c_rate[age - 1]))
    accepted = bool(state.even_samples >= samples and moved >= tuning.MIN_EXCITATION_C_RATE)
    state.learned_samples += accepted
    return accepted


@compiled
def believable_r0(resistance_ohm: float, typical_ohm: float) -> bool:
    return typical_ohm / tuning.RESISTANCE_RANGE < resistance_ohm < typical_ohm * tuning.RESISTANCE_RANGE


@compiled
def believable_pairs(state: Record, pairs_ohm: float, slowest_s: float, r0_ohm: float, typical_ohm: float) -> bool:
    limit_ohm = tuning.MAX_POLARISATION * max(typical_ohm, r0_ohm)
    seasoned: bool = state.learned_samples >= tuning.MIN_LEARNED_SAMPLES
    return seasoned and 0 < pairs_ohm < limit_ohm and slowest_s < tuning.MAX_TIME_CONSTANT_S
