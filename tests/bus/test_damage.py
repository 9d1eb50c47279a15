import gzip
import random
import struct
import tracemalloc

import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus import source
from bmsd.bus.formats import blf
from bmsd.bus.frames import ERROR, FD, MAX_EXTENDED_ID
from bmsd.bus.recording import Recording, is_log
from tests.bus.damage import damaged
from tests.bus.logs import EVERYTHING, TEXT_LOGS, UNTIMED_LOGS, content, read, text_log, traffic, with_python_can
from tests.support import library, shared


def read_or_refuse(path, **options):
    """Whatever the bytes, the result is sound frames or an error that names the file."""
    try:
        frames = read(path, **options)
    except BmsdError as error:
        assert path.name in str(error)  # noqa: PT017
        return None
    assert len(frames)
    assert np.isfinite(frames.time_s).all()
    assert (np.diff(frames.time_s) >= 0).all()
    assert frames.can_id.max() <= MAX_EXTENDED_ID
    assert frames.length.max() <= frames.data.shape[1]
    assert frames.channel.max() < len(frames.channel_names)
    return frames


@pytest.mark.parametrize("name", [*TEXT_LOGS, *UNTIMED_LOGS, "log.asc", "log.csv", "log.blf", "log.log.gz"])
def test_damaged_bytes_give_sound_frames_or_a_clear_error(name, tmp_path):
    if name.startswith("log."):
        data = with_python_can(tmp_path / name, traffic(**EVERYTHING)).read_bytes()
    else:
        data = text_log(name)[0].encode()
    noise, path, results = random.Random(name), tmp_path / "damaged", []
    for _ in range(40):
        path.write_bytes(damaged(data, noise))
        results.append(read_or_refuse(path, rate_hz=1 if name in UNTIMED_LOGS else None))
    assert any(results)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("origin", ["python-can", "CANedge"])
def test_damaged_mdf_gives_sound_frames_or_a_clear_error(origin, tmp_path, capfd):
    library("asammdf")
    whole = (
        shared("data/formats/canedge.MF4") if origin == "CANedge" else with_python_can(tmp_path / "a.mf4", traffic())
    )
    noise, path, results = random.Random(origin), tmp_path / "damaged.mf4", []
    for _ in range(60):
        path.write_bytes(damaged(whole.read_bytes(), noise))
        results.append(read_or_refuse(path))
    assert any(results)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_an_unfinished_mdf_cut_anywhere_gives_the_frames_before_the_cut(tmp_path):
    library("asammdf")
    whole = shared("data/formats/canedge.MF4")
    rows, path = list(read(whole).rows()), tmp_path / "cut.MF4"
    for lost_bytes in range(1, 37):  # through the last frame's two records
        path.write_bytes(whole.read_bytes()[:-lost_bytes])
        assert list(read(path).rows()) == rows[:-1]


@pytest.mark.slow
def test_an_mdf_whose_blocks_link_in_a_ring_is_refused(tmp_path):
    library("asammdf")
    data = bytearray(with_python_can(path := tmp_path / "ring.mf4", traffic()).read_bytes())
    at = data.index(b"##CN")
    struct.pack_into("<Q", data, at + 24, at)
    path.write_bytes(data)
    with pytest.raises(BmsdError, match=f"byte {at}: .* ring"):
        read(path)


@pytest.mark.parametrize("name", TEXT_LOGS)
def test_a_log_cut_anywhere_in_its_last_line_never_gives_a_damaged_frame(name, tmp_path, caplog):
    text, rows = text_log(name, traffic(11))
    path, last_line = tmp_path / "cut", text[:-1].rfind("\n") + 1
    for end in range(last_line, len(text)):
        caplog.clear()
        path.write_text(text[:end], encoding="utf-8")
        found = content(read(path).rows())
        assert found in (content(rows), content(rows[:-1])), text[last_line:end]
        if len(found) < len(rows) and text[last_line:end].strip():
            assert f"line {text.count(chr(10))}: skipped, as the log is cut short" in caplog.text, text[last_line:end]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_damaged_lines_are_named_a_few_times_and_then_counted(line_end, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 101)
    text, rows = text_log("candump")
    lines = text.splitlines()
    for index in range(30, 40):
        lines[index] = lines[index].replace("#", "\x1b")
    (path := tmp_path / "log").write_bytes(line_end.join([*lines, ""]).encode())
    assert content(read(path).rows()) == content(rows[:30] + rows[40:])
    assert [message.split(": ")[1][:17] for message in caplog.messages] == [
        *("line 31", "line 32", "line 33"),
        "10 damaged places",
    ]
    assert "\x1b" not in "".join(caplog.messages)


def test_a_cut_gzip_gives_the_frames_before_the_cut(tmp_path, caplog):
    text, rows = text_log("candump", traffic(2000))
    data = gzip.compress(text.encode())
    (path := tmp_path / "log").write_bytes(data[: len(data) // 2])
    found = content(read(path).rows())
    assert len(found) > 900
    assert found == content(rows[: len(found)])
    assert f"byte {len(data) // 2}: the gzip data is cut short" in caplog.text


def test_gzip_data_followed_by_rubbish_or_a_wrong_checksum_keeps_its_frames(tmp_path, caplog):
    text, rows = text_log("candump", traffic(2000))
    data = gzip.compress(text.encode())
    for ending in (data + b"rubbish", data[:-8] + bytes(8)):
        caplog.clear()
        (path := tmp_path / "log").write_bytes(ending)
        assert len(read(path)) > len(rows) - 20
        assert "gzip data is damaged" in caplog.text


def test_a_cut_blf_gives_the_frames_before_the_cut(tmp_path, caplog):
    rows = traffic(6000)
    data = with_python_can(path := tmp_path / "log.blf", rows).read_bytes()
    second_container = data.index(b"LOBJ", data.index(b"LOBJ") + 4)
    for end in (len(data) // 4, second_container, len(data) - 40):
        caplog.clear()
        path.write_bytes(data[:end])
        found = content(read(path).rows())
        assert len(found) > 0.9 * len(rows) * end / len(data)
        assert found == content(rows[: len(found)])
        assert f"byte {end}: the file is cut short" in caplog.text


def test_a_damaged_block_of_a_blf_costs_only_its_own_frames(tmp_path, caplog):
    rows = traffic(9000)
    data = bytearray(with_python_can(path := tmp_path / "log.blf", rows).read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
    found = content(read(path).rows())
    assert len(found) == pytest.approx(len(rows) - 128 * 1024 / 48, abs=2)
    assert found[:2000] + found[-2000:] == content(rows[:2000] + rows[-2000:])
    assert "a block of frames is damaged" in caplog.text


def test_a_blf_object_of_size_zero_is_passed_over(tmp_path, caplog):
    def frame(size, can_id):
        return blf.OBJECT_HEADER.pack(b"LOBJ", 32, 1, size, 1) + struct.pack("<L12xHBBL8x", 2, 1, 0, 8, can_id)

    data = blf.FILE_HEADER.pack(b"LOGG", 72, 0) + frame(48, 1) + frame(0, 2) + frame(48, 3)
    (path := tmp_path / "log").write_bytes(data)
    assert read(path).can_id.tolist() == [1, 3]
    assert "byte 120: damaged" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (random.Random(0).randbytes(5000), "a binary file"),
        (b"x" * 200_000, "line 1 is longer than the limit"),
        (b"PK\3\4" + bytes(50), "zip archive"),
        (b'VERSION ""\n\nBO_ 1 A: 8 X\n', "a DBC"),
        (b"\ntime_s,current_a,v1\n0,1.5,3.7\n", 'line 2 is "time_s,current_a,v1"'),
        (b"".join(b"%d\n" % n for n in range(1234000, 1234100)), "no CAN frame found"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_log_is_refused_by_cause(data, cause, tmp_path):
    (path := tmp_path / "file").write_bytes(data)
    with pytest.raises(BmsdError, match=cause):
        read(path)
    assert not is_log(path)


@pytest.mark.parametrize("device", ["/dev/zero", "/dev/urandom"])
def test_endless_rubbish_is_refused(device):
    with pytest.raises(BmsdError, match="binary"):
        read(device)


def test_memory_does_not_grow_with_the_log_or_with_an_endless_line(tmp_path):
    text = text_log("candump", [row for row in traffic(5000) if not row[2] & (FD | ERROR)])[0].encode()
    (path := tmp_path / "log").write_bytes(gzip.compress(text, 1))
    read(path)
    path.write_bytes(gzip.compress(text, 1) * 100 + gzip.compress(b"x" * 2**25 + b"\n" + text, 1))
    tracemalloc.start()
    count = sum(map(len, Recording([path])))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 101 * 5000
    assert peak_bytes < 12 * 2**20
