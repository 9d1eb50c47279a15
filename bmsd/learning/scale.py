"""Where the seen part of the curve lies on the scale of SOC.

Voltages tell the curve over counted charge. They cannot tell a short piece of a large cell's curve from a long piece of
a small one's: only the ends, the rating and the family can. That posterior is often lopsided or has several peaks, so
it is worked out on a grid of shifts and stretches, and not by a linearisation.
"""

from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.learning import tuning
from bmsd.learning.algebra import softmax
from bmsd.learning.circuit import beyond_the_ends_v, locate
from bmsd.learning.family import SOC, Family

_STRETCHES, _SHIFTS = np.linspace(-1, 1, 13), np.linspace(-3, 3, 7)
_WIDEST_STRETCH, _LEAST_SHIFT, _MOST_SHIFT = 0.4, 0.004, 0.09
_VAGUE_V = 0.05
"""What the voltages tell of the curve no better than this is left out."""
_MOST_MEASUREMENTS = 16


class SeenCurve(NamedTuple):
    """What the voltages alone say of the curve, on the present scale: `weights @ ocv_v` is `values`, ± 1 each."""

    weights: Floats
    values: Floats

    @classmethod
    def of(cls, ocv_v: Floats, hessian: Floats, gradient: Floats) -> "SeenCurve":
        sizes, directions = np.linalg.eigh(hessian)
        kept = np.flatnonzero(sizes > _VAGUE_V**-2)[-_MOST_MEASUREMENTS:]
        root, directions = np.sqrt(sizes[kept]), directions[:, kept].T
        return cls(root[:, None] * directions, root * (directions @ ocv_v) + directions @ gradient / root)


class Grid(NamedTuple):
    """At each point, a SOC z becomes `middle + shift + stretch * (z - middle)`."""

    middle: float
    shift: Floats
    stretch: Floats

    @classmethod
    def around(cls, middle: float, covariance: Floats) -> "Grid":
        """`covariance` is a first guess at that of the shift and the stretch. The grid follows their ridge."""
        stretch = np.exp(min(8 * covariance[1, 1] ** 0.5, _WIDEST_STRETCH) * _STRETCHES)
        ridge = covariance[0, 1] / covariance[1, 1]
        across = np.clip(covariance[0, 0] - ridge * covariance[0, 1], _LEAST_SHIFT**2, _MOST_SHIFT**2) ** 0.5
        shift = np.clip(ridge, -1, 1) * (stretch[:, None] - 1) + 1.2 * across * _SHIFTS
        return cls(middle, shift.ravel(), np.repeat(stretch, len(_SHIFTS)))

    def moved(self, soc: Floats) -> Floats:
        """A row for each point."""
        return np.asarray(self.middle + self.shift[:, None] + self.stretch[:, None] * (soc - self.middle))

    def moments(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """The mean and the covariance of the shift and the stretch."""
        odds, points = softmax(log_odds), np.column_stack([self.shift, self.stretch])
        mean = odds @ points
        # Each point stands for the cell of the grid around it.
        cells = np.array([points[1] - points[0], (points[-1] - points[len(_SHIFTS) - 1]) / (len(_STRETCHES) - 1)])
        return mean, (points - mean).T * odds @ (points - mean) + cells.T @ cells / 12


def log_evidence(seen: SeenCurve, family: Family, grid: Grid) -> Floats:
    """How well the family explains the seen curve, at each point of the grid."""
    soc = grid.moved(SOC)
    below, on = locate(soc.ravel(), SOC)
    at = np.zeros((soc.size, len(SOC)))
    at[np.arange(soc.size), below], at[np.arange(soc.size), below + 1] = 1 - on, on
    weights = seen.weights @ at.reshape(*soc.shape, -1)
    misses = (seen.values - beyond_the_ends_v(soc) @ seen.weights.T)[..., None] - weights @ family.members_v.T
    spread = weights @ family.departure @ weights.transpose(0, 2, 1)
    found = []
    for share, odds in tuning.LIKENESSES:
        root = np.linalg.cholesky(share**2 * spread + np.eye(len(seen.values)))
        squares = ((np.linalg.inv(root) @ misses) ** 2).sum(axis=1)
        log_size = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        found.append(np.log(odds) + family.log_odds - squares / 2 - log_size)
    return np.asarray(np.logaddexp.reduce(np.concatenate(found, axis=1), axis=1))
