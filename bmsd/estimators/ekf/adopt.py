"""Going on under a new cell model, with the typical cell put where the learner says that it is."""

import numpy as np

from bmsd.arrays import Records
from bmsd.estimators.ekf.dynamics import HIGHEST_SOC, LEAST_INVERSE_SOH, LOWEST_SOC, MOST_INVERSE_SOH
from bmsd.estimators.ekf.state import ADDED_R0, GROWTH, INVERSE_SOH, LASTING, PASSING, SOC
from bmsd.estimators.interface import Correction


def adopt(states: Records, correction: Correction) -> None:
    """Each cell keeps its difference from the typical one, and the doubt about that difference."""
    vector, covariance = states["vector"], states["covariance"]
    running = np.arange(vector.shape[1]) < np.maximum(states["alive"], 1)[:, None]
    vector[running, ADDED_R0] += correction.added_ohm
    vector[running, GROWTH] = np.maximum((1 + vector[running, GROWTH]) * correction.polarisation - 1, -0.95)
    inverse_soh = vector[running, INVERSE_SOH] / correction.capacity
    vector[running, INVERSE_SOH] = np.clip(inverse_soh, LEAST_INVERSE_SOH, MOST_INVERSE_SOH)
    states["rating_odds"] = 0.0
    # The old model's error says nothing of the new one's.
    for error in (PASSING, LASTING):
        vector[..., error] = covariance[..., error, :] = covariance[..., :, error] = 0.0
        covariance[running, error, error] = 1.0
    _set_doubt(covariance, running, INVERSE_SOH, correction.inverse_soh_std, correction.own_inverse_soh_std)
    if correction.soc is not None:
        # The learner has seen more of the past than a cell's hypotheses have, so they now agree on the SOC.
        weight = np.where(states["alive"][:, None] > 1, states["weight"], np.eye(1, vector.shape[1]))
        soc = np.clip((weight * vector[..., SOC]).sum(axis=1), 0, 1)
        soc = np.clip(soc - np.median(soc[states["alive"] > 0]) + correction.soc, LOWEST_SOC, HIGHEST_SOC)
        running &= states["alive"][:, None] > 0
        vector[..., SOC] = np.where(running, soc[:, None], vector[..., SOC])
        _set_doubt(covariance, running, SOC, correction.soc_std, correction.own_soc_std)
        together = correction.correlation * correction.soc_std * correction.inverse_soh_std
        covariance[running, SOC, INVERSE_SOH] = covariance[running, INVERSE_SOH, SOC] = together


def _set_doubt(covariance: Records, running: Records, entry: int, shared_std: float, own_std: float) -> None:
    """A cell that is less sure than the others, as after it was replaced, stays so."""
    variance = covariance[running, entry, entry]
    usual = np.median(variance)
    variance = np.clip(usual, shared_std**2, shared_std**2 + own_std**2) + np.maximum(variance - usual, 0.0)
    covariance[running, entry, :] = covariance[running, :, entry] = 0.0
    covariance[running, entry, entry] = variance
