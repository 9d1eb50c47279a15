"""The chemistry that `init` chooses, on made-up curves and on measured cells."""

import numpy as np
import pytest

from bmsd.commission.draft.chemistry import tell_chemistry
from bmsd.tables.record import read_record
from tests.support import shared

CURVES_V = {  # at even steps of SOC; none is a curve of the library
    "sodium": [1.9, 2.45, 2.75, 3.05, 3.4, 3.7, 3.98],
    "lto": [2.0, 2.18, 2.23, 2.28, 2.35, 2.46, 2.65],
    "nickel": [3.3, 3.55, 3.63, 3.72, 3.86, 4.0, 4.17],
    "high voltage": [4.3, 4.55, 4.62, 4.66, 4.68, 4.7, 4.75],
}


def readings(time_s, values):
    return np.rec.fromarrays([time_s, values, np.zeros(len(time_s), int)], names=["time_s", "value", "index"])


def told(curve, high_soc=0.95, low_soc=0.1, step_s=10.0, health=1.0):
    time_s = np.arange(0, 3600 * (high_soc - low_soc) * health / 0.2, step_s)
    current_a = 20 + 10 * np.sign(np.sin(time_s / 300))
    soc = high_soc - np.cumsum(current_a) * step_s / 3600 / (100 * health)
    voltage_v = np.interp(soc, np.linspace(0, 1, 7), CURVES_V[curve]) - 0.001 * current_a
    return tell_chemistry(readings(time_s, voltage_v), readings(time_s, current_a), 100.0)


@pytest.mark.parametrize("step_s", [1.0, 300.0])
def test_sodium_is_told_from_nickel_though_both_reach_the_same_voltage(step_s):
    assert told("sodium", step_s=step_s)[::2] == ("generic-sodium", True)
    assert told("nickel", step_s=step_s)[::2] == ("generic-nmc", True)


def test_a_worn_nickel_pack_is_not_taken_for_sodium():
    assert told("nickel", 0.8, 0.3, health=0.6).model == "generic-nmc"


def test_a_low_sodium_pack_is_not_taken_for_lto():
    assert told("sodium", 0.3, 0.05).model == "generic-sodium"


@pytest.mark.parametrize("curve", ["lto", "high voltage"])
def test_it_says_so_where_no_model_fits(curve):
    found = told(curve)
    assert not found.sure
    assert "No library cell fits" in found.reason
    assert "bmsd fit" in found.reason


@pytest.mark.parametrize(
    ("recording", "capacity_ah", "model"),
    [
        ("about_energy_nmc/drive_25C", 12.5, "generic-nmc"),
        ("about_energy_lfp/drive_25C", 2.0, "generic-lfp"),
        ("leaf_2013/cycle3c_25C", 33.1, "generic-nmc"),
        ("hakadi_sodium/cell3_1p5c_25C", 1.5, "generic-sodium"),
    ],
)
def test_measured_cells(recording, capacity_ah, model):
    record = read_record(shared(f"data/more_cells/{recording}.csv.gz"), current_positive="discharge")
    cells, currents = (readings(record.time_s, values) for values in (record.voltage_v, record.current_a))
    assert tell_chemistry(cells, currents, capacity_ah)[::2] == (model, True)
