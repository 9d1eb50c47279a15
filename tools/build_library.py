"""Rebuild the library's cell files: python -m tools.build_library DATA [NAME...]

docs/guides/public-data.md describes the folder DATA. The recordings on which accuracy is measured are left out of
these fits.
"""

import dataclasses
import functools
import sys
from pathlib import Path

import numpy as np

from bmsd.cell.file import write_cell
from bmsd.cell.fit.fitting import fit_cell
from bmsd.cell.library import FOLDER
from bmsd.tables.record import read_records
from harness.measured import A123, GUIDE, PANASONIC
from harness.pybamm_cells import lab_tests

GENERIC_RESISTANCE_ERROR = 0.8
"""Power cells and energy cells of one chemistry differ by more than this; the filter soon learns which it has."""
USUAL_HYSTERESIS_V = 0.008
"""PyBaMM's cells have none. Real graphite cells rest some millivolts apart after a charge and a discharge."""


def measured(folder, patterns):
    paths = sorted(path for pattern in patterns for path in folder.glob(f"{pattern}.csv.gz"))
    if not paths:
        sys.exit(f"{folder} holds none of the recordings; see {GUIDE}")
    return fit_cell(read_records(paths, "discharge", ())).cell


@functools.cache
def panasonic(data):
    cell = measured(data / "cells" / PANASONIC, ["ocv_*", "hppc_*", "cycle1_*", "cycle2_*"])
    source = "Panasonic NCR18650PF, fitted to Kollmeyer's measurements, doi:10.17632/wykht8y7tg.1"
    return dataclasses.replace(cell, chemistry="nca", source=source)


@functools.cache
def a123(data):
    cell = measured(data / "cells" / A123, ["ocv_*_25C", "dyn20_25C", "dyn10_5C", "dyn10_45C", "dyn10_n*"])
    source = "A123 26650, fitted to Kawakita de Souza's measurements, doi:10.17632/p8kf893yv3.1, CC BY 4.0"
    return dataclasses.replace(cell, source=source)


def generic(cell, **changes):
    return dataclasses.replace(cell, resistance_error=GENERIC_RESISTANCE_ERROR, **changes)


def generic_nca(data):
    cell = panasonic(data)
    return generic(cell, source=f"With wider errors: {cell.source}", ocv_error_v=0.02)


def generic_lfp(data):
    """Most LFP packs are of energy cells, with more resistance than this power cell. All share its plateau."""
    cell = a123(data)
    return generic(
        cell,
        source=f"With twice the resistance and wider errors: {cell.source}",
        linear_ohm=2 * cell.linear_ohm,
        saturating_ohm=2 * cell.saturating_ohm,
        ocv_error_v=0.008,
        max_voltage_v=3.65,
    )


def generic_nmc(data):
    """The OCV lies midway between an NMC 811 with silicon and an NMC 532. Their distance adds to its error.

    Real cells also spread beyond these two, and their resistance climbs near empty as the simulations' does not.
    """
    rich, lean = (fit_cell(lab_tests(name)).cell for name in ("Chen2020", "Mohtat2020"))
    apart_v = np.interp(rich.soc, rich.ocv_soc, np.abs(rich.ocv_v - lean.ocv_v) / 2)
    return generic(
        rich,
        chemistry="nmc",
        source="Fitted to PyBaMM's simulations: the OCV of Chen2020 and Mohtat2020, the resistances of Chen2020",
        ocv_v=(rich.ocv_v + lean.ocv_v) / 2,
        error_v=np.hypot(np.hypot(rich.error_v, apart_v / 2), np.interp(rich.soc, [0.1, 0.3], [0.1, 0])),
        hysteresis_v=np.full_like(rich.hysteresis_v, USUAL_HYSTERESIS_V),
        ocv_error_v=0.045,
        min_voltage_v=2.5,
        max_voltage_v=4.2,
    )


RECIPES = {
    "panasonic-18650pf": panasonic,
    "a123-26650": a123,
    "generic-nca": generic_nca,
    "generic-lfp": generic_lfp,
    "generic-nmc": generic_nmc,
}


def build(name, data):
    return dataclasses.replace(RECIPES[name](data), name=name)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for wanted in sys.argv[2:] or RECIPES:
        write_cell(build(wanted, Path(sys.argv[1])), FOLDER / f"{wanted}.toml")
        print(wanted)
