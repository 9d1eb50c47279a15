"""Kalman algebra for one measurement at a time, in place and without allocation. `ekf/algebra.py` has it in lanes."""

from bmsd.arrays import Floats
from bmsd.jit import inlined


@inlined
def project(covariance: Floats, jacobian: Floats, cross: Floats) -> float:
    """Set `cross` to P·Cᵀ, and give C·P·Cᵀ: the variance of the predicted measurement."""
    size = len(covariance)
    variance = 0.0
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += covariance[row, column] * jacobian[column]
        cross[row] = total
        variance += jacobian[row] * total
    return variance


@inlined
def correct(mean: Floats, covariance: Floats, cross: Floats, variance: float, residual: float, free: int) -> None:
    """The measurement update, where `cross` is from `project` and `variance` includes the measurement's noise.

    Only the first `free` states move. The rest are considered, as in Schmidt's filter: their doubt counts, and stays.
    """
    size, inverse = len(covariance), 1 / variance
    for row in range(size):
        own = cross[row]
        if row < free:
            mean[row] += own * inverse * residual
        for column in range(size if row < free else free):
            covariance[row, column] -= own * cross[column] * inverse


@inlined
def shift(covariance: Floats, target: int, source: int, slope: float) -> None:
    """The covariance after `x[target] += slope * x[source]`."""
    for k in range(len(covariance)):
        covariance[target, k] += slope * covariance[source, k]
    for k in range(len(covariance)):
        covariance[k, target] += slope * covariance[k, source]


@inlined
def fade(covariance: Floats, state: int, kept: float, settled_variance: float) -> None:
    """The covariance after `x[state] *= kept`, with the noise that holds its variance at `settled_variance`."""
    for k in range(len(covariance)):
        covariance[state, k] *= kept
        covariance[k, state] *= kept
    covariance[state, state] += (1 - kept * kept) * settled_variance
