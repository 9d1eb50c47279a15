"""How each cell's rested voltage moves against its peers': with time, which is a leak, or with SOC, which is capacity.

A small Kalman filter for each cell explains its voltage less the median cell's. The error of the cell model and of the
current sensor is the same for all the cells and drops out, so this sees far smaller differences than an estimator does.
"""

import base64
import math
from typing import Any

import numpy as np

from bmsd.alarms.statistics import median
from bmsd.arrays import Bools, Floats
from bmsd.cell.layout import OCV_SOC
from bmsd.cell.model import Cell
from bmsd.packfile.spec import LOWEST
from bmsd.readings import COARSEST_STEP_V
from bmsd.snapshot.look import Look

LEAD, SWING, LEAK, SENSOR, SHAPE, PASSING = range(6)
SIZE = PASSING + 1
"""The SOC above the peers' at full; the share by which it swings further than theirs; the SOC lost a day beyond theirs;
the voltage sensor's offset; and two errors in SOC: that of the OCV's shape here, and one that passes with time."""
PRIOR_STD = np.array([0.1, 0.1, 0.02, 0.002, 0.001, 0.001])
WANDER_A_DAY = np.array([0.0003, 0.002, 0.0003, 0.0001, 0.0, 0.0])

EVERY_S = 300.0
QUIET_C_RATE = 0.1
UNSETTLED_C_RATE, UNSETTLED_SOC = 0.02, 0.03
"""Under this load, or the memory of it, a difference in SOC may be read wrong by its own size, or by this much."""
NOISE_V = 0.0015
ERROR_V = 0.0007
"""What temperature and the like make of a cell's voltage, for hours at a time. Rounding adds to it."""
SLOPE_ERROR = 0.2
"""The model's OCV is this far off in its slope, and so in what it makes of a difference in SOC."""
SHIFT_V = 0.02
"""Hysteresis and slow relaxation move all the cells this far from the OCV, which matters where it bends."""
PASSING_SHIFT_SHARE = 0.25
"""Of that shift, what changes while the pack stands."""
FLAT_SOC_A_VOLT = 5.0
"""Where the OCV is flatter than this, as on the plateau of LFP, a difference in voltage says nothing of SOC."""
LOAD_ERROR_V_PER_C_RATE = 0.05
"""What a difference in resistance still shows under a light load, or soon after a heavy one."""
ERROR_SOC_SPAN, ERROR_DAYS = 0.1, 0.5
"""Both errors are forgotten over this much SOC, and the passing one also over this much time."""
STILL_SOC = 0.02
"""The estimate of a pack that stands wanders by this much, which is no move along the OCV."""
OUTLIER_SIGMAS = 3.0

NEAR_FULL_SOC = 0.85
"""Above this a BMS may be bleeding cells."""
UNHEARD_SOC = 0.05
"""A pack that has moved by more than this while it was not heard may have been charged and balanced."""
UNHEARD_S = 600.0
BLEED_ERROR = 2.0
"""Times the charge bled between two comparisons. Their errors add up, so this stands for a third over a night."""

_ERRORS = [SHAPE, PASSING]
_SHIFTS_V = np.array([[-SHIFT_V], [0.0], [SHIFT_V]])
_LOWER = np.tril_indices(SIZE)


class SelfDischarge:
    def __init__(self, cell_count: int) -> None:
        self.mean = np.zeros((cell_count, SIZE))
        self._covariance = np.tile(np.diag(PRIOR_STD**2), (cell_count, 1, 1))
        self._bled_ah = np.zeros(cell_count)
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
        sound, soc, highest_soc = look.sound, look.median_soc, look.highest_soc
        if not 0 <= look.now_s - self._seen_s < UNHEARD_S:
            moved = not abs(soc - self._seen_soc) < UNHEARD_SOC or look.now_s < self._seen_s
            self._maybe_balanced |= bool(moved or highest_soc > NEAR_FULL_SOC - UNHEARD_SOC)
        unflagged = bool(highest_soc > NEAR_FULL_SOC and not knows_bleeding(look))
        self._maybe_balanced |= unflagged
        self._seen_s, self._seen_soc = look.now_s, soc
        if 0 <= look.now_s - self._compared_s < EVERY_S:
            return
        quiet_a = QUIET_C_RATE * look.spec.cell.capacity_ah
        if abs(look.current_a) < quiet_a and (load_a := float(np.abs(look.load["branch_a"]).mean())) < quiet_a:
            c_rate = max(load_a, abs(look.current_a)) / look.spec.cell.capacity_ah
            self._correct(look, sound, soc, c_rate, kept=self._predict(look, sound, soc))
            self._compared_s, self._maybe_balanced = look.now_s, unflagged

    def _predict(self, look: Look, sound: Bools, soc: float) -> Floats:
        """Gives the share of each of the two errors that is remembered from the last comparison."""
        bled = (look.cells.bled_ah - self._bled_ah) / look.spec.cell.capacity_ah
        self._bled_ah = look.cells.bled_ah.copy()
        if math.isnan(self._compared_s):
            self._compared_soc = soc
            return np.zeros(len(_ERRORS))
        days = max(look.now_s - self._compared_s, 0.0) / 86_400
        moved = 0.0
        if not abs(soc - self._compared_soc) < STILL_SOC:
            moved, self._compared_soc = abs(soc - self._compared_soc) / ERROR_SOC_SPAN, soc
        kept = np.exp([-moved, -moved - days / ERROR_DAYS])
        transition = np.eye(SIZE)
        transition[LEAD, LEAK], transition[_ERRORS, _ERRORS] = -days, kept
        self.mean = self.mean @ transition.T
        self._covariance = transition @ self._covariance @ transition.T + np.diag(WANDER_A_DAY**2 * days)
        if bled.any():
            bled -= median(bled[sound])
            self.mean[:, LEAD] -= bled
            self._covariance[:, LEAD, LEAD] += (BLEED_ERROR * bled) ** 2
        if self._maybe_balanced:
            self._covariance[:, LEAD, :] = self._covariance[:, :, LEAD] = 0.0
            self._covariance[:, LEAD, LEAD] = PRIOR_STD[LEAD] ** 2
        return np.asarray(kept)

    def _correct(self, look: Look, sound: Bools, soc: float, c_rate: float, kept: Floats) -> None:
        """The errors' sizes go into their variances. In the Jacobian, they would explain the reading by itself."""
        mean, covariance = self.mean[sound], self._covariance[sound]
        voltage_v = look.cells.screened_v[sound]
        steps_from_v = voltage_v
        if look.spec.stand_ins:  # two extremes lie far apart, so only their moves show the resolution
            steps_from_v, self._extremes_v = np.append(voltage_v[LOWEST:], self._extremes_v), voltage_v[LOWEST:]
        gaps_v = np.diff(np.sort(steps_from_v))
        self._step_v = float(gaps_v[gaps_v > 0].min(initial=self._step_v))
        apart, bend, soc_a_volt = _soc_apart(look.model, voltage_v)
        # By the reading alone, one that happens to be near the peers' would be trusted most.
        size = np.maximum(np.abs(apart), np.abs(self.ahead[sound]))
        shape_std = np.hypot(bend, SLOPE_ERROR * size)
        load_v = LOAD_ERROR_V_PER_C_RATE * c_rate
        passing_std = np.hypot(PASSING_SHIFT_SHARE * bend, soc_a_volt * math.hypot(ERROR_V, self._step_v / 2, load_v))
        for error, share, std in zip(_ERRORS, kept, (shape_std, passing_std), strict=True):
            covariance[:, error, error] += (1 - share**2) * std**2
        jacobian = np.ones_like(mean)
        jacobian[:, SWING], jacobian[:, LEAK], jacobian[:, SENSOR] = soc - 1, 0.0, soc_a_volt
        cross = (covariance @ jacobian[:, :, None])[:, :, 0]
        residual = apart - (jacobian * mean).sum(axis=1)
        # Until the pack has relaxed, all its voltages are on another part of the OCV than its cells are.
        unsettled = np.maximum(size, UNSETTLED_SOC) * c_rate / UNSETTLED_C_RATE
        variance = (jacobian * cross).sum(axis=1) + (soc_a_volt * math.hypot(NOISE_V, load_v)) ** 2 + unsettled**2
        gain = cross / np.maximum(variance, (residual / OUTLIER_SIGMAS) ** 2)[:, None]
        gain[soc_a_volt > FLAT_SOC_A_VOLT] = 0.0
        self.mean[sound] = mean + gain * residual[:, None]
        self._covariance[sound] = covariance - gain[:, :, None] * cross[:, None, :]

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
        self._bled_ah, self.mean = cells[:, 0], cells[:, 1 : 1 + SIZE]
        self._covariance = factors @ factors.transpose(0, 2, 1)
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
