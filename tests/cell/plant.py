"""A cell with known elements, written apart from bmsd's circuit: a resistor, one RC pair and hysteresis."""

import numpy as np
from scipy import signal

from bmsd.tables.record import CellRecord
from harness.plants import urban_current

CAPACITY_AH, R0_OHM, PAIR_OHM, PAIR_S, HYSTERESIS_V, ACTIVATION_K = 4.0, 0.02, 0.015, 40.0, 0.01, 3000.0


def ocv(soc):
    return 3.45 + 0.5 * soc + 0.25 * soc**2 - 0.6 * np.exp(-np.maximum(soc, -0.01) / 0.04)


def thermal(celsius):
    return np.exp(ACTIVATION_K * (1 / (celsius + 273.15) - 1 / 298.15))


def record(current_a, dt_s=1.0, first_soc=1.0, celsius=25.0, capacity_ah=CAPACITY_AH, r0_ohm=R0_OHM, seed=0):
    """Until the current or the cell runs out, after ten rows of rest. `soc_ref` is the truth."""
    current_a = np.append(np.zeros(10), current_a)
    soc = first_soc - np.cumsum(current_a) * dt_s / 3600 / capacity_ah
    rows = np.logical_and.accumulate((soc >= 0) & (soc <= 1.0001))
    current_a, soc = current_a[rows], soc[rows]
    kept = np.exp(-dt_s / PAIR_S)
    lost_v = r0_ohm * current_a + PAIR_OHM * signal.lfilter([1 - kept], [1, -kept], current_a)
    side, sides = (1.0 if first_soc > 0.9 else -1.0), []
    for change in np.diff(soc, prepend=first_soc):
        side = min(max(side + change / 0.04, -1.0), 1.0)
        sides.append(side)
    voltage_v = ocv(soc) + HYSTERESIS_V * np.array(sides) - thermal(celsius) * lost_v
    voltage_v += np.random.default_rng(seed).normal(0, 0.001, len(soc))
    return CellRecord("plant", dt_s * np.arange(len(soc)), current_a, voltage_v, np.full(len(soc), celsius), soc)


def drive(seconds=12_000, **options):
    return record(np.maximum(urban_current(seconds, 2.0), -3.0 * (np.arange(seconds) > 600)), **options)


def lab_tests():
    slow_a = np.full(1300, CAPACITY_AH / 20)
    return [record(slow_a, 60.0), record(-slow_a, 60.0, first_soc=0.0), drive(), drive(celsius=0.0)]


def write(path, record, columns=("time_s", "current_a", "voltage_v", "temperature_c")):
    table = np.column_stack([getattr(record, name) for name in columns])
    np.savetxt(path, table, "%.8g", ",", header=",".join(columns), comments="")
    return path
