"""The little that the learner would need of scipy, whose import would add 20 MB to every daemon."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Floats


def softmax(log_odds: Floats) -> Floats:
    odds: Floats = np.exp(log_odds - log_odds.max())
    return odds / float(odds.sum())


def solve_definite(matrix: Floats, right: Floats) -> Floats:
    """Raises ValueError unless the matrix is finite and positive definite."""
    np.linalg.cholesky(np.asarray_chkfinite(matrix))
    return np.asarray(np.linalg.solve(matrix, right), np.float64)


def block_diagonal(*blocks: NDArray[np.floating[Any]]) -> Floats:
    ends = np.cumsum([len(block) for block in blocks])
    whole = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        whole[end - len(block) : end, end - len(block) : end] = block
    return whole
