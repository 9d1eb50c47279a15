"""Guo et al. 2016, section 5.2."""

import numpy as np

import bmsd
from bmsd.cell.ocv_polynomial import fit_ocv_polynomial
from harness.measured import PANASONIC, measured
from harness.scoring import error_points
from papers.claims import Claim, at_most

DURATION_S = 2 * 1367
GUESS, EARLY_S = 0.96, 100
PUBLISHED = {"ffrls-aukf": (1.3, 1.628), "aukf": (2.5, 3.054)}


def on_measured(data):
    """Guo 2016. The paper gives no resistances, so we use the Panasonic cell at 25 °C, with its OCV polynomial.

    The first 2,734 s of a US06 drive from full, whose mean current is near the paper's.
    """
    record = measured(data, PANASONIC, "us06_25C")
    cell = bmsd.load_cell("panasonic-18650pf")
    cell = fit_ocv_polynomial(cell).stored_in(cell)
    claims, largest = [], {}
    for method, (published_largest, published_early) in PUBLISHED.items():
        largest[method] = error_points(record, cell, method, 1.0)[record.time_s <= DURATION_S].max()
        early = error_points(record, cell, method, GUESS)[np.searchsorted(record.time_s, EARLY_S)]
        claims += [
            at_most(f"{method}: largest error from a right start", published_largest, largest[method]),
            at_most(f"{method}: error 100 s after a start 4 points off", published_early, early),
        ]
    best = min(largest, key=largest.get)
    return [*claims, Claim("the smaller largest error", "ffrls-aukf", best, best == "ffrls-aukf")]
