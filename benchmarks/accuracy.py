"""The default estimator's errors and bands on measured cells, for docs/explanation/accuracy.md.

python -m benchmarks.accuracy DATA      docs/guides/public-data.md describes the folder DATA
"""

import logging
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bmsd
from bmsd.cell.fit.fitting import fit_cell
from bmsd.pages import COLOURS
from bmsd.tables.record import CellRecord
from harness.drive_errors import DRIVES, drive_errors
from harness.measured import A123, MODELS, PANASONIC, cell_file, measured, run_on_data
from harness.scoring import estimate

IMAGES = Path(__file__).parent.parent / "docs" / "images"
PLOTTED = [(PANASONIC, "us06_25C"), (PANASONIC, "cycle3_n10C"), (A123, "udds_25C")]
LIVES = {"nasa_b0005": "ageing_24C", "nasa_b0006": "ageing_24C", "calce_cs2_35": "ageing_room"}


def plot_drives(data):
    figure, axes = plt.subplots(3, len(PLOTTED), figsize=(11, 6.5), sharex="col", sharey=True, layout="constrained")
    for column, (folder, name) in zip(axes.T, PLOTTED, strict=True):
        record, cell = measured(data, folder, name), bmsd.load_cell(MODELS[folder])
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


def print_coverage(cell, quantity, ratio, std):
    error, outside = np.median(np.abs(ratio - 1)), np.mean(np.abs(ratio - 1) > 2 * std)
    print(f"| {cell} | {quantity} | {100 * error:.1f} % | {100 * np.median(std):.1f} % | {100 * outside:.0f} % |")


def life(data, folder, axis):
    """Fitted on five cycles and followed down to 75 %, with every cycle whole and with none seen below 35 %.

    Gives the mean error of each, in points of the first capacity.
    """
    record = measured(data, folder, LIVES[folder])
    at_s, tested_ah = np.loadtxt(cell_file(data, folder, "capacity.csv"), delimiter=",", skiprows=1).T
    smooth_ah = np.array([np.median(tested_ah[max(k - 4, 0) : k + 5]) for k in range(len(at_s))])
    cycles = np.arange(5, np.flatnonzero(smooth_ah >= 0.75 * tested_ah[0])[-1])
    young = slice(np.argmax(record.soc_ref > 0.995), np.searchsorted(record.time_s, at_s[4], "right"))
    columns = (record.time_s, record.current_a, record.voltage_v, record.temperature_c)
    cell = fit_cell([CellRecord(folder, *(column[young] for column in columns))]).cell
    soc = 1 - (1 - record.soc_ref) * tested_ah[0] / np.interp(record.time_s, at_s, smooth_ah)
    axis.plot(cycles, tested_ah[cycles], "k.", ms=3, label="measured")
    mean_errors = []
    for (name, rows), colour in zip({"full cycles": soc > -1, "above 35 %": soc > 0.35}.items(), COLOURS, strict=False):
        result = estimate(record, cell, rows)
        found, std = (
            np.interp(at_s[cycles], record.time_s[rows], x) for x in (result.capacity_ah, result.capacity_std_ah)
        )
        axis.plot(cycles, found, colour, lw=1, label=name)
        axis.fill_between(cycles, found - 2 * std, found + 2 * std, color=colour, alpha=0.15, lw=0)
        print_coverage(f"{folder}, {name}", "capacity", found / smooth_ah[cycles], std / smooth_ah[cycles])
        mean_errors.append(f"{100 * np.mean(np.abs(found - smooth_ah[cycles])) / tested_ah[0]:.2f}")
    axis.set(title=folder, xlabel="cycle", ylabel="Ah")
    return mean_errors


def main(data):
    logging.disable(logging.WARNING)
    plot_drives(data)
    print("| Cell | Quantity | Median error | Median σ | Outside 2σ |\n|---|---|---|---|---|")
    for folder in DRIVES:
        for quantity, (ratio, std) in drive_errors(data, folder).items():
            print_coverage(f"{MODELS[folder]}, drives", quantity, ratio, std)
    figure, axes = plt.subplots(1, len(LIVES), figsize=(11, 3.3), layout="constrained")
    lives = {folder: life(data, folder, axis) for folder, axis in zip(LIVES, axes, strict=True)}
    print("\n| Cell | Full cycles | Never seen below 35 % |\n|---|---|---|")
    for folder, mean_errors in lives.items():
        print(f"| {folder} | {' | '.join(mean_errors)} |")
    axes[0].legend()
    figure.savefig(IMAGES / "capacity.png", dpi=80)


if __name__ == "__main__":
    run_on_data(main, __doc__)
