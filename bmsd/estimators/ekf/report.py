"""From the filter's state to what users are told.

Most cells are within a few per cent of their rating, and a second-hand one may be at half. The filter itself assumes
the wide prior. The narrow one gives the same filter after one more measurement, "INVERSE_SOH is 1", so one filter
serves both, and the estimate weighs them by how well each explains the data.
"""

import math

from bmsd.arrays import Record
from bmsd.cell.circuit import clamp, r0
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.hypotheses import covariance_of, mean_of
from bmsd.estimators.ekf.state import ADDED_R0, GROWTH, INVERSE_SOH, MOST_CUT_OFF, OFFSET, SOC
from bmsd.jit import compiled, inlined

MOST_SOC_STD = 0.5


@compiled
def _rating(state: Record) -> tuple[float, float, float]:
    """What the rating does to an entry, per unit of its covariance with INVERSE_SOH.

    Believing it moves the mean, and the variance. Third, a cell that is not as rated is smaller more often than larger.
    """
    noise = 1 / (tuning.RATED_STD**-2 - tuning.UNRATED_STD**-2)
    miss, wide = (
        1 - mean_of(state, INVERSE_SOH),
        covariance_of(state, INVERSE_SOH, INVERSE_SOH) + state.rating_drift + 1e-12,
    )
    variance, larger = wide + noise, 0.5 * math.erfc(-miss / math.sqrt(2 * wide))
    plausible = 1 - larger + tuning.ABOVE_RATING_ODDS * larger
    odds = state.rating_odds * math.sqrt((tuning.UNRATED_STD**2 + noise) / variance)
    odds *= math.exp(-0.5 * miss**2 / variance) * (1 + tuning.ABOVE_RATING_ODDS) / (2 * plausible)
    belief = odds / (1 + odds)
    lean = (1 - belief) * math.exp(-0.5 * miss**2 / wide) / (plausible * math.sqrt(2 * math.pi * wide))
    spread = belief * ((1 - belief) * (miss / variance) ** 2 - 1 / variance)
    heard = state.unloaded_v != 0  # without any voltage, the SOC is the plain count
    return belief * miss / variance, spread, lean if state.rating_odds and heard else 0.0


@inlined
def _entry(state: Record, index: int, rating: tuple[float, float, float]) -> tuple[float, float]:
    """Its mean and its standard deviation."""
    link = covariance_of(state, index, INVERSE_SOH)
    variance = covariance_of(state, index, index) + link * link * rating[1]
    return mean_of(state, index) + link * rating[0], math.sqrt(max(variance, 0.0))


@compiled
def report(state: Record, model: Record, step: Record, estimate: Record) -> None:
    rating = _rating(state)
    soc, soc_std = _entry(state, SOC, rating)
    soc += tuning.LEAN_SHARE * rating[2] * covariance_of(state, SOC, INVERSE_SOH)
    model_ohm = r0(model, soc, step.temperature_c)
    added_ohm, estimate.added_std_ohm = _entry(state, ADDED_R0, rating)
    estimate.added_ohm = max(added_ohm, -0.95 * model_ohm)
    estimate.r0_ohm = model_ohm + estimate.added_ohm
    table_std_ohm = tuning.R0_TABLE_ERROR * min(model_ohm, estimate.r0_ohm)
    estimate.r0_std_ohm = math.sqrt(estimate.added_std_ohm**2 + table_std_ohm**2)
    estimate.resistance_growth = estimate.added_ohm / model_ohm
    estimate.polarisation_growth, estimate.polarisation_growth_std = _entry(state, GROWTH, rating)
    estimate.offset_a, estimate.offset_std_a = _entry(state, OFFSET, rating)

    # Users' SOC and capacity count to where a capacity test would now end.
    left = model.cut_off_per_ohm * estimate.added_ohm + model.cut_off_per_growth * estimate.polarisation_growth
    usable = 1 - clamp(left, -MOST_CUT_OFF, MOST_CUT_OFF)
    estimate.soc = clamp(1 - (1 - soc) / usable, 0.0, 1.0)
    empty_std = tuning.EMPTY_STD * max(1 - estimate.soc / tuning.EMPTY_WITHIN, 0.0)
    estimate.soc_std = min(max(tuning.SOC_STD_SHARE * soc_std, empty_std), MOST_SOC_STD)
    inverse_soh, inverse_std = _entry(state, INVERSE_SOH, rating)
    estimate.capacity_ah = usable * model.capacity_ah / inverse_soh
    estimate.capacity_std_ah = estimate.capacity_ah * inverse_std / inverse_soh
