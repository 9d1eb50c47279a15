"""Where on the curve the newest stretch lies, if it has reached no end.

On a plateau that is a wide and lumpy posterior, which a linearisation would make far too narrow. A stretch may also lie
a few millivolts above or below the others as a whole, which the fit does not allow for.
"""

import numpy as np

from bmsd.arrays import Floats, Records
from bmsd.learning import circuit, tuning
from bmsd.learning.algebra import softmax

_SHIFTS = np.linspace(0, 1, 101)
_MOST_ROWS = 80


def place(vector: Floats, rows: Records, soc: Floats, weight: Floats, left_at: float) -> tuple[float, float]:
    """What to add to the SOC of these rows, and the doubt about it. `weight` is each one's precision.

    `left_at` is the SOC before the gap. A charge that was not logged has more often gone far than not.
    """
    shifts = -soc.min() + _SHIFTS * max(1 - np.ptp(soc), 0.0)
    every = len(rows) // _MOST_ROWS + 1
    rows, soc, weight = rows[::every], soc[::every], every * weight[::every]
    response = circuit.respond(vector, rows, soc)
    loss_v = response.losses_v.sum(axis=1)
    expected_v = circuit.ocv(vector, soc + shifts[:, None])
    misses_v = rows["voltage_v"] + loss_v - response.hysteresis_v - expected_v
    past_v = tuning.UNKNOWN_PAST_C_RATE * response.slow_v_per_c * rows["unknown_past"]
    biases_v = np.array([np.full(len(soc), tuning.STRETCH_BIAS_V), tuning.STRETCH_LOSS * loss_v, past_v])
    covariance = np.diag(1 / weight) + biases_v.T @ biases_v
    log_odds = -(misses_v * np.linalg.solve(covariance, misses_v.T).T).sum(axis=1) / (2 * tuning.PLACING_CAUTION)
    odds = softmax(log_odds + tuning.CHARGED_FAR * np.maximum(soc[0] + shifts - left_at, 0.0))
    mean = odds @ shifts
    return float(mean), float(np.sqrt(odds @ (shifts - mean) ** 2))
