import gzip
import json
import subprocess

import can
import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus import source
from bmsd.bus.frames import ERROR, EXTENDED, FD, REMOTE, from_messages
from bmsd.bus.recording import Recording
from tests.bus.logs import (
    EVERYTHING,
    START_S,
    TEXT_LOGS,
    UNTIMED_LOGS,
    content,
    read,
    text_log,
    traffic,
    with_python_can,
)
from tests.support import library, program, shared


def assert_same(frames, rows):
    assert content(frames.rows()) == content(rows)
    assert frames.time_s - frames.time_s[0] == pytest.approx([row[0] for row in rows], abs=2e-6)
    assert not (frames.data * (np.arange(frames.data.shape[1]) >= frames.length[:, None])).any()


def damage(caplog):
    return [message for message in caplog.messages if "skipped" in message]


@pytest.mark.parametrize("name", TEXT_LOGS)
def test_each_text_format_is_told_by_its_content_and_read(name, tmp_path, caplog):
    text, rows = text_log(name)
    path = tmp_path / "log.blf"
    path.write_text(text, encoding="utf-8")
    recording = Recording([path])
    [frames] = recording
    assert_same(frames, rows)
    assert recording.formats == [TEXT_LOGS[name][0]]
    assert not damage(caplog)


SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "no last line end": lambda text: text[:-1].encode(),
    "coloured": lambda text: "".join(f"\x1b[1;31m{line}\x1b[0m\n" for line in text.splitlines()).encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "  \n\n") + "\x1a").encode(),
    "zeros at the end": lambda text: text.encode() + bytes(300),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()),
}


@pytest.mark.parametrize("block_bytes", [61, 2**20])
@pytest.mark.parametrize("saving", SAVINGS)
def test_a_log_reads_the_same_however_it_was_saved_and_in_whatever_blocks(
    saving, block_bytes, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    for name in TEXT_LOGS:
        text, rows = text_log(name)
        (tmp_path / name).write_bytes(SAVINGS[saving](text))
        assert_same(read(tmp_path / name), rows)
    assert not damage(caplog)


@pytest.mark.parametrize("name", UNTIMED_LOGS)
def test_a_log_without_timestamps_is_refused_until_its_rate_is_stated(name, tmp_path):
    text, rows = text_log(name)
    (path := tmp_path / "log").write_text(text)
    with pytest.raises(BmsdError, match=r"no timestamps.*--rate"):
        read(path)
    frames = read(path, path, rate_hz=50)
    assert content(frames.rows()) == 2 * content(rows)
    assert frames.time_s == pytest.approx(np.arange(2 * len(rows)) / 50)


def test_elm327_logs_of_29_bit_ids_are_told_from_those_of_11(tmp_path):
    (path := tmp_path / "log").write_text("18 DA F1 10 03 41 0D 2A\n18DAF11003410D2B\nBUFFER FULL\n")
    assert content(read(path, rate_hz=1).rows()) == [(0x18DAF110, EXTENDED, b"\3\x41\r" + end) for end in (b"*", b"+")]


@pytest.mark.parametrize(
    ("suffix", "holds"),
    [("log", EVERYTHING), ("asc", EVERYTHING), ("blf", EVERYTHING), ("trc", {}), ("csv", EVERYTHING)],
)
@pytest.mark.parametrize("zipped", [False, True])
def test_what_python_can_writes_is_read(suffix, holds, zipped, tmp_path, caplog):
    rows = traffic(5000 if suffix == "blf" else 60, **holds)  # so that objects straddle BLF's containers
    path = with_python_can(tmp_path / f"log.{suffix}", rows)
    if zipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(path), rows)
    assert not caplog.messages


@pytest.mark.slow
@pytest.mark.parametrize("batch_frames", [7, 1000])
def test_mdf_groups_of_data_remote_and_error_frames_are_merged_in_time(batch_frames, tmp_path, monkeypatch):
    library("asammdf")
    monkeypatch.setattr("bmsd.bus.formats.mdf.BATCH_FRAMES", batch_frames)
    rows = traffic(**EVERYTHING)
    path = with_python_can(tmp_path / "log.mf4", rows)
    assert_same(read(path), rows)
    (tmp_path / "zipped").write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(tmp_path / "zipped"), rows)


@pytest.mark.parametrize("command", [["log2asc", "can0"], ["log2asc", "-f", "can0"], ["log2long"]])
def test_what_can_utils_convert_is_read(command, tmp_path):
    text, rows = text_log("candump")
    rows = [row for row in rows if not row[2] & ERROR]
    text, _ = text_log("candump", rows)
    done = subprocess.run([program(command[0]), *command[1:]], input=text, capture_output=True, text=True, check=True)
    (path := tmp_path / "log").write_text(done.stdout)
    assert_same(read(path), rows)


@pytest.mark.parametrize(
    ("name", "start_s"),
    [
        ("candump", START_S),
        ("screen -tA", START_S),
        ("trc 1.1", START_S),
        ("asc decimal relative", START_S - 245 * 86400),
        ("busmaster over midnight", START_S + 6399.5),
    ],
)
def test_a_date_in_the_log_gives_unix_time(name, start_s, tmp_path):
    (path := tmp_path / "log").write_text(text_log(name)[0], encoding="cp1252")
    assert read(path).time_s[0] == pytest.approx(start_s, abs=1e-3)


def test_asc_times_that_plainly_count_from_the_start_are_not_summed_whatever_the_header_says(tmp_path):
    rows = traffic()
    path = with_python_can(tmp_path / "log.asc", rows)
    path.write_text(path.read_text().replace("absolute", "relative"))
    assert_same(read(path), rows)


def test_candump_lines_in_all_their_forms(tmp_path, caplog):
    (path := tmp_path / "log").write_text(
        "(0000000001.5) can0 00000123#aabb R\n"
        "  (1.600000001)\tvcan1   123#1122334455667788_E T\n"
        "(1,7) can0 7FF#R4\n"
        "(2) can0 800#\n"
        "(2.1) can 123##301\n"
    )
    assert list(read(path).rows()) == [
        (1.5, 0x123, EXTENDED, b"\xaa\xbb", "can0"),
        (1.600000001, 0x123, 0, bytes.fromhex("1122334455667788"), "vcan1"),
        (1.7, 0x7FF, REMOTE, b"", "can0"),
        (2.0, 0x800, EXTENDED, b"", "can0"),
        (2.1, 0x123, FD, b"\1", "can"),
    ]
    assert not caplog.messages


def test_bytes_are_found_by_their_headings(tmp_path, caplog):
    (path := tmp_path / "log").write_text(
        "D1;D0;DLC;ID;Time_stamp\n0x02;0x01;2;0x10;5\n0x02;0x01;3;0x10;6\n#N/A;1;2;3;7\n"
    )
    assert list(read(path).rows()) == [(5.0, 0x10, 0, b"\1\2", "")]
    assert len(damage(caplog)) == 2


@pytest.mark.parametrize("name", ["gvret", "asc decimal relative", "trc 2.1", "busmaster absolute", "canhacker"])
def test_a_header_without_frames_is_refused_by_cause(name, tmp_path):
    (path := tmp_path / "log").write_text(text_log(name, [])[0], encoding="utf-8")
    with pytest.raises(BmsdError, match=f"this {TEXT_LOGS[name][0]} log holds no whole CAN frame"):
        read(path)


def test_a_whole_last_line_of_zeros_needs_no_line_end(tmp_path):
    (path := tmp_path / "log").write_text("base hex\n 0.1 1 367 Rx d 2 00 00")
    assert content(read(path).rows()) == [(0x367, 0, bytes(2))]


def test_a_table_that_a_spreadsheet_saved_again_reads_the_same(tmp_path, caplog):
    (path := tmp_path / "log").write_text(
        'sep=;\n"Time Stamp";"ID";"Extended";"Bus";"LEN";"D1";"D2"\n1500000;21A;WAHR;0;2;0;"A"\n;;;;;;\n'
    )
    assert list(read(path).rows()) == [(1.5, 0x21A, EXTENDED, b"\0\n", "0")]
    assert not caplog.messages


@pytest.mark.parametrize("suffix", ["text", pytest.param("MF4", marks=pytest.mark.slow)])
def test_real_logs_hold_what_an_independent_reader_found(suffix):
    folder = shared("data/formats")
    if suffix == "MF4":
        library("asammdf")
    for name, wanted in json.loads((folder / "expected.json").read_text()).items():
        if name.endswith("MF4") != (suffix == "MF4"):
            continue
        if "refused" in wanted:
            with pytest.raises(BmsdError, match=wanted["refused"]):
                read(folder / name)
            continue
        frames = read(folder / name)
        found = {"frames": len(frames), "distinct_ids": len(set(frames.can_id)), "duration_s": np.ptp(frames.time_s)}
        assert {key: found[key] for key in wanted} == pytest.approx(wanted, abs=0.011), name


@pytest.mark.parametrize("name", ["candump_l.log", "asc_log2asc.asc", "pcan_v1_1.trc"])
def test_real_logs_that_python_can_reads_have_the_same_frames(name):
    path = shared(f"data/formats/{name}")
    with can.LogReader(path) as reader:
        assert content(read(path).rows()) == content(from_messages(reader).rows())
