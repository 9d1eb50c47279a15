import gzip
import os
import threading

import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus.frames import NO_FRAMES, concatenate, from_messages, from_rows, to_messages
from bmsd.bus.recording import Recording, is_log
from tests.bus.logs import EVERYTHING, content, read, text_log, traffic


def test_frames_survive_messages_and_joining():
    rows = traffic(**EVERYTHING)
    rows[3:9] = [(*row[:4], "can7") for row in rows[3:9]]
    assert list(from_messages(to_messages(from_rows(rows))).rows()) == rows
    assert list(concatenate([from_rows(rows[:4]), NO_FRAMES, from_rows(rows[4:])]).rows()) == rows


def test_dated_files_of_any_format_are_one_recording_in_the_order_of_their_dates(tmp_path):
    rows = traffic(90)
    paths = [tmp_path / name for name in ("log9", "log10", "log11")]
    for index, (path, name) in enumerate(zip(paths, ["candump", "crtd", "trc 2.1"], strict=True)):
        path.write_bytes(gzip.compress(text_log(name, rows[30 * index : 30 * index + 30])[0].encode()))
    recording = Recording(sorted(paths))
    frames = concatenate(recording)
    assert content(frames.rows()) == content(rows)
    assert np.ptp(frames.time_s) == pytest.approx(rows[-1][0], abs=1e-4)
    assert recording.bytes_read == recording.bytes_total == sum(path.stat().st_size for path in paths)


def test_standard_input_gives_frames_while_it_is_still_open(monkeypatch):
    text, rows = text_log("screen -ta")
    read_end, write_end = os.pipe()
    with open(read_end) as stdin, open(write_end, "w") as pipe:
        monkeypatch.setattr("sys.stdin", stdin)
        pipe.write(text)
        pipe.flush()
        recording = Recording(["-"])
        assert content(next(iter(recording)).rows()) == content(rows)
        assert recording.bytes_total is None


def test_a_named_pipe_is_read_once(tmp_path):
    text, rows = text_log("candump")
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=path.write_bytes, args=[gzip.compress(text.encode())], daemon=True)
    writer.start()
    assert is_log(path)
    assert content(read(path).rows()) == content(rows)


def test_a_missing_file_is_named_before_anything_is_read(tmp_path):
    with pytest.raises(BmsdError, match=r"absent\.log: cannot read it"):
        Recording([__file__, tmp_path / "absent.log"])
    with pytest.raises(BmsdError, match="a folder"):
        Recording([tmp_path])


@pytest.mark.parametrize("rate_hz", [0, -1, float("nan"), float("inf")])
def test_an_impossible_rate_is_refused(rate_hz):
    with pytest.raises(BmsdError, match="--rate"):
        Recording([__file__], rate_hz)


def test_a_logger_whose_clock_stood_still_is_told_of_the_rate(tmp_path, caplog):
    (path := tmp_path / "log").write_text("(0.000000) can0 123#00\n" * 200)
    read(path)
    assert "all 200 frames have the same timestamp" in caplog.text
    assert read(path, rate_hz=100).time_s[-1] == 1.99
