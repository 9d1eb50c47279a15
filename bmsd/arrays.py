"""Names for the array types that cross module borders."""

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
    return np.zeros(count, np.dtype((np.record, dtype)))
