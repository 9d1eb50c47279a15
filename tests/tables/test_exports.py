"""Files as cyclers, loggers and spreadsheets of several countries write them."""

import bz2
import io
import json
import lzma
import zipfile
from datetime import timedelta

import numpy as np
import pytest

from bmsd.errors import BmsdError
from bmsd.tables import workbook as workbook_module
from bmsd.tables.record import read_record
from tests.support import shared
from tests.tables.sample import CELSIUS, CURRENT, PLAIN, START, TIME, VOLTAGE, assert_is_the_sample, table
from tests.tables.workbooks import workbook

HEADING = PLAIN.split(",")
ROWS = np.transpose([TIME, CURRENT, VOLTAGE, CELSIUS]).tolist()


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def nested(t, i, v, c):
    step = "" if t % 240 else f",{t // 240:.0f},CC DChg,00:04:00,0.1,3.9\n"
    return "1,0.02,0.33,98.5\n" * int(t == 0) + f"{step},,{t / 30:.0f},{timedelta(seconds=t)},{-i},{v},{c}"


EXPORTS = {
    "xz": lzma.compress(table().encode()),
    "bzip2": bz2.compress(table().encode()),
    "zip": zipped(**{"cell.csv": table(), "__MACOSX/._cell.csv": "x"}),
    "workbook": workbook(Info=[["Channel", 8]], Records=[HEADING, *ROWS], Statistics=[["Cycle", "Ah"], [1, 2.5]]),
    "workbook with dates": workbook(
        A=[["Date", *HEADING[1:]], *([START + timedelta(seconds=t), *r] for t, *r in ROWS)]
    ),
    "workbook with durations": workbook(A=[["Time", *HEADING[1:]], *([timedelta(1, t), *r] for t, *r in ROWS)]),
    "GBK in a unit alone": table("Time(s),Current(A),Voltage(V),T(℃)").encode("gbk"),
    "Chinese": table("总时间(秒),电流(毫安),电压(V),温度(℃)", lambda t, i, v, c: f"{t},{i * 1e3},{v},{c}").encode(
        "gbk"
    ),
    "Big5": table("時間(s),電流(A),電壓(V),溫度(℃)").encode("cp950"),
    "Shift JIS": table("時間(s),電流(A),電圧(V),温度(℃)").encode("cp932"),
    "German words joined": table("Gesamtzeit,Batteriestrom,Zellspannung,Zelltemperatur"),
    "a unit with a factor": table(
        "t (s),I (0.1 A),U (10^-3 V),T (1/10 °C)", lambda t, i, v, c: f"{t},{i * 10},{v * 1e3},{c * 10}"
    ),
    "TOA5": table(
        '"TOA5","Bench","CR1000","1"\n"TIMESTAMP","RECORD","Shunt_Avg","BattV_Avg","PTemp_C"\n'
        '"TS","RN","mA","Volts","Deg C"\n"","","Avg","Avg","Smp"',
        lambda t, i, v, c: f'"{START + timedelta(seconds=t)}",{t / 30:.0f},{i * 1e3},{v},{c}',
    ),
    "Neware's three levels": table(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Eff(%)\n,Step Index,Step Type,Step Time,Capacity(Ah),End Voltage(V)\n"
        ",,DataPoint,Total Time,Current(A),Voltage(V),T1(?)",
        nested,
    ),
    "Digatron": table(
        "Step,Status,Step Time,Prog Time,Voltage,Current,LogTemp001,\n[],[],[ss.xxx],[ss.xxx],[V],[A],[T1],",
        lambda t, i, v, c: f"5,DCH,{t % 240},{t},{v},{-i},{c},",
    ),
    "Maccor's minutes and inputs": "Description\tfirst\x04\x03\x01\x02\x05\n"
    + table(
        "Cycle C\tTestTime\tAmps\tVolts\tMd\tDPT Time\tAux #1\t Units\tAux #2\t Units",
        lambda t, i, v, c: (
            f"2\t{t / 60}\t{abs(i)}\t{v}\t{'RDC'[int(np.sign(i))]}"
            f"\t{START + timedelta(seconds=t):%m/%d/%Y %I:%M:%S %p}\t-2501.7\t C \t{c}\t C "
        ),
    ),
    "PEC": table(
        "Test,Cell,Total Time (Seconds),Voltage (mV),Current (mA),"
        "Ambient temperature (°C),Cell surface temperature (°C)",
        lambda t, i, v, c: f"187,1,{t},{v * 1e3},{-i * 1e3},5,{c}",
    ),
}
EXPORTS["TOA5 under a note, with empty rows"] = "sep=,\nBench 4\n" + EXPORTS["TOA5"].replace("\n", "\n,,,,\n", 3)


@pytest.mark.parametrize("form", EXPORTS)
def test_each_export_gives_the_same_record_and_no_warning(read, form, caplog):
    assert_is_the_sample(read(EXPORTS[form], capacity_ah=3))
    assert not caplog.text


def test_a_full_sheet_goes_on_in_the_next_and_another_cell_s_sheet_is_named(read, monkeypatch, caplog):
    monkeypatch.setattr(workbook_module, "_FULL_SHEET_ROWS", 30)
    assert_is_the_sample(read(workbook(A1=[HEADING, *ROWS[:30]], A2=[HEADING, *ROWS[30:]], B=[HEADING, *ROWS[:5]])))
    assert "reading the sheet 'A1', 'A2' and not 'B'" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(a=table(), b=table()), "a zip archive of 2 files"),
        (EXPORTS["workbook"][:-40], "cut or locked"),
        (zipped(**{"xl/workbook.xml": "<"}), "cannot read the workbook"),
        (workbook_module.OLD_EXCEL_MARK + bytes(600), "cannot read the workbook"),
        (workbook(Empty=[]), "the file is empty"),
    ],
    ids=range(5),
)
def test_an_archive_that_is_no_table_is_refused_by_its_cause(read, content, message):
    with pytest.raises(BmsdError, match=message):
        read(content)


def test_a_workbook_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(workbook_module, "MAX_UNPACKED_BYTES", 2**10)
    with pytest.raises(BmsdError, match="more than the limit"):
        read(EXPORTS["workbook"])


def test_a_slow_test_shows_its_sign_by_leaving_a_rest(read):
    """C/25 on a flat curve: the step is 3 mV, and the last three quarters drift by less than 20 mV."""
    record = read(
        table(row=lambda t, i, v, c: f"{t},{-0.1 * (t > 150)},{3.27 - 0.04 * max(t - 150, 0) / (t + 50)},{c}")
    )
    assert record.current_a[-1] == 0.1


def test_real_exports_move_the_charge_that_they_should():
    folder = shared("data/files")
    for name, wanted in json.loads((folder / "one_cell.json").read_text()).items():
        if name.startswith("cyclers/"):
            record = read_record(folder / name)
            moved_ah = record.current_a[1:] @ np.diff(record.time_s) / 3600
            assert moved_ah == pytest.approx(wanted["net_discharged_ah"], rel=0.01), name


def test_a_workbook_that_a_spreadsheet_library_wrote_is_read_like_the_same_rows_as_text():
    book, text = (read_record(shared(f"data/files/tables/{name}")) for name in ("cell.xlsx", "gbk.csv"))
    for name in ("time_s", "current_a", "voltage_v", "temperature_c"):
        np.testing.assert_array_equal(getattr(book, name), getattr(text, name)[:120])
