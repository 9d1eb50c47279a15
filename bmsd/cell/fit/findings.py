"""What a fit can say of its cell beyond the tables: the chemistry, and what the measurements could not tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.fit.first_guess import ROW_SPACING_C
from bmsd.cell.fit.survey import LFP_FULL_V, Discharge, Measured, Run
from bmsd.cell.model import Cell

SLOW_C_RATE = 0.15
UNSEEN_SOC = 0.1
"""So much of the range may go unmeasured at either end before it is worth a word."""
SODIUM_RISE_V = 0.55
"""From 25 to 75 % SOC the OCV of a sodium-ion cell rises by 0.8 V or so, and that of a lithium cell by 0.45 at most."""
MISFIT_V = 0.08
"""A median error above this is no fit. Measured cells leave under 20 mV as a rule, and 56 mV at −25 °C."""


def chemistry(cell: Cell) -> str:
    """As far as the voltage tells: the layered oxides (NMC, NCA, LCO) look alike."""
    low_v, middle_v, high_v = np.interp([0.25, 0.5, 0.75], cell.ocv_soc, cell.ocv_v)
    if middle_v < 3.4 and high_v - low_v > SODIUM_RISE_V:
        return "sodium"
    return "lto" if middle_v < 2.7 else "lfp" if 3.15 < middle_v < 3.4 and cell.ocv_v[-1] < LFP_FULL_V[1] else "oxide"


def has_long_charge(cell: Cell, runs: list[Run]) -> bool:
    return any(np.max(np.maximum.accumulate(run.charge_ah) - run.charge_ah) > cell.capacity_ah / 3 for run in runs)


def caveats(cell: Cell, runs: list[Run], test: Discharge, varied: bool, with_temperature: bool) -> list[str]:
    return [
        *_of_capacity(cell, runs, test),
        *_of_dynamics(cell, runs, varied),
        *_of_temperature(runs, with_temperature),
    ]


def errors_of(file: int, runs: list[Run], modelled_v: list[Floats]) -> tuple[Floats, Floats]:
    """The size of the model's error in each row, and the row's weight: cyclers log most where the voltage is steep."""
    own = [(run, voltage_v) for run, voltage_v in zip(runs, modelled_v, strict=True) if run.file == file]
    error_v = np.concatenate([np.abs(run.voltage_v - voltage_v) for run, voltage_v in own])
    heard = np.isfinite(error_v)
    return error_v[heard], np.concatenate([run.dt_s for run, _ in own])[heard] + 1e-9


def misfits(files: Sequence[Measured], runs: list[Run], modelled_v: list[Floats]) -> Iterator[str]:
    """Files that the model does not describe."""
    usual_v = {}
    for file in {run.file for run in runs}:
        error_v, weight = errors_of(file, runs, modelled_v)
        usual_v[file] = float(np.quantile(error_v, 0.5, weights=weight, method="inverted_cdf"))
    if missed := [file for file in usual_v if usual_v[file] > MISFIT_V]:
        worst = max(missed, key=usual_v.__getitem__)
        others = f", and {len(missed) - 1} more by over {1000 * MISFIT_V:.0f} mV" if len(missed) > 1 else ""
        yield (
            f"The model does not fit: it misses {files[worst].name} by {1000 * usual_v[worst]:.0f} mV as a rule"
            f"{others}. Before you use it, check that all files are of one type of cell at one age, their units and"
            " signs, and that one goes from full to empty."
        )


def _of_capacity(cell: Cell, runs: list[Run], test: Discharge) -> Iterator[str]:
    lowest = min(float(run.soc.min()) for run in runs)
    if lowest > UNSEEN_SOC:
        yield f"No measurement goes below {lowest:.0%} SOC: the curve there is drawn, not measured."
    elif not test.reaches_the_knee(cell.max_voltage_v):
        yield (
            f"The deepest discharge ends at {test.end_v:.2f} V, which may be short of empty, and the capacity counts"
            " to there. If the cell holds more, give its capacity with --capacity-ah."
        )
    if cell.capacity_test_c_rate > SLOW_C_RATE:
        yield (
            f"There is no slow discharge, so the capacity is the one at {cell.capacity_test_c_rate:.2g}C,"
            " and the open-circuit voltage is inferred from voltages under load."
        )
    if not has_long_charge(cell, runs):
        yield "There is no long charge, so the hysteresis and the voltage on charge are not measured."


def _of_dynamics(cell: Cell, runs: list[Run], varied: bool) -> Iterator[str]:
    if not varied:
        yield "The current seldom changes, so the resistances are rough and taken to vary little with the SOC."
    peak_c = max(float(np.abs(run.current_a).max()) for run in runs) / cell.capacity_ah
    if peak_c < 0.8:
        yield f"The current never passes {peak_c:.2g}C; the voltage under a harder load is extrapolated."


def _of_temperature(runs: list[Run], with_temperature: bool) -> Iterator[str]:
    coldest_c, warmest_c = np.quantile(np.concatenate([run.temperature_c for run in runs]), [0.01, 0.99])
    if not with_temperature:
        yield "A file has no temperature, and is taken to be at 25 °C."
    if warmest_c - coldest_c < 1.5 * ROW_SPACING_C:
        yield "All tests are near one temperature. Elsewhere the resistances follow a usual law, with a wider error."
    else:
        yield f"Outside {coldest_c:.0f} to {warmest_c:.0f} °C the resistances are extrapolated, with a wider error."
