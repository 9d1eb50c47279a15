import os
import threading
from pathlib import Path

import can
import pytest

from bmsd import BmsdError
from bmsd.bus import recorder
from bmsd.bus.frames import from_messages, from_rows
from bmsd.bus.recorder import Recorder, write_log
from tests.bus.logs import EVERYTHING, content, read, traffic
from tests.support import wait_for


@pytest.mark.parametrize("name", ["out.log", "out.log.gz"])
def test_a_written_log_is_read_by_us_and_by_python_can(name, tmp_path):
    rows = traffic(**EVERYTHING)
    write_log(tmp_path / name, [from_rows(rows[:20]), from_rows(rows[20:])])
    assert [row[1:] for row in read(tmp_path / name).rows()] == [row[1:] for row in rows]
    rows = traffic(fd=True, remote=True)
    write_log(tmp_path / name, [from_rows(rows)])
    with can.LogReader(tmp_path / name) as reader:
        assert list(from_messages(reader).rows()) == rows


@pytest.mark.parametrize("name", ["out.log", "out.log.gz"])
def test_recording_goes_on_in_a_log_that_a_power_cut_left_unfinished(name, tmp_path):
    rows, path = traffic(3000), tmp_path / name
    with Recorder(path) as first:
        first.write(from_rows(rows[:2000]))
    os.truncate(path, path.stat().st_size - 22)
    with Recorder(path) as second:
        second.write(from_rows(rows[2000:]))
    found = content(read(path).rows())
    assert found[-1000:] == content(rows[2000:])
    assert len(found) > 2995
    assert found[:-1000] == content(rows[: len(found) - 1000])


def test_a_full_disk_is_reported_once_and_its_loss_counted(monkeypatch, caplog):
    monkeypatch.setattr(recorder, "WRITE_EVERY_S", 0.01)
    with Recorder(Path("/dev/full")) as full:
        full.write(from_rows(traffic()))
        wait_for(lambda: full.dropped)
        full.write(from_rows(traffic()))
    assert full.dropped == 120
    assert "No space left" in full.problem
    assert len(caplog.messages) == 1


def test_a_stalled_disk_neither_blocks_nor_fills_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "WRITE_EVERY_S", 0.01)
    monkeypatch.setattr(recorder, "MAX_WAITING_FRAMES", 5000)
    os.mkfifo(path := tmp_path / "pipe")
    stalled = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    frames, written = from_rows(traffic(5000)), []
    with Recorder(path) as slow:
        for _ in range(10):
            slow.write(frames)
        assert slow.dropped >= 40_000
        reader = threading.Thread(target=lambda: written.append(path.read_text()))
        reader.start()
    reader.join()
    os.close(stalled)
    assert written[0].count("\n") + slow.dropped == 50_000


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(BmsdError, match="cannot write"):
        Recorder(tmp_path / "absent" / "out.log")


def test_a_file_that_is_no_candump_log_is_not_added_to(tmp_path):
    (path := tmp_path / "pack.toml").write_text("cell_count = 96\n")
    with pytest.raises(BmsdError, match="record to a new file"):
        Recorder(path)
    assert path.read_text() == "cell_count = 96\n"


def test_a_pipe_is_recorded_to_whenever_it_has_a_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "WRITE_EVERY_S", 0.01)
    os.mkfifo(path := tmp_path / "pipe")
    frames = from_rows(traffic(10))
    with Recorder(path) as piped:
        for lost in (10, 20):  # before the first reader, and after it has left
            piped.write(frames)
            wait_for(lambda lost=lost: piped.dropped == lost)
            assert "no program reads this pipe" in piped.problem
            reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            piped.write(frames)
            wait_for(lambda: piped.problem is None)
            assert os.read(reader, 10_000).decode() == recorder.candump_text(frames)
            os.close(reader)


def test_a_reader_that_has_stalled_does_not_hold_up_a_stop(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "STOP_WAIT_S", 0.05)
    os.mkfifo(path := tmp_path / "pipe")
    stalled = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with Recorder(path) as slow:
        slow.write(from_rows(traffic(5000)))
    assert "the last frames are not in it" in caplog.text
    os.close(stalled)
    wait_for(lambda: slow.dropped)
