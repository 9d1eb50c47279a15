"""The compiled filter of self-discharge against the textbook's matrices, and in a pack."""

import numpy as np
import pytest

from bmsd.alarms import drift_filter as drift
from bmsd.alarms.drift_filter import LEAD, LEAK, PASSING, SHAPE, SIZE
from bmsd.readings import CELL_VOLTAGE
from tests.monitor.rig import Rig, of


@pytest.fixture
def state():
    random = np.random.default_rng(0)
    factor = 0.01 * random.normal(size=(SIZE, SIZE))
    return 0.01 * random.normal(size=SIZE), factor @ factor.T


@pytest.mark.parametrize("maybe_balanced", [False, True])
def test_the_prediction_is_that_of_the_transition_matrix(state, maybe_balanced):
    (mean, covariance), transition = state, np.eye(SIZE)
    transition[LEAD, LEAK], transition[SHAPE, SHAPE], transition[PASSING, PASSING] = -0.5, 0.9, 0.7
    expected = transition @ covariance @ transition.T + np.diag(0.5 * drift.WANDER_A_DAY**2)
    expected[LEAD, LEAD] += (drift.BLEED_ERROR * 0.01) ** 2
    if maybe_balanced:
        expected[LEAD] = expected[:, LEAD] = np.eye(SIZE)[LEAD] * drift.PRIOR_STD[LEAD] ** 2
    means, covariances = np.array([mean]), np.array([covariance])
    drift.predict_drift(means, covariances, np.array([0.01]), 0.5, (0.9, 0.7), maybe_balanced)
    assert means[0] == pytest.approx(transition @ mean - 0.01 * np.eye(SIZE)[LEAD])
    assert covariances[0] == pytest.approx(expected)


def test_a_reading_corrects_its_own_cell_unless_the_ocv_is_flat(state):
    mean, covariance = state
    means, covariances = np.array([mean] * 3), np.array([covariance] * 3)
    readings = np.full(2, 0.004), np.zeros(2), np.array([1.2, 9.0]), np.zeros(2)
    drift.correct_drift(
        means, covariances, np.array([1, 2]), readings, (0.6, 0.0, 0.001), (1.0, 1.0), np.empty((2, SIZE))
    )
    jacobian = np.array([1, 0.6 - 1, 0, 1.2, 1, 1])
    gain = covariance @ jacobian / (jacobian @ covariance @ jacobian + (1.2 * drift.NOISE_V) ** 2)
    assert means[1] == pytest.approx(mean + gain * (0.004 - jacobian @ mean))
    assert covariances[1] == pytest.approx(covariance - np.outer(gain, jacobian @ covariance))
    assert (means[[0, 2]] == mean).all()


def test_placeholders_at_a_start_from_rest_do_not_end_the_search_for_leaks():
    def booting(readings):
        readings["value"][of(readings, CELL_VOLTAGE)] = 3.7

    rig = Rig(4).run(40, 0.0, booting).run(700, 0.0)
    assert np.isfinite(rig.monitor.leaks()).all()
