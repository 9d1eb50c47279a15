"""The exponential, the logarithm and the error function as series, since the C library takes one number at a time."""

import math

import numpy as np

from bmsd.arrays import Floats
from bmsd.jit import inlined, unrolled
from bmsd.lanes.numbers import Lanes, exponent_of, maximum, minimum, power_of_two, where, whole

_LN_2, _ROOT_2 = math.log(2), math.sqrt(2)
_MOST_EXPONENT = 700.0
_MOST_ERFC_ARGUMENT = 6.0
"""Beyond it, erfc is under 10⁻¹⁶."""


def _scaled_erfc(t: Floats) -> Floats:
    """exp(x²)·erfc(x) at t = 1/(2 + x), in which it is nearly a line."""
    return np.array([math.exp(x * x) * math.erfc(x) for x in 1 / t - 2])


_EXP = np.array([1 / math.factorial(power) for power in range(10)])
_ATANH = 1 / np.arange(1.0, 13.0, 2)
_ERFC = (
    np.polynomial.Chebyshev.interpolate(_scaled_erfc, 11, (1 / (2 + _MOST_ERFC_ARGUMENT), 1 / 2))
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(np.float64)
)


@unrolled
def _series(coefficients: Floats, x: Lanes) -> Lanes:
    """An even count of terms, from the constant up. They go in pairs, so that fewer sums wait for each other."""
    last = len(coefficients) - 2
    total: Lanes = coefficients[last] + coefficients[last + 1] * x
    for power in range(last - 2, -1, -2):
        total = total * (x * x) + (coefficients[power] + coefficients[power + 1] * x)
    return total


@inlined
def exp(x: Lanes) -> Lanes:
    """Within 10⁻¹⁰ of itself up to 700, and zero below -700."""
    held = minimum(maximum(x, -_MOST_EXPONENT), _MOST_EXPONENT)
    doublings = whole(held * (1 / _LN_2) + 1024.5) - 1024
    return where(x < -_MOST_EXPONENT, 0.0, _series(_EXP, held - doublings * _LN_2) * power_of_two(doublings))


@inlined
def log(x: Lanes) -> Lanes:
    """Of a positive, finite number, to within 10⁻¹⁰."""
    doublings = exponent_of(x * _ROOT_2)
    near = power_of_two(doublings)
    ratio = (x - near) / (x + near)
    return doublings * _LN_2 + 2 * ratio * _series(_ATANH, ratio * ratio)


@inlined
def erfc(x: Lanes) -> Lanes:
    """Within 10⁻⁹."""
    tail = exp(-(x * x)) * _series(_ERFC, 1 / (2 + minimum(abs(x), _MOST_ERFC_ARGUMENT)))
    return where(x < 0, 2 - tail, tail)
