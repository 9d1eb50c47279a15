"""A pack whose bus carries no current. Its SOC is read off the OCV, and only the voltage tells how hard it works.

A filter would take the unknown current for noise that averages out. A steady load does not, and would fool it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.layout import GRID_SOC, GRID_TEMPERATURE_C, HYSTERESIS_V, LINEAR, OCV_SOC, PATHS, SATURATING
from bmsd.cell.model import Cell
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import FAULTY, Cells

QUICK_S, SLOW_S = 120.0, 600.0
"""The mean cell's voltage is averaged over both. The first is its level, and the two together give its slope."""
UNHEARD_S = 600.0
"""After a longer silence, nothing is known of the load."""
LEVEL_NOISE_V = 0.001
UNKNOWN_LOAD_C = 0.7
"""The standard deviation of the load, as far as the voltage's slope does not tell it."""
LOAD_SHARE, LOAD_DOUBT = 0.5, 0.75
"""Of the load that the slope suggests: how much is allowed for, and the doubt about it. The slope may be relaxation."""
SLOPE_SPAN = 0.05
"""The OCV's slope is taken over this much SOC each way."""
LEAST_OCV_ERROR_V, MODEL_SOC_STD = 0.02, 0.08
"""With no current, the cell model cannot be checked against the pack. A generic one is off by this much."""
RESTING_C = 0.05
"""Under this load the cells are compared for balance and self-discharge."""

_SOC = np.linspace(0.0, 1.0, 101)
_NEED_A_CURRENT = (
    *("r0_ohm", "r0_std_ohm", "added_std_ohm", "resistance_growth", "polarisation_growth"),
    *("added_ohm", "resistance_rise"),
    *("capacity_ah", "capacity_std_ah"),
)


class _Averages(NamedTuple):
    seen_s: float
    quick_v: float
    slow_v: float
    quick_s: float
    """The time that `quick_v` stands for: the same average, of the readings' times."""
    slow_s: float
    swing_v2: float
    """The mean square of the voltage about `quick_v`, which a changing load makes."""


class _Guesses(NamedTuple):
    """For each SOC from 0 to 1: what the voltage would be if the pack were there, and how large its load."""

    voltage_v: Floats
    std_v: Floats
    load_a: Floats


class VoltageGauge:
    def __init__(self) -> None:
        self._averages: _Averages | None = None

    def observe(self, look: Look) -> None:
        """Call it at each look. While the pack rests, it gives the look the most current that may flow."""
        time_s, level_v = look.time_s, _level_v(look.cells)
        if math.isnan(level_v):
            return
        old = self._recent(time_s, level_v)
        quick, slow = (-math.expm1((old.seen_s - time_s) / span_s) for span_s in (QUICK_S, SLOW_S))
        self._averages = new = _Averages(
            time_s,
            old.quick_v + quick * (level_v - old.quick_v),
            old.slow_v + slow * (level_v - old.slow_v),
            old.quick_s + quick * (time_s - old.quick_s),
            old.slow_s + slow * (time_s - old.slow_s),
            old.swing_v2 + slow * ((level_v - old.quick_v) ** 2 - old.swing_v2),
        )
        guesses = _guesses(look.model, look.cells, new)
        load_a = math.sqrt(_weights(guesses, np.array([new.quick_v]))[0] @ guesses.load_a**2)
        if load_a > RESTING_C * look.model.capacity_ah:
            return
        # All cells share the model's error, so it is no doubt about their differences.
        cells = look.cells
        cells.soc_std[:] = cells.own_soc_std[:] = np.sqrt(np.maximum(cells.soc_std**2 - MODEL_SOC_STD**2, 0.0))
        look.current_a, look.current_trusted = load_a, True

    def estimate(self, look: Look) -> None:
        """Give the cells the SOC that their voltages show, and take away what only a current could measure."""
        cells = look.cells
        for name in (*_NEED_A_CURRENT, "soc", "soc_std"):
            getattr(cells, name).fill(math.nan)
        if not math.isnan(level_v := _level_v(cells)):
            averages = self._recent(look.time_s, level_v)
            voltages_v = np.where(cells.status == FAULTY, math.nan, _voltages_v(cells)) - level_v + averages.quick_v
            weights = _weights(_guesses(look.model, cells, averages), voltages_v)
            cells.soc[:] = soc = weights @ _SOC
            cells.soc_std[:] = np.sqrt(np.maximum(weights @ _SOC**2 - soc**2, 0.0) + MODEL_SOC_STD**2)

    def save(self) -> list[float] | None:
        return self._averages and list(self._averages)

    def restore(self, saved: Any) -> None:
        self._averages = _Averages(*map(float, saved)) if saved else None

    def _recent(self, time_s: float, level_v: float) -> _Averages:
        if self._averages and 0 <= time_s - self._averages.seen_s <= UNHEARD_S:
            return self._averages
        return _Averages(time_s, level_v, level_v, time_s, time_s, 0.0)


def _voltages_v(cells: Cells) -> Floats:
    """In a pack's first seconds, no reading has passed the screen yet."""
    return np.where(np.isnan(cells.screened_v), cells.voltage_v, cells.screened_v)


def _level_v(cells: Cells) -> float:
    voltages_v = _voltages_v(cells)[cells.status != FAULTY]
    voltages_v = voltages_v[np.isfinite(voltages_v)]
    return float(voltages_v.mean()) if len(voltages_v) else math.nan


def _guesses(model: Cell, cells: Cells, averages: _Averages) -> _Guesses:
    """Where the OCV is steep, a still voltage means rest. On a plateau it may hide a heavy load."""
    tables = model.tables[0]
    coldest_c = float(np.nan_to_num(np.fmin.reduce(cells.temperature_c), nan=ROOM_C))
    elements = tables["grid"][np.abs(GRID_TEMPERATURE_C - coldest_c).argmin()]
    paths = elements[:, LINEAR : LINEAR + PATHS] + model.one_c_saturation * elements[:, SATURATING : SATURATING + PATHS]
    drop_v_per_c = model.capacity_ah * np.interp(_SOC, GRID_SOC, paths.sum(axis=1))
    below_v, ocv_v, above_v = (np.interp(_SOC + by, OCV_SOC, tables["ocv_v"]) for by in (-SLOPE_SPAN, 0, SLOPE_SPAN))

    # One Kalman update of the load, by how far the voltage has fallen between the two averages.
    fall_v_per_c = (above_v - below_v) / (2 * SLOPE_SPAN) * (averages.quick_s - averages.slow_s) / 3600
    load_c2 = 1 / (UNKNOWN_LOAD_C**-2 + (fall_v_per_c / LEVEL_NOISE_V) ** 2)
    load_c = load_c2 * fall_v_per_c * (averages.slow_v - averages.quick_v) / LEVEL_NOISE_V**2
    load_c = load_c.clip(-2 * UNKNOWN_LOAD_C, 2 * UNKNOWN_LOAD_C)

    hysteresis_v = np.interp(_SOC, GRID_SOC, elements[:, HYSTERESIS_V])
    rested_v2 = max(float(tables["ocv_error_v"]), LEAST_OCV_ERROR_V) ** 2 + hysteresis_v**2
    return _Guesses(
        ocv_v - LOAD_SHARE * drop_v_per_c * load_c,
        np.sqrt(rested_v2 + averages.swing_v2 + drop_v_per_c**2 * (load_c2 + (LOAD_DOUBT * load_c) ** 2)),
        model.capacity_ah * np.sqrt(load_c2 + load_c**2 + averages.swing_v2 / drop_v_per_c**2),
    )


def _weights(guesses: _Guesses, voltages_v: Floats) -> Floats:
    """For each voltage, the probability of each SOC."""
    misfit = ((voltages_v[:, None] - guesses.voltage_v) / guesses.std_v) ** 2 / 2 + np.log(guesses.std_v)
    weights: Floats = np.exp(misfit.min(axis=1, keepdims=True) - misfit)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
