"""Names that count with letters, or with more than two numbers."""

import itertools
import tomllib

import pytest

from bmsd.cli.init import init
from bmsd.errors import BmsdError
from bmsd.packfile.names import numbered, starred_families
from tests.commission.toy_pack import CAPACITY_AH, write_log
from tests.packfile.layouts import STATUS, message, pack, plain, read, signal, words, write_dbc

MODULES = (10, 2)


def module(number):
    """Two pages of three cells, of which the DBC lists the last first."""
    places = list(itertools.product(range(2), enumerate("ABC")))[::-1]
    volts = (signal(f"Voltage_{number}_{page}_{letter}", 16 + 16 * k, page=f"m{page}") for page, (k, letter) in places)
    flags = (plain(f"Ok_{number}_{page}_{letter}", 8 + k, 1, page=f"m{page}") for page, (k, letter) in places)
    return message(0x200 + number, f"Module{number}", plain("Page", 0, page="M"), *volts, *flags)


DBC = "".join(map(module, MODULES))


def frames(first_mv, flags=0b111):
    pages = enumerate(itertools.product(sorted(MODULES), range(2)))
    return [
        (0x200 + number, words(page + 256 * flags, *(first_mv + 3 * turn + k for k in range(3))))
        for turn, (number, page) in pages
    ]


def test_cells_are_numbered_in_the_order_of_their_names(tmp_path):
    spec = pack(tmp_path, DBC, 'cell_voltage = "Voltage_*_*_*"', 12)
    assert sorted(read(spec, *frames(3700))) == [(cell, (3700 + cell) / 1000) for cell in range(12)]


def test_a_flag_goes_with_the_value_of_its_place(tmp_path):
    line = 'cell_voltage = { signal = "Voltage_*_*_*", only_if = { signal = "Ok_*_*_*", is = 1 } }'
    assert [cell for cell, _ in read(pack(tmp_path, DBC, line, 12), *frames(3700, 0b010))] == [1, 4, 7, 10]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('cell_voltage = "Voltage_{m}_*_*"', "no {n} or {m}"),
        ('cell_voltage = "Voltage_*"', "a \\* stands for one number or letter"),
        ('cell_voltage = { signal = "Voltage_*_*_*", only_if = { signal = "Ok_*_*_B", is = 1 } }', "own flag"),
        ('cell_voltage = "Voltage_*_*_*"\npack_voltage = "Voltage_2_0_*"', "fits 3 signals"),
    ],
)
def test_a_star_that_cannot_be_meant_is_refused(tmp_path, line, cause):
    with pytest.raises(BmsdError, match=cause):
        pack(tmp_path, DBC, line, 12)


@pytest.mark.parametrize("logged", [False, True])
def test_init_finds_every_cell(tmp_path, logged):
    def send(amps, volts):
        return [(0x100, words(round(10 * amps), 0, 0, 0)), *frames(round(1000 * volts))]

    logs = [write_log(tmp_path, send)] if logged else None
    init(CAPACITY_AH, [write_dbc(tmp_path, STATUS, DBC)], logs, tmp_path / "drafted.toml")
    found = tomllib.loads((tmp_path / "drafted.toml").read_text())
    assert (found["cell_count"], found["signals"]["cell_voltage"]) == (12, "Voltage_*_*_*")


@pytest.mark.parametrize(
    ("names", "patterns"),
    [
        (["S1M1C1", "S1M1C2", "S1M2C1", "S2M1C1"], ["S*M*C*"]),
        (["TempA", "TempB"], ["Temp*"]),
        (["M1_Cell1", "M1_Cell2", "M2_Cell1"], []),
        (["Cell1_V", "Cell2_V", "PackV"], []),
    ],
)
def test_stars_are_proposed_only_where_numbers_will_not_do(names, patterns):
    assert starred_families(names) == patterns
    for text in patterns:
        assert [numbers.place for numbers in numbered(text, names, "").values()] == list(range(len(names)))
