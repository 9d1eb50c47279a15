"""The default estimator's errors and bands on measured cells, for docs/explanation/accuracy.md.

python -m benchmarks.accuracy [FOLDER]      FOLDER holds the measured cells; see docs/explanation/papers.md
"""

import logging
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bmsd
from bmsd.cell.circuit import r0
from bmsd.cell.fit.fitting import fit_cell
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import cut_into_runs
from bmsd.pages import COLOURS
from bmsd.tables.record import CellRecord
from papers.claims import A123, DATA, PANASONIC, MissingDataError, measured

IMAGES = Path(__file__).parent.parent / "docs" / "images"
CELLS = {PANASONIC: "panasonic-18650pf", A123: "a123-26650"}
DRIVES = {
    PANASONIC: [f"{drive}_{at}C" for drive in ("us06", "hwfet", "cycle3") for at in ("25", "10", "0", "n10", "n20")],
    A123: ["udds_25C", "dyn05_35C", "dyn15_n15C"],
}
PLOTTED = [(PANASONIC, "us06_25C"), (PANASONIC, "cycle3_n10C"), (A123, "udds_25C")]
LIVES = {"nasa_b0005": "ageing_24C", "nasa_b0006": "ageing_24C", "calce_cs2_35": "ageing_room"}
WINDOW_ROWS, LAGS = 600, 12


def estimate(record, cell, rows=slice(None), **options):
    columns = (record.time_s, record.current_a, record.voltage_v, record.temperature_c)
    return bmsd.estimate(*(column[rows] for column in columns), cell=cell, **options)


def plot_drives(data):
    figure, axes = plt.subplots(3, len(PLOTTED), figsize=(11, 6.5), sharex="col", sharey=True, layout="constrained")
    for column, (folder, name) in zip(axes.T, PLOTTED, strict=True):
        record, cell = measured(data, folder, name), bmsd.load_cell(CELLS[folder])
        midway = int(np.argmax(record.soc_ref < 0.65))
        cases = {
            "guess 20 off": (0, {"initial_soc": 0.8}),
            "on in mid-drive": (midway, {"initial_soc": 0.45}),
            "87 % of its rating": (0, {"capacity_ah": 1.15 * cell.capacity_ah}),
        }
        column[0].set_title(f"{cell.name}, {name}", size=10)
        column[-1].set_xlabel("minutes")
        for axis, (case, (first, options)) in zip(column, cases.items(), strict=True):
            result, minutes = estimate(record, cell, slice(first, None), **options), record.time_s[first:] / 60
            axis.fill_between(minutes, -200 * result.soc_std, 200 * result.soc_std, alpha=0.2, lw=0, label="±2σ")
            axis.plot(minutes, 100 * (result.soc - record.soc_ref[first:]), COLOURS[1], lw=1, label="error")
            axis.set(ylim=(-15, 15), ylabel=f"{case}\nSOC, points" if axis in axes[:, 0] else "")
            axis.grid(alpha=0.3)
    axes[0, 0].legend()
    figure.savefig(IMAGES / "soc-error.png", dpi=80)


def step_resistance(current_a, voltage_v):
    """The voltage lost within a row of a step of current, by regressing changes on changes."""
    change_a, change_v = np.diff(current_a), np.diff(voltage_v)
    lagged = np.lib.stride_tricks.sliding_window_view(change_a, LAGS)[:, ::-1]
    return -np.linalg.lstsq(lagged, change_v[LAGS - 1 :])[0][0]


def drive_errors(data, folder):
    """In each window of each drive: R0 against the regression, and the capacity of a cell said to hold 15 % more."""
    cell, errors = bmsd.load_cell(CELLS[folder]), {"R0, 10 °C and up": [], "R0, colder": [], "capacity": []}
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


def print_coverage(cell, quantity, ratio, std):
    error, outside = np.median(np.abs(ratio - 1)), np.mean(np.abs(ratio - 1) > 2 * std)
    print(f"| {cell} | {quantity} | {100 * error:.1f} % | {100 * np.median(std):.1f} % | {100 * outside:.0f} % |")


def life(data, folder, axis):
    """Fitted on five cycles and followed down to 75 %, with every cycle whole and with none seen below 35 %."""
    record = measured(data, folder, LIVES[folder])
    at_s, tested_ah = np.loadtxt(data / folder / "capacity.csv", delimiter=",", skiprows=1).T
    smooth_ah = np.array([np.median(tested_ah[max(k - 4, 0) : k + 5]) for k in range(len(at_s))])
    cycles = np.arange(5, np.flatnonzero(smooth_ah >= 0.75 * tested_ah[0])[-1])
    young = slice(np.argmax(record.soc_ref > 0.995), np.searchsorted(record.time_s, at_s[4], "right"))
    columns = (record.time_s, record.current_a, record.voltage_v, record.temperature_c)
    cell = fit_cell([CellRecord(folder, *(column[young] for column in columns))]).cell
    soc = 1 - (1 - record.soc_ref) * tested_ah[0] / np.interp(record.time_s, at_s, smooth_ah)
    axis.plot(cycles, tested_ah[cycles], "k.", ms=3, label="measured")
    for (name, rows), colour in zip({"full cycles": soc > -1, "above 35 %": soc > 0.35}.items(), COLOURS, strict=False):
        result = estimate(record, cell, rows)
        found, std = (
            np.interp(at_s[cycles], record.time_s[rows], x) for x in (result.capacity_ah, result.capacity_std_ah)
        )
        axis.plot(cycles, found, colour, lw=1, label=name)
        axis.fill_between(cycles, found - 2 * std, found + 2 * std, color=colour, alpha=0.15, lw=0)
        print_coverage(f"{folder}, {name}", "capacity", found / smooth_ah[cycles], std / smooth_ah[cycles])
    axis.set(title=folder, xlabel="cycle", ylabel="Ah")


def main(data):
    logging.disable(logging.WARNING)
    plot_drives(data)
    print("| Cell | Quantity | Median error | Median σ | Outside 2σ |\n|---|---|---|---|---|")
    for folder in DRIVES:
        for quantity, (ratio, std) in drive_errors(data, folder).items():
            print_coverage(f"{CELLS[folder]}, drives", quantity, ratio, std)
    figure, axes = plt.subplots(1, len(LIVES), figsize=(11, 3.3), layout="constrained")
    for folder, axis in zip(LIVES, axes, strict=True):
        life(data, folder, axis)
    axes[0].legend()
    figure.savefig(IMAGES / "capacity.png", dpi=80)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
    except MissingDataError as missing:
        sys.exit(f"This {missing}.")
