"""From the filter's state to what users are told.

Most cells are within a few per cent of their rating, and a second-hand one may be at half. The filter itself assumes
the wide prior. The narrow one gives the same filter after one more measurement, "INVERSE_SOH is 1", so one filter
serves both, and the estimate weighs them by how well each explains the data.
"""

import math

import numpy as np

from bmsd.arrays import Record, Records, record_dtype
from bmsd.cell.circuit import clamp, r0
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.hypotheses import covariance_about, mean_of
from bmsd.estimators.ekf.rounds import MOST_STEPS
from bmsd.estimators.ekf.state import ADDED_R0, GROWTH, INVERSE_SOH, MOST_CUT_OFF, OFFSET, SIZE, SOC
from bmsd.jit import compiled, inlined, unrolled
from bmsd.lanes.functions import erfc, exp
from bmsd.lanes.memory import numbered, pick
from bmsd.lanes.numbers import LANES, any_lane, maximum, minimum, sqrt, where

MOST_SOC_STD = 0.5
WAITING = 2 * MOST_STEPS
"""The most summaries that wait for `report`."""
_REPORTED = (SOC, OFFSET, ADDED_R0, GROWTH, INVERSE_SOH)
_RATING_NOISE = 1 / (tuning.RATED_STD**-2 - tuning.UNRATED_STD**-2)

_SUMMARY = record_dtype(
    vector=(np.float64, SIZE),
    variance=(np.float64, SIZE),
    link=(np.float64, SIZE),  # the covariance with INVERSE_SOH
    rating_odds=np.float64,
    rating_drift=np.float64,
    unloaded_v=np.float64,
    temperature_c=np.float64,
)
SUMMARY = np.dtype((np.record, _SUMMARY))
"""What a report needs of a cell, over all its hypotheses. The arrays are set for the reported entries alone."""


@unrolled
def summarise(state: Record, step: Record, summary: Record) -> None:
    summary.rating_odds, summary.rating_drift = state.rating_odds, state.rating_drift
    summary.unloaded_v, summary.temperature_c = state.unloaded_v, step.temperature_c
    for index in _REPORTED:
        summary.vector[index] = state.vector[0, index]
        summary.variance[index] = state.covariance[0, index, index]
        summary.link[index] = state.covariance[0, index, INVERSE_SOH]
    if state.alive > 1:
        _mix(state, summary)


@compiled
def _mix(state: Record, summary: Record) -> None:
    inverse_soh = mean_of(state, INVERSE_SOH)
    for index in _REPORTED:
        summary.vector[index] = mean = mean_of(state, index)
        summary.variance[index] = covariance_about(state, index, index, mean, mean)
        summary.link[index] = covariance_about(state, index, INVERSE_SOH, mean, inverse_soh)


@inlined
def _rating(summary: Record) -> tuple[float, float, float]:
    """What the rating does to an entry, per unit of its covariance with INVERSE_SOH.

    Believing it moves the mean, and the variance. Third, a cell that is not as rated is smaller more often than larger.
    """
    moved = spread = lean = 0.0
    if any_lane(summary.rating_odds > 0):
        miss, wide = 1 - summary.vector[INVERSE_SOH], summary.variance[INVERSE_SOH] + summary.rating_drift + 1e-12
        narrow, per_width = 1 / (wide + _RATING_NOISE), 1 / sqrt(2 * wide)
        larger = 0.5 * erfc(-miss * per_width)
        implausible = 1 / (1 - larger + tuning.ABOVE_RATING_ODDS * larger)
        odds = summary.rating_odds * sqrt((tuning.UNRATED_STD**2 + _RATING_NOISE) * narrow)
        odds *= exp(-0.5 * miss**2 * narrow) * (1 + tuning.ABOVE_RATING_ODDS) / 2 * implausible
        belief = odds / (1 + odds)
        moved, spread = belief * miss * narrow, belief * ((1 - belief) * (miss * narrow) ** 2 - narrow)
        lean = (1 - belief) * exp(-((-miss * per_width) ** 2)) * implausible * per_width / math.sqrt(math.pi)
        heard = abs(summary.unloaded_v) > 0  # without any voltage, the SOC is the plain count
        lean = where((summary.rating_odds > 0) & heard, lean, 0.0)
    return moved, spread, lean


@inlined
def _entry(summary: Record, index: int, rating: tuple[float, float, float]) -> tuple[float, float]:
    """Its mean and its standard deviation."""
    link = summary.link[index]
    return summary.vector[index] + link * rating[0], sqrt(maximum(summary.variance[index] + link**2 * rating[1], 0.0))


@inlined
def _estimate(summary: Record, model: Record, estimate: Record) -> None:
    rating = _rating(summary)
    soc, soc_std = _entry(summary, SOC, rating)
    soc += tuning.LEAN_SHARE * rating[2] * summary.link[SOC]
    model_ohm = r0(model, soc, summary.temperature_c)
    added_ohm, added_std_ohm = _entry(summary, ADDED_R0, rating)
    added_ohm = maximum(added_ohm, -0.95 * model_ohm)
    table_std_ohm = tuning.R0_TABLE_ERROR * minimum(model_ohm, model_ohm + added_ohm)
    estimate.added_ohm, estimate.added_std_ohm = added_ohm, added_std_ohm
    estimate.r0_ohm, estimate.r0_std_ohm = model_ohm + added_ohm, sqrt(added_std_ohm**2 + table_std_ohm**2)
    estimate.resistance_growth = added_ohm / model_ohm
    growth, estimate.polarisation_growth_std = _entry(summary, GROWTH, rating)
    estimate.polarisation_growth = growth
    estimate.offset_a, estimate.offset_std_a = _entry(summary, OFFSET, rating)

    # Users' SOC and capacity count to where a capacity test would now end.
    left = model.cut_off_per_ohm * added_ohm + model.cut_off_per_growth * growth
    usable = 1 - clamp(left, -MOST_CUT_OFF, MOST_CUT_OFF)
    estimate.soc = soc = clamp(1 - (1 - soc) / usable, 0.0, 1.0)
    empty_std = tuning.EMPTY_STD * maximum(1 - soc / tuning.EMPTY_WITHIN, 0.0)
    estimate.soc_std = minimum(maximum(tuning.SOC_STD_SHARE * soc_std, empty_std), MOST_SOC_STD)
    inverse_soh, inverse_std = _entry(summary, INVERSE_SOH, rating)
    estimate.capacity_ah = capacity_ah = usable * model.capacity_ah / inverse_soh
    estimate.capacity_std_ah = capacity_ah * inverse_std / inverse_soh


@compiled
def report(summaries: Records, model: Record, estimates: Records, first: int, end: int) -> int:
    """Write the estimates from `first` to `end`, from a SUMMARY for each. Gives the first that is still unwritten.

    Too few to fill the lanes, as a lone cell's are, wait for the next rounds.
    """
    if end - first < MOST_STEPS and end < len(estimates):
        return first
    for turn in range(first, end, LANES):
        _estimate(pick(summaries, numbered(turn - first, end - first)), model, pick(estimates, numbered(turn, end)))
    return end
