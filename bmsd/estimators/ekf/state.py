"""What the filter knows about one cell, and what it assumes before the first reading."""

import math

import numpy as np

from bmsd.arrays import Records, record_dtype
from bmsd.cell.layout import ELEMENTS, PATHS
from bmsd.cell.model import Cell
from bmsd.estimators.ekf import tuning

SOC = 0
MEDIUM, SLOW, SLOWEST = 1, 2, 3
"""The current in these RC pairs, less the pack's LOAD: what flowed before anyone listened. Numbered as the pairs."""
HYSTERESIS = 4
"""Hysteresis, from -1 after a discharge to +1 after a charge."""
PASSING, LASTING = 5, 6
"""The model's error, in its own standard deviations."""
OFFSET = 7
"""Amperes that the current sensor reads too much. It comes first of the parameters, as the one that a rest shows."""
ADDED_R0 = 8
"""Ohms, added to the model's series resistance."""
GROWTH = 9
"""The pairs' voltage over the model's, less one."""
INVERSE_SOH = 10
"""Rated over present capacity. The SOC is linear in this, and not in the capacity."""
STATES, SIZE = OFFSET, INVERSE_SOH + 1
"""The first `STATES` entries are the state, and the rest are parameters."""

HYPOTHESES = 7
"""About what the cell did before a start. Each has a filter of its own until they are merged into the first."""

FIELDS = {
    "vector": (np.float64, (HYPOTHESES, SIZE)),
    "covariance": (np.float64, (HYPOTHESES, SIZE, SIZE)),  # the upper triangle; the rest means nothing
    "weight": (np.float64, HYPOTHESES),
    "alive": np.int64,  # how many of the filters run; 0 while the cell waits for a reading to start from
    "since_start_s": np.float64,
    "since_reading_s": np.float64,
    "resting_s": np.float64,
    "parked_variance": np.float64,  # the SOC's before a gap, if there has been one since the last reading; else 0
    "unloaded_v": np.float64,  # the last reading with its modelled losses added back; 0 if there was none
    "lost_v": np.float64,  # those losses
    "misfit": np.float64,  # the recent mean of the squared residual, over the model's error
    "temperature_c": np.float64,
    "rating_odds": np.float64,  # that the rating was about right when the filter began; 0 once that is in the estimate
    "rating_drift": np.float64,  # the variance that INVERSE_SOH has gained since then
}
FILTER = record_dtype(**FIELDS)

WORK = record_dtype(
    vector=(np.float64, SIZE),
    covariance=(np.float64, (SIZE, SIZE)),
    kept=(np.float64, SIZE),  # the diagonal of the time update's Jacobian
    jacobian=(np.float64, SIZE),
    cross=(np.float64, SIZE),
    elements=(np.float64, ELEMENTS),  # the circuit at the SOC that was last asked for
    drive=(np.float64, ELEMENTS),  # what each element is multiplied with
    saturation=(np.float64, PATHS),  # the slope of each path's saturating part
    error_share=np.float64,  # of the ERROR element, under this load
    error_v=np.float64,  # the model's passing error
    lost_v=np.float64,  # in R0 and the pairs
    step_ohm=np.float64,  # the resistance that a step of current meets
)
"""The filter that a lane is stepping, with room for the sums of that step."""

UNKNOWN_SOC_STD = 1.0
MOST_CUT_OFF = 0.15
"""The most SOC that grown resistance is taken to put out of a capacity test's reach."""


def prime(states: Records, cell: Cell, known: Records) -> None:
    """Undoes `report`, so that an estimate comes back as it was."""
    model = cell.tables[0]
    left = model.cut_off_per_ohm * known["added_ohm"] + model.cut_off_per_growth * known["polarisation_growth"]
    usable = 1 - np.clip(np.nan_to_num(left), -MOST_CUT_OFF, MOST_CUT_OFF)
    rated_ah, capacity_ah = cell.capacity_ah, known["capacity_ah"] / usable
    r0_std_ohm = math.hypot(cell.resistance_error, tuning.JOINT_SHARE) * cell.room_r0_ohm
    growth_std = tuning.GROWTH_SHARE * cell.resistance_error
    priors = {  # what is known and its doubt, then what stands in for them
        SOC: (1 - usable * (1 - known["soc"]), known["soc_std"] / tuning.SOC_STD_SHARE, 0.5, UNKNOWN_SOC_STD),
        ADDED_R0: (known["added_ohm"], known["added_std_ohm"], 0.0, r0_std_ohm),
        GROWTH: (known["polarisation_growth"], known["polarisation_growth_std"], 0.0, growth_std),
        INVERSE_SOH: (
            rated_ah / capacity_ah,
            rated_ah * known["capacity_std_ah"] / usable / capacity_ah**2,
            1.0,
            tuning.UNRATED_STD,
        ),
        OFFSET: (known["offset_a"], known["offset_std_a"], 0.0, tuning.OFFSET_STD_C * rated_ah),
    }
    for index, (value, std, usual_value, usual_std) in priors.items():
        given = np.isfinite(value + std)
        states["vector"][:, 0, index] = np.where(given, value, usual_value)
        states["covariance"][:, 0, index, index] = np.where(given, std, usual_std) ** 2
    states["rating_odds"] = np.where(np.isfinite(capacity_ah + known["capacity_std_ah"]), 0.0, tuning.RATED_ODDS)
    states["temperature_c"] = np.nan
