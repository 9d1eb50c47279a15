"""Each way in which a pack file can say where its values are."""

import pytest

from bmsd.decode.decoder import Decoder
from bmsd.readings import BALANCING, BMS_SOC, CURRENT, PACK_VOLTAGE, TEMPERATURE
from tests.packfile.layouts import FOUR_CELLS, cells, frames, message, pack, plain, read, signal, words

CELLS = 'cell_voltage = "Cell{n}"\n'
DATA = words(3600, 3601, 3602, 3603)


def test_the_lowest_number_is_cell_0_padded_or_not(tmp_path):
    dbc = message(0x200, "Cells", cells(10, "09", "008", 11))
    assert read(pack(tmp_path, dbc, CELLS, 3), (0x200, DATA)) == [(0, 3.602), (1, 3.601), (2, 3.6)]


def test_a_gap_in_the_numbers_moves_no_cell(tmp_path, caplog):
    spec = pack(tmp_path, message(0x200, "Cells", cells(1, 2, 4)), CELLS)
    assert read(spec, (0x200, DATA)) == [(0, 3.6), (1, 3.601), (3, 3.602)]
    assert "never be heard, from cell 2" in caplog.text


def test_a_list_goes_on_where_each_part_ends(tmp_path):
    dbc = message(0x200, "Front", cells(1, 2, 3, name="F")) + message(0x201, "Rear", cells(1, 2, name="R"))
    spec = pack(tmp_path, dbc, 'cell_voltage = [{ signal = "F{n}", count = 2 }, "R{n}"]')
    assert read(spec, (0x201, DATA), (0x200, DATA)) == [(2, 3.6), (3, 3.601), (0, 3.6), (1, 3.601)]


def test_modules_may_be_numbered_in_the_names_of_their_messages(tmp_path):
    dbc = "".join(message(0x200 + module, f"Module{module}", cells(1, 2, 3)) for module in (10, 2))
    spec = pack(tmp_path, dbc, 'cell_voltage = "Module{m}.Cell{n}"', 5, top="cells_per_module = [2, 3]")
    assert read(spec, (0x202, DATA), (0x20A, DATA)) == [(0, 3.6), (1, 3.601), (2, 3.6), (3, 3.601), (4, 3.602)]


def test_modules_may_repeat_at_a_step_of_the_id(tmp_path):
    spec = pack(tmp_path, FOUR_CELLS, 'cell_voltage = { signal = "Cell{n}", id_step = 0x10 }', 9)
    assert read(spec, (0x220, DATA), (0x230, DATA), (0x201, DATA)) == [(8, 3.6)]


INDEXED = message(0x200, "Cells", plain("Module", 0), plain("Group", 8), cells(0, 1, 2, first_bit=16))


def indexed(module, group):
    return 0x200, bytes([module, group]) + DATA[:6]


@pytest.mark.parametrize(
    ("index", "value", "wanted"),
    [
        ('"Group"', 1, [3, 4, 5]),
        ('"Group"', 2, [6]),
        ('"Group"', 3, []),
        ('{ signal = "Group", first = 1 }', 0, []),
        ('{ signal = "Group", first = 1, step = 3 }', 4, [3, 4, 5]),
    ],
)
def test_an_index_places_a_frame_s_values_and_padding_gives_none(tmp_path, index, value, wanted):
    spec = pack(tmp_path, INDEXED, f'cell_voltage = {{ signal = "Cell{{n}}", index = {index} }}', 7)
    assert [cell for cell, _ in read(spec, indexed(0, value))] == wanted


def test_an_index_counts_within_modules_of_uneven_size(tmp_path):
    line = 'cell_voltage = { signal = "Cell{n}", module = { signal = "Module", first = 1 }, index = "Group" }'
    spec = pack(tmp_path, INDEXED, line, 9, top="cells_per_module = [4, 0, 5]")
    sent = [indexed(1, 1), indexed(2, 0), indexed(3, 0), indexed(3, 1), indexed(0, 0)]
    assert [cell for cell, _ in read(spec, *sent)] == [3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("condition", "wanted"),
    [
        ("valid_if = { is_not = 0xFFFF }", [(0, 3.6), (1, None), (2, 0), (3, -3.6)]),
        ("valid_if = { is_not = [-1, 0] }", [(0, 3.6), (1, None), (2, None), (3, -3.6)]),
        ("valid_if = { min = 1, max = 5000 }", [(0, 3.6), (1, None), (2, None), (3, None)]),
        ("only_if = { is_not = 0 }, valid_if = { min = 1 }", [(0, 3.6), (1, None), (3, None)]),
    ],
)
def test_sentinels_are_invalid_and_padding_is_no_reading(tmp_path, condition, wanted):
    dbc = message(0x200, "Cells", cells(1, 2, 3, 4, form="1-"))
    spec = pack(tmp_path, dbc, f'cell_voltage = {{ signal = "Cell{{n}}", {condition} }}')
    assert read(spec, (0x200, words(3600, -1, 0, -3600))) == wanted


@pytest.mark.parametrize("good", ["1", "true", '"valid"'])
def test_each_cell_has_its_own_flag(tmp_path, good):
    names = "".join(f'VAL_ 512 Bad_0{n} 0 "Invalid" 1 "Valid";\n' for n in (1, 2))
    dbc = message(0x200, "Cells", cells(1, 2), plain("Bad_01", 32, 1), plain("Bad_02", 33, 1)) + names
    spec = pack(
        tmp_path,
        dbc,
        f'cell_voltage = {{ signal = "Cell{{n}}", valid_if = {{ signal = "Bad_{{n}}", is = {good} }} }}',
        2,
    )
    assert read(spec, (0x200, words(3600, 3601, 0b10, 0))) == [(0, None), (1, 3.601)]


SIZE_AND_DIRECTION = 'current = { signal = "Size", positive = "discharge", negate_if = { signal = "Way", is = 67 } }'


def test_a_current_may_be_a_size_and_a_direction(tmp_path):
    dbc = FOUR_CELLS + message(0x106, "Flow", signal("Size", 0, unit="mA"), plain("Way", 16), length=3)
    spec = pack(tmp_path, dbc, CELLS + SIZE_AND_DIRECTION)
    assert read(spec, (0x106, words(2500) + b"C"), (0x106, words(2500) + b"D"), kind=CURRENT) == [(0, -2.5), (0, 2.5)]


def test_a_direction_in_another_message_holds_from_when_it_is_heard(tmp_path):
    dbc = (
        FOUR_CELLS
        + message(0x106, "Flow", signal("Size", 0, unit="A"), length=2)
        + message(0x107, "Mode", plain("Way", 0), length=1)
    )
    sent = [(0x106, words(1)), (0x107, b"C"), (0x106, words(2)), (0x106, words(3)), (0x107, b"D"), (0x106, words(4))]
    assert read(pack(tmp_path, dbc, CELLS + SIZE_AND_DIRECTION), *sent, kind=CURRENT) == [(0, -2), (0, -3), (0, 4)]


def test_a_current_may_be_two_signals(tmp_path):
    dbc = FOUR_CELLS + message(0x106, "Flow", signal("In", 0, unit="A"), signal("Out", 16, unit="A"), length=4)
    lines = """current = [
        { signal = "Out", positive = "discharge", only_if = { signal = "In", is = 0 } },
        { signal = "In", positive = "charge", only_if = { is_not = 0 } },
    ]"""
    sent = [(0x106, words(*flow)) for flow in ((5, 0), (0, 7), (0, 0))]
    assert read(pack(tmp_path, dbc, CELLS + lines), *sent, kind=CURRENT) == [(0, -5), (0, 7), (0, 0)]


def test_a_frame_with_a_wrong_checksum_is_dropped(tmp_path):
    dbc = message(0x36, "Cells", cells(0), plain("Sum", 16), length=3)
    line = 'cell_voltage = { signal = "Cell0", checksum = { signal = "Sum", add = 250, add_id = true } }'
    decoder, right = Decoder(pack(tmp_path, dbc, line, 1)), (0x36 + 250 + 0x10 + 0x0E) % 256
    readings = decoder.decode(frames((0x36, bytes([0x10, 0x0E, right, 99])), (0x36, bytes([0x11, 0x0E, right]))))
    assert readings["value"] == pytest.approx([3.6])
    assert decoder.counts.damaged == 1


@pytest.mark.parametrize(("start", "form", "data"), [(0, "1+", b"\x01\x02"), (7, "0+", b"\x02\x01")])
def test_a_balancing_mask_has_its_first_cell_in_the_lowest_bit(tmp_path, start, form, data):
    dbc = INDEXED + message(0x300, "Bleed", plain("Mask", start, 16, form=form), length=2)
    lines = 'cell_voltage = { signal = "Cell{n}", index = "Group" }\nbalancing = { signal = "Mask", bits = 12 }'
    spec = pack(tmp_path, dbc, lines, 12, top="bleed_current_a = 0.05")
    assert read(spec, (0x300, data), kind=BALANCING) == [(cell, int(cell in (0, 9))) for cell in range(12)]
    assert (spec.has_balancing, spec.bleed_current_a) == (True, 0.05)


def test_a_cell_is_being_bled_at_any_value_but_0(tmp_path):
    dbc = FOUR_CELLS + message(0x300, "Bleed", cells(1, 2, 3, 4, name="Minutes", unit="min"))
    spec = pack(tmp_path, dbc, CELLS + 'balancing = "Minutes{n}"', top="bleed_current_a = 0.05")
    assert read(spec, (0x300, words(0, 30, 0, 1)), kind=BALANCING) == [(0, 0), (1, 1), (2, 0), (3, 1)]


@pytest.mark.parametrize(
    ("key", "kind", "units", "wanted"),
    [
        ("pack_voltage", PACK_VOLTAGE, ["V", "Volts", "volt", "[V]", "Vdc", "voltage:V", "Unit_Volt", "", "None"], 50),
        ("pack_voltage", PACK_VOLTAGE, ["mV", "MilliVolt", "mv", "millivolts"], 0.05),
        ("pack_voltage", PACK_VOLTAGE, ["0.1V", "100 mV", "0,1 V"], 5),
        ("current", CURRENT, ["A", "Amps", "AMPs", "current:A", "Ampere"], 50),
        ("current", CURRENT, ["mA", "milliamps"], 0.05),
        ("temperature", TEMPERATURE, ["C", "degC", "°C", "Â°C", "℃", "DegreeCelcius", "deg. C"], 50),
        ("temperature", TEMPERATURE, ["°F", "degF"], 10),
        ("temperature", TEMPERATURE, ["K"], -223.15),
        ("bms_soc", BMS_SOC, ["%", "Percentage", ""], 0.5),
    ],
)
def test_units_may_be_spelled_in_any_common_way(tmp_path, key, kind, units, wanted):
    for unit in units:
        spec = pack(
            tmp_path, FOUR_CELLS + message(0x300, "More", signal("Value", 0, unit=unit)), f'{CELLS}{key} = "Value"'
        )
        assert read(spec, (0x300, words(50, 0, 0, 0)), kind=kind) == [(0, wanted)], unit


def test_the_pack_file_overrules_the_unit_and_may_scale(tmp_path):
    spec = pack(
        tmp_path, FOUR_CELLS, 'cell_voltage = { signal = "Cell{n}", unit = "V", scale = 0.0005, offset = 2 }', 1
    )
    assert read(spec, (0x200, DATA)) == [(0, 3.8)]


def test_no_unit_is_warned_of_once(tmp_path, caplog):
    pack(tmp_path, message(0x200, "Cells", cells(1, 2, 3, 4, unit="")), CELLS)
    assert caplog.text.count("has no unit, so it is taken as V") == 1


@pytest.mark.parametrize(
    ("sensors", "top", "wanted"),
    [
        (4, "", [(0,), (1,), (2,), (3,)]),
        (2, "", [(0, 1)] * 4),
        (4, "cells_per_module = 2\nsensors_per_module = 1", [(0,), (0,), (1,), (1,)]),
        (4, "cells_per_module = [3, 1]\nsensors_per_module = [2, 2]", [(0, 1)] * 3 + [(2, 3)]),
        (4, "cells_per_module = 2\nsensors_per_module = [0, 1]", [(0,)] * 4),
        (4, "sensors_of_cell = [3, [3, 2], 2, []]", [(3,), (3, 2), (2,), ()]),
    ],
)
def test_each_cell_knows_its_sensors(tmp_path, sensors, top, wanted):
    dbc = FOUR_CELLS + message(0x300, "Heat", cells(*range(sensors), name="T", unit="C"))
    assert list(pack(tmp_path, dbc, CELLS + 'temperature = "T{n}"', top=top).sensors_of_cell) == wanted


def test_modules_in_the_names_pair_cells_with_sensors(tmp_path):
    dbc = "".join(
        message(0x200 + m, f"Part{m}", cells(1, 2, name=f"M{m}_V"), signal(f"M{m}_T", 32, unit="C")) for m in (1, 2)
    )
    spec = pack(tmp_path, dbc, 'cell_voltage = "M{m}_V{n}"\ntemperature = "M{m}_T"')
    assert spec.sensors_of_cell == ((0,), (0,), (1,), (1,))
