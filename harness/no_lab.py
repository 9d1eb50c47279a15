"""Measured cells, estimated as a user with no lab would.

bmsd is given a generic model and the rating. Each cell's own curve is left out of the family that the learner starts
from, so the figures stand for a make that bmsd has never met. Sodium has no other curve, and is in-sample.
"""

import contextlib
from typing import NamedTuple
from unittest import mock

import numpy as np

import bmsd
from bmsd.learning import family
from harness.measured import existing

PAUSE_S, SWITCHED_ON_SOC, OVERRATED = 4 * 3600, 0.85, 1.25
SOC_DOUBT, CAPACITY_DOUBT = 0.02, 0.03
"""Of the references."""


class Make(NamedTuple):
    folder: str
    own_curve: str
    model: str
    rated_ah: float
    capacity_ah: float
    past: str
    """The recordings that it learns from. The charges between them were not logged."""
    drive: str
    full_voltage_v: float | None = None


MAKES = {
    "Panasonic 18650PF": Make(
        "cells/panasonic_18650pf", "panasonic", "generic-nmc", 2.9, 2.997, "cycle1_25C cycle2_25C", "us06_25C"
    ),
    "Samsung 20R": Make(
        "more_cells/calce_inr18650_20r",
        "samsung-inr18650",
        "generic-nmc",
        2.0,
        2.054,
        "dst80_25C bjdst80_25C",
        "fuds80_25C",
    ),
    "About:Energy NMC": Make(
        "more_cells/about_energy_nmc", "about", "generic-nmc", 12.5, 13.097, "dis0p5c_25C dis1c_25C", "drive_25C"
    ),
    "Nissan Leaf": Make(
        "more_cells/leaf_2013", "nissan", "generic-nmc", 33.1, 30.5, "cycle1c_25C cycle2c_25C", "hppc_25C"
    ),
    "Plett's P14": Make(
        "more_cells/plett_p14", "plett-p14", "generic-nmc", 14.0, 14.7, "dyn50_25C dyn50_45C", "dyn50_35C", 4.15
    ),
    "Plett's A123, LFP": Make(
        "more_cells/plett_a123", "plett-a123", "generic-lfp", 2.3, 2.05, "dyn50_25C dyn50_45C", "dyn50_35C"
    ),
    "About:Energy LFP": Make(
        "more_cells/about_energy_lfp", "about", "generic-lfp", 2.0, 2.075, "dis0p5c_25C dis1c_25C", "drive_25C"
    ),
    "Hakadi sodium-ion": Make(
        "more_cells/hakadi_sodium",
        "none",
        "generic-sodium",
        1.5,
        1.489,
        "cell2_0p5c_25C cell2_1p5c_25C",
        "cell1_1p25c_25C",
    ),
}


class Figures(NamedTuple):
    """In points of SOC, and per cent."""

    first_soc: float
    learned_soc: float
    outside: float
    capacity: float
    overrated_capacity: float


def table(data, folder, name):
    """Time, current, voltage, temperature and the reference SOC."""
    path = existing(data / folder / f"{name}.csv.gz", f"the recording {name}")
    return np.genfromtxt(path, delimiter=",", skip_header=1).T


@contextlib.contextmanager
def without_curves(prefix):
    others = {name: curve for name, curve in family.known_curves().items() if not name.startswith(prefix)}
    family._family.cache_clear()
    try:
        with mock.patch.object(family, "known_curves", return_value=others):
            yield
    finally:
        family._family.cache_clear()


def one_after_another(tables):
    ends_s = np.cumsum([0] + [np.ptp(each[0]) + PAUSE_S for each in tables])
    return np.hstack(
        [np.vstack([each[0] - each[0, 0] + at_s, each[1:]]) for each, at_s in zip(tables, ends_s, strict=False)]
    )


def figures_of(data, make):
    drive = table(data, make.folder, make.drive)
    drive = drive[:, np.argmax(drive[4] < SWITCHED_ON_SOC) :]
    used = one_after_another([*(table(data, make.folder, name) for name in make.past.split()), drive])
    with without_curves(make.own_curve):
        first, learned, overrated = (
            bmsd.estimate(*rows[:4], cell=make.model, capacity_ah=rated_ah, full_voltage_v=make.full_voltage_v)
            for rows, rated_ah in ((drive, make.rated_ah), (used, make.rated_ah), (used, OVERRATED * make.rated_ah))
        )
    errors, stds = (
        np.array([getattr(run, name)[-drive.shape[1] :] for run in (first, learned)]) for name in ("soc", "soc_std")
    )
    errors -= drive[4]
    return Figures(
        *100 * np.sqrt((errors**2).mean(axis=1)),
        100 * np.mean(np.abs(errors) > 2 * stds + SOC_DOUBT),
        *(100 * (run.capacity_ah[-1] / make.capacity_ah - 1) for run in (learned, overrated)),
    )


def used_cells(data):
    """Used LFP cells after one cycle each: the capacity's median and largest error, and the share outside 2σ."""
    folder = "more_cells/a123_used"
    cells = np.loadtxt(
        existing(data / folder / "capacities.csv", "the used A123 cells"), delimiter=",", skiprows=1, usecols=(0, 1)
    )
    runs = [
        bmsd.estimate(*table(data, folder, f"cell{cell:02.0f}_25C")[:4], cell="generic-lfp", capacity_ah=2.5)
        for cell in cells[:, 0]
    ]
    errors = np.abs([run.capacity_ah[-1] for run in runs] / cells[:, 1] - 1)
    outside = errors > 2 * np.array([run.capacity_std_ah[-1] for run in runs]) / cells[:, 1] + CAPACITY_DOUBT
    return 100 * np.median(errors), 100 * errors.max(), 100 * outside.mean()
