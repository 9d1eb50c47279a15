"""A paper's claim beside our figure."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import bmsd
from bmsd.tables.record import read_record

DATA = Path(__file__).resolve().parents[2] / "shared/data/cells"
PANASONIC, A123 = "panasonic_18650pf", "a123_26650_lfp"
SOURCES = {
    PANASONIC: "Kollmeyer's Panasonic 18650PF data (doi:10.17632/wykht8y7tg.1)",
    A123: "Kawakita de Souza's A123 26650 data (doi:10.17632/p8kf893yv3.1)",
}


class Claim(NamedTuple):
    what: str
    published: str
    ours: str
    holds: bool


class MissingDataError(Exception):
    """An experiment needs a recording that is not there."""


def measured(data: Path, folder: str, name: str):
    path = data / folder / f"{name}.csv.gz"
    if not path.is_file():
        raise MissingDataError(f"needs {SOURCES[folder]}, as {path}")
    return read_record(path, current_positive="discharge")


def estimate(record, cell, estimator, initial_soc):
    signals = record.time_s, record.current_a, record.voltage_v, record.temperature_c
    return bmsd.estimate(*signals, cell=cell, estimator=estimator, initial_soc=initial_soc)


def error_points(record, cell, estimator, initial_soc):
    """The size of the SOC's error in each row, in percentage points."""
    return 100 * np.abs(estimate(record, cell, estimator, initial_soc).soc - record.soc_ref)


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def at_most(what: str, published: float, ours: float, unit: str = "points") -> Claim:
    """An error is reproduced if ours is no larger."""
    return Claim(what, f"{published:g} {unit}", f"{ours:.2f} {unit}", bool(ours <= published))
