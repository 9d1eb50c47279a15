"""Steps and cells for testing the papers' methods on the bank alone."""

import numpy as np

from bmsd.arrays import new_records
from bmsd.estimators.bank import Bank
from bmsd.estimators.interface import STEP
from harness.plants import simple_cell

METHODS = (
    "ekf-soh",
    "pacer",
    "ocv-ekf",
    "wrls",
    "wrls-variable",
    "ekf",
    "joint-ekf-ar",
    "ffrls-aukf",
    "aukf",
    "coulomb",
)
CAPACITY_AH, R0_OHM, PAIRS = 3.0, 0.03, ((0.01, 10.0), (0.02, 100.0))
STRAIGHT = simple_cell(CAPACITY_AH, [0, 1], [3.2, 4.2], R0_OHM, PAIRS)
"""Its OCV is a straight line, so that a filter on it is a plain Kalman filter."""


def steps_of(current_a, voltage_v, dt_s=1.0):
    steps = new_records(len(current_a), STEP)
    steps["learn"], steps["temperature_c"] = True, 25.0
    steps["dt_s"], steps["current_a"], steps["voltage_v"] = dt_s, current_a, voltage_v
    steps["charge_as"] = current_a * steps["dt_s"]
    steps["throughput_as"] = np.abs(steps["charge_as"])
    return steps


def straight_cell_steps(current_a, first_soc, dt_s=1.0, capacity_ah=CAPACITY_AH, r0_ohm=R0_OHM):
    """What a cell like `STRAIGHT` gives under this current, and its SOC."""
    soc = first_soc - np.cumsum(current_a * dt_s) / (3600 * capacity_ah)
    voltage_v = 3.2 + soc - r0_ohm * current_a
    for pair_ohm, pair_s in PAIRS:
        kept, pair_v = np.broadcast_to(np.exp(-dt_s / pair_s), len(soc)), 0.0
        for k, amps in enumerate(current_a):
            pair_v = kept[k] * pair_v + (1 - kept[k]) * pair_ohm * amps
            voltage_v[k] -= pair_v
    return steps_of(current_a, voltage_v, dt_s), soc


def run(method, steps, initial_soc=None, cell=STRAIGHT):
    return Bank(method, cell, 1, initial_soc).step(steps)
