"""The default estimator's SOC on measured drives, under the conditions of a real bus: docs/explanation/accuracy.md.

python -m benchmarks.soc_accuracy DATA      docs/guides/public-data.md describes the folder DATA
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import bmsd
from harness.drive_errors import DRIVES
from harness.measured import A123, MODELS, PANASONIC, RATED_AH, measured, run_on_data
from harness.scoring import estimate, rms

TESTS = {"NCA": (PANASONIC, DRIVES[PANASONIC]), "LFP": (A123, [*DRIVES[A123], "other_cell_fsae_25C"])}
GUESS_ERROR = 0.2
MID_DRIVE_SOC = 0.65
OVERRATING = 1.15
BAD_JOINT_OHM_AH = 0.025
"""A resistance that is put in series with the cell, times the cell's capacity."""


class Drive(NamedTuple):
    record: object
    cell: bmsd.Cell
    chamber_c: int
    sign: int
    """The direction of this drive's errors. It alternates from drive to drive."""

    @property
    def warm(self):
        return self.chamber_c >= 10

    def run(self, first_row=0, record=None, **options):
        """The estimates from this row on, and the error of their SOC."""
        result = estimate(record or self.record, self.cell, slice(first_row, None), **options)
        return result, result.soc - self.record.soc_ref[first_row:]


def drives(data, folder, names, model):
    cell = bmsd.load_cell(model).scaled(RATED_AH[folder])
    for place, name in enumerate(sorted(names)):
        chamber_c = int(name.rpartition("_")[2].rstrip("C").replace("n", "-"))
        yield Drive(measured(data, folder, name), cell, chamber_c, -1 if place % 2 else 1)


def wrong_guess(drive):
    """From full, with a guess 20 points off"""
    return drive.run(initial_soc=drive.record.soc_ref[0] - GUESS_ERROR)


def mid_drive(drive):
    """Switched on in mid-drive, with a guess 20 points off"""
    row = np.flatnonzero(drive.record.soc_ref < MID_DRIVE_SOC)[0]
    return drive.run(row, initial_soc=drive.record.soc_ref[row] + drive.sign * GUESS_ERROR)


def sensor_offset(drive):
    """The current reads C/50 off"""
    read_a = drive.record.current_a + drive.sign * drive.cell.capacity_ah / 50
    return drive.run(record=replace(drive.record, current_a=read_a))


def overrated(drive):
    """The cell holds 87 % of its rating"""
    return drive.run(capacity_ah=OVERRATING * drive.cell.capacity_ah)


def coarse_bus(drive):
    """A reading every 3 s, in 5 mV steps, 3 mV off"""
    true_v = drive.record.voltage_v
    noisy_mv = 1000 * true_v + np.random.default_rng(0).normal(3 * drive.sign, 2, len(true_v))
    read_v = np.full(len(true_v), np.nan)
    read_v[::3] = 5 * np.round(noisy_mv[::3] / 5) / 1000
    return drive.run(record=replace(drive.record, voltage_v=read_v))


CASES = (wrong_guess, mid_drive, sensor_offset, overrated, coarse_bus)
"""Each one's docstring is its row's label."""


def mean_error_points(case, some_drives):
    return 100 * np.mean([rms(case(drive)[1]) for drive in some_drives])


def bands(some_drives):
    """Over every case: the percentage of samples outside 2σ, and the mean σ over the RMS error."""
    runs = [case(drive) for drive in some_drives for case in CASES]
    outside, std, error = np.mean(
        [(np.mean(np.abs(error) > 2 * result.soc_std), result.soc_std.mean(), rms(error)) for result, error in runs],
        axis=0,
    )
    return 100 * outside, std / error


def capacity_error(drive):
    return abs(overrated(drive)[0].capacity_ah[-1] / drive.cell.capacity_ah - 1)


def bad_joint_error(drive):
    """How much of an added resistance is missed, or overstated, in the second half of the drive."""
    record, joint_ohm = drive.record, BAD_JOINT_OHM_AH / drive.cell.capacity_ah
    through_joint = replace(record, voltage_v=record.voltage_v - joint_ohm * record.current_a)
    found_ohm = drive.run(record=through_joint)[0].r0_ohm - drive.run()[0].r0_ohm
    return abs(np.median(found_ohm[len(found_ohm) // 2 :]) / joint_ohm - 1)


def print_table(headings, rows, decimals):
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for label, figures in rows.items():
        print(f"| {label} | {' | '.join(f'{figure:.{decimals}f}' for figure in figures)} |")
    print()


def main(data):
    logging.disable(logging.WARNING)
    fitted = {cell: list(drives(data, folder, names, MODELS[folder])) for cell, (folder, names) in TESTS.items()}
    columns = {
        f"{cell}, {climate}": [drive for drive in some if drive.warm == (climate == "warm")]
        for cell, some in fitted.items()
        for climate in ("warm", "cold")
    }
    errors = {case.__doc__: [mean_error_points(case, some) for some in columns.values()] for case in CASES}
    print_table(["Case", *columns], errors, 2)

    outside, std_over_error = zip(*map(bands, fitted.values()), strict=True)
    overall = {
        "Samples outside 2σ, %": outside,
        "Mean σ over the RMS error": std_over_error,
        "Error in the capacity of the 87 % cell after one warm drive, %": [
            100 * np.mean([capacity_error(drive) for drive in some if drive.chamber_c >= 25])
            for some in fitted.values()
        ],
        "Error in a known rise of R0, %": [
            100 * np.mean([bad_joint_error(drive) for drive in some if drive.warm]) for some in fitted.values()
        ],
    }
    print_table(["Over those runs", *fitted], overall, 1)

    generic = [drive for drive in drives(data, *TESTS["NCA"], "generic-nmc") if drive.warm]
    print(
        f"generic-nmc on the NCA cell, warm: {mean_error_points(wrong_guess, generic):.1f} points from a wrong guess, "
        f"{mean_error_points(mid_drive, generic):.1f} in mid-drive; {bands(generic)[0]:.0f} % outside 2σ"
    )


if __name__ == "__main__":
    run_on_data(main, __doc__)
