"""Cells simulated by PyBaMM's electrochemical models, which share nothing with bmsd's circuit."""

import os

import numpy as np

from bmsd.tables.record import CellRecord

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


def drive_c_rates(seed, seconds, mean=0.6):
    """Accelerations, cruising, braking and stops, each held for 5 to 60 s."""
    random = np.random.default_rng(seed)
    levels = random.choice([0, 0, 0.3, 0.6, 1, 1.5, 2.2, -0.5], seconds) * random.uniform(0.7, 1.2, seconds)
    c_rates = np.repeat(levels, random.integers(5, 60, seconds))[:seconds]
    c_rates[:400] = np.abs(c_rates[:400])  # a full cell takes no charge
    return c_rates * mean / c_rates.mean()


def simulate(parameter_set, c_rates, step_s=1.0, initial_soc=1.0):
    """A cell at 25 °C under one C-rate a step, until they or the cell run out. The model is the SPMe."""
    import pybamm

    parameters = pybamm.ParameterValues(parameter_set)
    parameters["Upper voltage cut-off [V]"] = 4.2
    parameters.set_initial_state(initial_soc)
    parameters["Upper voltage cut-off [V]"] = 4.205  # so that a full cell is not at its limit already
    time_s = step_s * np.arange(len(c_rates))
    current_a = np.asarray(c_rates) * parameters["Nominal cell capacity [A.h]"]
    # A row stands for the interval that ends at its time: the current changes just after the row before.
    changes = np.flatnonzero(np.diff(current_a))
    corners_s = np.unique([0, *time_s[changes], *(time_s[changes] + 0.01), time_s[-1]])
    corners_a = current_a[np.searchsorted(time_s, corners_s)]
    parameters["Current function [A]"] = pybamm.Interpolant(corners_s, corners_a, pybamm.t)
    solution = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=parameters).solve(corners_s)
    rows = time_s <= solution.t[-1]
    voltage_v = solution["Voltage [V]"](t=time_s[rows])
    return CellRecord(parameter_set, time_s[rows], current_a[rows], voltage_v, np.full(rows.sum(), 25.0), None)


def lab_tests(parameter_set):
    """A slow discharge and charge, and two drives."""
    slow = np.concatenate([np.zeros(10), np.full(5000, 0.05)])
    drives = [simulate(parameter_set, np.append(np.zeros(10), drive_c_rates(seed, 9000))) for seed in (1, 2)]
    return [simulate(parameter_set, slow, 20), simulate(parameter_set, -slow, 20, initial_soc=0.002), *drives]
