"""The joint and the dual EKF against finite differences and filterpy."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal

import bmsd
from bmsd.arrays import new_records
from bmsd.cell.circuit import terminal_voltage
from bmsd.estimators.bank import Bank
from bmsd.estimators.ekf import dual, dynamics, hypotheses, model_error, output, tuning
from bmsd.estimators.ekf.state import (
    ADDED_R0,
    FILTER,
    GROWTH,
    HYPOTHESES,
    HYSTERESIS,
    INVERSE_SOH,
    OFFSET,
    SIZE,
    SOC,
    STATES,
    WORK,
)
from bmsd.estimators.interface import STEP
from harness.plants import urban_current
from tests.estimators.papers.support import STRAIGHT, straight_cell_steps

CELL = bmsd.load_cell("panasonic-18650pf")
MODEL = CELL.tables[0]


def situation(seed):
    """A state, a covariance and a step, none of them special."""
    random = np.random.default_rng(seed)
    vector = np.array([random.uniform(0.2, 0.8), *random.normal(0, 0.3, 3), 0.1, 0, 0, 0.03, 0.004, 0.2, 1.1])
    root = random.normal(0, 1, (SIZE, SIZE)) * np.array([0.003, 0.1, 0.1, 0.1, 0.1, 0.3, 0.3, 0.01, 1e-3, 0.03, 0.01])
    step = new_records(1, STEP)[0]
    step.learn, step.dt_s, step.temperature_c = True, 5.0, random.uniform(-15, 35)
    step.current_a, step.branch_a = random.uniform(-3, 6), random.uniform(-1, 3, 4)
    step.charge_as, step.throughput_as, step.hysteresis = 5 * step.current_a, 5 * abs(step.current_a), 0.1
    return vector, root.T @ root, step


def differences(function, vector):
    nudges = 1e-6 * np.eye(SIZE)
    return np.transpose([(function(vector + nudge) - function(vector - nudge)) / 2e-6 for nudge in nudges])


def observed(vector, step, soc_variance=0.0):
    """As plain Python, on plain numbers. A bank runs the same equations compiled, in lanes."""
    work = new_records(1, WORK)[0]
    work.vector, work.covariance[SOC, SOC] = vector, soc_variance
    voltage_v = output.observe(work, MODEL, step)
    return voltage_v, work


def advanced(vector, step, travel):
    vector = vector.copy()
    dynamics.advance(vector, MODEL, step, travel, np.empty(SIZE))
    return vector


@pytest.mark.parametrize("seed", range(5))
def test_a_new_cell_gives_the_circuits_voltage(seed):
    vector, _, step = situation(seed)
    new = np.zeros(SIZE)
    new[[SOC, HYSTERESIS, INVERSE_SOH]] = vector[SOC], step.hysteresis, 1
    assert observed(new, step)[0] == pytest.approx(terminal_voltage(MODEL, new[SOC], step.temperature_c, step))


@pytest.mark.parametrize("seed", range(5))
def test_the_output_jacobian_matches_finite_differences(seed):
    vector, _, step = situation(seed)
    jacobian = observed(vector, step)[1].jacobian
    np.testing.assert_allclose(jacobian[1:], differences(lambda x: observed(x, step)[0], vector)[1:], atol=1e-7)
    reach = tuning.LEAST_REACH * np.eye(SIZE)[SOC]
    secant = (observed(vector + reach, step)[0] - observed(vector - reach, step)[0]) / (2 * tuning.LEAST_REACH)
    assert jacobian[SOC] == pytest.approx(max(secant, 0))


@pytest.mark.parametrize("seed", range(5))
def test_a_step_of_the_joint_ekf_is_filterpys(seed):
    vector, covariance, step = situation(seed)
    bank = Bank("joint-ekf", CELL, 1)
    state = bank.states[0]
    state.vector[0], state.covariance[0], state.alive, state.temperature_c = vector, covariance, 1, step.temperature_c

    peer, travel = KalmanFilter(SIZE, 1), dynamics.travel_of(vector, MODEL, step)
    peer.P, peer.F, peer.Q = (
        covariance,
        differences(lambda x: advanced(x, step, travel), vector),
        np.zeros((SIZE, SIZE)),
    )
    dynamics.add_noise(peer.Q, advanced(vector, step, travel), MODEL, step, peer.F.diagonal().copy(), 0.0)
    peer.predict()
    peer.x = advanced(vector, step, travel)
    expected_v, work = observed(peer.x, step, peer.P[SOC, SOC])
    waited = new_records(1, FILTER)[0]
    waited.since_reading_s = step.dt_s
    peer.update(work.jacobian @ peer.x + 0.02, model_error.reading_noise(work, waited, step), work.jacobian[None])

    step.voltage_v = expected_v + 0.02
    bank.step(np.array([step], STEP))
    np.testing.assert_allclose(state.vector[0], peer.x, atol=1e-8)
    np.testing.assert_allclose(np.triu(state.covariance[0]), np.triu(peer.P), atol=1e-8)


def test_merging_histories_keeps_their_mean_and_covariance():
    random = np.random.default_rng(0)
    state = new_records(1, FILTER)[0]
    state.alive, state.weight = HYPOTHESES, random.dirichlet(np.ones(HYPOTHESES))
    for hypothesis in range(HYPOTHESES):
        state.vector[hypothesis], state.covariance[hypothesis], _ = situation(hypothesis)
    mean = state.weight @ state.vector
    spread = np.cov(state.vector.T, aweights=state.weight, bias=True) + np.tensordot(state.weight, state.covariance, 1)
    hypotheses.merge(state)
    np.testing.assert_allclose(state.vector[0], mean)
    np.testing.assert_allclose(np.triu(state.covariance[0]), np.triu(spread), atol=1e-12)
    assert state.alive == 1


@pytest.mark.parametrize("parameter", [ADDED_R0, GROWTH, INVERSE_SOH, OFFSET])
def test_the_dual_ekfs_total_derivative_is_how_its_state_moves_with_a_parameter(parameter):
    steps, soc = straight_cell_steps(np.append(0, urban_current(200, 1.5)), 0.8)
    steps["learn"] = False
    for pair, kept in enumerate(np.exp(-1 / STRAIGHT.time_constants_s)):
        steps["branch_a"][:, pair] = signal.lfilter([1 - kept], [1, -kept], steps["current_a"])

    def after(nudge):
        bank = Bank("dual-ekf", STRAIGHT, 1)
        bank.step(steps[:1])
        bank.states["vector"][0, 0, :STATES] = soc[0] * np.eye(STATES)[SOC]
        bank.states["vector"][0, 0, parameter] += nudge
        state, work, model = bank.states[0], new_records(1, WORK)[0], STRAIGHT.tables[0]
        work.vector, work.covariance = state.vector[0], state.covariance[0]
        for step in steps[1:]:
            dual.predict(work, state.sensitivity, model, step, 0.0)
            dual.measure(work, state.sensitivity, step.voltage_v - output.observe(work, model, step), 1e-3, STATES)
        return work.vector[:STATES], state.sensitivity

    # The readings are exact, so it does not matter that the recursion leaves out how the gain moves.
    moved = (after(1e-7)[0] - after(-1e-7)[0]) / 2e-7
    claimed = after(0)[1][:, parameter - STATES]
    assert abs(moved[SOC]) > 1e-3
    free = np.arange(STATES) != HYSTERESIS  # which lies against its limit
    np.testing.assert_allclose(claimed[free], moved[free], rtol=1e-3, atol=1e-5)
