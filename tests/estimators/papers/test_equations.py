"""Each method against its paper's equations, worked by filterpy, scipy or plain numpy."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, unscented_transform

from bmsd.estimators.bank import Bank
from bmsd.estimators.papers import ffrls_aukf, pacer, tuning, wrls
from bmsd.estimators.papers.reduction import reduce_cell
from harness.plants import simple_cell, urban_current
from papers import zhang
from tests.estimators.papers.support import CAPACITY_AH, PAIRS, R0_OHM, STRAIGHT, run, steps_of, straight_cell_steps

DRIVE_A = urban_current(600, 1.5)
NOISE_V = np.random.default_rng(1).normal(0, 0.002, len(DRIVE_A))
CAPACITY_AS = 3600 * CAPACITY_AH
PAIR_OHM, PAIR_S = np.transpose(PAIRS)
PAIR_KEPT = np.exp(-1 / PAIR_S)
PAIR_NOISE = (1 - PAIR_KEPT**2) * tuning.PAIR_WALK_V**2 * PAIR_S / 2
LEVEL = simple_cell(CAPACITY_AH, [0, 1], [3.7, 3.7 + 1e-6], R0_OHM, PAIRS)
"""With a level OCV, the identification of a circuit does not depend on the SOC."""


def noisy_drive(first_soc=0.8):
    steps, _ = straight_cell_steps(DRIVE_A, first_soc)
    steps["voltage_v"] += NOISE_V
    return steps


def test_a_cell_that_is_two_pairs_reduces_to_itself():
    circuit = reduce_cell(STRAIGHT, 2)
    np.testing.assert_allclose([circuit.r0_ohm, *circuit.pair_ohm, *circuit.pair_s], [R0_OHM, *PAIR_OHM, *PAIR_S])


def test_coulomb_counts_and_keeps_its_starting_error():
    steps, soc = straight_cell_steps(DRIVE_A, 0.8)
    np.testing.assert_allclose(run("coulomb", steps, 0.6)["soc"], soc - 0.2)


def test_ocv_ekf_is_the_kalman_filter_of_equations_33_and_34():
    steps, bank = noisy_drive(), Bank("ocv-ekf", STRAIGHT, 1, 0.6)
    other = KalmanFilter(3, 1, 1)
    other.x, other.P = np.array([3.8, 0, 0]), bank.states["covariance"][0].copy()
    other.F, other.B = np.diag([1, *PAIR_KEPT]), np.array([[-1 / CAPACITY_AS, *((1 - PAIR_KEPT) * PAIR_OHM)]]).T
    other.Q, other.H = np.diag([tuning.SOC_WALK**2, *PAIR_NOISE]), np.array([[1.0, -1, -1]])
    for step, soc in zip(steps, bank.step(steps)["soc"], strict=True):
        other.predict(np.array([step.current_a]))
        other.update(step.voltage_v + R0_OHM * step.current_a, tuning.VOLTAGE_STD_V**2)
        assert soc == pytest.approx(other.x[0] - 3.2, abs=1e-7)


def test_ocv_ekf_counts_charge_along_a_bent_ocv():
    bent = simple_cell(CAPACITY_AH, [0, 0.1, 0.6, 1], [3.0, 3.5, 3.6, 4.2], R0_OHM, PAIRS)
    soc = run("ocv-ekf", steps_of(np.full(9, 3.0), np.nan, 360.0), 0.95, bent)["soc"]
    np.testing.assert_allclose(soc, np.linspace(0.85, 0.05, 9), atol=1e-9)


def test_ekf_is_the_kalman_filter_of_zhangs_equations_13_and_14():
    model = zhang.MODEL
    cell = model.stored_in(simple_cell(5.0, [0, 1], [3.2, 4.2], model.r_ohm))
    steps, bank = noisy_drive(), Bank("ekf", cell, 1, 0.6)
    other = KalmanFilter(5, 1, 5)
    other.x, other.P, other.B = np.array([0.6, 0, 0, 0, 0]), bank.states["covariance"][0].copy(), np.eye(5)
    other.Q = np.diag([tuning.SOC_WALK**2, 0, 0, bank.states["input_variance"][0], tuning.HYSTERESIS_WALK_V**2])
    other.H = np.array([[1, *np.negative(model.b[::-1]), -1]])
    before_a = 0.0
    for step, soc in zip(steps, bank.step(steps)["soc"], strict=True):
        kept = np.exp(-model.gamma * abs(before_a))
        other.F = scipy.linalg.block_diag(1, [[0, 1, 0], [0, 0, 1], model.a[::-1]], kept)
        drive = [-step.current_a / 18000, 0, 0, before_a, (1 - kept) * np.sign(before_a) * model.hysteresis_v]
        other.predict(np.array(drive))
        other.update(step.voltage_v - 3.2 + model.r_ohm * step.current_a, tuning.VOLTAGE_STD_V**2)
        before_a = step.current_a
        assert soc == pytest.approx(other.x[0], abs=1e-6)


def test_joint_ekf_ar_is_that_filter_with_the_resistance_of_zhangs_equation_15():
    model = zhang.MODEL
    cell = model.stored_in(simple_cell(5.0, [0, 1], [3.2, 4.2], model.r_ohm))
    steps, _ = straight_cell_steps(np.abs(DRIVE_A) + 0.5, 0.8)  # never at rest, where the resistance is held
    bank = Bank("joint-ekf-ar", cell, 1, 0.6)
    other = KalmanFilter(6, 1, 6)
    other.x, other.P, other.B = np.array([0.6, 0, 0, 0, 0, model.r_ohm]), bank.states["covariance"][0].copy(), np.eye(6)
    walks = [tuning.HYSTERESIS_WALK_V, tuning.R0_WALK * model.r_ohm]
    other.Q = np.diag([tuning.SOC_WALK**2, 0, 0, bank.states["input_variance"][0], *np.square(walks)])
    before_a = 0.0
    for step, found in zip(steps, bank.step(steps), strict=True):
        kept = np.exp(-model.gamma * abs(before_a))
        other.F = scipy.linalg.block_diag(1, [[0, 1, 0], [0, 0, 1], model.a[::-1]], kept, 1)
        drive = [-step.current_a / 18000, 0, 0, before_a, (1 - kept) * np.sign(before_a) * model.hysteresis_v, 0]
        other.predict(np.array(drive))
        output = np.array([[1, *np.negative(model.b[::-1]), -1, -step.current_a]])
        other.update(step.voltage_v - 3.2, tuning.VOLTAGE_STD_V**2, output)
        before_a = step.current_a
        np.testing.assert_allclose([found.soc, found.r0_ohm], other.x[[0, 5]], atol=1e-6)
    assert found.r0_ohm > 1.5 * model.r_ohm  # the readings are those of a cell with twice the model's resistance


@pytest.mark.parametrize("method", ["wrls", "wrls-variable"])
def test_wrls_follows_zhangs_equations_9_to_11(method):
    model, current_a = zhang.MODEL, np.concatenate((np.zeros(3), urban_current(4000, 2.0)))
    voltage_v = zhang.simulate(current_a, 0.65, 0, noise_v=0).voltage_v
    voltage_v[3:] += np.resize(NOISE_V, 4000)
    steps = steps_of(current_a, voltage_v)
    steps["dt_s"][0] = 0
    found = run(method, steps, 0.62, zhang.paper_cell())["soc"]

    regressor, soc, hysteresis_v = 1 - sum(model.a), 0.62, 0.0
    theta, variance = np.interp(soc, zhang.OCV_SOC, zhang.OCV_V), (1 - wrls.FORGETTING) / regressor**2
    past_v, past_a = np.full(3, voltage_v[0]), np.zeros(3)
    for k, (amps, volts) in enumerate(zip(current_a, voltage_v, strict=True)):
        kept = np.exp(-model.gamma * abs(past_a[0]))
        hysteresis_v = kept * hysteresis_v + (1 - kept) * np.sign(past_a[0]) * model.hysteresis_v
        inner_v = volts + hysteresis_v + model.r_ohm * amps
        output = inner_v + past_a @ model.b - past_v @ model.a
        past_v, past_a = np.array([inner_v, *past_v[:2]]), np.array([amps, *past_a[:2]])
        gain = variance * regressor / (wrls.FORGETTING + regressor**2 * variance)
        theta += gain * (output - regressor * theta)
        variance = (variance - gain * regressor * variance) / wrls.FORGETTING
        voltage_soc = np.interp(theta, zhang.OCV_V, zhang.OCV_SOC)
        weight = 1 if method == "wrls-variable" and 0.3 < voltage_soc < 0.5 else 0.95
        soc = weight * (soc - amps / 18000) + (1 - weight) * voltage_soc
        assert found[k] == pytest.approx(soc, abs=1e-6)
    assert soc < 0.3


def test_aukf_is_the_augmented_unscented_filter_of_equations_27_to_33():
    socs, volts = [0, 0.2, 0.55, 0.7, 1], [3.2, 3.55, 3.7, 3.9, 4.2]
    steps, bank = noisy_drive(0.6)[:200], Bank("aukf", simple_cell(CAPACITY_AH, socs, volts, R0_OHM, PAIRS), 1, 0.5)
    bank.states["covariance"][0, 0, 0] = 0.1**2
    mean, covariance = bank.states["vector"][0].copy(), bank.states["covariance"][0].copy()
    process, reading = np.zeros(3), tuning.VOLTAGE_STD_V**2

    def root(_):  # the process noise has rank one, which Cholesky's method refuses
        blocks = scipy.linalg.cholesky(covariance), np.outer([1, 0, 0], process), np.sqrt(reading)
        return np.sqrt(7) * scipy.linalg.block_diag(*blocks)

    sigmas = MerweScaledSigmaPoints(7, alpha=1, beta=2, kappa=0, sqrt_method=root)
    for step, soc in zip(steps, bank.step(steps)["soc"], strict=True):
        kept, amps = np.array([1, *PAIR_KEPT]), step.current_a
        mean = kept * mean + amps * np.array([-1 / CAPACITY_AS, *((1 - PAIR_KEPT) * PAIR_OHM)])
        covariance = np.outer(kept, kept) * covariance + np.diag([tuning.SOC_WALK**2, *PAIR_NOISE])
        points = sigmas.sigma_points(np.concatenate((mean, np.zeros(4))), np.eye(7))
        states = points[:, :3] + points[:, 3:6]
        outputs = np.interp(states[:, 0], socs, volts) - states[:, 1:].sum(axis=1) - R0_OHM * amps + points[:, 6]
        both, joint = unscented_transform(np.column_stack((states, outputs)), sigmas.Wm, sigmas.Wc)
        gain = joint[:3, 3] / joint[3, 3]
        mean = both[:3] + gain * (step.voltage_v - both[3])
        covariance = joint[:3, :3] - np.outer(gain, gain) * joint[3, 3]
        residual = step.voltage_v - (np.interp(mean[0], socs, volts) - mean[1:].sum() - R0_OHM * amps)
        process, reading = gain * residual, (residual**2 + sigmas.Wc @ (outputs - step.voltage_v) ** 2) / 2
        assert soc == pytest.approx(mean[0], abs=1e-7)


@pytest.mark.parametrize("period_s", [1.0, 4.0])
def test_ffrls_finds_a_circuit_that_scipy_discretised_by_the_bilinear_transform(period_s):
    r0_ohm, (fast_ohm, fast_s), (slow_ohm, slow_s) = 0.045, (0.012, 6.0), (0.025, 70.0)
    current_a = np.random.default_rng(2).normal(0, 3, 900)
    lost_v = r0_ohm * current_a
    for pair_ohm, pair_s in ((fast_ohm, fast_s), (slow_ohm, slow_s)):
        lost_v += scipy.signal.lfilter(*scipy.signal.bilinear([pair_ohm], [pair_s, 1], 1 / period_s), current_a)
    bank = Bank("ffrls-aukf", LEVEL, 1, 0.5)
    bank.step(steps_of(current_a, 3.7 - lost_v, period_s))
    state = bank.states[0]
    found = [state.r0_ohm, *state.pair_ohm, *state.pair_s]
    np.testing.assert_allclose(found, [r0_ohm, fast_ohm, slow_ohm, fast_s, slow_s], rtol=0.02)


def test_a_current_that_only_alternates_does_not_wind_ffrls_up():
    steps, soc = straight_cell_steps(np.resize([2.0, -2.0], 40_000), 0.5)
    bank = Bank("ffrls-aukf", STRAIGHT, 1, 0.5)
    assert np.abs(bank.step(steps)["soc"] - soc).max() < 0.02
    assert np.abs(bank.states["inverse_information"]).max() <= 1.01 * ffrls_aukf.MAX_VARIANCE


def test_square_root_rls_equals_weighted_least_squares():
    rows = np.random.default_rng(3).normal(size=(200, 4))
    root = np.column_stack((1e-9 * np.eye(3), np.zeros(3)))
    for row in rows:
        pacer.rotate_in(root, row.copy(), 0.97)
    weighted = rows * np.sqrt(0.97) ** np.arange(199, -1, -1)[:, None]
    wanted = np.linalg.lstsq(weighted[:, :3], weighted[:, 3])[0]
    np.testing.assert_allclose(scipy.linalg.solve_triangular(root[:, :3], root[:, 3]), wanted)


def test_pacer_integrates_the_kalman_bucy_equations():
    pair_ohm, pair_s, amps, volts = 0.02, 10.0, 2.0, 3.9
    bank = Bank("pacer", simple_cell(CAPACITY_AH, [0, 1], [3.2, 4.2], R0_OHM, [(pair_ohm, pair_s)]), 1, 0.5)
    a, c, r = np.diag([0, -1 / pair_s]), np.array([1, -1]), tuning.VOLTAGE_STD_V**2
    b, q = np.array([-1 / CAPACITY_AS, pair_ohm / pair_s]), np.diag([tuning.SOC_WALK, tuning.PAIR_WALK_V]) ** 2

    def slopes(_, flat):
        x, p = flat[:2], flat[2:].reshape(2, 2)
        gain = p @ c / r
        dx = a @ x + b * amps + gain * (volts - 3.2 - c @ x + R0_OHM * amps)
        return [*dx, *(a @ p + p @ a.T - r * np.outer(gain, gain) + q).ravel()]

    start = [*bank.states["vector"][0], *bank.states["covariance"][0].ravel()]
    wanted = scipy.integrate.solve_ivp(slopes, (0, 60), start, "LSODA", np.arange(1, 61), rtol=1e-9, atol=1e-12).y
    found = bank.step(steps_of(np.full(60, amps), volts))
    np.testing.assert_allclose(found["soc"], wanted[0], atol=0.002)
    np.testing.assert_allclose(found["soc_std"], np.sqrt(wanted[2]), rtol=0.05)


def test_pacer_finds_the_three_elements_of_its_circuit():
    current_a, kept = urban_current(3000, 1.0), np.exp(-1 / 2.5)
    pair_v = scipy.signal.lfilter([0, (1 - kept) * 0.005], [1, -kept], current_a)
    bank = Bank("pacer", LEVEL, 1, 0.8)
    bank.step(steps_of(current_a, 3.7 - pair_v - 0.056 * current_a))
    state = bank.states[0]
    assert state.r0_ohm == pytest.approx(0.056, rel=0.01)
    np.testing.assert_allclose([state.pair_ohm[0], state.pair_s[0]], [0.005, 2.5], rtol=0.02)


def test_ekf_soh_learns_a_capacity_and_a_resistance_that_are_a_fifth_off():
    down = urban_current(4000, 1.5)
    steps, _ = straight_cell_steps(np.tile([*down, *-down], 4), 0.9, capacity_ah=2.4, r0_ohm=0.036)
    last = run("ekf-soh", steps, 0.9)[-1]
    assert last.capacity_ah == pytest.approx(2.4, rel=0.01)
    assert last.r0_ohm == pytest.approx(0.036, rel=0.01)
    assert last.resistance_growth == pytest.approx(0.2, abs=0.015)
