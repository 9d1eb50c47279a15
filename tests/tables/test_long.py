import numpy as np
import pytest

from bmsd.errors import BmsdError
from bmsd.tables.long import open_table
from bmsd.tables.roles import find_time
from tests.tables.sample import CELSIUS, CURRENT, TIME, VOLTAGE, assert_is_the_sample, table

ROWS = list(zip(TIME, CURRENT, VOLTAGE, CELSIUS, strict=True))


def wide(folder, text):
    """The names of the columns, and the rows with their time first."""
    (folder / "long.csv").write_text(text)
    opened = open_table(folder / "long.csv")
    blocks = list(opened.blocks(find_time(opened), opened.columns[1:]))
    rows = np.concatenate([np.column_stack(block[:2]) for block in blocks])
    rows[:, 0] -= rows[0, 0]
    return [column.name for column in opened.columns[1:]], rows


@pytest.mark.parametrize("stacked", [False, True])
def test_two_cells_in_one_table_are_told_apart(read, stacked):
    rows = [(t, cell, i, v - 0.15 * (cell - 1), c) for t, i, v, c in ROWS for cell in (1, 2)]
    rows.sort(key=lambda row: row[1] * stacked)
    text = "time_s,cell,current_a,voltage_v,temperature_c\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    with pytest.raises(BmsdError, match='voltages of 2 cells; choose one with --column "voltage=cell 1 voltage_v"'):
        read(text)
    assert_is_the_sample(read(text, columns=["voltage=cell 1 voltage_v"]))
    np.testing.assert_allclose(read(text, columns=["voltage=cell 2 voltage_v"]).voltage_v, VOLTAGE - 0.15)


def test_two_cells_with_nothing_to_tell_them_apart_are_refused(read):
    with pytest.raises(BmsdError, match="as if of 2 cells"):
        read(table(row=lambda t, i, v, c: f"{t},{i},{v},{c}\n{t},{i},{v - 0.15},{c}"))


def test_a_column_that_names_the_weakest_cell_or_the_one_channel_changes_nothing(read):
    for cell in (lambda t: 7, lambda t: t // 90 % 3):
        assert_is_the_sample(read(table("cell,t,I,U,T", lambda t, i, v, c: f"{cell(t):.0f},{t},{i},{v},{c}")))  # noqa: B023


def test_a_row_for_each_value_with_its_unit_is_one_cell_s_record(read):
    row = lambda t, i, v, c: f"{t};Current;{i * 1e3};mA\n{t + 0.1};Voltage;{v};V\n{t + 0.2};Temp;{c};℃"  # noqa: E731
    assert_is_the_sample(read(table("SECONDS;PID;VALUE;UNITS", row)))


def test_home_assistant_s_values_hold_until_they_change(tmp_path):
    changes = {
        "sensor.current": {0: 0, 10: 1, 20: 0, 600: 50, 610: 51, 620: "unavailable", 630: 52},
        "sensor.cell_1": {0.01: 3.3, 600.02: 3.2},
        "binary_sensor.door": {0: "off"},
    }
    lines = [
        f"{name},{state},2024-03-04T10:{t // 60:02.0f}:{t % 60:06.3f}Z"
        for name, own in changes.items()
        for t, state in own.items()
    ]
    names, rows = wide(tmp_path, "\n".join(["entity_id,state,last_changed", *lines, ""]))
    assert names == ["sensor.current", "sensor.cell_1"]
    np.testing.assert_allclose(rows[:, 0], [0, 10, 20, 590, 600, 610, 620, 630], atol=1e-3)
    np.testing.assert_array_equal(rows[:, 1], [0, 1, 0, 0, 50, 51, np.nan, 52])
    np.testing.assert_array_equal(rows[:, 2], [3.3] * 4 + [3.2] * 4)


def test_a_long_table_whose_clock_restarts_is_refused(tmp_path):
    with pytest.raises(BmsdError, match="the time steps back"):
        wide(tmp_path, table("time_s,name,value", lambda t, i, v, c: f"{t % 600},I,{i}\n{t % 600},U,{v}"))


@pytest.mark.parametrize(
    "field", ['"[3.1, 3.2, {}]"', "3.1_3.2_{}", "3.1|3.2|{}", '"3.1,3.2,{}"', "3.1 3.2 {}", "\"['3.1', '3.2', '{}']\""]
)
def test_a_list_in_a_field_gives_a_column_for_each_item(tmp_path, field):
    names, rows = wide(tmp_path, table("time_s,cells (mV),I,T", lambda t, i, v, c: f"{t},{field.format(v)},{i},{c}"))
    assert names[3:] == ["cells (mV) 1", "cells (mV) 2", "cells (mV) 3"]
    np.testing.assert_allclose(rows[:, 4:] * 1000, [[3.1, 3.2, v] for v in VOLTAGE])


def test_a_list_that_lacks_an_item_is_not_shifted_onto_other_cells(tmp_path, caplog):
    text = table("time_s;I;U", lambda t, i, v, c: f"{t};{i};[{'3.1, ' * int(t != 60)}3.2, 3.3]")
    _, rows = wide(tmp_path, text)
    np.testing.assert_array_equal(rows[1:4, 3:], [[3.1, 3.2, 3.3], [np.nan] * 3, [3.1, 3.2, 3.3]])
    assert "line 4: '[3.2, 3.3]': not 3 values in column 'U'" in caplog.text


def test_columns_with_no_heading_share_the_one_before_them_if_they_read_alike(tmp_path):
    row = lambda t, i, v, c: f"{t},{i},7,900,{v},3.8,3.9,{c},{c},{c}"  # noqa: E731
    names, _ = wide(tmp_path, table("time_s,I,,,Cells,,,Probes,Unnamed: 8,Unnamed: 9", row))
    assert names == ["I", "", "", "Cells 1", "Cells 2", "Cells 3", "Probes 1", "Probes 2", "Probes 3"]
