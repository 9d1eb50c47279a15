"""The error of power and energy against measured cells.

python -m benchmarks.answers_measured DATA      docs/guides/public-data.md describes the folder DATA
"""

import dataclasses
from collections import defaultdict

import numpy as np

from benchmarks.answers_simulated import print_errors
from bmsd.analytics.answers import forecast
from bmsd.arrays import new_records
from bmsd.cell.library import load_cell
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.limits import Limits
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, READING, TEMPERATURE
from harness.measured import A123, MODELS, PANASONIC, RATED_AH, cell_file, run_on_data

NCA, LFP = ((folder, MODELS[folder]) for folder in (PANASONIC, A123))
PULSE_TESTS = {
    "NCA, 25 °C": (*NCA, "hppc_25C"),
    "NCA, 10 °C": (*NCA, "hppc_10C"),
    "NCA, 0 °C": (*NCA, "hppc_0C"),
    "NCA, −10 °C": (*NCA, "hppc_n10C"),
    "NCA, −20 °C": (*NCA, "hppc_n20C"),
    "NCA as generic-nmc, 25 °C": (PANASONIC, "generic-nmc", "hppc_25C"),
    "LFP, 25 °C": (*LFP, "pulse_25C"),
}
DRIVES = ("us06", "hwfet", "cycle3")
DISCHARGES = {
    "NCA drives, 25 and 10 °C": (*NCA, [f"{name}_{c}C" for name in DRIVES for c in ("25", "10")]),
    "NCA drives, 0 to −20 °C": (*NCA, [f"{name}_{c}C" for name in DRIVES for c in ("0", "n10", "n20")]),
    "LFP drives, 25 °C": (*LFP, ["udds_25C", "other_cell_fsae_25C"]),
    "NCA at 1C, new and aged": (*NCA, ["dis1c_new_25C", "dis1c_aged_25C"]),
}
PULSE_C_RATE = 0.9
ASK_EVERY_S = 300


class Test:
    """A cycler's table, fed to a monitor of one cell up to one row after another."""

    def __init__(self, data, folder, model, name):
        table = np.genfromtxt(cell_file(data, folder, f"{name}.csv.gz"), delimiter=",", skip_header=1)
        self.time_s, self.current_a, self.voltage_v, temperature_c, _ = table.T
        self.cell = cell = load_cell(model).scaled(RATED_AH[folder])
        limits = Limits(cell.min_voltage_v, cell.max_voltage_v)
        self._monitor = Monitor(PackSpec(name, 1, cell, limits, sensor_count=1, sensors_of_cell=((0,),)), table=True)
        self._readings, self._fed = new_records(3 * len(table), READING), 0
        self._readings["time_s"] = self.time_s.repeat(3)
        self._readings["kind"] = np.tile([CURRENT, TEMPERATURE, CELL_VOLTAGE], len(table))
        self._readings["value"] = np.column_stack([self.current_a, temperature_c, self.voltage_v]).ravel()

    def snapshot_after(self, row):
        self._monitor.feed(self._readings[3 * self._fed : 3 * (row + 1)])
        self._fed = row + 1
        return self._monitor.snapshot()


def power_errors(test, label, errors):
    """With the voltage limit set to what a pulse reached, the right answer is that pulse's own power."""
    level = np.sign(test.current_a) * (np.abs(test.current_a) > PULSE_C_RATE * test.cell.capacity_ah)
    for before in np.nonzero((level[1:] != level[:-1]) & (level[1:] != 0))[0]:
        snapshot = test.snapshot_after(before)
        for horizon, seconds in enumerate((2, 10)):
            end = np.searchsorted(test.time_s, test.time_s[before] + seconds + 0.15, side="right") - 1
            end -= level[end] != level[before + 1]
            whole = test.time_s[end] - test.time_s[before] > seconds - 0.2
            if not whole or np.any(level[before + 1 : end + 1] != level[before + 1]):
                continue  # the cycler cut it short
            current_a, reached_v = test.current_a[end], test.voltage_v[end]
            limits = Limits(reached_v, reached_v, max_discharge_a=1e3, max_charge_a=1e3)
            answer = forecast(dataclasses.replace(snapshot, spec=dataclasses.replace(snapshot.spec, limits=limits)))
            power = (answer.discharge if current_a > 0 else answer.charge)[horizon]
            errors[f"{label}: power for {seconds} s, %"].append(100 * (power.power_w / abs(current_a * reached_v) - 1))


def energy_errors(test, label, errors):
    """A drive is stopped by its first peak that meets the limit, or sooner, while a gentler load could go on.

    So the energy that is still claimed at its end is reported separately.
    """
    last = np.nonzero(test.current_a > 0.1)[0][-1]
    given_wh = np.cumsum(test.current_a * test.voltage_v * np.diff(test.time_s, prepend=test.time_s[0])) / 3600
    rows = np.searchsorted(test.time_s, np.arange(test.time_s[0] + ASK_EVERY_S, test.time_s[last], ASK_EVERY_S))
    claimed_wh = np.array([forecast(test.snapshot_after(row)).energy_wh for row in [*rows, last]])
    error_wh = claimed_wh[:-1] - claimed_wh[-1] - (given_wh[last] - given_wh[rows])
    errors[f"{label}: energy until the test's end, % of the test's"] += list(100 * error_wh / given_wh[last])
    errors[f"{label}: energy still claimed then, % of the test's"].append(100 * claimed_wh[-1] / given_wh[last])


def main(data):
    errors = defaultdict(list)
    for label, (folder, model, name) in PULSE_TESTS.items():
        power_errors(Test(data, folder, model, name), label, errors)
    for label, (folder, model, names) in DISCHARGES.items():
        for name in names:
            energy_errors(Test(data, folder, model, name), label, errors)
    print_errors({name: np.array(values) for name, values in errors.items()})


if __name__ == "__main__":
    run_on_data(main, __doc__)
