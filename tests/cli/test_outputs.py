"""No command's output destroys what cannot be made again."""

import gzip
import logging
import lzma
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bmsd import BmsdError
from bmsd.bus.recorder import write_log
from bmsd.cell.library import FOLDER
from bmsd.cli.app import app
from bmsd.cli.outputs import guard_outputs
from bmsd.files import replacing
from bmsd.packfile.bundled import bundled_packs
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store
from tests.support import library, run_bmsd, wait_for

TABLE = "time_s,current_a,voltage_v\n" + "".join(f"{k},{k % 2},{3.7 - k % 2 / 20}\n" for k in range(60))
PACK = "--pack pack.toml --cell-count 4"
SIMULATE = "simulate --hours 0.002 --cell-count 4"


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    """What a user has, in the working folder. `replay` takes the signals over, so they are put back."""
    monkeypatch.chdir(tmp_path)
    bundled = bundled_packs()["bmsd"]
    lines = ['cell_model = "cell.toml"' if "cell_model" in line else line for line in bundled.read_text().split("\n")]
    Path("pack.toml").write_text("\n".join(lines))
    shutil.copy(bundled.with_name("bmsd.dbc"), "bmsd.dbc")
    shutil.copy(FOLDER / "generic-nmc.toml", "cell.toml")
    Path("logs/van").mkdir(parents=True)
    write_log(Path("drive.log"), [SimulatedPack(4, seed=9).advance(20)])
    shutil.copy("drive.log", "logs/van/monday.csv")
    Path("test.csv").write_text(TABLE)
    os.link("drive.log", "hard.log")
    os.symlink("state/bmsd.db", "soft.csv")
    Store(Path("state")).close()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


def bmsd(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "what"),
    [
        (f"replay drive.log {PACK} --out hard.log", "the recording"),
        (f"replay drive.log {PACK} --out logs/../pack.toml", "the pack file"),
        (f"replay drive.log {PACK} --out bmsd.dbc", "the DBC"),
        (f"replay drive.log {PACK} --out cell.toml", "the cell file"),
        (f"replay drive.log {PACK} --out state/bmsd.db", "the state"),
        (f"replay drive.log {PACK} --out state/bmsd.db-wal", "the state"),
        (f"replay drive.log {PACK} --out state/bmsd-2.db", "the state"),
        (f"replay drive.log {PACK} --out soft.csv", "the state"),
        (f"replay drive.log {PACK} --state-dir new --out new/bmsd.db", "the state"),
        (f"report drive.log {PACK} --out pack.toml", "the pack file"),
        (f"fleet logs {PACK} --out logs/van/monday.csv", "the recording"),
        (f"{SIMULATE} --out a.log --dbc state/bmsd.db", "the state"),
        (f"{SIMULATE} --cell-model cell.toml --out cell.toml", "the cell file"),
        ("init --dbc bmsd.dbc --capacity-ah 60 --cell-model cell.toml --out cell.toml", "the cell file"),
        ("estimate test.csv --cell-model cell.toml --out cell.toml", "the cell file"),
        ("compare test.csv --plot state/bmsd.db", "the state"),
        ("fit test.csv --out new.toml --plot test.csv", "the recording"),
        ("state backup state/bmsd.db --state-dir state", "the state"),
    ],
)
def test_an_output_that_is_an_input_or_the_state_is_refused(line, what):
    before = contents()
    with pytest.raises(BmsdError, match=f"would overwrite {what}"):
        bmsd(line)
    assert contents() == before


def test_the_log_on_standard_input_is_an_input():
    before = contents()
    with open("drive.log") as log:
        done = run_bmsd("replay", "-", *PACK.split(), "--out", "drive.log", stdin=log)
    assert "would overwrite the recording" in done.stderr
    assert contents() == before


@pytest.mark.parametrize("name", ["drive.log", "test.csv", "pack.toml", "cell.toml", "bmsd.dbc"])
@pytest.mark.parametrize(
    "saved_as", [bytes, lambda raw: raw.decode().replace("\n", "\r\n").encode("utf-16"), lzma.compress]
)
def test_what_cannot_be_made_again_is_kept_whatever_it_is_called(name, saved_as, caplog):
    caplog.set_level(logging.INFO, "bmsd")
    (out := Path("x")).write_bytes(own := saved_as(Path(name).read_bytes()))
    Path("x.bak").write_text("an earlier backup")
    guard_outputs({"--out": out})
    with replacing(out) as file:
        file.write("new")
    assert [contents()[each] for each in ("x", "x.bak", "x.bak1")] == [b"new", b"an earlier backup", own]
    assert caplog.messages == ["Kept the earlier x as x.bak1."]


def test_simulate_keeps_a_recording_once_and_not_its_own_copy():
    Path("drive.log.gz").write_bytes(own := gzip.compress(Path("drive.log").read_bytes()))
    for _ in range(2):
        bmsd(f"{SIMULATE} --out drive.log.gz")
    assert [path.read_bytes() for path in Path().glob("*.bak*")] == [own]


def test_a_command_that_fails_leaves_the_file_under_its_own_name():
    before = contents()
    with pytest.raises(BmsdError, match="no reading"):
        bmsd("replay drive.log --pack orion --out test.csv")
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        f"replay drive.log {PACK} --out out.csv --capacity-ah",
        "estimate test.csv --cell-model cell.toml --out out.csv --capacity-ah",
        f"{SIMULATE} --out /dev/null --truth out.csv --capacity-ah",
    ],
)
def test_notes_empty_files_and_earlier_results_are_simply_replaced(line):
    for text, capacity_ah in (("", 50), ("some notes\n", 55), (None, 60)):
        if text is not None:
            Path("out.csv").write_text(text)
        before = contents()
        bmsd(f"{line} {capacity_ah}")
        assert contents().keys() == before.keys()
        assert contents()["out.csv"] != before["out.csv"]


def test_a_pipe_is_written_to_and_never_read():
    os.mkfifo("pipe")
    read = []
    (reader := threading.Thread(target=lambda: read.append(Path("pipe").read_text()))).start()
    bmsd(f"{SIMULATE} --out pipe")
    reader.join()
    assert read[0].startswith("(")


def started(line):
    return subprocess.Popen([sys.executable, "-m", "bmsd", *line.split()], stderr=subprocess.DEVNULL)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP])
def test_a_stop_leaves_no_draft_and_the_earlier_file(how):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
    before = contents()
    with started("simulate --hours 5000 --out drive.log") as process:
        wait_for(lambda: len(list(Path().glob(".*.part"))) == 2)
        process.send_signal(how)
    assert process.returncode == -how
    assert contents() == before


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_a_fleet_that_is_stopped(how):
    psutil = library("psutil")
    hour = Path("logs/van/hour.log.gz")
    write_log(hour, [SimulatedPack(4).advance(3600)])
    hour.write_bytes(hour.read_bytes() * 3000)  # far more work than the wait below

    def busy_worker():
        children = psutil.Process(process.pid).children()
        return next((child for child in children if any(file.path.endswith(".gz") for file in child.open_files())), 0)

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    with started(f"fleet logs {PACK} --rate 10") as process:
        worker = wait_for(busy_worker)
        process.send_signal(how)
    try:
        wait_for(has_ended, 20 if how == signal.SIGKILL else 0)
    finally:
        if not has_ended():
            worker.kill()
    assert not list(Path().rglob("*.part"))
