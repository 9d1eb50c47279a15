"""`bmsd.estimate`."""

import dataclasses
import logging
import math
from functools import cache

import numpy as np
import pytest

import bmsd
from bmsd import api
from bmsd.errors import BmsdError
from bmsd.readings import CELL_VOLTAGE, CURRENT
from harness.measured import MODELS, RATED_AH
from harness.pack_recordings import simulated
from tests.support import shared

CELL = {"cell": "generic-nca", "capacity_ah": 60}


@cache
def rows():
    """Time, current, voltage and temperature of a simulated cell's drive."""
    readings = simulated(1500, cell_count=1).readings
    voltages, currents = (readings[readings["kind"] == kind] for kind in (CELL_VOLTAGE, CURRENT))
    current_a = currents["value"][currents["time_s"].searchsorted(voltages["time_s"], "right") - 1]
    return np.array([voltages["time_s"], current_a, voltages["value"], np.full(len(voltages), 20.0)])


def troubled():
    table = rows().copy()
    table[2, :4], table[2, 300], table[2, 400:680], table[1, 900:1200] = 3.3, 8.2, table[2, 400], 0
    table[1:, 700:720] = math.nan
    return table


def outputs(table, **settings):
    return np.array(dataclasses.astuple(bmsd.estimate(*table, **CELL | settings)))


@pytest.mark.parametrize("length", [1, 5, 301, 550, 1100])
def test_an_output_uses_no_later_row(length):
    assert np.array_equal(outputs(troubled()[:, :length]), outputs(troubled())[:, :length], equal_nan=True)


@pytest.mark.parametrize("rows_a_batch", [1, 97])
def test_batches_do_not_matter(monkeypatch, rows_a_batch):
    whole = outputs(troubled())
    monkeypatch.setattr(api, "ROWS_A_BATCH", rows_a_batch)
    assert np.array_equal(outputs(troubled()), whole, equal_nan=True)


@pytest.mark.parametrize("column", range(4))
def test_nan_is_a_missing_reading_and_soc_is_finite_from_the_first_row(column):
    table = rows().copy()
    table[column, :3] = table[column, 500::17] = math.nan
    soc = outputs(table)[0]
    assert np.isfinite(soc).all()
    assert soc[-1] == pytest.approx(outputs(rows())[0, -1], abs=0.01)


def test_a_row_stands_for_the_interval_before_it_and_a_long_step_is_not_logged_time():
    table = [[0, 600, 1200, 2401], [0, 30, 0, 30], [math.nan] * 4, 25]
    assert outputs(table, initial_soc=0.9)[0] == pytest.approx(
        [0.9, 0.9 - 5 / 60, 0.9 - 5 / 60, 0.9 - 5 / 60], abs=1e-3
    )
    assert outputs(table, initial_soc=0.9, max_step_s=2000)[0, -1] == pytest.approx(0.65, abs=2e-3)


def test_a_guess_outlives_a_placeholder():
    table = [np.arange(20), np.zeros(20), [3.0] * 5 + [3.3] * 15, 25]
    low, high = (outputs(table, cell="generic-lfp", initial_soc=guess)[0, -1] for guess in (0.4, 0.65))
    assert high - low > 0.01  # the plateau says little; had the guesses been lost, the two would be equal


def test_a_faulty_sensor_is_logged_once_a_kind(caplog):
    with caplog.at_level(logging.WARNING):
        outputs(troubled())
    voltage, current = caplog.messages
    assert "voltage of cell 0 stays at" in voltage
    assert "current stays at 0.0 A" in current


def test_no_rows_give_no_estimates():
    assert outputs([[], [], [], None]).shape == (7, 0)


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        ([[0, 1], [1], [3.7, 3.7]], {}, "current_a has 1 values and time_s has 2"),
        ([[0, 2, 1], [1] * 3, [3.7] * 3], {}, "goes back at row 2"),
        ([[0, 1], [1, 1], [3700, 3701]], {}, "volts of one cell"),
        ([[0, 1], [30_000, 31_000], [3.7, 3.7]], {}, "give amperes"),
        ([[0, 1], [1, 1], [3.7, 3.7], [298, 298]], {}, "give °C"),
        ([[0, 1], ["a", "b"], [3.7, 3.7]], {}, "does not hold numbers"),
        ([[0, 1], [1, 1], [[3.7, 3.7]] * 2], {}, "of one cell"),
        ([[0], [1], [3.7]], {"initial_soc": 80}, "0.8 for 80 %"),
        ([[0], [1], [3.7]], {"estimator": "joint"}, "joint-ekf"),
    ],
)
def test_a_mistake_is_named(table, settings, cause):
    with pytest.raises(BmsdError, match=cause):
        outputs(table, **settings)


@pytest.mark.slow
def test_healthy_measured_cells_raise_no_sensor_warning(caplog):
    paths = sorted(shared("data/cells").glob("[anp]*/*.gz"))
    assert len(paths) > 60
    for path in paths:
        table, kind = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4)), path.parent.name
        bmsd.estimate(*table.T, cell=MODELS.get(kind, "generic-nmc"), capacity_ah=RATED_AH.get(kind, 2))
        assert caplog.messages == [], path
