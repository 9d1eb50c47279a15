"""Windarko and Choi 2012, sections IV and V."""

import dataclasses

import numpy as np

import bmsd
from harness.measured import PANASONIC, measured
from harness.scoring import estimate
from papers.claims import Claim, at_most

FIRST_OCV_V = 4.0
SETTLED_SOC = 0.1
"""The paper's filter finds the OCV after about a tenth of the range; errors count from there."""


def on_measured(data):
    """Windarko 2012. The paper gives no circuit, so we use the measured Panasonic cell at 25 °C, started at 4 V.

    The constant capacitance is the cell's mean, from empty to full.
    """
    cell = bmsd.load_cell("panasonic-18650pf")
    # On a straight OCV the capacitance is constant. That filter's state is then read off the true curve.
    straight = dataclasses.replace(cell, ocv_soc=cell.ocv_soc[[0, -1]], ocv_v=cell.ocv_v[[0, -1]])
    claims = []
    for name, label in (("dis1c_new_25C", "1C discharge"), ("cycle3_25C", "mixed drive")):
        record = measured(data, PANASONIC, name)
        varying, constant = (_largest_error(record, model, cell) for model in (cell, straight))
        claims += [
            at_most(f"{label}, varying capacitance: largest error", 5, varying),
            Claim(f"{label}, constant capacitance: larger", "20 points", f"{constant:.2f} points", constant > varying),
        ]
    return claims


def _largest_error(record, model, true_cell) -> float:
    first_soc = float(np.interp(FIRST_OCV_V, model.ocv_v, model.ocv_soc))
    soc = estimate(record, model, estimator="ocv-ekf", initial_soc=first_soc).soc
    soc = np.interp(np.interp(soc, model.ocv_soc, model.ocv_v), true_cell.ocv_v, true_cell.ocv_soc)
    settled = np.argmax(np.abs(record.soc_ref - record.soc_ref[0]) > SETTLED_SOC)
    return float(100 * np.abs(soc - record.soc_ref)[settled:].max())
