import csv
import socket
import threading

import can
import cantools
import pytest
from typer.testing import CliRunner

from bmsd import BmsdError
from bmsd.cli.app import app
from bmsd.sim.cells import Fault
from bmsd.sim.pack import SimulatedPack


def bmsd(*args):
    result = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_simulate_writes_a_log_its_truth_and_its_dbc(tmp_path):
    log, dbc = tmp_path / "my drive.log.gz", tmp_path / "pack.dbc"
    options = ["--hours", 0.05, "--cell-count", 4, "--seed", 7, "--fault", "Low-Capacity:2:20%"]
    bmsd("simulate", "--out", log, "--dbc", dbc, *options)

    pack = SimulatedPack(4, 7, faults=[Fault(2, low_capacity=0.2)])
    messages, frames = list(can.LogReader(log)), pack.advance(180)
    assert [bytes(message.data) for message in messages] == [row[3] for row in frames.rows()]
    assert [message.timestamp for message in messages] == pytest.approx(frames.time_s, abs=1e-6, rel=0)
    known = {message.frame_id for message in cantools.database.load_file(dbc).messages}
    assert {message.arbitration_id for message in messages} == known
    with (tmp_path / "my drive.truth.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 3 * 4
    assert [float(row["soc"]) for row in rows[-4:]] == pytest.approx(pack.truth().soc, abs=1e-5)
    assert [float(row["capacity_ah"]) for row in rows[-4:]] == pytest.approx(pack.truth().capacity_ah, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--fault", "high_resistance"], "KIND:CELL:SIZE"),
        (["--fault", "resistance:1:0.5"], 'did you mean "high_resistance"'),
        (["--fault", "low_capacity:1:15"], "share from 0 to 0.9"),
        (["--fault", "low_capacity:96:0.1"], "cells 0 to 95"),
        (["--hours", "nan"], "--hours"),
        (["--truth", "drive.log"], "same file"),
        (["--truth", "absent/truth.csv"], "truth.csv: cannot write"),
    ],
)
def test_a_mistake_is_named_and_the_old_log_is_kept(tmp_path, monkeypatch, options, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drive.log").write_text("old")
    with pytest.raises(BmsdError, match=said):
        bmsd("simulate", "--out", "drive.log", *options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("drive.log", "old")]


@pytest.fixture
def short_log(tmp_path):
    log = tmp_path / "short.log"
    log.write_text("(5.00) can1 123#01\n(5.05) can1 124#0203\n")
    return log


def test_play_sends_onto_a_virtual_bus(short_log):
    with can.Bus(interface="virtual", channel="played") as bus:
        bmsd("play", short_log, "--interface", "virtual", "--channel", "played")
        assert [bytes(message.data) for message in iter(lambda: bus.recv(0), None)] == [b"\1", b"\2\3"]


def test_play_touches_an_adapter_only_when_forced(short_log):
    with socket.create_server(("127.0.0.1", 0)) as adapter:
        bus = ["--interface", "slcan", "--channel", f"socket://127.0.0.1:{adapter.getsockname()[1]}"]
        with pytest.raises(BmsdError, match="--force"):
            bmsd("play", short_log, *bus)
        adapter.setblocking(False)
        with pytest.raises(BlockingIOError):
            adapter.accept()

        adapter.settimeout(180)
        heard = []

        def listen():
            with adapter.accept()[0] as connection, connection.makefile("rb") as stream:
                heard.append(stream.read())

        listener = threading.Thread(target=listen)
        listener.start()
        bmsd("play", short_log, *bus, "--force")
        listener.join()
    assert b"t123101\rt12420203\r" in heard[0]
