"""The default estimator on measured cells, and on an electrochemical model that shares nothing with it."""

import functools
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import bmsd
from bmsd.cell.fit.fitting import fit_cell
from harness.drive_errors import drive_errors
from tests.support import ROOT, library, shared

pytestmark = pytest.mark.slow

ENTRIES = ("panasonic_18650pf", "a123_26650_lfp", "generic_on_panasonic", "nasa_b0005", "nasa_b0006", "calce_cs2_35")


@pytest.mark.parametrize("entry", ENTRIES)
def test_the_suites_targets_are_met(entry):
    assert set(tomllib.loads(shared("data/cells/suite.toml").read_text())) == set(ENTRIES)
    command = [sys.executable, shared("score_cells.py"), "--only", entry]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_targets_on_further_cells_are_met():
    folder = shared("data/more_cells")
    command = [sys.executable, shared("score_cells.py"), "--suite", folder / "suite.toml", "--data", folder]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert "25 of 25 targets met" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("folder", ENTRIES[:2])
def test_the_bands_of_resistance_and_capacity_hold_on_measured_drives(folder):
    for quantity, (ratio, std) in drive_errors(shared("data"), folder).items():
        assert np.mean(np.abs(ratio - 1) > 2 * std) < 0.12, quantity


@functools.cache
def simulated(parameter_set):
    """A cell fitted to two drives and slow tests, and a third drive."""
    library("pybamm")
    from harness import pybamm_cells

    c_rates = pybamm_cells.drive_c_rates(7, 9000)
    c_rates[:900] = np.abs(c_rates[:900])  # braking would overcharge a full cell
    drive = pybamm_cells.simulate(parameter_set, np.append(np.zeros(10), c_rates))
    assert len(drive.time_s) > 3000
    return fit_cell(pybamm_cells.lab_tests(parameter_set)).cell, drive


@pytest.mark.parametrize("parameter_set", ["Chen2020", "Ai2020", "NCA_Kim2011"])
@pytest.mark.parametrize(("first_row", "most_rmse"), [(0, 0.008), (1500, 0.02)])
def test_a_pybamm_cell_is_followed_from_a_wrong_start(parameter_set, first_row, most_rmse):
    cell, drive = simulated(parameter_set)
    truth = (1 - np.cumsum(drive.current_a) / 3600 / cell.capacity_ah)[first_row:]
    columns = (column[first_row:] for column in (drive.time_s, drive.current_a, drive.voltage_v))
    result = bmsd.estimate(*columns, 25.0, cell=cell, initial_soc=truth[0] - 0.2)
    assert np.sqrt(np.mean((result.soc - truth) ** 2)) < most_rmse
    assert np.mean(np.abs(result.soc - truth) > 2 * result.soc_std) <= 0.1
