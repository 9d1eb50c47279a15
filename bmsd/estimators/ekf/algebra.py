"""Kalman algebra in lanes, on a WORK record. Of a covariance, only the upper triangle is read or kept up.

Where a function takes `first` and `end`, it sees only that block of the vector.
"""

from bmsd.arrays import Floats, Record
from bmsd.estimators.ekf.state import SIZE, SOC
from bmsd.jit import unrolled
from bmsd.lanes.memory import copy_two
from bmsd.lanes.numbers import Lanes, where


@unrolled
def _copy_row(target: Floats, source: Floats, first: int) -> None:
    for column in range(SIZE - 2, first - 2, -2):
        copy_two(target, source, max(column, 0))


@unrolled
def copy_filter(vector: Floats, covariance: Floats, source_vector: Floats, source_covariance: Floats) -> None:
    """From the cells' records into a WORK record, or back."""
    _copy_row(vector, source_vector, 0)
    for row in range(SIZE):
        _copy_row(covariance[row], source_covariance[row], row)


@unrolled
def scale(covariance: Floats, factors: Floats) -> None:
    """The covariance after `x *= factors`."""
    for row in range(SIZE):
        for column in range(row, SIZE):
            covariance[row, column] *= factors[row] * factors[column]


@unrolled
def shift_soc(covariance: Floats, source: int, slope: Lanes) -> None:
    """The covariance after `x[SOC] += slope * x[source]`."""
    covariance[SOC, SOC] += slope * (2 * covariance[SOC, source] + slope * covariance[source, source])
    for column in range(SOC + 1, SIZE):
        covariance[SOC, column] += slope * covariance[min(source, column), max(source, column)]


@unrolled
def project(work: Record, first: int, end: int) -> Lanes:
    """Set `work.cross` to P·Cᵀ, and give C·P·Cᵀ: the variance of the predicted measurement."""
    variance = 0.0
    for row in range(first, end):
        total = 0.0
        for column in range(first, end):
            total += work.covariance[min(row, column), max(row, column)] * work.jacobian[column]
        work.cross[row] = total
        variance += work.jacobian[row] * total
    return variance


@unrolled
def correct(work: Record, variance: Lanes, residual: Lanes, free: Lanes, first: int, end: int) -> None:
    """The measurement update after `project`, where `variance` includes the measurement's noise.

    Only the entries before `free` move. The rest are considered, as in Schmidt's filter: their doubt counts, and stays.
    """
    inverse, known = 1 / variance, where(free > 0, residual, 0.0)
    for row in range(first, end):
        gain = where(row < free, work.cross[row] * inverse, 0.0)
        work.vector[row] += gain * known
        for column in range(row, end):
            work.covariance[row, column] -= gain * work.cross[column]
