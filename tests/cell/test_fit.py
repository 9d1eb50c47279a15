"""The fit finds a known cell, from whatever tests there are."""

import dataclasses

import numpy as np
import pytest

import bmsd
from bmsd.cell.circuit import hysteresis, r0, step_resistance
from bmsd.cell.fit.fitting import fit_cell
from tests.cell import plant
from tests.cell.fitted import lab_fit
from tests.support import run_bmsd

SOC = np.linspace(0.1, 0.95, 18)


def ocv_error_v(cell, soc=SOC):
    return np.abs(np.interp(soc, cell.ocv_soc, cell.ocv_v) - plant.ocv(soc)).max()


def soc_rmse(cell, record):
    result = bmsd.estimate(record.time_s, record.current_a, record.voltage_v, record.temperature_c, cell=cell)
    return np.sqrt(np.mean((result.soc - record.soc_ref) ** 2))


def test_capacity_ocv_and_hysteresis_are_found():
    cell = lab_fit().cell
    assert cell.capacity_ah == pytest.approx(plant.CAPACITY_AH, rel=0.002)
    assert cell.capacity_test_c_rate == pytest.approx(0.05, rel=0.01)
    assert ocv_error_v(cell) < 0.003
    assert hysteresis(cell.tables[0], 0.5, 25.0) == pytest.approx(plant.HYSTERESIS_V, abs=0.002)


@pytest.mark.parametrize(("celsius", "within"), [(25, 0.05), (0, 0.05), (12, 0.05), (-15, 0.1), (45, 0.1)])
def test_resistances_are_found_between_and_beyond_the_temperatures(celsius, within):
    model, factor = lab_fit().cell.tables[0], plant.thermal(celsius)
    assert r0(model, 0.5, float(celsius)) == pytest.approx(factor * plant.R0_OHM, rel=within)
    after_a_minute = plant.R0_OHM + plant.PAIR_OHM * (1 - np.exp(-60 / plant.PAIR_S))
    assert step_resistance(model, 0.5, float(celsius), 60.0) == pytest.approx(factor * after_a_minute, rel=within)


def test_one_constant_discharge_that_starts_under_load_admits_its_error():
    whole = plant.record(np.full(360, plant.CAPACITY_AH), 10.0)
    columns = ("time_s", "current_a", "voltage_v", "temperature_c")
    cell = fit_cell([dataclasses.replace(whole, **{name: getattr(whole, name)[10:] for name in columns})]).cell
    assert cell.capacity_ah == pytest.approx(plant.CAPACITY_AH, rel=0.01)
    drive = plant.drive(seed=1)
    result = bmsd.estimate(drive.time_s, drive.current_a, drive.voltage_v, 25.0, cell=cell)
    assert np.mean(np.abs(result.soc - drive.soc_ref) > 2 * result.soc_std) < 0.15


def test_slow_tests_alone_give_the_ocv():
    assert ocv_error_v(fit_cell(plant.lab_tests()[:2]).cell) < 0.005


def test_short_rests_in_a_slow_discharge_give_the_resistance():
    current_a = np.tile(np.append(np.full(60, plant.CAPACITY_AH / 12), np.zeros(4)), 150)
    cell = fit_cell([plant.record(current_a, 5.0, r0_ohm=0.01)]).cell
    assert cell.room_r0_ohm == pytest.approx(0.01, rel=0.25)


def test_a_test_that_was_written_as_several_files_is_fitted_as_one(tmp_path):
    whole, columns = plant.drive(), ("time_s", "current_a", "voltage_v", "temperature_c")
    parts = [
        dataclasses.replace(whole, **{name: getattr(whole, name)[rows] for name in columns})
        for rows in np.array_split(np.arange(len(whole.time_s)), 12)
    ]
    files = sorted(plant.write(tmp_path / f"part{k}.csv", part) for k, part in enumerate(parts))
    done = run_bmsd("fit", *files, "--out", tmp_path / "cell.toml")
    assert "part0.csv and 11 more" in done.stdout
    cell = bmsd.load_cell(tmp_path / "cell.toml")
    assert cell.capacity_ah == pytest.approx(plant.CAPACITY_AH, rel=0.01)
    assert ocv_error_v(cell) < 0.015


def test_a_file_of_another_cell_is_named_as_a_misfit():
    other = dataclasses.replace(plant.drive(capacity_ah=1.0, r0_ohm=0.2), name="other.csv")
    assert "does not fit: it misses other.csv" in fit_cell([*plant.lab_tests()[:3], other]).caveats[0]
    assert "does not fit" not in " ".join(lab_fit().caveats)


def test_a_file_that_starts_midway_is_placed_by_its_voltage():
    midway = plant.drive(1500, first_soc=0.62)
    fit = fit_cell([midway, *plant.lab_tests()[:3]])
    assert np.abs(fit.runs[0].soc - midway.soc_ref).max() < 0.01


def test_plain_cycling_with_no_temperature_gives_a_usable_cell_and_says_what_it_lacks():
    charge_a = np.concatenate([np.full(640, -2.0), -2 * np.exp(-np.arange(400) / 80)])
    cycle_a = np.concatenate([np.full(719, 2.0), np.zeros(60), charge_a * (719 * 2 / -charge_a.sum()), np.zeros(60)])
    cycling = plant.record(np.tile(cycle_a, 3), 10.0)
    fit = fit_cell([dataclasses.replace(cycling, temperature_c=np.full(len(cycling.time_s), np.nan))])
    assert fit.cell.capacity_ah == pytest.approx(plant.CAPACITY_AH, rel=0.01)
    assert soc_rmse(fit.cell, plant.drive(seed=1)) < 0.02
    for lack in ("no slow discharge", "seldom changes", "no temperature"):
        assert lack in " ".join(fit.caveats)
        assert lack not in " ".join(lab_fit().caveats)


def test_half_a_discharge_needs_the_capacity_and_says_so():
    half = plant.drive(4000)
    assert "--capacity-ah" in " ".join(fit_cell([half]).caveats)
    fit = fit_cell([half], plant.CAPACITY_AH)
    assert "drawn, not measured" in " ".join(fit.caveats)
    assert fit.cell.min_voltage_v < 3.1
    assert soc_rmse(fit.cell, plant.drive(3000, seed=1)) < 0.01


def test_glitches_and_missing_readings_change_little():
    random, spoiled = np.random.default_rng(0), []
    for record in plant.lab_tests():
        voltage_v = record.voltage_v.copy()
        for value in (np.nan, 0.0, 8.4, 65.535):
            voltage_v[random.integers(10, len(voltage_v), 5)] = value
        spoiled.append(dataclasses.replace(record, voltage_v=voltage_v))
    cell = fit_cell(spoiled).cell
    assert cell.capacity_ah == pytest.approx(plant.CAPACITY_AH, rel=0.005)
    assert ocv_error_v(cell) < 0.004


@pytest.mark.parametrize(
    ("record", "capacity_ah", "cause"),
    [
        (plant.record(np.zeros(100)), None, "no current flows"),
        (plant.record(np.full(1300, -0.2), 60.0, first_soc=0.0), None, "no file holds a discharge"),
        (dataclasses.replace(plant.drive(100), voltage_v=np.full(110, 380.0)), None, "one cell's voltage"),
        (plant.drive(), 1.0, "--capacity-ah"),
        (plant.drive(), float("nan"), "--capacity-ah"),
        (plant.drive(), 0.0, "--capacity-ah"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(record, capacity_ah, cause):
    with pytest.raises(bmsd.BmsdError, match=cause):
        fit_cell([record], capacity_ah)


def test_the_command_writes_a_cell_its_errors_and_a_page(tmp_path):
    names = ("a.csv", "b.csv", "<b>c.csv")
    files = [plant.write(tmp_path / name, record) for name, record in zip(names, plant.lab_tests(), strict=False)]
    done = run_bmsd("fit", *files, "--out", tmp_path / "mine.toml", "--plot", tmp_path / "fit.html")
    assert done.returncode == 0, done.stderr
    assert "RMS error" in done.stdout
    assert "All tests are near one temperature" in done.stdout
    cell = bmsd.load_cell(tmp_path / "mine.toml")
    assert (cell.name, cell.capacity_ah) == ("mine", pytest.approx(plant.CAPACITY_AH, rel=0.002))
    page = (tmp_path / "fit.html").read_text()
    assert "&lt;b&gt;c.csv" in page
    assert "<b>c.csv" not in page


def test_the_command_never_writes_over_a_measurement(tmp_path):
    file = plant.write(tmp_path / "a.csv", plant.drive(100))
    before = file.read_bytes()
    done = run_bmsd("fit", file, "--out", file)
    assert done.returncode
    assert "would overwrite the recording" in done.stderr
    assert file.read_bytes() == before
