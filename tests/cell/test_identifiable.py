"""What the fit makes of tests that leave part of the model open."""

import dataclasses

import numpy as np
import pytest

import bmsd
from bmsd.cell.circuit import hysteresis, step_resistance
from bmsd.cell.fit.findings import chemistry
from bmsd.cell.fit.fitting import fit_cell
from bmsd.cell.library import cell_names, load_cell
from tests.cell import plant


def steady(c_rate, **options):
    return plant.record(np.full(400, c_rate * plant.CAPACITY_AH), 9.0 / c_rate, **options)


def test_without_a_charge_the_hysteresis_stays_usual_and_the_ocv_within_its_stated_error():
    cell = fit_cell([steady(0.05), steady(1.0)]).cell
    soc = np.linspace(0.15, 0.85, 15)
    assert 0.002 < hysteresis(cell.tables[0], 0.5, 25.0) < 0.01
    assert np.abs(np.interp(soc, cell.ocv_soc, cell.ocv_v) - plant.ocv(soc)).max() < cell.ocv_error_v < 0.02


def test_a_slow_and_a_fast_discharge_tell_a_resistance_that_climbs_near_empty_from_the_ocv():
    def climbing(record):
        added_ohm = 0.15 * np.exp(-record.soc_ref / 0.08)
        return dataclasses.replace(record, voltage_v=record.voltage_v - added_ohm * record.current_a)

    cell = fit_cell([climbing(steady(c_rate)) for c_rate in (0.05, 0.5, 1.0)]).cell
    assert np.interp(0.1, cell.ocv_soc, cell.ocv_v) == pytest.approx(plant.ocv(0.1), abs=0.015)
    true_ohm = plant.R0_OHM + plant.PAIR_OHM + 0.15 * np.exp(-0.1 / 0.08)
    assert step_resistance(cell.tables[0], 0.1, 25.0, 3240.0) == pytest.approx(true_ohm, rel=0.15)


def test_the_doubt_about_the_losses_when_warm_does_not_keep_a_rested_cell_at_a_wrong_guess():
    cell = fit_cell([steady(0.05), steady(1.0)]).cell
    warm_c = cell.temperature_c[-1]
    assert cell.error_v[-1].mean() > 3 * cell.error_v[0].mean()

    def after_a_minute(temperature_c):
        rested_v = np.full(60, plant.ocv(0.8))
        return bmsd.estimate(np.arange(60.0), np.zeros(60), rested_v, temperature_c, cell=cell, initial_soc=0.5)

    tested, warm = after_a_minute(cell.temperature_c[0]), after_a_minute(warm_c)
    assert warm.soc[-1] == pytest.approx(0.8, abs=0.03)
    assert warm.soc_std[-1] < 2 * tested.soc_std[-1]


@pytest.mark.parametrize("name", cell_names())
def test_the_chemistry_is_told_from_the_curve(name):
    cell = load_cell(name)
    assert chemistry(cell) == (cell.chemistry if cell.chemistry in ("lfp", "sodium") else "oxide")
