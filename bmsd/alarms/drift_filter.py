"""The Kalman filter that explains one cell's rested voltage less the median cell's. Compiled."""

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.estimators.kalman import correct, fade, project, shift
from bmsd.jit import kernel

LEAD, SWING, LEAK, SENSOR, SHAPE, PASSING = range(6)
SIZE = PASSING + 1
"""The SOC above the peers' at full; the share by which it swings further than theirs; the SOC lost a day beyond theirs;
the voltage sensor's offset; and two errors in SOC: that of the OCV's shape here, and one that passes with time."""
PRIOR_STD = np.array([0.1, 0.1, 0.02, 0.002, 0.001, 0.001])
WANDER_A_DAY = np.array([0.0003, 0.002, 0.0003, 0.0001, 0.0, 0.0])

UNSETTLED_C_RATE, UNSETTLED_SOC = 0.02, 0.03
"""Under this load, or the memory of it, a difference in SOC may be read wrong by its own size, or by this much."""
NOISE_V = 0.0015
ERROR_V = 0.0007
"""What temperature and the like make of a cell's voltage, for hours at a time. Rounding adds to it."""
SLOPE_ERROR = 0.2
"""The model's OCV is this far off in its slope, and so in what it makes of a difference in SOC."""
PASSING_SHIFT_SHARE = 0.25
"""Of the shift of all the cells from the OCV, what changes while the pack stands."""
FLAT_SOC_A_VOLT = 5.0
"""Where the OCV is flatter than this, as on the plateau of LFP, a difference in voltage says nothing of SOC."""
LOAD_ERROR_V_PER_C_RATE = 0.05
"""What a difference in resistance still shows under a light load, or soon after a heavy one."""
OUTLIER_SIGMAS = 3.0
BLEED_ERROR = 2.0
"""Times the charge bled between two comparisons. Their errors add up, so this stands for a third over a night."""


@kernel
def predict_drift(
    means: Floats, covariances: Floats, bled: Floats, days: float, kept: tuple[float, float], maybe_balanced: bool
) -> None:
    """`bled` is the SOC bled from each cell beyond its peers, and `kept` the share that is left of the two errors."""
    for cell in range(len(means)):
        mean, covariance = means[cell], covariances[cell]
        mean[LEAD] -= days * mean[LEAK] + bled[cell]
        shift(covariance, LEAD, LEAK, -days)
        for error in (SHAPE, PASSING):
            mean[error] *= kept[error - SHAPE]
            fade(covariance, error, kept[error - SHAPE], 0.0)
        for state in range(SIZE):
            covariance[state, state] += WANDER_A_DAY[state] ** 2 * days
        covariance[LEAD, LEAD] += (BLEED_ERROR * bled[cell]) ** 2
        if maybe_balanced:
            fade(covariance, LEAD, 0.0, PRIOR_STD[LEAD] ** 2)


@kernel
def correct_drift(
    means: Floats,
    covariances: Floats,
    cells: Ints,
    readings: tuple[Floats, Floats, Floats, Floats],
    pack: tuple[float, float, float],
    kept: tuple[float, float],
    work: Floats,
) -> None:
    """The errors' sizes go into their variances. In the Jacobian, they would explain the reading by itself.

    `readings` has, for each of `cells`: its SOC above the median cell's by the OCV, the doubt that the OCV's bend
    gives that, the SOC that a volt stands for, and the SOC above that was expected. `pack` is the median SOC, the load
    as a C-rate, and the resolution of the voltages.
    """
    (soc, c_rate, step_v), jacobian, cross = pack, work[0], work[1]
    load_v = LOAD_ERROR_V_PER_C_RATE * c_rate
    error_v2, noise_v2 = ERROR_V**2 + (step_v / 2) ** 2 + load_v**2, NOISE_V**2 + load_v**2
    jacobian[LEAD] = jacobian[SHAPE] = jacobian[PASSING] = 1.0
    jacobian[SWING], jacobian[LEAK] = soc - 1, 0.0
    for k in range(len(cells)):
        mean, covariance = means[cells[k]], covariances[cells[k]]
        apart, bend, soc_a_volt, expected = readings[0][k], readings[1][k], readings[2][k], readings[3][k]
        # By the reading alone, one that happens to be near the peers' would be trusted most.
        size = max(abs(apart), abs(expected))
        covariance[SHAPE, SHAPE] += (1 - kept[0] ** 2) * (bend**2 + (SLOPE_ERROR * size) ** 2)
        covariance[PASSING, PASSING] += (1 - kept[1] ** 2) * (
            (PASSING_SHIFT_SHARE * bend) ** 2 + soc_a_volt**2 * error_v2
        )
        jacobian[SENSOR], residual = soc_a_volt, apart
        for state in range(SIZE):
            residual -= jacobian[state] * mean[state]
        # Until the pack has relaxed, all its voltages are on another part of the OCV than its cells are.
        unsettled = max(size, UNSETTLED_SOC) * c_rate / UNSETTLED_C_RATE
        variance = project(covariance, jacobian, cross) + soc_a_volt**2 * noise_v2 + unsettled**2
        if soc_a_volt <= FLAT_SOC_A_VOLT:
            correct(mean, covariance, cross, max(variance, (residual / OUTLIER_SIGMAS) ** 2), residual, SIZE)
