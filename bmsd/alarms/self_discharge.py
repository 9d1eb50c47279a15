"""How each cell's rested voltage moves against its peers': with time, which is a leak, or with SOC, which is capacity.

A small Kalman filter for each cell explains its voltage less the median cell's. The error of the cell model and of the
current sensor is the same for all the cells and drops out, so this sees far smaller differences than an estimator does.
"""

import base64
import math
from typing import Any

import numpy as np

from bmsd.alarms.drift_filter import LEAD, PRIOR_STD, SIZE, SWING, correct_drift, predict_drift
from bmsd.analytics.statistics import mean, median
from bmsd.arrays import Floats, Ints
from bmsd.cell.layout import OCV_SOC
from bmsd.cell.model import Cell
from bmsd.packfile.spec import LOWEST
from bmsd.readings import COARSEST_STEP_V
from bmsd.snapshot.look import Look

EVERY_S = 300.0
QUIET_C_RATE = 0.1
SHIFT_V = 0.02
"""Hysteresis and slow relaxation move all the cells this far from the OCV, which matters where it bends."""
ERROR_SOC_SPAN, ERROR_DAYS = 0.1, 0.5
"""Both of the filter's errors are forgotten over this much SOC, and the passing one also over this much time."""
STILL_SOC = 0.02
"""The estimate of a pack that stands wanders by this much, which is no move along the OCV."""

NEAR_FULL_SOC = 0.85
"""Above this a BMS may be bleeding cells."""
UNHEARD_SOC = 0.05
"""A pack that has moved by more than this while it was not heard may have been charged and balanced."""
UNHEARD_S = 600.0

_SHIFTS_V = np.array([[-SHIFT_V], [0.0], [SHIFT_V]])
_LOWER = np.tril_indices(SIZE)


class SelfDischarge:
    def __init__(self, cell_count: int) -> None:
        self.mean = np.zeros((cell_count, SIZE))
        self._covariance = np.tile(np.diag(PRIOR_STD**2), (cell_count, 1, 1))
        self._bled_ah, self._work = np.zeros(cell_count), np.empty((2, SIZE))
        self._compared_s = self._compared_soc = self._seen_s = self._seen_soc = math.nan
        self._maybe_balanced = False
        self._step_v = COARSEST_STEP_V
        self._extremes_v: Floats = np.zeros(0)

    @property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(self._covariance.diagonal(axis1=1, axis2=2)))

    @property
    def ahead(self) -> Floats:
        """Each cell's SOC above its peers', where they were last compared."""
        return np.asarray(self.mean[:, LEAD] + self.mean[:, SWING] * (self._compared_soc - 1))

    def observe(self, look: Look) -> None:
        """The sound cells are compared if the pack is quiet."""
        soc, highest_soc = look.median_soc, look.highest_soc
        if not 0 <= look.now_s - self._seen_s < UNHEARD_S:
            moved = not abs(soc - self._seen_soc) < UNHEARD_SOC or look.now_s < self._seen_s
            self._maybe_balanced |= bool(moved or highest_soc > NEAR_FULL_SOC - UNHEARD_SOC)
        unflagged = bool(highest_soc > NEAR_FULL_SOC and not knows_bleeding(look))
        self._maybe_balanced |= unflagged
        self._seen_s, self._seen_soc = look.now_s, soc
        if 0 <= look.now_s - self._compared_s < EVERY_S:
            return
        quiet_a = QUIET_C_RATE * look.spec.cell.capacity_ah
        if not (abs(look.current_a) < quiet_a and (load_a := mean(np.abs(look.load["branch_a"][0]))) < quiet_a):
            return
        c_rate = max(load_a, abs(look.current_a)) / look.spec.cell.capacity_ah
        if len(cells := (look.sound & np.isfinite(look.cells.screened_v)).nonzero()[0]):  # not what may be placeholders
            self._correct(look, cells, c_rate, kept=self._predict(look))
            self._compared_s, self._maybe_balanced = look.now_s, unflagged

    def load_kernels(self) -> None:
        """Call each now, with no cells. Otherwise the first rest would hold up a live pack while they are compiled."""
        none, kept = np.zeros(0), (0.0, 0.0)
        predict_drift(self.mean[:0], self._covariance, none, 0.0, kept, False)
        correct_drift(self.mean, self._covariance, np.zeros(0, np.intp), (none,) * 4, (0.0,) * 3, kept, self._work)

    def _predict(self, look: Look) -> tuple[float, float]:
        """Gives the share of each of the two errors that is remembered from the last comparison."""
        soc, bled = look.median_soc, (look.cells.bled_ah - self._bled_ah) / look.spec.cell.capacity_ah
        self._bled_ah = look.cells.bled_ah.copy()
        if math.isnan(self._compared_s):
            self._compared_soc = soc
            return 0.0, 0.0
        days = max(look.now_s - self._compared_s, 0.0) / 86_400
        moved = 0.0
        if not abs(soc - self._compared_soc) < STILL_SOC:
            moved, self._compared_soc = abs(soc - self._compared_soc) / ERROR_SOC_SPAN, soc
        kept = math.exp(-moved), math.exp(-moved - days / ERROR_DAYS)
        if np.count_nonzero(bled):
            bled -= median(bled[look.sound])
        predict_drift(self.mean, self._covariance, bled, days, kept, self._maybe_balanced)
        return kept

    def _correct(self, look: Look, cells: Ints, c_rate: float, kept: tuple[float, float]) -> None:
        voltage_v = steps_from_v = look.cells.screened_v[cells]
        if look.spec.stand_ins:  # two extremes lie far apart, so only their moves show the resolution
            steps_from_v, self._extremes_v = np.append(voltage_v[LOWEST:], self._extremes_v), voltage_v[LOWEST:]
        ordered_v = np.sort(steps_from_v)
        gaps_v = ordered_v[1:] - ordered_v[:-1]
        self._step_v = float(gaps_v[gaps_v > 0].min(initial=self._step_v))
        readings = (*_soc_apart(look.model, voltage_v), self.ahead[cells])
        pack = look.median_soc, c_rate, self._step_v
        correct_drift(self.mean, self._covariance, cells, readings, pack, kept, self._work)

    def reset_cell(self, cell: int) -> None:
        self.mean[cell], self._covariance[cell] = 0.0, np.diag(PRIOR_STD**2)

    def save(self) -> dict[str, Any]:
        """A covariance goes as its Cholesky factor, which single precision cannot make indefinite."""
        factors = np.linalg.cholesky(self._covariance + np.diag(1e-12 * PRIOR_STD**2))[:, *_LOWER]
        cells = np.column_stack([self._bled_ah, self.mean, factors]).astype("<f4")
        marks = (self._compared_s, self._compared_soc, self._seen_s, self._seen_soc)
        return {
            "cells": base64.b64encode(cells.tobytes()).decode(),
            "marks": [None if math.isnan(mark) else mark for mark in marks],
            "maybe_balanced": self._maybe_balanced,
            "step_v": self._step_v,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        cells = np.frombuffer(base64.b64decode(saved["cells"]), "<f4").reshape(len(self.mean), -1).astype(float)
        factors = np.zeros_like(self._covariance)
        factors[:, *_LOWER] = cells[:, 1 + SIZE :]
        self._bled_ah, self.mean[:] = cells[:, 0], cells[:, 1 : 1 + SIZE]
        self._covariance[:] = factors @ factors.transpose(0, 2, 1)
        marks = [math.nan if mark is None else float(mark) for mark in saved["marks"]]
        self._compared_s, self._compared_soc, self._seen_s, self._seen_soc = marks
        self._maybe_balanced = bool(saved["maybe_balanced"])
        self._step_v = float(saved["step_v"])


def _soc_apart(cell: Cell, voltage_v: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's SOC above the median cell's, by the OCV; the doubt about that; and the SOC that a volt stands for."""
    voltages_v = np.concatenate([voltage_v, [median(voltage_v)]]) + _SHIFTS_V
    soc = np.interp(voltages_v, cell.tables["ocv_v"][0], OCV_SOC)
    apart = soc[:, :-1] - soc[:, -1:]
    bend = np.abs(apart - apart[1]).max(axis=0)
    soc_a_volt = np.maximum(soc[1] - soc[0], soc[2] - soc[1]) / SHIFT_V
    return apart[1], bend, np.maximum(soc_a_volt[:-1], max(soc_a_volt[-1], 1e-3))


def knows_bleeding(look: Look) -> bool:
    """Whether the charge that the BMS bleeds is counted. A flag that has never been set may never be sent."""
    return bool(np.count_nonzero(look.cells.bled_ah))
