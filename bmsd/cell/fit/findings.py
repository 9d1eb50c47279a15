"""What a fit can say of its cell beyond the tables: the chemistry, and what the measurements could not tell."""

from collections.abc import Iterator

import numpy as np

from bmsd.cell.fit.first_guess import ROW_SPACING_C
from bmsd.cell.fit.survey import LFP_FULL_V, Discharge, Run
from bmsd.cell.model import Cell

SLOW_C_RATE = 0.15
UNSEEN_SOC = 0.1
"""So much of the range may go unmeasured at either end before it is worth a word."""


def chemistry(cell: Cell) -> str:
    """As far as the voltage tells: the layered oxides (NMC, NCA, LCO) look alike."""
    middle_v = float(np.interp(0.5, cell.ocv_soc, cell.ocv_v))
    return "lto" if middle_v < 2.7 else "lfp" if 3.15 < middle_v < 3.4 and cell.ocv_v[-1] < LFP_FULL_V[1] else "oxide"


def has_long_charge(cell: Cell, runs: list[Run]) -> bool:
    return any(np.max(np.maximum.accumulate(run.charge_ah) - run.charge_ah) > cell.capacity_ah / 3 for run in runs)


def caveats(cell: Cell, runs: list[Run], test: Discharge, varied: bool, with_temperature: bool) -> list[str]:
    return [
        *_of_capacity(cell, runs, test),
        *_of_dynamics(cell, runs, varied),
        *_of_temperature(runs, with_temperature),
    ]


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
