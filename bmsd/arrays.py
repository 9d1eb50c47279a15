"""Names for the array types that cross module borders."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
"""A structured array; the docstring or the name beside it says of which dtype."""
Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads and writes its fields as attributes."""


def record_dtype(**fields: Any) -> np.dtype[np.void]:
    """An aligned structured dtype. A field is a type, or a (type, shape) pair."""
    return np.dtype(list(fields.items()), align=True)


def new_records(count: int, dtype: np.dtype[np.void]) -> Records:
    """Zeroed records whose elements have attribute access in plain Python too, as they have in compiled code."""
    return np.zeros(count, _with_attributes(dtype))


@functools.cache
def _with_attributes(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """Always the same object: a kernel knows that one at once, and must compare any other field by field."""
    return np.dtype((np.record, dtype))


def copied(array: NDArray[Any]) -> NDArray[Any]:
    """A copy of an array of one dimension. numpy's own takes records field by field, which is ten times slower."""
    return np.frombuffer(bytearray(array.tobytes()), array.dtype)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """As `copied`, and read-only."""
    return np.frombuffer(array.tobytes(), array.dtype)
