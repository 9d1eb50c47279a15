"""Rebuild the library's cell files: python -m tools.build_library DATA [NAME...]

docs/guides/public-data.md describes the folder DATA.
"""

import dataclasses
import functools
import sys
from pathlib import Path
from typing import NamedTuple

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


class Make(NamedTuple):
    """A measured type of cell."""

    folder: str
    recordings: str
    """Names in that folder, without `.csv.gz`, with spaces between them."""
    chemistry: str
    source: str


MAKES = {
    # These two leave out the drives on which their accuracy is measured.
    "panasonic-18650pf": Make(
        f"cells/{PANASONIC}",
        "ocv_charge_25C ocv_discharge_25C "
        + " ".join(f"{test}_{t}C" for test in ("hppc", "cycle1", "cycle2") for t in (25, 10, 0, "n10", "n20")),
        "nca",
        "Panasonic NCR18650PF, fitted to Kollmeyer's measurements, doi:10.17632/wykht8y7tg.1",
    ),
    "a123-26650": Make(
        f"cells/{A123}",
        "ocv_charge_25C ocv_discharge_25C dyn20_25C dyn10_5C dyn10_45C dyn10_n5C dyn10_n15C",
        "lfp",
        "A123 26650, fitted to Kawakita de Souza's measurements, doi:10.17632/p8kf893yv3.1, CC BY 4.0",
    ),
    "samsung-inr18650-20r": Make(
        "more_cells/calce_inr18650_20r",
        " ".join(f"{test}_{t}C" for test in ("dst50", "dst80", "bjdst80", "us06_80") for t in (0, 25, 45)),
        "nmc",
        "Samsung INR18650-20R, fitted to measurements by CALCE, University of Maryland",
    ),
    "lg-m50": Make(
        "more_cells/lg_m50",
        "dis2c_25C " + " ".join(f"dis{rate}c_{t}C" for rate in ("0p1", "0p5", "1") for t in (25, 45)),
        "nmc",
        "LG M50, fitted to measurements by WMG, University of Warwick, published with PyBOP, BSD-3-Clause",
    ),
    "nissan-leaf-2013": Make(
        "more_cells/leaf_2013",
        "hppc_10C hppc_25C hppc_40C cycle1c_25C cycle2c_25C",
        "lmo",
        "A 2013 Nissan Leaf's cell, fitted to measurements by Oak Ridge National Laboratory, MIT licence",
    ),
    "hakadi-sodium-18650": Make(
        "more_cells/hakadi_sodium",
        " ".join(f"cell2_{rate}_25C" for rate in ("0p5c", "0p5c_b", "0p75c", "1c", "1p5c", "2c")),
        "sodium",
        "Hakadi sodium-ion 18650, fitted to MaxMax-embedded's measurements, CC0",
    ),
    "plett-p14": Make(
        "more_cells/plett_p14",
        "ocv_charge_25C ocv_discharge_25C dyn04_n25C dyn20_n5C dyn30_5C dyn50_25C dyn50_45C",
        "oxide",
        "The cell P14, fitted to Plett's measurements, University of Colorado Colorado Springs",
    ),
    "plett-a123": Make(
        "more_cells/plett_a123",
        "ocv_charge_25C ocv_discharge_25C dyn10_n15C dyn45_5C dyn50_25C dyn50_45C",
        "lfp",
        "An A123 cell, fitted to Plett's measurements, University of Colorado Colorado Springs, MIT licence",
    ),
}


@functools.cache
def measured(name, data):
    make = MAKES[name]
    paths = sorted(data / make.folder / f"{recording}.csv.gz" for recording in make.recordings.split())
    if absent := [path.name for path in paths if not path.is_file()]:
        sys.exit(f"{name} needs {', '.join(absent)} in {data / make.folder}; see {GUIDE}")
    cell = fit_cell(read_records(paths, "discharge", ())).cell
    return dataclasses.replace(cell, chemistry=make.chemistry, source=make.source)


def generic(cell, **changes):
    return dataclasses.replace(cell, resistance_error=GENERIC_RESISTANCE_ERROR, **changes)


def generic_nca(data):
    cell = measured("panasonic-18650pf", data)
    return generic(cell, source=f"With wider errors: {cell.source}", ocv_error_v=0.02)


def generic_lfp(data):
    """Most LFP packs are of energy cells, with more resistance than this power cell. All share its plateau."""
    cell = measured("a123-26650", data)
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


def generic_sodium(data):
    """Layered oxide against hard carbon. Only one make was measured, so the OCV's error is a judgement."""
    cell = measured("hakadi-sodium-18650", data)
    return generic(cell, source=f"With wider errors: {cell.source}", ocv_error_v=0.06)


RECIPES = {
    **{name: functools.partial(measured, name) for name in MAKES},
    "generic-nca": generic_nca,
    "generic-lfp": generic_lfp,
    "generic-nmc": generic_nmc,
    "generic-sodium": generic_sodium,
}


def build(name, data):
    return dataclasses.replace(RECIPES[name](data), name=name)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for wanted in sys.argv[2:] or RECIPES:
        write_cell(build(wanted, Path(sys.argv[1])), FOLDER / f"{wanted}.toml")
        print(wanted)
