"""What the joint and the dual EKF find in a cell whose truth is known, through `bmsd.estimate`."""

import numpy as np
import pytest

import bmsd
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import cut_into_runs
from harness.plants import urban_current
from tests.cell import plant
from tests.cell.fitted import lab_fit

both = pytest.mark.parametrize("estimator", ["joint-ekf", "dual-ekf"])


def estimate(record, rows=slice(None), estimator=None, current_a=None, **options):
    current_a = record.current_a if current_a is None else current_a
    columns = (record.time_s, current_a, record.voltage_v, record.temperature_c)
    return bmsd.estimate(*(column[rows] for column in columns), cell=lab_fit().cell, estimator=estimator, **options)


def cycles(count, capacity_ah, depth=0.85):
    """Drives and charges, a row every 2 s."""
    drive_a = urban_current(30_000, 2.0)[::2]
    drive_a = drive_a[: np.argmax(np.cumsum(drive_a) * 2 / 3600 > depth * capacity_ah)]
    charge_a = np.full(3000, -drive_a.sum() / 3000)
    return np.tile(np.concatenate([drive_a, np.zeros(600), charge_a, np.zeros(600)]), count)


def assert_within_band(value, std, truth, most_std):
    assert abs(value - truth) < 2 * std < 2 * most_std


@both
@pytest.mark.parametrize("guess", [0.0, 0.4, 1.0, None])
def test_a_start_under_load_finds_the_soc_whatever_the_guess(estimator, guess):
    record, rows = plant.drive(seed=1), slice(2500, None)
    result = estimate(record, rows, estimator, initial_soc=guess)
    error = np.abs(result.soc - record.soc_ref[rows])
    assert error[900:].max() < 0.025
    assert np.mean(error > 2 * result.soc_std) < 0.1


@pytest.mark.parametrize("soc", [0.99, 0.98, 0.97, 0.94, 0.9])
def test_a_cell_that_is_nearly_full_is_not_taken_for_full(soc):
    record = plant.drive(3000, first_soc=soc, seed=1)
    result = estimate(record)
    assert abs(result.soc[0] - soc) < 0.02  # one point of it is the hysteresis, whose side a rested cell does not show
    assert np.abs(result.soc - record.soc_ref)[1000:].max() < 0.006
    assert np.mean(np.abs(result.soc - record.soc_ref) > 2 * result.soc_std) < 0.1


@both
@pytest.mark.parametrize("share", [0.5, 0.8, 1.0, 1.1])
def test_a_second_hand_cell_shows_its_capacity_and_resistance(estimator, share):
    capacity_ah, r0_ohm = share * plant.CAPACITY_AH, plant.R0_OHM / share
    record = plant.record(cycles(3, capacity_ah), 2.0, 0.95, capacity_ah=capacity_ah, r0_ohm=r0_ohm)
    result = estimate(record, estimator=estimator)
    assert result.capacity_ah[-1] == pytest.approx(capacity_ah, rel=0.02)
    assert_within_band(result.capacity_ah[-1], result.capacity_std_ah[-1], capacity_ah, 0.04 * capacity_ah)
    assert np.median(result.r0_ohm[-8000:]) == pytest.approx(r0_ohm, rel=0.1)


def test_a_current_offset_is_not_taken_for_capacity():
    record = plant.record(cycles(4, plant.CAPACITY_AH), 2.0, 0.95)
    result = estimate(record, current_a=record.current_a + plant.CAPACITY_AH / 50)
    assert result.capacity_ah[-1] == pytest.approx(plant.CAPACITY_AH, rel=0.01)
    assert np.abs(result.soc - record.soc_ref)[-8000:].max() < 0.01


def test_the_band_is_the_same_at_any_rate_of_readings():
    current_a = np.repeat(urban_current(5000, 2.0), 10)
    record = plant.record(current_a, 0.1, 0.8)
    bands = []
    for every in (1, 10, 100, 300):
        voltage_v = np.where(np.arange(len(record.time_s)) % every, np.nan, record.voltage_v)
        result = bmsd.estimate(record.time_s, record.current_a, voltage_v, 25.0, cell=lab_fit().cell)
        bands.append((result.soc_std[-20_000:].mean(), result.r0_std_ohm[-1], result.capacity_std_ah[-1]))
    np.testing.assert_allclose(bands, [bands[1]] * len(bands), rtol=0.2)


@both
@pytest.mark.parametrize("offset_a", [0.0, 0.02])
def test_half_a_year_of_rest_winds_nothing_up(estimator, offset_a):
    before = plant.record(cycles(2, 3.4)[:-2000], 2.0, 0.95, capacity_ah=3.4)
    rest_s = before.time_s[-1] + 600 * np.arange(1, 26_000)
    rest_v = plant.ocv(before.soc_ref[-1]) + plant.HYSTERESIS_V + np.random.default_rng(0).normal(0, 0.001, len(rest_s))
    result = bmsd.estimate(
        np.append(before.time_s, rest_s),
        np.append(before.current_a, 0 * rest_s) + offset_a,
        np.append(before.voltage_v, rest_v),
        25.0,
        cell=lab_fit().cell,
        estimator=estimator,
    )
    then = len(before.time_s) - 1
    assert result.capacity_ah[-1] == pytest.approx(result.capacity_ah[then], rel=0.02)
    assert result.r0_ohm[-1] == pytest.approx(result.r0_ohm[then], rel=0.1)
    assert result.capacity_std_ah[-1] < 0.05 * 3.4
    assert_within_band(result.soc[-1], result.soc_std[-1], before.soc_ref[-1], 0.03)


@both
def test_months_of_constant_current_wind_nothing_up(estimator):
    record = plant.record(np.tile(np.repeat([0.8, -0.8], 48), 300), 300.0, 0.92, capacity_ah=3.6)
    result = estimate(record, estimator=estimator)
    late = slice(len(record.time_s) // 10, None)
    assert np.abs(result.capacity_ah[late] / 3.6 - 1).max() < 0.02
    assert np.abs(result.soc - record.soc_ref)[late].max() < 0.02
    assert np.all(np.abs(result.r0_ohm - plant.R0_OHM)[late] < 2 * result.r0_std_ohm[late])
    assert result.r0_std_ohm[late].max() < plant.R0_OHM


def test_an_lfp_cell_that_was_parked_on_its_plateau_is_taken_to_have_stayed():
    cell = bmsd.load_cell("a123-26650")
    current_a = np.concatenate([np.zeros(60), np.full(2160, cell.capacity_ah), np.zeros(5400)])
    (run,) = cut_into_runs([plant.record(current_a)])
    run.soc = 1 - run.charge_ah / cell.capacity_ah
    voltage_v = voltages(cell, run.soc, run.temperature_c, loads_of(cell, run))
    time_s = run.time_s + 50_000 * (run.time_s > 5000)
    result = bmsd.estimate(time_s, run.current_a, voltage_v, 25.0, cell=cell)
    assert np.abs(result.soc - run.soc)[5001:].max() < 0.03  # the plateau alone leaves it 12 points off
    assert result.soc_std[5001] > result.soc_std[5000]


@both
def test_charge_that_flowed_unheard_teaches_nothing_about_capacity(estimator):
    record = plant.record(cycles(2, plant.CAPACITY_AH), 2.0, 0.95)
    lost = int(np.argmax((record.time_s > record.time_s[-1] / 2 + 600) & (record.soc_ref < 0.7)))
    rows = np.r_[:lost, lost + 1000 : lost + 2000]
    result = estimate(record, rows, estimator)
    assert record.soc_ref[lost] - record.soc_ref[lost + 1000] > 0.2
    assert np.abs(result.capacity_ah[lost:] / plant.CAPACITY_AH - 1).max() < 0.015
    assert result.soc_std[lost] > 1.5 * result.soc_std[lost - 1]
    assert np.all(np.abs(result.soc - record.soc_ref[rows])[lost:] < 2.5 * result.soc_std[lost:])
