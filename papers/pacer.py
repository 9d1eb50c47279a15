"""Arasaratnam and Tjong, section IV."""

import numpy as np
import scipy.signal

import bmsd
from harness.plants import counted_soc, simple_cell, simulated_record, urban_current
from harness.scoring import error_points, estimate
from papers.claims import Claim, at_most

R0_OHM, RP_OHM, CP_F = 0.056, 0.005, 500.0
CYCLE_S, CYCLES = 1369, 6
FIRST_SOC, LAST_SOC, GUESS = 0.8, 0.34, 0.6
CLOSE = 0.02
"""The paper says that R0 "closely matches"; this is our reading of it."""


def simulated(data):
    """PACER. Simulated with the paper's circuit, and a cubic fitted to the Panasonic cell's OCV.

    Six urban cycles from 80 % to 34 %. The estimators are told 60 %, and half of each resistance.
    """
    like = bmsd.load_cell("panasonic-18650pf")
    socs = np.linspace(0, 1, 101)
    cubic = np.polyfit(socs[10:], np.interp(socs[10:], like.ocv_soc, like.ocv_v), 3)
    mean_a = (FIRST_SOC - LAST_SOC) * 3600 * like.capacity_ah / (CYCLE_S * CYCLES)
    current_a = np.tile(urban_current(CYCLE_S, mean_a), CYCLES)
    soc = counted_soc(current_a, FIRST_SOC, like.capacity_ah)
    kept = np.exp(-1 / (RP_OHM * CP_F))
    pair_v = scipy.signal.lfilter([0, (1 - kept) * RP_OHM], [1, -kept], current_a)  # equation 14
    record = simulated_record(current_a, np.polyval(cubic, soc) - pair_v - R0_OHM * current_a, soc)

    told = simple_cell(like.capacity_ah, socs, np.polyval(cubic, socs), R0_OHM / 2, [(RP_OHM / 2, RP_OHM * CP_F)])
    result = estimate(record, told, estimator="pacer", initial_soc=GUESS)
    counted = error_points(record, told, "coulomb", GUESS)
    r0_ohm = result.r0_ohm[CYCLE_S:]
    return [
        at_most("pacer: mean error", 3, 100 * np.abs(result.soc - soc).mean()),
        Claim(
            "pacer: R0 after the first cycle",
            "56 mΩ",
            f"{1000 * r0_ohm.min():.1f} to {1000 * r0_ohm.max():.1f} mΩ",
            bool(np.abs(r0_ohm / R0_OHM - 1).max() <= CLOSE),
        ),
        Claim("coulomb: error at the end", "20 points", f"{counted[-1]:.2f} points", bool(abs(counted[-1] - 20) < 1)),
    ]
