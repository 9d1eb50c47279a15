"""Reading a bit field out of a payload. Compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Record
from bmsd.jit import compiled

_FLOAT_FRACTION_BITS = (10, 23, 52)  # IEEE 754's half, single and double


@compiled
def raw_value(bits: Record, payloads: NDArray[np.uint8], row: int) -> float:
    """The number in a `program.BITS` of one row of payloads, before any scale."""
    length = int(bits.length)
    word = _word(payloads, row, int(bits.start), length, bits.big_endian)
    top = (word >> (length - 1)) & 1
    rest = word & ~(-1 << (length - 1))  # without the top bit, so that 64 bits fit a signed integer
    if bits.is_float:
        return _magnitude(rest, length) * (1 - 2 * top)
    if bits.signed:
        return float(rest + (-top << (length - 1)))
    return float(word) if length < 64 else float(rest) + top * 2.0**63


@compiled
def _word(payloads: NDArray[np.uint8], row: int, start: int, length: int, big_endian: bool) -> int:
    word = 0
    done = 0
    while done < length:
        skipped = (start + done) & 7
        taken = min(8 - skipped, length - done)
        byte = int(payloads[row, (start + done) >> 3])
        if big_endian:
            word = (word << taken) | ((byte >> (8 - skipped - taken)) & ((1 << taken) - 1))
        else:
            word |= ((byte >> skipped) & ((1 << taken) - 1)) << done
        done += taken
    return word


@compiled
def _magnitude(word: int, length: int) -> float:
    """A float without its sign bit. Infinity is no measurement, so it reads as NaN too."""
    fraction_bits = _FLOAT_FRACTION_BITS[length // 32]
    all_ones = (1 << (length - 1 - fraction_bits)) - 1
    exponent, fraction = word >> fraction_bits, word & ((1 << fraction_bits) - 1)
    if exponent == all_ones:
        return math.nan
    if exponent > 0:
        fraction += 1 << fraction_bits
    return math.ldexp(float(fraction), max(exponent, 1) - all_ones // 2 - fraction_bits)
