import gzip
import logging
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmsd.errors import BmsdError
from bmsd.tables import record as record_module
from bmsd.tables import text
from bmsd.tables.record import read_record, read_records
from tests.support import shared
from tests.tables.sample import CELSIUS, CURRENT, PLAIN, TIME, assert_is_the_sample, table, timed

GERMAN = table(
    "Zeit [s];Strom [A];Spannung [V];Temperatur [°C]", lambda *row: ";".join(map(str, row)).replace(".", ",")
)
FORMS = {
    "plain": table(),
    "units for names": table("millis,mA,Volts,Celsius", lambda t, i, v, c: f"{1000 * t},{1000 * i},{v},{c}"),
    "gzip": gzip.compress(table().encode()),
    "utf-16 with tabs": table().replace(",", "\t").encode("utf-16"),
    "byte-order mark and CRLF": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "an empty line after each": table().replace("\n", "\r\r\n"),
    "a separator ends the heading": table(PLAIN + ",").rstrip(),
    "a separator ends the rows": table(row=lambda *row: ",".join(map(str, row)) + ","),
    "old Mac line ends": table().replace("\n", "\r"),
    "decimal commas in a code page": GERMAN.encode("cp1252"),
    "quoted decimal commas": table(row=lambda *row: ",".join(f'"{x}"'.replace(".", ",") for x in row)),
    "thousands": table(
        "t (ms);I (mA);U (mV);T (K)", lambda t, i, v, c: f"{t * 1e3:,.1f};{i * 1e3:,.1f};{v * 1e3:,.1f};{c + 273.15}"
    ),
    "spaces": table(
        "Time (h)   I (A)   Cell voltage (V)   T1 (F)", lambda t, i, v, c: f" {t / 3600}  {i}  {v} {c * 1.8 + 32}"
    ),
    "title and details": "sep=,\nChannel,7\nStarted,2024-03-04,10:00\nRated,3.0,Nominal,3.6\n\n"
    + table()
    + ",,,\nEnd\n",
    "row of units": table(
        "Time,Current,Voltage,Temp\nmin,mA,mV,degC", lambda t, i, v, c: f"{t / 60},{i * 1e3},{v * 1e3},{c}"
    ),
    "one unit in its row": table("Time,Current,Voltage,Temp\n,[mA],,", lambda t, i, v, c: f"{t},{i * 1e3},{v},{c}"),
    "units in the fields": table("Time,Current,Voltage,Temp", lambda t, i, v, c: f"{t} s,{i * 1e3} mA,{v} V,{c} °C"),
    "millivolts and kelvin unsaid": table("t,I,U,T", lambda t, i, v, c: f"{t},{i},{v * 1e3},{c + 273.15}"),
    "typographic minus": table().replace("-", "−"),
    "heading repeated": table().replace("\n600,", f"\n\n{PLAIN}\n600,"),
    "line break in a field": table("note," + PLAIN, lambda t, i, v, c: f'"a\nb",{t},{i},{v},{c}'),
    "newest first": "\n".join([PLAIN, *table().splitlines()[:0:-1]]),
    "sorted by another column": "\n".join([PLAIN, *sorted(table().splitlines()[1:], key=lambda line: line[::-1])]),
    "Battery Data Format": table(
        "Test Time / s,Voltage / V,Current / A,Step Time / s,Ambient Temperature / degC,Surface Temperature T1 / degC",
        lambda t, i, v, c: f"{t},{v},{-i},{t % 240},5,{c}",
    ),
    "Arbin": table(
        "Data_Point,Date_Time,Test_Time(s),Step_Time(s),Current(A),Voltage(V),dV/dt(V/s),Aux_Temperature_1(C)",
        lambda t, i, v, c: f"{t / 30:g},03/04/2024 10:00:00,{t},{t % 240},{-i},{v},0,{c}",
    ),
    "BioLogic": "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
    + table(
        "mode\ttime/s\tcontrol/V\tEcell/V\t<I>/mA\tTemperature/°C",
        lambda t, i, v, c: f"1\t{t:E}\t0\t{v:E}\t{-1e3 * i:E}\t{c}",
    ),
    "Maccor, with no sign": table(
        "Rec#\tTestTime\tStepTime\tAmps\tVolts\tState\tTemp 1",
        lambda t, i, v, c: (
            f"1\t  0d 00:{t // 60:02.0f}:{t % 60:05.2f}\t0d 00:00:01\t{abs(i)}\t{v}\t{'RDC'[int(np.sign(i))]}\t{c}"
        ),
    ),
    "Neware": table(
        "DataPoint,Step Type,Time,Total Time,Current(A),Voltage(V),T1(℃)",
        lambda t, i, v, c: f"1,CC DChg,0:00:{t % 60:02.0f},{timedelta(seconds=t)},{-i},{v},{c}",
    ),
    "BaSyTec": "~Resultfile\n~\n"
    + table("~Time[h] t-Step[h] U[V] I[A] T1[°C]", lambda t, i, v, c: f"{t / 3600} 0 {v} {-i} {c}"),
    "ISO dates": timed("timestamp", lambda at: at.isoformat() + "Z"),
    "a change of zone": timed("time", lambda at: f"{at}+00:00" if at.day == 4 else f"{at + timedelta(hours=1)}+01:00"),
    "US dates": timed("Date Time", lambda at: f"{at:%m/%d/%Y %I:%M:%S %p}"),
    "British dates": timed("Date Time", lambda at: f"{at:%d/%m/%y %H:%M:%S}"),
    "names of months": timed("DPT Time", lambda at: f"{at:%d-%b-%y %H:%M:%S}"),
    "date and time apart": timed("Date,Time", lambda at: f"{at:%d.%m.%Y,%H:%M:%S}"),
    "time of day over midnight": timed("Time", lambda at: f"{at:%H:%M:%S}"),
    "dates without seconds": timed("Time", lambda at: f"{at:%Y-%m-%d %H:%M}"),
    "spreadsheet days": timed("Date_Time", lambda at: (at - datetime(1899, 12, 30)) / timedelta(days=1)),
    "Unix milliseconds": timed("timestamp", lambda at: round(at.timestamp() * 1000)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_record(read, form):
    assert_is_the_sample(read(FORMS[form]))


@pytest.mark.parametrize("form", ["plain", "gzip", "utf-16 with tabs", "byte-order mark and CRLF", "US dates"])
def test_the_size_of_a_block_does_not_matter(read, monkeypatch, form):
    monkeypatch.setattr(text, "BLOCK_BYTES", 61)
    assert_is_the_sample(read(FORMS[form]))


def test_dates_become_unix_time(read):
    assert read(FORMS["US dates"]).time_s[0] == read(FORMS["British dates"]).time_s[0] == 1709596200


def test_columns_can_be_named_numbered_and_given_a_unit(read):
    headless = table("", lambda t, i, v, c: f"{c},{v},{i * 1000},{t}")
    assert_is_the_sample(read(headless, columns=["time=4", "current=3 [mA]", "voltage=2", "temperature=1"]))
    odd = table("when,shunt,probe a,probe b,ntc", lambda t, i, v, c: f"{t},{i},1,{v},{c}")
    assert_is_the_sample(read(odd, columns=["time=when", "current=Shunt", "voltage=probe b", "temperature=ntc"]))


def test_what_is_missing_is_nan_and_what_is_unreadable_is_told(read, caplog):
    lines = table().splitlines()
    lines[2:6] = "30,,3.899,n/a", "60,1.5,about 3.8,21", "90,inf,#DIV/0!,21.5", ",1.5,3.8,20"
    record = read("\n".join(lines) + "\n1200,0")
    assert len(record.time_s) == 39
    assert np.flatnonzero(np.isnan(record.current_a)).tolist() == [1, 3]
    assert np.flatnonzero(np.isnan(record.voltage_v)).tolist() == [2, 3]
    assert "line 4: 'about 3.8': not a number in column 'voltage_v'; taken as missing (2 in all)" in caplog.text
    assert "line 6" in caplog.text
    assert "line 42: '1200,0': fewer fields" in caplog.text


def test_a_cut_gzip_file_gives_its_whole_rows_and_a_warning(read, caplog):
    record = read(gzip.compress(table().encode(), compresslevel=0)[:-200])
    assert 20 < len(record.time_s) < 40
    np.testing.assert_array_equal(record.temperature_c, CELSIUS[: len(record.time_s)])
    assert "cut or damaged" in caplog.text


def test_a_clock_that_restarts_is_joined_up_and_a_stray_time_is_left_out(read, caplog):
    assert_is_the_sample(read(table(row=lambda t, i, v, c: f"{t % 600},{i},{v},{c}")))
    assert "steps back" in caplog.text
    assert_is_the_sample(read(table().replace("\n600,", "\n0,0,3.9,20\n600,")))


def test_a_reference_soc_is_read_as_a_share_and_a_bms_opinion_is_not(read):
    rows = lambda t, i, v, c: f"{t},{i},{v},{90 - t / 100}"  # noqa: E731
    np.testing.assert_allclose(read(table("t,I,U,SOC", rows)).soc_ref, 0.9 - TIME / 1e4)
    assert read(table("t,I,U,soc_bms", rows)).soc_ref is None


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "the file is empty"),
        (PLAIN + "\n", {}, "no rows of numbers"),
        (bytes(range(256)) * 9, {}, "a binary file"),
        (b"PK\x03\x04" + bytes(99), {}, "save the table as CSV"),
        ("1," * 2**20, {}, "a line is over"),
        ("1," * 30_000, {}, "more than 25,000 columns"),
        (table(row=lambda t, i, v, c: f"5,{i},{v},{c}"), {}, "stands still"),
        (table("t,x,U,T"), {}, "found no current among the columns 't', 'x', 'U', 'T'; name it with --column current="),
        (table("t,I,Voltage,Volts"), {}, "both 'Voltage' and 'Volts'"),
        (table("t,I (C-rate),U,T"), {}, "'C-rate' in column"),
        (table("t,I,cell1_v,cell2_v,cell3_v", lambda t, i, v, c: f"{t},{i},{v},{v},{v}"), {}, "voltages of 3 cells"),
        (table(row=lambda t, i, v, c: f"{t},{i},{96 * v},{c}"), {}, "no single cell's voltage"),
        (table(row=lambda t, i, v, c: f"{t},{i},x,{c}"), {}, "no numbers in 'voltage_v'"),
        (table(row=lambda *row: ",".join(map(str, row)).replace(".", ",")), {}, "decimal commas"),
        (table().replace("\n600,", "\ntime_s,voltage_v,current_a,temperature_c\n600,"), {}, "line 22: the columns"),
        (table(), {"columns": ["voltage=votlage_v"]}, 'did you mean "voltage_v"'),
        (table(), {"columns": ["volts=U"]}, "ROLE is one of"),
    ],
    ids=range(17),
)
def test_a_refusal_names_its_cause(read, content, options, message):
    with pytest.raises(BmsdError, match=message):
        read(content, **options)


def test_a_missing_file_a_folder_and_too_many_rows_are_refused(read, tmp_path, monkeypatch):
    for path, message in ((tmp_path / "no.csv", "cannot read it"), (tmp_path, "a folder")):
        with pytest.raises(BmsdError, match=message):
            read_record(path)
    monkeypatch.setattr(record_module, "MAX_ROWS", 39)
    with pytest.raises(BmsdError, match="more than 39 rows"):
        read(table())


FLAT = table(row=lambda t, i, v, c: f"{t},-0.5,3.3,{c}")


def test_the_sign_is_said_and_a_slow_constant_current_shows_it(read, caplog):
    caplog.set_level(logging.INFO)
    assert read(table(row=lambda t, i, v, c: f"{t},-0.1,{3.9 - t / 20000},{c}")).current_a[0] == 0.1
    assert "positive on charge, because the voltage drifts up" in caplog.text


def test_a_resistor_as_the_load_is_a_discharge_though_current_and_voltage_fall_together(read):
    assert read(table(row=lambda t, i, v, c: f"{t},{(4 - t / 1200) / 2},{4 - t / 1200},{c}")).current_a[0] == 2


def test_a_sign_that_cannot_be_told_comes_from_the_flag_the_format_or_the_other_files(read, tmp_path):
    with pytest.raises(BmsdError, match=r"cannot tell the current's sign.*--current-positive"):
        read(FLAT)
    assert read(FLAT, current_positive="discharge").current_a[0] == -0.5
    assert read(FLAT.replace("current_a", "Current / A")).current_a[0] == 0.5
    paths = [tmp_path / name for name in ("flat.csv", "arbin.csv", "plain.csv")]
    for path, content in zip(paths, (FLAT, FORMS["Arbin"], table()), strict=True):
        path.write_text(content)
    assert read_records(paths[:2])[0].current_a[0] == 0.5
    assert read_records(paths[::2])[0].current_a[0] == -0.5
    with pytest.raises(BmsdError, match=r"flat\.csv: cannot tell"):
        read_records(paths)


def test_a_flag_that_the_voltage_contradicts_is_obeyed_with_a_warning(read, caplog):
    np.testing.assert_array_equal(read(table(), current_positive="charge").current_a, -CURRENT)
    assert "looks positive on discharge" in caplog.text


def test_a_cycle_whose_current_has_lost_its_sign_is_refused(read):
    there_and_back = lambda t, i, v, c: f"{t},{int(t != 600)},{3 + abs(t - 600) / 500},{c}"  # noqa: E731
    with pytest.raises(BmsdError, match="lost its sign"):
        read(table(row=there_and_back))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(form=st.sampled_from(sorted(FORMS)), data=st.data())
def test_damaged_bytes_give_a_sound_record_or_a_refusal(tmp_path_factory, form, data):
    content = bytearray(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode())
    scraps = st.binary(max_size=4) | st.sampled_from([b"\n", b'"', b",", b";", b":", b"e99", b"9" * 30, b"-", b" "])
    for _ in range(data.draw(st.integers(1, 6))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.sampled_from([0, 1, 30, 5000]))] = data.draw(scraps)
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        record = read_record(path)
    except BmsdError:
        return
    assert np.isfinite(record.time_s).all()
    assert (np.diff(record.time_s) >= 0).all()
    assert len(record.time_s) == len(record.current_a) == len(record.voltage_v) == len(record.temperature_c)


@pytest.mark.slow
def test_every_measured_cell_is_read_as_written_whichever_way_its_current_counts(tmp_path):
    paths = [path for path in sorted(shared("data/cells").glob("*/*.csv.gz")) if "ev_pack" not in str(path)]
    assert len(paths) > 60
    for path in paths:
        wanted = np.genfromtxt(path, delimiter=",", skip_header=1)
        np.savetxt(tmp_path / "0.csv", wanted[:, :4] * [1, -1, 1, 1], "%.10g", ",", header=PLAIN, comments="")
        for record in read_record(path), read_record(tmp_path / "0.csv"):
            found = record.time_s, record.current_a, record.voltage_v, record.temperature_c
            np.testing.assert_array_equal(np.transpose(found), wanted[:, :4], path.name)
