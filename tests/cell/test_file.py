"""Cell files, and the library."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

import bmsd
from bmsd.arrays import new_records
from bmsd.cell.circuit import terminal_voltage
from bmsd.cell.file import write_cell
from bmsd.cell.layout import LOAD
from bmsd.cell.library import FOLDER, cell_names
from tests.support import library, run_bmsd, shared

TEXT = (FOLDER / "a123-26650.toml").read_text()
LIBRARY = [
    *("a123-26650", "generic-lfp", "generic-nca", "generic-nmc", "generic-sodium", "hakadi-sodium-18650", "lg-m50"),
    *("nissan-leaf-2013", "panasonic-18650pf", "plett-a123", "plett-p14", "samsung-inr18650-20r"),
]


def test_a_format_1_file_means_what_the_manual_says():
    """The file stands for those that users hold: it is never to be changed."""
    cell = bmsd.load_cell(Path(__file__).with_name("format_1.toml"))
    load = new_records(1, LOAD)[0]
    load.current_a, load.branch_a, load.hysteresis = 2.0, [1.0, 0.0, 0.0, 0.5], -1.0
    lost_v = 0.03 * 2 + 0.01 * 0.5 * np.arcsinh(2 / 0.5) + 0.005 * 1 + 0.02 * 0.5
    assert terminal_voltage(cell.tables[0], 0.5, 25.0, load) == pytest.approx(3.7 - 0.01 - lost_v)


@pytest.mark.parametrize("name", LIBRARY)
def test_a_cell_comes_back_from_its_file(name, tmp_path):
    cell = dataclasses.replace(bmsd.load_cell(name), name='a "b"\n\\ é', methods={"wrls": {"a": [0.1, 1 / 3]}})
    write_cell(cell, tmp_path / "cell.toml")
    back = bmsd.load_cell(tmp_path / "cell.toml")
    assert (back.name, back.methods, back.digest) == (cell.name, cell.methods, cell.digest)
    assert back.digest != bmsd.load_cell(name).digest


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_is_the_same_cell(encoding, tmp_path):
    (tmp_path / "cell.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert bmsd.load_cell(tmp_path / "cell.toml").digest == bmsd.load_cell("a123-26650").digest


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (r"format = 1", "format = 2", "upgrade bmsd"),
        (r"format = 1", 'format = "1"', "without quotes"),
        (r"format = 1", "", "not a cell file"),
        (r"\ncapacity_ah", "\ncapacity", 'did you mean "capacity_ah"'),
        (r"\ncapacity_ah = \S+", '\ncapacity_ah = "2.5"', "without quotes"),
        (r"\ncapacity_ah = \S+", "\ncapacity_ah = nan", "finite"),
        (r"\nmin_voltage_v = \S+", "\nmin_voltage_v = 2000", "check its unit"),
        (r"\nmin_voltage_v = \S+", "\nmin_voltage_v = 4", "below max_voltage_v"),
        (r"\nsoc = \[0.0, ", "\nsoc = [", "needs"),
        (r"\nsoc = \[0.0, ", "\nsoc = [0.9, ", "each larger"),
        (r"(?s)\nerror_v.*", "", "cut short"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(pattern, replacement, cause, tmp_path):
    (tmp_path / "cell.toml").write_text(re.sub(pattern, replacement, TEXT, count=1))
    with pytest.raises(bmsd.BmsdError, match=cause):
        bmsd.load_cell(tmp_path / "cell.toml")


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(bmsd.BmsdError, match='did you mean "generic-lfp"'):
        bmsd.load_cell("generic_lfp")


def test_cells_in_parallel_share_the_current():
    cell, load = bmsd.load_cell("panasonic-18650pf"), new_records(2, LOAD)
    load["current_a"], load["branch_a"] = [3.0, 120.0], [[1.0], [40.0]]
    many = cell.scaled(40 * cell.capacity_ah)
    assert terminal_voltage(many.tables[0], 0.4, 3.0, load[1]) == pytest.approx(
        terminal_voltage(cell.tables[0], 0.4, 3.0, load[0])
    )


def test_the_command_lists_the_library():
    assert [cell["name"] for cell in json.loads(run_bmsd("cells", "--json").stdout)] == cell_names() == LIBRARY


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBRARY)
def test_the_script_rebuilds_the_library(name):
    library("pybamm")
    from tools.build_library import build

    rebuilt, shipped = build(name, shared("data")).tables[0], bmsd.load_cell(name).tables[0]
    for field in shipped.dtype.names:
        np.testing.assert_allclose(rebuilt[field], shipped[field], rtol=0.02, atol=1e-3, err_msg=field)
