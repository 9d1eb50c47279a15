"""Which parts of a cell model a set of tests can determine, and what is assumed for the other parts."""

import dataclasses

import numpy as np

from bmsd.cell.fit import findings
from bmsd.cell.fit.regression import Freedom
from bmsd.cell.fit.survey import Run, discharges
from bmsd.cell.layout import TEMPERATURE_STEP_C
from bmsd.cell.model import Cell, arrhenius

VARIED_STEPS = 30.0
"""With so many steps of 1C for each discharge, the resistances are fully determined."""
LEAST_FREEDOM, VARIED_FREEDOM = 0.02, 0.25
DEEP_SHARE = 0.7
"""A discharge of this share of the capacity covers enough of the curve to be compared with another."""
RATES_APART = 4.0
"""Two discharges whose currents differ by this factor show the total resistance at each SOC."""
COMPARED_FREEDOM = 0.05
"""Less than steps give, since a fast discharge also warms the cell."""
LFP_HYSTERESIS_V, USUAL_HYSTERESIS_V = 0.016, 0.005
"""What the library's measured cells have: those of LFP, and the others."""
ASSUMED_HYSTERESIS_ERROR = 0.5
"""The share by which a cell's hysteresis may differ from the assumed one. The OCV is then off by as much."""
STEADY_RESISTANCE_ERROR = 0.4
"""For a cell that was tested with steady currents alone."""
SLOW_SOC_ERROR = 0.022
"""An OCV from steady discharges, one of them slow, may be shifted along the SOC by so much."""
WARMER_C, MOST_DOUBT_V = 15.0, 1.0
"""How far above the warmest test the last row of `_with_doubt_when_warm` lies, and the most error that it adds."""
WARM_DOUBT_SHARE = 1.5
"""Over one, because the filter takes most of a model's error to average out, and this error does not."""
LOADED_OCV_ERROR_V = 0.025
"""For an OCV that was inferred from steady, fast discharges alone."""


def freedom(cell: Cell, runs: list[Run]) -> Freedom:
    """Under one steady current, a resistance that changes with the SOC looks like another OCV, so it is held level."""
    of_steps = _freedom_of_steps(cell, runs)
    c_rates = _deep_c_rates(cell, runs)
    compared = bool(c_rates) and max(c_rates) > RATES_APART * min(c_rates)
    return Freedom(
        of_steps, max(of_steps, COMPARED_FREEDOM) if compared else of_steps, _assumed_hysteresis_v(cell, runs)
    )


def varied(cell: Cell, runs: list[Run]) -> bool:
    """Whether the current steps often enough to tell the series resistance and the RC pairs apart."""
    return _freedom_of_steps(cell, runs) > VARIED_FREEDOM


def with_assumed_errors(cell: Cell, runs: list[Run]) -> Cell:
    """Widen the errors for what was assumed: the fit's residuals do not show it."""
    steady = not varied(cell, runs)
    ocv_error_v = cell.ocv_error_v
    if (assumed_v := _assumed_hysteresis_v(cell, runs)) is not None:
        slow = min(_deep_c_rates(cell, runs), default=np.inf) <= findings.SLOW_C_RATE
        ocv_error_v = ASSUMED_HYSTERESIS_ERROR * assumed_v
        if steady:
            slope_v = float(np.diff(np.interp([0.25, 0.75], cell.ocv_soc, cell.ocv_v))[0]) / 0.5
            ocv_error_v = max(ocv_error_v, SLOW_SOC_ERROR * slope_v if slow else LOADED_OCV_ERROR_V)
    resistance_error = STEADY_RESISTANCE_ERROR if steady else cell.resistance_error
    cell = dataclasses.replace(cell, ocv_error_v=ocv_error_v, resistance_error=resistance_error)
    return _with_doubt_when_warm(cell, runs) if steady and len(cell.temperature_c) == 1 else cell


def _with_doubt_when_warm(cell: Cell, runs: list[Run]) -> Cell:
    """Add rows for a cell that is warmer than in its tests, as a cell under load often is.

    Tests at one temperature do not show how far the losses then fall. The rows follow the usual law, and their error
    grows with what the law takes off the loss at the tested current. Else the filter would read it as lost capacity.
    """
    tested_c = float(cell.temperature_c[0])
    warmest_c = float(np.quantile(np.concatenate([run.temperature_c for run in runs]), 0.99))
    warmest_c = max(round(warmest_c / TEMPERATURE_STEP_C) * TEMPERATURE_STEP_C, tested_c)
    rows_c = np.unique([tested_c, warmest_c, warmest_c + WARMER_C])
    factor = (arrhenius(cell.activation_k, rows_c) / arrhenius(cell.activation_k, tested_c))[:, None]
    total_ohm = (cell.linear_ohm + cell.one_c_saturation * cell.saturating_ohm).sum(axis=0)
    doubt_v = np.zeros((len(rows_c), len(cell.soc)))
    doubt_v[-1] = (factor[-2] - factor[-1]) * total_ohm[0] * cell.tested_c_rate[0] * cell.capacity_ah
    return dataclasses.replace(
        cell,
        temperature_c=rows_c,
        linear_ohm=cell.linear_ohm * factor,
        saturating_ohm=cell.saturating_ohm * factor,
        hysteresis_v=np.repeat(cell.hysteresis_v, len(rows_c), axis=0),
        error_v=np.hypot(cell.error_v, np.minimum(WARM_DOUBT_SHARE * doubt_v, MOST_DOUBT_V)),
    )


def _freedom_of_steps(cell: Cell, runs: list[Run]) -> float:
    steps = sum(run.excitation for run in runs) / cell.capacity_ah**2
    travel = sum(float(np.abs(run.current_a) @ run.dt_s) for run in runs) / (3600 * cell.capacity_ah)
    return float(np.clip(steps / travel / VARIED_STEPS, 0, 1) ** 2 + LEAST_FREEDOM)


def _deep_c_rates(cell: Cell, runs: list[Run]) -> list[float]:
    deep = [one for one in discharges(runs) if one.depth_ah > DEEP_SHARE * cell.capacity_ah]
    return [one.current_a / cell.capacity_ah for one in deep]


def _assumed_hysteresis_v(cell: Cell, runs: list[Run]) -> float | None:
    """Without a long charge, any hysteresis fits as well as any other, with the OCV moved to match."""
    if findings.has_long_charge(cell, runs):
        return None
    return LFP_HYSTERESIS_V if findings.chemistry(cell) == "lfp" else USUAL_HYSTERESIS_V
