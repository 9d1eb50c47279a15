import contextlib
import random
import re
import shutil
import urllib.parse

import pytest

from bmsd.cell.library import FOLDER
from bmsd.errors import BmsdError
from bmsd.packfile.bundled import bundled_packs
from bmsd.packfile.sources import MAX_CELLS
from bmsd.packfile.spec import load_pack
from tests.packfile.layouts import (
    FOUR_CELLS,
    STATUS,
    cells,
    message,
    pack,
    plain,
    read,
    signal,
    words,
    write_dbc,
    write_pack,
)

CELLS = 'cell_voltage = "Cell{n}"\n'
RICH = (
    FOUR_CELLS
    + message(0x201, "Other", cells(1, 2, name="Twin"), plain("Index", 32, 2), signal("Speed", 40, unit="km/h"))
    + message(0x202, "Another", cells(1, 2, name="Twin"))
    + message(0x203, "Long", cells(1, name="Far"), length=100)
)


def test_the_simple_form(tmp_path):
    spec = pack(tmp_path, FOUR_CELLS, CELLS + "[limits]\nmax_voltage_v = 4.1", top='name = "cart"\nvoltage_lag_s = 0.5')
    assert (spec.name, spec.cell_count, spec.cell.name, spec.cell.capacity_ah) == ("cart", 4, "generic-nmc", 10)
    assert (spec.limits.max_voltage_v, spec.voltage_lag_s, spec.sensor_count, spec.estimator) == (4.1, 0.5, 0, None)


def test_arguments_overrule_the_file():
    spec = load_pack(
        "Tesla-Model-S", cell_count=84, cell_model="generic-lfp", capacity_ah=180, estimator="joint-ekf", name="a"
    )
    assert (spec.name, spec.cell_count, spec.sensor_count, spec.estimator) == ("a", 84, 28, "joint-ekf")
    assert (spec.cell.name, spec.cell.capacity_ah) == ("generic-lfp", 180)


def test_paths_start_from_the_pack_file_even_with_backslashes(tmp_path):
    (tmp_path / "parts").mkdir()
    write_dbc(tmp_path / "parts", STATUS, FOUR_CELLS)
    shutil.copy(FOLDER / "generic-lfp.toml", tmp_path / "parts/mine.toml")
    path = write_pack(tmp_path, CELLS, dbc=r"dbc = 'parts\pack.dbc'")
    path.write_text(path.read_text().replace("generic-nmc", "parts/mine.toml"))
    assert load_pack("pack.toml", base=tmp_path).cell.name == "generic-lfp"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_pack_file_may_be_saved_on_windows(tmp_path, encoding):
    write_dbc(tmp_path, STATUS, FOUR_CELLS)
    path = write_pack(tmp_path, CELLS, top='name = "Müller"')
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_pack(path).name == "Müller"


@pytest.mark.parametrize(
    ("name", "safe"), [("Car 7/rear #2", "Car-7-rear-2"), ("..", "pack"), ("<b>+x?", "b-x"), ("a" * 99, "a" * 64)]
)
def test_a_name_is_made_safe_for_urls(name, safe):
    assert load_pack("ingo", name=name).name == safe == urllib.parse.quote(safe, safe="")


def test_the_most_cells_are_carried_and_more_are_refused():
    spec = load_pack("bmsd", cell_count=MAX_CELLS)
    assert read(spec, (0x301, words((MAX_CELLS - 1) // 3, 36000, 0, 0))) == [(MAX_CELLS - 1, 3.6)]
    with pytest.raises(
        BmsdError, match=f"cell_count is 1000000000, and should be a whole number from 1 to {MAX_CELLS}"
    ):
        load_pack("bmsd", cell_count=10**9)


@pytest.mark.parametrize(
    ("top", "signals", "cause"),
    [
        ("format = 2", CELLS, "reads pack files of format 1"),
        ("voltage_lag = 1", CELLS, 'unknown key "voltage_lag"; did you mean "voltage_lag_s"?'),
        ('voltage_lag_s = "1"', CELLS, 'voltage_lag_s is "1", and should be a number'),
        ('estimator = "joint_ekf"', CELLS, 'did you mean "joint-ekf"'),
        ("cells_per_module = [1, 2]", CELLS, "that is 3 cells, but the pack has 4"),
        ("sensors_per_module = 2", CELLS, "give it beside cells_per_module"),
        ("sensors_of_cell = [0, 0, 0, 0]", CELLS, "names sensor 0, but signals.temperature gives 0"),
        ("id_offset = 0x600", CELLS, "outside the 11 bits"),
        ('isotp = ["Lnog"]', CELLS, 'no message "Lnog"; did you mean "Long"?'),
        ("", CELLS + "id_offset = 1", 'signals: unknown key "id_offset"; move it above [signals]'),
        ("", "", "[signals]: cell_voltage is missing"),
        ("", CELLS + 'temperatures = "T"', 'did you mean "temperature"?'),
        ("", 'cell_voltage = "cel{n}"', 'no signal matches "cel{n}" in pack.dbc; did you mean "Cell{n}"?'),
        ("", 'cell_voltage = "Cell{n:02d}"', "is not a pattern"),
        ("", 'cell_voltage = "Cell1"', 'the pack has 4 cells, but "Cell1" in pack.dbc reaches only 1'),
        ("", 'cell_voltage = "Twin{n}"', 'put the message first, as in "Other.Twin{n}"'),
        ("", 'cell_voltage = { signal = "Cell{n}", index = "Index" }', "must be in the same message"),
        (
            "",
            'cell_voltage = { signal = "Other.Twin1", index = { signal = "Index", first = 1 } }',
            "2 bits cannot hold",
        ),
        ("", 'cell_voltage = { signal = "Cell{n}", valid_if = { is_not = 65.535 } }', "takes the raw value"),
        ("", 'cell_voltage = { signal = "Cell{n}", valid_if = "Index" }', "say what the value must be"),
        ("", CELLS + 'temperature = { signal = "Speed", unit = "C", index = "Index" }', "add count = N"),
        ("", CELLS + 'pack_voltage = "Speed"', 'the unit of Speed is "km/h"'),
        ("", CELLS + 'pack_voltage = "Far1"', 'add isotp = ["Long"]'),
        ("bleed_current_a = 1", CELLS + 'balancing = "Speed"', "as in bits = 16"),
        ("", CELLS + 'balancing = "Index"', "bleed_current_a is missing"),
        ("", CELLS + 'current = { signal = "Current", positive = "up" }', 'should be "discharge" or "charge"'),
        ("", CELLS + "[limits]\nname = 'x'", 'limits: unknown key "name"; move it above [limits]'),
        ("", CELLS + 'min_cell_voltage = "Cell1"', "beside cell_voltage, remove it"),
        ("", 'min_cell_voltage = "Cell1"\npack_voltage = "Cell2"', "give both min_cell_voltage and max_cell_voltage"),
        ("", 'min_cell_voltage = "Cell1"\nmax_cell_voltage = "Cell2"', 'add pack_voltage = "NAME"'),
        ("cells_per_module = 2", 'pack_voltage = "Cell1"', "cells_per_module is 2; it needs signals.cell_voltage"),
        ("", CELLS + 'odometer = "Speed"', 'the unit of Speed is "km/h"'),
        ("", CELLS + 'time = "t"', "time names a column of a table"),
        ("", "cell_voltage = 3", "signals: cell_voltage should be a signal's name in quotes, or a table, whose keys"),
        ("", 'cell_voltage = ["Cell1", { unit = "V" }]', "signals.cell_voltage[1]: signal is missing; add signal ="),
        ("", CELLS + 'bms_soc = { signal = "S", valid_if = { is = [] } }', "signals.bms_soc.valid_if: is is [], and"),
        ("", CELLS + 'bms_soc = { signal = "S", valid_if = { min = 2, max = 1 } }', "should not be above max"),
        ("", CELLS + 'bms_soc = "S{n}"', 'signals.bms_soc: signal is "S{n}", and should name one signal'),
        ("cells_per_module = true", CELLS, "cells_per_module is true, and should be a whole number"),
        ("", CELLS + "[limits]\nmax_voltage = 4", 'did you mean "max_voltage_v"?'),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, top, signals, cause):
    with pytest.raises(BmsdError, match=re.escape(cause)):
        pack(tmp_path, RICH, signals, top=top)


def test_a_missing_pack_or_dbc_is_named(tmp_path):
    with pytest.raises(BmsdError, match='did you mean "nissan-leaf"'):
        load_pack("nissan_leaf")
    with pytest.raises(BmsdError, match=r"there is no file .*pack\.dbc"):
        load_pack(write_pack(tmp_path, CELLS))
    with pytest.raises(BmsdError, match="a DBC, where a pack file was expected"):
        load_pack(write_dbc(tmp_path, STATUS))


def test_an_unsound_signal_fails_the_pack_only_if_it_is_needed(tmp_path):
    dbc = message(0x200, "Cells", cells(1, 2, 3, 4), length=6)
    assert pack(tmp_path, dbc, CELLS, 3).cell_count == 3
    with pytest.raises(BmsdError, match=r"Cells\.Cell4 is needed, but is unsound .* does not fit"):
        pack(tmp_path, dbc, CELLS, 4)


ODD_VALUES = [
    "0",
    "-1",
    "1.5",
    "nan",
    "inf",
    "1e99",
    "99999999999999999999",
    '""',
    '"{n}"',
    '"{m}.{n}"',
    '"."',
    '"\\u0000"',
    "true",
    "[]",
    "[[]]",
    "[0]",
    "{}",
    "2026-01-01",
]


@pytest.mark.parametrize("name", bundled_packs())
def test_a_damaged_pack_file_loads_or_is_refused_with_a_message(tmp_path, name):
    rng, original = random.Random(name), bundled_packs()[name]
    shutil.copytree(original.parent, tmp_path, dirs_exist_ok=True)
    text, refused = original.read_text(), 0
    values = list(re.finditer(r'(?<== )("[^"]*"|[\w.]+|\[[^]]*\]|\{ [^{}]* \})', text))
    for _ in range(40):
        value = rng.choice(values)
        (tmp_path / "pack.toml").write_text(text[: value.start()] + rng.choice(ODD_VALUES) + text[value.end() :])
        refused += 1
        with contextlib.suppress(BmsdError):
            load_pack(tmp_path / "pack.toml")
            refused -= 1
    assert refused > 20
