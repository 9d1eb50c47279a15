"""Rebuild the families of OCV curves that the learner starts from: python -m tools.build_curves DATA

docs/guides/public-data.md describes the folder DATA. The library's cells must be built first.
"""

import dataclasses
import os
import sys
from pathlib import Path

import numpy as np

from bmsd.cell.fit.fitting import fit_cell
from bmsd.cell.library import cell_names, load_cell
from bmsd.files import toml_string
from bmsd.learning.family import CURVES_FILE, SOC, kind_of
from bmsd.tables.record import read_records

LIVES = {
    "nasa-b0005": ("cells/nasa_b0005", "Saha and Goebel, NASA Ames Prognostics Data Repository"),
    "nasa-b0036": ("more_cells/nasa_b0036", "NASA Ames Prognostics Data Repository"),
    "calce-cs2": ("cells/calce_cs2_35", "CALCE, University of Maryland"),
}
COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")
SLOW_TESTS = "soorajsunil/Piecewise-Battery-OCV, MIT licence"
ELECTRODES = ("Chen2020", "Mohtat2020", "Ai2020", "Ecker2015", "NCA_Kim2011")
LOST_LITHIUM = 0.2
"""The share of its capacity that an aged cell has lost as lithium, which is how most cells age."""
LARGE_LFP_SOC = [0, 0.6, 0.95, 1], [0, 0.72, 0.95, 1]
"""The upper step of the curve moves to 60 %: half-filled graphite, where there is a fifth more of it than is used."""
FULL_V, EMPTY_V = 4.195, 2.8


def of_library():
    cells = (load_cell(name) for name in cell_names() if not name.startswith("generic"))
    return [(cell.name, cell.source, np.interp(SOC, cell.ocv_soc, cell.ocv_v)) for cell in cells]


def of_lives(data):
    """Each fitted to the cell's first cycles."""
    for name, (folder, source) in LIVES.items():
        (record,) = read_records(sorted((data / folder).glob("ageing_*")), "discharge", ())
        until_s = np.loadtxt(data / folder / "capacity.csv", delimiter=",", skiprows=1)[4, 0]
        rows = slice(int(np.argmax(record.soc_ref > 0.995)), int(record.time_s.searchsorted(until_s)))
        columns = {key: getattr(record, key)[rows] for key in COLUMNS}
        cell = fit_cell([dataclasses.replace(record, **columns)]).cell
        yield name, f"Fitted to measurements by {source}", np.interp(SOC, cell.ocv_soc, cell.ocv_v)


def of_slow_tests(data):
    table = np.genfromtxt(data / "more_cells/ocv_curves.csv", delimiter=",", names=True, deletechars="")
    return [(name.lower(), SLOW_TESTS, np.interp(SOC, table["soc"], table[name])) for name in table.dtype.names[1:]]


def of_electrodes(parameter_set, lost):
    """The positive electrode's potential less the negative's, as the lithium that is left moves between them."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values, symbols = pybamm.ParameterValues(parameter_set), pybamm.LithiumIonParameters()
    negative_ah, positive_ah, lithium_ah = (
        values.evaluate(each) for each in (symbols.n.Q_init, symbols.p.Q_init, symbols.Q_Li_particles_init)
    )
    lithium_ah -= lost * values["Nominal cell capacity [A.h]"]
    x = np.linspace(0.0005, 0.99, 4000)
    y = (lithium_ah - x * negative_ah) / positive_ah
    x, y = (each[(y > 0.05) & (y < 0.998)] for each in (x, y))

    def potential_v(side, filled):
        curve = pybamm.FunctionParameter(f"{side} electrode OCP [V]", {"filled": pybamm.Vector(filled)})
        return values.evaluate(curve).ravel()

    voltage_v = np.maximum.accumulate(potential_v("Positive", y) - potential_v("Negative", x))
    empty, full = np.interp([EMPTY_V, FULL_V], voltage_v, x)
    name = parameter_set.lower().replace("_", "-") + ("-aged" if lost else "")
    return name, f"PyBaMM's electrode curves of {parameter_set}", np.interp(empty + SOC * (full - empty), x, voltage_v)


def aged_lfp(name, source, ocv_v):
    """An LFP cell that loses lithium loses it from the upper plateau, and keeps the rest of its curve."""
    plateau = 0.95 - LOST_LITHIUM
    once = SOC * (1 - LOST_LITHIUM)
    once += LOST_LITHIUM * np.clip((once - plateau + 0.02) / 0.02, 0, 1)
    return f"{name}-aged", f"Derived from {name}", np.interp(once, SOC, ocv_v)


def large_lfp(name, source, ocv_v):
    """The small power cells that were measured have more graphite to spare than large energy cells usually have."""
    return f"{name}-large", f"Derived from {name}", np.interp(np.interp(SOC, *LARGE_LFP_SOC), SOC, ocv_v)


def build(data):
    curves = [*of_library(), *of_lives(data), *of_slow_tests(data)]
    curves += [of_electrodes(name, lost) for name in ELECTRODES for lost in (0, LOST_LITHIUM)]
    return curves + [
        derive(*curve) for curve in curves if kind_of(curve[2]) == "lfp" for derive in (aged_lfp, large_lfp)
    ]


def write(curves):
    lines = ["# OCV curves at the SOCs of bmsd.learning.family.SOC. tools/build_curves.py writes this file."]
    for name, source, ocv_v in curves:
        rows = (", ".join(f"{value:.4f}" for value in row) for row in np.array_split(ocv_v, 5))
        lines += ["", f"[{name}]", f"source = {toml_string(source)}", "ocv_v = [", *(f"  {row}," for row in rows), "]"]
    CURVES_FILE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(build(Path(sys.argv[1])))
