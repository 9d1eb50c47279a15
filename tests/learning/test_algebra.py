import numpy as np
import pytest
from scipy import linalg, special

from bmsd.learning.algebra import block_diagonal, softmax, solve_definite


def test_it_agrees_with_scipy():
    chance = np.random.default_rng(1)
    root, right = chance.normal(size=(40, 30)) * np.logspace(-3, 4, 30), chance.normal(size=(30, 5))
    matrix, log_odds = root.T @ root, np.array([-5000.0, -5001, -np.inf, -9000])
    assert solve_definite(matrix, right) == pytest.approx(linalg.cho_solve(linalg.cho_factor(matrix), right), rel=1e-6)
    assert softmax(log_odds) == pytest.approx(special.softmax(log_odds))
    assert np.array_equal(block_diagonal(matrix, np.eye(1), right[:5]), linalg.block_diag(matrix, 1, right[:5]))


@pytest.mark.parametrize("corner", [-1.0, np.nan])
def test_a_matrix_that_is_not_definite_is_refused(corner):
    with pytest.raises(ValueError, match=r"positive definite|NaN"):
        solve_definite(np.diag([1.0, corner]), np.ones(2))
