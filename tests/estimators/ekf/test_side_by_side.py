"""Cells that share the lanes do not touch each other."""

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured

import bmsd
from bmsd.arrays import new_records
from bmsd.estimators.bank import Bank
from bmsd.estimators.ekf import dual, joint
from bmsd.estimators.interface import STEP, unknown_estimates

CELL, COUNT = bmsd.load_cell("generic-nca"), 21
METHODS = {"joint-ekf": joint, "dual-ekf": dual}


def untidy_steps(count):
    """Cells in any order, with missing readings, gaps and unknown temperatures."""
    random, steps = np.random.default_rng(0), new_records(count, STEP)
    steps["cell"], steps["learn"] = random.integers(COUNT, size=count), random.random(count) < 0.9
    steps["current_a"], steps["branch_a"] = random.normal(1, 1, count), random.normal(1, 0.3, (count, 4))
    steps["unheard_s"] = random.choice([0, 30, 3000], count, p=[0.98, 0.01, 0.01])
    steps["dt_s"] = 20 + steps["unheard_s"]
    steps["charge_as"], steps["throughput_as"] = 20 * steps["current_a"], 20 * np.abs(steps["current_a"])
    voltage_v = 3.5 + 0.02 * steps["cell"] - 0.04 * steps["current_a"]
    steps["voltage_v"] = np.where(random.random(count) < 0.1, np.nan, voltage_v)
    steps["temperature_c"] = np.where(steps["cell"] % 5, 2.0 * steps["cell"], np.nan)
    return steps


def new_bank(method):
    bank, known = Bank(method, CELL, COUNT), unknown_estimates(1)
    known["capacity_ah"], known["capacity_std_ah"] = 2.5, 0.1  # so that this cell's report skips the rating
    bank.restart(np.array([2]), known)
    return bank


@pytest.mark.parametrize("method", METHODS)
def test_each_estimate_is_the_same_to_the_bit_whichever_steps_share_its_batch(method):
    steps = untidy_steps(3000)
    together = structured_to_unstructured(new_bank(method).step(steps))
    assert np.isfinite(together[:, 0]).all()
    for size in (1, 7):
        bank = new_bank(method)
        parts = [bank.step(steps[first : first + size]) for first in range(0, len(steps), size)]
        np.testing.assert_array_equal(structured_to_unstructured(np.concatenate(parts)), together)
    for cell in range(COUNT):
        own = steps["cell"] == cell
        np.testing.assert_array_equal(structured_to_unstructured(new_bank(method).step(steps[own])), together[own])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_compiled_lanes_give_what_the_same_code_gives_in_numpy(method):
    steps = untidy_steps(14)
    steps["cell"] %= 2
    bank, in_python = new_bank(method), unknown_estimates(len(steps))
    METHODS[method].run.py_func(bank.states.copy(), CELL.tables, steps, in_python)
    np.testing.assert_allclose(*map(structured_to_unstructured, (bank.step(steps), in_python)), 1e-7, 1e-10)
