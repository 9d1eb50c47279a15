"""The cell file: a `Cell` as TOML that a person can read and edit."""

import dataclasses
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.layout import PAIRS, PATHS
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError, suggestion
from bmsd.files import read_toml, replacing, toml_string

FORMAT = 1
MAX_POINTS = 2000
"""On any one axis."""

_TEXTS = ("name", "chemistry", "source")
_NUMBERS = {  # key: (lowest, highest, comment)
    "capacity_ah": (1e-6, 1e6, "From full to min_voltage_v, at the current below. Resistances hold at this size."),
    "capacity_test_c_rate": (1e-4, 100, "The current of that test, in capacities an hour."),
    "min_voltage_v": (0.1, 20, "Empty, under that current."),
    "max_voltage_v": (0.1, 20, "The end of a charge."),
    "activation_k": (0, 2e4, "Resistances follow exp(activation_k / kelvin) between and beyond the rows below."),
    "hysteresis_span": (1e-3, 10, "The SOC that it takes to cross from one side of the hysteresis to the other."),
    "knee_c_rate": (1e-3, 100, "Above this current the saturating resistances' voltage grows as its logarithm."),
    "ocv_error_v": (0, 1, "How far a cell's OCV may lie from this one's: large for a generic model."),
    "resistance_error": (0.01, 10, "How far a cell's resistances may lie from these, as a share of them."),
    "ocv_soc": (0, 1, "The open-circuit voltage, midway between charge and discharge."),
    "ocv_v": (0.1, 20, ""),
    "time_constants_s": (1e-3, 1e6, "Of the RC pairs, rising."),
    "tested_c_rate": (0, 1e3, "For each pair, the current that the measurements reached. Beyond it the error grows."),
    "temperature_c": (-60, 100, "Each table below has a row for each temperature..."),
    "soc": (0, 1, "...and a column for each SOC."),
    "hysteresis_v": (0, 2, "Half the gap between the rested voltages after a charge and after a discharge."),
    "linear_ohm": (0, 1e6, "A table for the series resistance, then one for each RC pair."),
    "saturating_ohm": (0, 1e6, "The same for the resistances that fall with current, at a small current."),
    "error_v": (0, 5, "The RMS error of this model's voltage."),
}
_AXES = ("ocv_soc", "soc", "temperature_c", "time_constants_s", "ocv_v")


def write_cell(cell: Cell, path: Path) -> None:
    with replacing(path) as file:
        file.write(cell_text(cell))


def cell_text(cell: Cell) -> str:
    lines = [
        "# A bmsd cell model. `bmsd fit` writes these files; docs/reference/cells.md explains them.",
        f"format = {FORMAT}",
    ]
    lines += [f"{key} = {toml_string(getattr(cell, key))}" for key in _TEXTS]
    for key, (_, _, comment) in _NUMBERS.items():
        lines += ["", f"# {comment}"] if comment else []
        lines.append(f"{key} = {_toml_numbers(np.asarray(getattr(cell, key)), '.7g' if key in _AXES else '.5g')}")
    for method, parameters in cell.methods.items():
        lines += ["", f"[methods.{method}]"]
        lines += [f"{key} = {_toml_numbers(np.asarray(value), '.17g')}" for key, value in parameters.items()]
    return "\n".join(lines) + "\n"


def _toml_numbers(values: Floats, style: str, indent: str = "") -> str:
    if values.ndim == 0:
        return repr(float(format(float(values), style)))
    items = [_toml_numbers(value, style, indent + "  ") for value in values]
    if values.ndim == 1:
        if len(items) <= 16:
            return f"[{', '.join(items)}]"
        items = [", ".join(items[start : start + 10]) for start in range(0, len(items), 10)]
    return "[\n" + "".join(f"{indent}  {item},\n" for item in items) + indent + "]"


def read_cell(path: Path) -> Cell:
    return _CellFile(path).cell()


@dataclasses.dataclass
class _CellFile:
    path: Path

    def __post_init__(self) -> None:
        self.document = read_toml(self.path)

    def refuse(self, problem: str) -> NoReturn:
        raise BmsdError(f"{self.path}: {problem}")

    def cell(self) -> Cell:
        self.check_keys()
        values: dict[str, Any] = {key: self.numbers(key) for key in _NUMBERS}
        self.check_shapes(values)
        values = {key: value if value.ndim else float(value) for key, value in values.items()}
        if values["min_voltage_v"] >= values["max_voltage_v"]:
            self.refuse("min_voltage_v must be below max_voltage_v")
        if (values["linear_ohm"][0] + values["saturating_ohm"][0] <= 0).any():
            self.refuse("the series resistance, the first table of linear_ohm, is zero in places; every cell has some")
        texts: dict[str, Any] = {"name": self.path.stem, "chemistry": "unknown", "source": ""}
        texts |= {key: str(self.document[key]) for key in _TEXTS if key in self.document}
        return Cell(**values, **texts, methods=self.methods())

    def check_keys(self) -> None:
        version = self.document.get("format")
        if version is None or "signals" in self.document:
            self.refuse(f"not a cell file, which starts with `format = {FORMAT}`; `bmsd fit` makes one")
        if not isinstance(version, int):
            self.refuse(f"its format is {version!r}; write a whole number without quotes, as in `format = {FORMAT}`")
        if version != FORMAT:
            self.refuse(f"its format is {version!r}, and this bmsd reads format {FORMAT}; upgrade bmsd")
        known = ["format", "methods", *_TEXTS, *_NUMBERS]
        for key in self.document.keys() - known:
            self.refuse(f'unknown key "{key}"{suggestion(key, known) or "; docs/reference/cells.md lists the keys"}')
        if absent := [key for key in _NUMBERS if key not in self.document]:
            self.refuse(f"{', '.join(absent)} missing; is the file cut short? docs/reference/cells.md lists the keys")

    def array(self, key: str, value: object) -> Floats:
        try:
            values = np.array(value)
        except ValueError:
            self.refuse(f"the rows of {key} differ in length")
        if values.dtype.kind not in "if" or not values.size or not np.isfinite(values).all():
            self.refuse(f"{key} must hold finite numbers, without quotes")
        return values.astype(float)

    def numbers(self, key: str) -> Floats:
        values = self.array(key, self.document[key])
        lowest, highest, _ = _NUMBERS[key]
        if (outside := values[(values < lowest) | (values > highest)]).size:
            self.refuse(f"{key} holds {outside[0]:g}, outside {lowest:g} to {highest:g}; check its unit")
        if key in _AXES and (values.ndim != 1 or len(values) > MAX_POINTS or (np.diff(values) <= 0).any()):
            self.refuse(f"{key} must be a list of at most {MAX_POINTS} numbers, each larger than the last")
        return values

    def check_shapes(self, values: dict[str, Floats]) -> None:
        table = (len(values["temperature_c"]), len(values["soc"]))
        points = (max(len(values["ocv_soc"]), 2),)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("hysteresis_v", "error_v"), table)
        shapes |= dict.fromkeys(("linear_ohm", "saturating_ohm"), (PATHS, *table))
        shapes |= {"ocv_soc": points, "ocv_v": points, "time_constants_s": (PAIRS,), "tested_c_rate": (PAIRS,)}
        shapes |= {"temperature_c": table[:1], "soc": table[1:]}
        for key, value in values.items():
            if value.shape != (wanted := shapes.get(key, ())):
                found, needed = (" × ".join(map(str, shape)) or "a single" for shape in (value.shape, wanted))
                self.refuse(f"{key} has {found} value(s), and needs {needed}")

    def methods(self) -> dict[str, dict[str, float | list[float]]]:
        methods = self.document.get("methods", {})
        if not isinstance(methods, dict) or not all(isinstance(table, dict) for table in methods.values()):
            self.refuse("methods must be tables such as [methods.zhang]")
        return {
            method: {key: self.array(f"methods.{method}.{key}", value).tolist() for key, value in table.items()}
            for method, table in methods.items()
        }
