import gzip

import numpy as np
import pytest

from bmsd.decode.cell_table import CellTable, is_cell_table
from bmsd.errors import BmsdError
from bmsd.packfile.spec import load_pack
from bmsd.readings import BALANCING, BMS_SOC, CELL_VOLTAGE, CURRENT, TEMPERATURE
from tests.packfile.layouts import write_pack
from tests.support import shared

SIGNALS = (
    'cell_voltage = "cell{n}_v"\ntemperature = "temp{n}_c"\ncurrent = { signal = "current_a", positive = "charge" }\n'
)
HEADING = "time_s,cell2_v,cell1_v,current_a,temp1_c\n"
CLEAN = HEADING + "".join(f"{k},3.7{k},3.6{k},-{k}.5,2{k}\n" for k in range(6))


def table(folder, *texts, signals=SIGNALS, top=""):
    paths = [folder / f"{place}.csv" for place in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return CellTable(load_pack(write_pack(folder, signals, 2, top, dbc="")), paths)


def rows(cell_table, kind=None):
    readings = np.concatenate(list(cell_table))
    return [
        (
            float(each["time_s"]),
            int(each["kind"]),
            int(each["index"]),
            None if np.isnan(each["value"]) else round(float(each["value"]), 6),
        )
        for each in readings
        if kind in (None, each["kind"])
    ]


def test_a_row_gives_its_current_then_temperatures_then_cells(tmp_path):
    cell_table = table(tmp_path, CLEAN)
    assert rows(cell_table)[4:8] == [
        (1, CURRENT, 0, 1.5),
        (1, TEMPERATURE, 0, 21),
        (1, CELL_VOLTAGE, 0, 3.61),
        (1, CELL_VOLTAGE, 1, 3.71),
    ]
    assert (cell_table.spec.sensor_count, cell_table.spec.sensors_of_cell) == (1, ((0,), (0,)))
    assert cell_table.bytes_read == cell_table.bytes_total == len(CLEAN)
    assert is_cell_table(tmp_path / "0.csv")


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(CLEAN.encode()),
        "Bench 4, exported today\n\n" + CLEAN + "\n\n",
        HEADING + "".join(reversed(CLEAN.splitlines(keepends=True)[1:])),
        "Time (s),Cell 02 (mV),Cell 01 (mV),Current (mA),Temp 1 (°C)\n"
        + "".join(f"{k},37{k}0,36{k}0,-{k}500,2{k}\n" for k in range(6)),
    ],
    ids=["continental", "gzip", "title", "newest first", "other headings"],
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(tmp_path, saved):
    assert rows(table(tmp_path, saved)) == rows(table(tmp_path, CLEAN))


def test_an_empty_field_is_no_reading_and_a_sentinel_is_invalid(tmp_path):
    signals = SIGNALS.replace('"cell{n}_v"', '{ signal = "cell{n}_v", valid_if = { is_not = 65.535 } }')
    text = HEADING + "0,3.7,,1,20\n1,65.535,3.6,1,20\n"
    assert [each[2:] for each in rows(table(tmp_path, text, signals=signals), CELL_VOLTAGE)] == [
        (1, 3.7),
        (0, 3.6),
        (1, None),
    ]


def test_columns_may_be_raw_numbers_flags_and_masks(tmp_path):
    signals = """time = "tick"
        cell_voltage = { signal = "U{n}", unit = "mV" }
        temperature = { signal = "T", unit = "C", offset = -40 }
        current = { signal="I", unit="A", scale=0.1, positive="discharge", negate_if={ signal="mode", is=1 } }
        balancing = { signal = "bleed", bits = 2 }
        bms_soc = "soc"
    """
    text = "U1,U2,I,mode,T,bleed,soc,tick\n3600,3700,25,1,65,2,80,7\n3600,3700,25,0,65,0,80,8\n"
    found = rows(table(tmp_path, text, signals=signals, top="bleed_current_a = 0.1"))
    assert [each[1:] for each in found if each[0] == 7] == [
        *[(CURRENT, 0, -2.5), (TEMPERATURE, 0, 25), (BALANCING, 0, 0), (BALANCING, 1, 1)],
        *[(CELL_VOLTAGE, 0, 3.6), (CELL_VOLTAGE, 1, 3.7), (BMS_SOC, 0, 0.8)],
    ]
    assert (8, CURRENT, 0, 2.5) in found


def test_dated_files_are_read_in_the_order_of_their_dates(tmp_path):
    days = [HEADING + "".join(f"2026-03-0{day} 10:00:0{k},3.7,3.6,-{day},20\n" for k in range(3)) for day in (2, 1)]
    currents = rows(table(tmp_path, *days), CURRENT)
    assert [each[3] for each in currents] == [1, 1, 1, 2, 2, 2]
    assert currents[3][0] - currents[0][0] == 86400


def test_a_clock_that_restarts_deep_in_a_long_table_is_rejoined(tmp_path, caplog):
    text = HEADING + "".join(f"{k % 40000},3.7,3.6,-{k},20\n" for k in range(50000))
    readings = np.concatenate(list(table(tmp_path, text)))
    currents = readings[readings["kind"] == CURRENT]
    assert currents["time_s"].tolist() == currents["value"].tolist() == list(range(50000))
    assert caplog.text.count("steps back") == 1


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([CLEAN.replace("cell", "cel")], 'no column matches "cell{n}_v" .* did you mean "cel{n}_v"'),
        ([CLEAN.replace("cell2_v", "other")], "the pack has 2 cells, but .* reaches only 1"),
        ([CLEAN.replace("cell2_v", "cell01_v")], "fits both column 2, 'cell01_v', and column 3"),
        ([CLEAN.replace("time_s", "step")], "found no time .* add time ="),
        ([CLEAN.replace("current_a", "current (kW)")], 'the unit of .* is "kW"'),
        ([CLEAN, CLEAN.replace("\n", ",1\n").replace("c,1", "c,temp2_c")], "other cells or sensors"),
        (["(0.1) can0 123#00\n(0.2) can0 123#00\n"], "a CAN log, but"),
        ([""], "empty"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_by_its_cause(tmp_path, texts, cause):
    with pytest.raises(BmsdError, match=cause):
        list(table(tmp_path, *texts))


def test_a_table_needs_a_pack_file_without_a_dbc(tmp_path):
    with pytest.raises(BmsdError, match="bmsd init --log"):
        CellTable(load_pack("ingo"), [tmp_path / "0.csv"])


@pytest.mark.slow
def test_a_car_s_telematics_read_as_numpy_reads_them(tmp_path):
    path = shared("data/cells/ev_pack_car1/field_ambient.csv.gz")
    signals = (
        'cell_voltage = "cell{n}_v"\ncurrent = { signal = "current_a", positive = "discharge" }\nbms_soc = "soc_bms"'
    )
    spec = load_pack(write_pack(tmp_path, signals, 96, dbc=""))
    values = np.concatenate([readings["value"] for readings in CellTable(spec, [path])]).reshape(-1, 98)
    np.testing.assert_array_equal(values, np.loadtxt(path, delimiter=",", skiprows=1)[:, [1, *range(6, 102), 5]])


def steady(stamp, rows=40):
    return "timestamp,cell2_v,cell1_v,current_a,temp1_c\n" + "".join(
        f"{stamp(k)},3.7,3.6,-50,20\n" for k in range(rows)
    )


def test_milliseconds_with_no_unit_are_refused_until_the_pack_file_says_so(tmp_path):
    with pytest.raises(BmsdError, match=r'Ah flow one way .* put time = "timestamp \[ms\]" under \[signals\]'):
        list(table(tmp_path, steady(lambda k: 1000 * k)))
    stated = table(tmp_path, steady(lambda k: 1000 * k), signals=SIGNALS + 'time = "timestamp [ms]"')
    assert [each[0] for each in rows(stated, CURRENT)] == list(range(40))


def test_a_time_that_stands_still_is_refused(tmp_path):
    with pytest.raises(BmsdError, match="the time in 'timestamp' stands still"):
        list(table(tmp_path, steady(lambda k: 5)))


def test_an_input_with_no_probe_gives_no_zeros_but_is_heard_once_it_reads(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("bmsd.tables.text.BLOCK_BYTES", 500)
    text = HEADING.replace("\n", ",temp2_c\n") + "".join(f"{k},3.7,3.6,1,25,{90 * (k == 99)}\n" for k in range(100))
    assert [each[3] for each in rows(table(tmp_path, text), TEMPERATURE) if each[2] == 1] == [90]
    assert "'temp2_c': exactly 0 °C" in caplog.text
    frost = text.replace(",25,", ",1,")
    assert len(rows(table(tmp_path, frost), TEMPERATURE)) == 200


def test_a_temperature_in_an_unknown_unit_costs_only_the_temperature(tmp_path, caplog):
    found = rows(table(tmp_path, CLEAN.replace("temp1_c", "temp1 (counts)")))
    assert found == [each for each in rows(table(tmp_path, CLEAN)) if each[1] != TEMPERATURE]
    assert "Going on without this temperature" in caplog.text


def test_the_pack_file_can_say_that_the_month_comes_first(tmp_path):
    text, signals = steady(lambda k: f"03/04/2024 10:00:{k:02}"), SIGNALS + 'time = "timestamp [month first]"'
    assert rows(table(tmp_path, text, signals=signals))[0][0] == 1709546400
