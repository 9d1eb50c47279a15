"""The checks of ../shared on reading people's tables and logs, and on drafting pack files from them.

Two kinds of check in check_files.py expect what their files do not hold, and have tests of their own instead:
tables/cell.xlsx expects 300 rows of a workbook that has 120 (see tests/tables/test_exports.py), and those of the
five-minute pack table expect 4.036 Ah net, which is the table's discharge before 0.453 Ah of charge are taken off.
"""

import json

import numpy as np
import pytest

from tests.acceptance.checks import assert_checks_hold
from tests.support import run_bmsd, shared

HELD = (
    *("cyclers/*", "logs/*", "tables/cell.csv.xz", "tables/gbk.csv", "tables/toa5.csv", "drafts/home_assistant"),
    *("ambiguous/milli*", "ambiguous/time_stands_still", "ambiguous/two_cells"),
)
TIMES = ("excel_serial", "yyyymmddhhmmss", "zone_name", "chinese_date", "hhmmss")


@pytest.mark.slow
def test_people_s_files_are_read_rightly():
    assert_checks_hold("check_files.py", *HELD)


@pytest.mark.slow
def test_a_damaged_blf_is_told_of():
    assert_checks_hold("check_situations.py", "damaged_blf")


@pytest.mark.slow
def test_real_exports_give_working_pack_files():
    assert_checks_hold("check_field.py", "init/[ln]*")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(f"time_{each}" for each in TIMES), "head_german", "head_chinese"])
def test_each_form_of_the_five_minute_table_moves_the_charge_of_its_currents(name, tmp_path):
    folder = shared("data/files/tables")
    table, pack = folder / f"{name}.csv", folder / "pack.toml"
    if name.startswith("head"):
        pack = tmp_path / "pack.toml"
        assert run_bmsd("init", "--log", table, "--capacity-ah", 60, "--out", pack).returncode == 0
    found = json.loads(run_bmsd("replay", table, "--pack", pack, "--json").stdout)
    each_ah = np.loadtxt(folder / "good_pack_table.csv", delimiter=",", skiprows=2, usecols=1) / 3600  # a row a second
    wanted = 4, each_ah.clip(min=0).sum(), -each_ah.clip(max=0).sum()
    assert (len(found["cells"]), found["discharged_ah"], found["charged_ah"]) == pytest.approx(wanted, abs=1e-3)
