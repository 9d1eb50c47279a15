"""What each of the papers' methods owes the bank, and its accuracy on a measured cell."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmsd
from bmsd.estimators.bank import Bank
from bmsd.estimators.names import NAMES
from bmsd.tables.record import read_record
from harness.plants import urban_current
from tests.estimators.papers.support import CAPACITY_AH, METHODS, STRAIGHT, run, steps_of, straight_cell_steps
from tests.support import shared

DRIVE_A = urban_current(2400, 1.5)
DRIVE, SOC = straight_cell_steps(DRIVE_A, 0.9)
CLOSED_LOOP = [method for method in METHODS if method != "coulomb"]
LEARNERS = ("ekf-soh", "joint-ekf-ar", "pacer", "ffrls-aukf")
NEAR = 0.035
"""Of SOC: the methods with one pair cannot follow the test cell's two any closer."""


@pytest.mark.parametrize("method", METHODS)
def test_what_a_method_does_not_estimate_is_nan(method):
    estimates = run(method, DRIVE)
    for name, estimated in (
        ("soc", True),
        ("soc_std", True),
        ("r0_ohm", method in LEARNERS),
        ("r0_std_ohm", method in LEARNERS),
        ("capacity_ah", method == "ekf-soh"),
        ("capacity_std_ah", method == "ekf-soh"),
    ):
        assert (np.isfinite(estimates[name]) == estimated).all(), name


@pytest.mark.parametrize("method", CLOSED_LOOP)
@pytest.mark.parametrize("guess", [None, 0.7])
@pytest.mark.parametrize("dt_s", [0.1, 1.0, 5.0, "uneven"])
def test_the_soc_is_found_at_any_pace_of_readings(method, guess, dt_s):
    steps_s = np.random.default_rng(0).uniform(0.2, 3, 1400) if dt_s == "uneven" else np.full(int(2399 / dt_s), dt_s)
    steps, soc = straight_cell_steps(DRIVE_A[np.cumsum(steps_s).astype(int)], 0.9, steps_s)
    assert np.abs(run(method, steps, guess)["soc"] - soc)[len(soc) // 2 :].max() < NEAR


@pytest.mark.parametrize("method", METHODS)
def test_without_a_voltage_the_charge_is_counted(method):
    np.testing.assert_allclose(run(method, steps_of(DRIVE_A, np.nan), 0.9)["soc"], SOC, atol=1e-9)


@pytest.mark.parametrize("method", LEARNERS)
def test_steps_between_the_readings_do_not_stop_the_learning(method):
    steps, _ = straight_cell_steps(np.repeat(DRIVE_A[::3], 3), 0.9, r0_ohm=0.045)
    between = np.arange(len(steps)) % 3 != 2
    steps["voltage_v"][between], steps["learn"][between] = np.nan, False
    assert run(method, steps)["r0_ohm"][-1] == pytest.approx(0.045, rel=0.12)


@pytest.mark.parametrize("method", CLOSED_LOOP)
def test_charge_that_flowed_in_a_gap_widens_the_soc_and_is_found_again(method):
    bank = Bank(method, STRAIGHT, 1)
    before = bank.step(DRIVE)[-1]
    gap = steps_of(np.zeros(1), np.nan, 7200.0)
    gap["unheard_s"] = 7200
    assert bank.step(gap)[0].soc_std > 0.2
    after = bank.step(DRIVE)
    assert np.abs(after["soc"] - SOC)[600:].max() < NEAR
    assert after["capacity_ah"][-1] == pytest.approx(before.capacity_ah, rel=0.02, nan_ok=True)


@pytest.mark.parametrize("method", LEARNERS)
def test_nothing_is_learned_when_learning_is_off_or_at_rest(method):
    bank = Bank(method, STRAIGHT, 1)
    learned = bank.step(DRIVE)[-1]
    false, _ = straight_cell_steps(DRIVE_A[:900], SOC[-1], capacity_ah=2.0, r0_ohm=0.09)
    false["learn"] = False
    noise = np.random.default_rng(0).normal(0, 1, (2, 86400))
    for steps in (steps_of(0.01 * noise[0], 3.2 + SOC[-1] + 0.001 * noise[1]), false):
        last = bank.step(steps)[-1]
        assert last.r0_ohm == pytest.approx(learned.r0_ohm, rel=0.01)
        assert last.capacity_ah == pytest.approx(learned.capacity_ah, nan_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_neither_batches_nor_other_cells_nor_a_restart_change_the_estimates(method):
    alone = run(method, DRIVE, 0.7)
    mixed = np.repeat(DRIVE, 2)
    mixed["cell"][::2] = 1
    mixed["voltage_v"][::2] -= 0.1
    first, second = Bank(method, STRAIGHT, 2, 0.7), Bank(method, STRAIGHT, 2)
    found = [first.step(batch) for batch in np.split(mixed[:2000], [1, 8, 777])]
    np.testing.assert_array_equal(np.concatenate(found)["soc"][1::2], alone["soc"][:1000])
    second.restore(first.save())
    np.testing.assert_allclose(second.step(mixed[2000:])["soc"][1::2], alone["soc"][1000:], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_cell_behaves_as_many_small_ones(method):
    steps = DRIVE.copy()
    for name in ("current_a", "charge_as", "throughput_as"):
        steps[name] *= 80
    large = run(method, steps, 0.7, STRAIGHT.scaled(80 * CAPACITY_AH))
    np.testing.assert_allclose(large["soc"], run(method, DRIVE, 0.7)["soc"], atol=1e-4)


@pytest.mark.parametrize("method", CLOSED_LOOP)
def test_a_voltage_above_the_models_full_one_does_not_unsettle_a_filter(method):
    steps, soc = straight_cell_steps(DRIVE_A, 1.04)
    assert np.abs(run(method, steps, 0.8)["soc"] - soc)[900:].max() < NEAR


@pytest.mark.parametrize("method", ["ocv-ekf", "wrls", "ekf", "aukf", "ekf-soh"])
def test_fixed_resistances_follow_the_temperature(method):
    cell = dataclasses.replace(STRAIGHT, temperature_c=np.linspace(0, 25, len(STRAIGHT.temperature_c)))
    factor = np.linspace(3, 1, len(cell.temperature_c))[:, None]
    cell = dataclasses.replace(cell, linear_ohm=cell.linear_ohm * factor)
    cold = DRIVE.copy()
    cold["temperature_c"], cold["voltage_v"] = 0, 3.2 + SOC + 3 * (DRIVE["voltage_v"] - 3.2 - SOC)
    assert np.abs(run(method, cold, 0.9, cell)["soc"] - SOC)[600:].mean() < 0.02


def hard_life(seed, cell):
    """A day of rest among drives, gaps, lost and false readings, and every pace."""
    random = np.random.default_rng(seed)
    middle_v = np.interp(0.5, cell.ocv_soc, cell.ocv_v)
    parts = [steps_of(np.zeros(8640), middle_v, 10.0)]
    for kind in random.integers(5, size=12):
        count = random.integers(1, 300)
        current_a = cell.capacity_ah * (random.normal(0, 2, count) if kind else np.full(count, random.normal()))
        voltage_v = middle_v - 0.03 * current_a + random.normal(0, random.choice([0, 0.002, 0.5]), count)
        part = steps_of(current_a, voltage_v, random.choice([0, 0.01, 1, 1, 36, 1200]))
        part["voltage_v"][random.random(count) < random.choice([0, 0.5, 1])] = np.nan
        part["temperature_c"] = random.choice([np.nan, -40, 25, 80])
        part["current_std_a"], part["learn"] = random.choice([0, 0, 1, np.inf]), random.random() < 0.8
        part["unheard_s"][0] = random.choice([0, 0, 60, 3e7])
        part["dt_s"][0] += part["unheard_s"][0]
        parts.append(part)
    return [parts[k] for k in random.permutation(len(parts))]


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    cell=st.sampled_from([bmsd.load_cell("panasonic-18650pf"), bmsd.load_cell("a123-26650")]),
    guess=st.none() | st.floats(0, 1),
)
def test_estimates_stay_finite_through_a_day_of_rest_gaps_and_missing_readings(method, seed, cell, guess):
    bank = Bank(method, cell, 1, guess)
    for steps in hard_life(seed, cell):
        estimates = bank.step(steps)
        assert ((estimates["soc"] >= 0) & (estimates["soc"] <= 1)).all()
        assert np.isfinite(estimates["soc_std"]).all()
        if method in LEARNERS:
            assert (estimates["r0_ohm"] > 0).all()
            assert np.isfinite(estimates["r0_ohm"] + estimates["r0_std_ohm"]).all()
        if method == "ekf-soh":
            assert (estimates["capacity_ah"] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", NAMES)
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_every_method_stays_finite_through_the_monitor_too(method, seed):
    random = np.random.default_rng(seed)
    drive = read_record(shared("data/cells/panasonic_18650pf/us06_25C.csv.gz"))
    rows = np.insert(np.arange(len(drive.time_s)), 0, np.zeros(86400, int))
    current_a, voltage_v = drive.current_a[rows] * (rows > 0), drive.voltage_v[rows]
    time_s = np.cumsum(np.where(random.random(len(rows)) < 1e-4, 10 ** random.uniform(2, 6, len(rows)), 1))
    for values in (current_a, voltage_v):
        values[random.random(len(rows)) < 0.1] = np.nan
    result = bmsd.estimate(time_s, current_a, voltage_v, cell="panasonic-18650pf", estimator=method)
    assert np.isfinite(result.soc + result.soc_std).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in NAMES if name != "coulomb"])
@pytest.mark.parametrize("drive", ["us06", "hwfet", "cycle3"])
def test_measured_drives_from_20_points_off_are_followed_within_5_points(method, drive):
    record = read_record(shared(f"data/cells/panasonic_18650pf/{drive}_25C.csv.gz"))
    signals = record.time_s, record.current_a, record.voltage_v, record.temperature_c
    result = bmsd.estimate(*signals, cell="panasonic-18650pf", estimator=method, initial_soc=record.soc_ref[0] - 0.2)
    assert np.sqrt(np.mean((result.soc - record.soc_ref) ** 2)) < 0.05
