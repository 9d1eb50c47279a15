"""Going on under a new cell model, with the typical cell put where the learner says that it is."""

import numpy as np

from bmsd.arrays import Bools, Records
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
    if correction.soc is not None:
        _move_soc(states, running & (states["alive"][:, None] > 0), correction.soc)
    if len(states) == 1:
        _take_doubt(states, running, correction)
        return
    # What the covariances tell of how the cells differ still holds. Only what all the cells shared is taken out.
    for error in (PASSING, LASTING):
        vector[running, error] -= np.median(vector[running, error])
    for entry, most_std in ((SOC, correction.most_soc_std), (INVERSE_SOH, correction.most_inverse_soh_std)):
        # A cell that is less sure than the others, as after it was replaced, stays so.
        share = min(most_std / np.sqrt(np.median(covariance[running, entry, entry])), 1.0)
        covariance[..., entry, :] *= share
        covariance[..., :, entry] *= share


def _move_soc(states: Records, running: Bools, typical_soc: float) -> None:
    """The learner has seen more of the past than a cell's hypotheses have, so they now agree on the SOC."""
    if running.any():
        socs = states["vector"][..., SOC]
        weight = np.where(states["alive"][:, None] > 1, states["weight"], np.eye(1, socs.shape[1]))
        soc = (weight * socs).sum(axis=1)
        soc = np.clip(soc - np.median(soc[running[:, 0]]) + typical_soc, LOWEST_SOC, HIGHEST_SOC)
        socs[...] = np.where(running, soc[:, None], socs)


def _take_doubt(states: Records, running: Bools, correction: Correction) -> None:
    """A lone cell is the typical one, so the learner's doubt is its own."""
    vector, covariance = states["vector"], states["covariance"]
    stds = {PASSING: 1.0, LASTING: 1.0, INVERSE_SOH: correction.inverse_soh_std}
    if correction.soc is not None and states["alive"][0]:
        stds[SOC] = correction.soc_std
    vector[..., PASSING] = vector[..., LASTING] = 0.0
    for entry, std in stds.items():
        covariance[..., entry, :] = covariance[..., :, entry] = 0.0
        covariance[running, entry, entry] = std**2
    if SOC in stds:
        together = correction.correlation * correction.soc_std * correction.inverse_soh_std
        covariance[running, SOC, INVERSE_SOH] = covariance[running, INVERSE_SOH, SOC] = together
