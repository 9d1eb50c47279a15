"""Plett 2005, section 7."""

import dataclasses

import numpy as np

import bmsd
from bmsd.estimators.papers.reduction import reduce_cell
from bmsd.tables.record import CellRecord
from harness.measured import PANASONIC, measured
from harness.scoring import estimate, rms
from papers.claims import Claim

DRIVES, ROUNDS = ("us06_25C", "hwfet_25C", "cycle3_25C"), 6
RECHARGE_S = 3 * 3600
OFF = 0.2
CONVERGED, ALIKE_POINTS = 0.05, 0.5
"""The paper gives no figure for either. We take a quarter of the starting error, and half a point of SOC."""


def on_measured(data):
    """Plett 2005. The paper gives no parameters, so we use the measured Panasonic cell at 25 °C.

    18 drives from full, without the charges between them. Capacity and R0 start 20 % too high.
    """
    drives = [measured(data, PANASONIC, name) for name in DRIVES]
    record = _joined(drives * ROUNDS)
    last_round = slice(-sum(len(drive.time_s) for drive in drives), None)
    cell = bmsd.load_cell("panasonic-18650pf")
    linear_ohm = cell.linear_ohm.copy()
    linear_ohm[0] += OFF * reduce_cell(cell, 3, keep_r0=True).r0_ohm
    wrong = dataclasses.replace(cell, capacity_ah=(1 + OFF) * cell.capacity_ah, linear_ohm=linear_ohm)
    claims, soc_rmse = [], {}
    for method in ("ekf-soh", "dual-ekf", "joint-ekf"):
        result, from_right = (estimate(record, each, estimator=method, initial_soc=1.0) for each in (wrong, cell))
        capacity = result.capacity_ah[last_round].mean() / cell.capacity_ah - 1
        resistance = result.r0_ohm[last_round].mean() / from_right.r0_ohm[last_round].mean() - 1
        claims += [
            _converges(f"{method}: capacity, against the measured", capacity),
            _converges(f"{method}: R0, against the same from a right start", resistance),
        ]
        soc_rmse[method] = 100 * rms((result.soc - record.soc_ref)[last_round])
    joint, dual = soc_rmse["joint-ekf"], soc_rmse["dual-ekf"]
    alike = abs(joint - dual) <= ALIKE_POINTS
    return [*claims, Claim("SOC RMSE, joint and dual", "alike", f"{joint:.2f} and {dual:.2f} points", alike)]


def _converges(what: str, error: float) -> Claim:
    return Claim(what, "converges", f"{100 * error:+.1f} %", bool(abs(error) <= CONVERGED))


def _joined(drives) -> CellRecord:
    starts_s = np.cumsum([0] + [drive.time_s[-1] + RECHARGE_S for drive in drives[:-1]])
    time_s = np.concatenate([drive.time_s + start_s for drive, start_s in zip(drives, starts_s, strict=True)])
    fields = ("current_a", "voltage_v", "temperature_c", "soc_ref")
    return CellRecord("drives", time_s, *(np.concatenate([getattr(each, name) for each in drives]) for name in fields))
