"""The default estimator's resistance and capacity on measured drives, against references that it does not use."""

import numpy as np

import bmsd
from bmsd.cell.circuit import r0
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import cut_into_runs
from harness.measured import A123, MODELS, PANASONIC, measured
from harness.scoring import estimate

DRIVES = {
    PANASONIC: [f"{drive}_{at}C" for drive in ("us06", "hwfet", "cycle3") for at in ("25", "10", "0", "n10", "n20")],
    A123: ["udds_25C", "dyn05_35C", "dyn15_n15C"],
}
WINDOW_ROWS, LAGS = 600, 12


def step_resistance(current_a, voltage_v):
    """The voltage lost within a row of a step of current, by regressing changes on changes."""
    change_a, change_v = np.diff(current_a), np.diff(voltage_v)
    lagged = np.lib.stride_tricks.sliding_window_view(change_a, LAGS)[:, ::-1]
    return -np.linalg.lstsq(lagged, change_v[LAGS - 1 :])[0][0]


def drive_errors(data, folder):
    """In each window of each drive: R0 against the regression, and the capacity of a cell said to hold 15 % more."""
    cell, errors = bmsd.load_cell(MODELS[folder]), {"R0, 10 °C and up": [], "R0, colder": [], "capacity": []}
    for name in DRIVES[folder]:
        record = measured(data, folder, name)
        plain, faded = estimate(record, cell), estimate(record, cell, capacity_ah=1.15 * cell.capacity_ah)
        (run,) = cut_into_runs([record])
        missed_v = record.voltage_v - voltages(cell, plain.soc, run.temperature_c, loads_of(cell, run))
        for end in range(WINDOW_ROWS, len(record.time_s), WINDOW_ROWS):
            rows, row = slice(end - WINDOW_ROWS, end), end - WINDOW_ROWS // 2
            errors["capacity"].append(np.array([faded.capacity_ah[row], faded.capacity_std_ah[row]]) / cell.capacity_ah)
            if np.std(np.diff(record.current_a[rows])) > 0.05 * cell.capacity_ah:
                truth = r0(cell.tables[0], plain.soc[row], record.temperature_c[row])
                truth += step_resistance(record.current_a[rows], missed_v[rows])
                climate = "R0, 10 °C and up" if record.temperature_c[0] > 8 else "R0, colder"
                errors[climate].append(np.array([plain.r0_ohm[row], plain.r0_std_ohm[row]]) / truth)
    return {quantity: np.transpose(pairs) for quantity, pairs in errors.items()}
