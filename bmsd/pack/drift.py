"""How each cell's rested voltage moves against its peers': with time, which is a leak, or with SOC, which is capacity.

A small Kalman filter for each cell explains its voltage less the median cell's. The error of the cell model and of the
current sensor is the same for all the cells and drops out, so this sees far smaller differences than an estimator does.
"""

import base64
import math
from typing import Any

import numpy as np

from bmsd.arrays import Bools, Floats
from bmsd.cell.layout import OCV_SOC
from bmsd.pack.snapshot import Snapshot

LEAD, SWING, LEAK, SENSOR, ERROR = range(5)
SIZE = ERROR + 1
"""The SOC above the peers' at full; the share by which it swings further than theirs; the SOC lost a day beyond theirs;
the voltage sensor's offset; and what is left unexplained, in units of its standard deviation."""
PRIOR_STD = np.array([0.1, 0.1, 0.02, 0.002, 1.0])
WANDER_A_DAY = np.array([0.0003, 0.002, 0.0003, 0.0001, 0.0])

EVERY_S = 300.0
QUIET_C_RATE = 0.1
NOISE_V = 0.0015
"""Covers a BMS that reads in steps of 5 mV."""
ERROR_V = 0.001
SLOPE_ERROR = 0.2
"""The model's OCV is this far off in its slope, and so in what it makes of a difference in SOC."""
LOAD_ERROR_V_PER_C_RATE = 0.05
"""What a difference in resistance still shows under a light load, or soon after a heavy one."""
ERROR_SOC_SPAN, ERROR_DAYS = 0.1, 0.5
"""The unexplained part is forgotten over this much SOC, or time."""
OUTLIER_SIGMAS = 3.0

NEAR_FULL_SOC = 0.85
"""Above this a BMS may be bleeding cells."""
UNHEARD_SOC = 0.05
"""A pack that has moved by more than this while it was not heard may have been charged and balanced."""
UNHEARD_S = 600.0
BLEED_ERROR = 2.0
"""Times the charge bled between two comparisons. Their errors add up, so this stands for a third over a night."""

_LOWER = np.tril_indices(SIZE)


class Drift:
    def __init__(self, cell_count: int) -> None:
        self.mean = np.zeros((cell_count, SIZE))
        self._covariance = np.tile(np.diag(PRIOR_STD**2), (cell_count, 1, 1))
        self._bled_ah = np.zeros(cell_count)
        self._compared_s = self._compared_soc = self._seen_s = self._seen_soc = math.nan
        self._maybe_balanced = False

    @property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(self._covariance, axis1=1, axis2=2)))

    def observe(self, snapshot: Snapshot, sound: Bools, soc: float) -> None:
        """Take in a snapshot, whose sound cells have this median SOC. They are compared if the pack is quiet."""
        highest_soc = snapshot.cells.soc[sound].max()
        if not 0 <= snapshot.now_s - self._seen_s < UNHEARD_S:
            moved = not abs(soc - self._seen_soc) < UNHEARD_SOC or snapshot.now_s < self._seen_s
            self._maybe_balanced |= bool(moved or highest_soc > NEAR_FULL_SOC - UNHEARD_SOC)
        unflagged = bool(highest_soc > NEAR_FULL_SOC and not knows_bleeding(snapshot))
        self._maybe_balanced |= unflagged
        self._seen_s, self._seen_soc = snapshot.now_s, soc
        if 0 <= snapshot.now_s - self._compared_s < EVERY_S:
            return
        quiet_a = QUIET_C_RATE * snapshot.spec.cell.capacity_ah
        load_a = float(np.abs(snapshot.load["branch_a"]).mean())
        if abs(snapshot.current_a) < quiet_a and load_a < quiet_a:
            self._predict(snapshot, sound, soc)
            self._correct(snapshot, sound, soc, max(load_a, abs(snapshot.current_a)) / snapshot.spec.cell.capacity_ah)
            self._compared_s, self._compared_soc, self._maybe_balanced = snapshot.now_s, soc, unflagged

    def _predict(self, snapshot: Snapshot, sound: Bools, soc: float) -> None:
        bled = (snapshot.cells.bled_ah - self._bled_ah) / snapshot.spec.cell.capacity_ah
        self._bled_ah = snapshot.cells.bled_ah.copy()
        if math.isnan(self._compared_s):
            return
        days = max(snapshot.now_s - self._compared_s, 0.0) / 86_400
        kept = math.exp(-abs(soc - self._compared_soc) / ERROR_SOC_SPAN - days / ERROR_DAYS)
        transition = np.eye(SIZE)
        transition[LEAD, LEAK], transition[ERROR, ERROR] = -days, kept
        self.mean = self.mean @ transition.T
        self._covariance = transition @ self._covariance @ transition.T + np.diag(WANDER_A_DAY**2 * days)
        self._covariance[:, ERROR, ERROR] += 1 - kept**2
        if bled.any():
            bled -= np.median(bled[sound])
            self.mean[:, LEAD] -= bled
            self._covariance[:, LEAD, LEAD] += (BLEED_ERROR * bled) ** 2
        if self._maybe_balanced:
            self._covariance[:, LEAD, :] = self._covariance[:, :, LEAD] = 0.0
            self._covariance[:, LEAD, LEAD] = PRIOR_STD[LEAD] ** 2

    def _correct(self, snapshot: Snapshot, sound: Bools, soc: float, c_rate: float) -> None:
        voltage_v, mean, covariance = snapshot.cells.screened_v[sound], self.mean[sound], self._covariance[sound]
        measured_v = voltage_v - np.median(voltage_v)
        ocv_v = snapshot.spec.cell.tables["ocv_v"][0]
        # Going by the secant to where the reading lies keeps the model linear, however far off a cell is.
        peers_v = np.interp(soc, OCV_SOC, ocv_v)
        apart_v = np.copysign(np.maximum(np.abs(measured_v), NOISE_V), measured_v)
        apart = np.interp(peers_v + apart_v, ocv_v, OCV_SOC) - soc
        slope_v = apart_v / apart
        # Where the OCV bends, the slope is only as sure as the SOC that it is taken at.
        reach = max(float(np.nan_to_num(snapshot.soc_std)), 0.01)
        nearby_v = [
            np.interp(at + apart, OCV_SOC, ocv_v) - np.interp(at, OCV_SOC, ocv_v) for at in (soc - reach, soc + reach)
        ]
        bend = np.minimum(np.abs(np.log(np.abs(nearby_v) / np.abs(apart_v) + 1e-3)).max(axis=0), 3.0)
        error_v2 = ERROR_V**2 + (SLOPE_ERROR**2 + bend**2) * measured_v**2 + (LOAD_ERROR_V_PER_C_RATE * c_rate) ** 2

        jacobian = np.zeros_like(mean)
        jacobian[:, LEAD], jacobian[:, SWING] = slope_v, slope_v * (soc - 1)
        jacobian[:, SENSOR], jacobian[:, ERROR] = 1.0, np.sqrt(error_v2)
        cross = (covariance @ jacobian[:, :, None])[:, :, 0]
        residual_v = measured_v - (jacobian * mean).sum(axis=1)
        variance = (jacobian * cross).sum(axis=1) + NOISE_V**2 + (LOAD_ERROR_V_PER_C_RATE * c_rate) ** 2
        gain = cross / np.maximum(variance, (residual_v / OUTLIER_SIGMAS) ** 2)[:, None]
        self.mean[sound] = mean + gain * residual_v[:, None]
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


def knows_bleeding(snapshot: Snapshot) -> bool:
    """Whether the charge that the BMS bleeds is counted. A flag that has never been set may never be sent."""
    return bool(snapshot.cells.bled_ah.any())
