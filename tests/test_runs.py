"""`bmsd.replay` and `bmsd.Monitor`, against the command line and the input."""

import json
import logging
import re

import can
import numpy as np
import pytest
from typer.testing import CliRunner

import bmsd
from bmsd.bus.frames import to_messages
from bmsd.bus.recorder import write_log
from bmsd.cli import recordings
from bmsd.cli.app import app
from bmsd.figures import CELL_FIGURES, PACK_FIGURES
from bmsd.monitor.pipeline import Replay
from bmsd.overrides import pack_with
from bmsd.packfile.spec import load_pack
from bmsd.runs import RunCells
from bmsd.sim.pack import SimulatedPack
from tests.analytics.tables import Table
from tests.support import ROOT, library, run_bmsd


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("drive") / "drive.log"
    write_log(path, [SimulatedPack(6).advance(305)])
    return path


@pytest.fixture(scope="module")
def run(log):
    return bmsd.replay(log, "bmsd", cell_count=np.int64(6))


def test_replay_gives_what_the_command_prints_and_writes(log, run, tmp_path):
    pandas, outs = library("pandas"), ("--out", tmp_path / "cells.csv", "--pack-out", tmp_path / "pack.csv")
    done = run_bmsd("replay", log, "--pack", "bmsd", "--cell-count", 6, "--json", "--every", 10, *outs)
    assert json.loads(done.stdout) == run.document
    for name, frame in (("cells", run.to_pandas(cells=True)), ("pack", run.to_pandas())):
        written = pandas.read_csv(tmp_path / f"{name}.csv")
        shared = [column for column in frame if column in written]
        assert len(shared) > 10
        np.testing.assert_allclose(frame[shared], written[shared], atol=0.006 if name == "cells" else 1e-6)


def test_the_arrays_of_a_table_are_its_rows(tmp_path):
    table = Table((5, 0), (20, 30))
    log, _, pack = table.write(tmp_path)
    run = bmsd.replay([log], pack)
    assert np.array_equal(run.time_s, table.time_s)
    assert np.array_equal(run.cells.voltage_v, table.voltage_v)
    assert run.discharged_wh == pytest.approx(table.wh.cumsum(), abs=0.001)
    assert [episode["ah"] for episode in run.episodes] == pytest.approx([table.ah.sum()])


@pytest.mark.slow
def test_the_packs_figures_go_into_parquet_too(log, run, tmp_path):
    library("pyarrow")
    out = tmp_path / "pack.parquet"
    run_bmsd("replay", log, "--pack", "bmsd", "--cell-count", 6, "--every", 10, "--pack-out", out)
    written = library("pandas").read_parquet(out)
    assert set(written["pack"]) == {"bmsd"}
    np.testing.assert_allclose(written[list(PACK_FIGURES)], run.to_pandas(), atol=1e-6)


def test_every_array_has_its_type():
    assert set(bmsd.Run.__annotations__) == {"document", "episodes", "lifetime", "cells", *PACK_FIGURES}
    assert set(RunCells.__annotations__) == set(CELL_FIGURES)


def test_a_monitor_gives_the_same_however_it_is_fed(log, run):
    with can.LogReader(log) as reader:
        messages = list(reader)
    monitor = bmsd.Monitor("bmsd", cell_count=6)
    assert monitor.document()["status"] == "waiting"
    for message in (None, *messages[:50]):
        monitor.feed(message)
    monitor.feed(iter(messages[50:]))
    assert (monitor.document(), monitor.episodes(), monitor.lifetime()) == (run.document, run.episodes, run.lifetime)
    monitor.tick(messages[-1].timestamp + 100)
    assert monitor.document(cells=False)["status"] == "stale"
    again = bmsd.Monitor("bmsd", cell_count=6, state=json.loads(json.dumps(monitor.save()))).document()
    assert again["discharged_wh"] == run.document["discharged_wh"] > 0
    assert again["soc"] == pytest.approx(run.document["soc"], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda log: bmsd.replay([], "bmsd"), "logs is empty"),
        (lambda log: bmsd.replay(log, "bmsd", 0), "above zero"),
        (lambda log: bmsd.replay(log, None), "give the name of a bundled pack"),
        (lambda log: bmsd.replay(log, "nissan-leaf"), "no reading of the pack"),
        (lambda log: bmsd.Monitor("bmsd").feed(str(log)), "takes can.Message"),
        (lambda log: bmsd.Monitor("bmsd").feed([can.Message()] * 2000), "no timestamps"),
        (lambda log: bmsd.Monitor("bmsd", state={}), "not what `save` gave"),
    ],
)
def test_a_mistake_is_named(log, call, said):
    with pytest.raises(bmsd.BmsdError, match=said):
        call(log)


def test_the_keywords_of_learning_reach_the_pack():
    spec = pack_with("bmsd", {"learn": False, "full_voltage_v": 4.1})
    assert (spec.learn, spec.cell.digest) == (False, load_pack("bmsd", full_voltage_v=4.1).cell.digest)
    assert spec.cell.digest != load_pack("bmsd").cell.digest


def test_a_mistyped_keyword_is_named():
    with pytest.raises(TypeError, match='did you mean "cell_count"'):
        bmsd.Monitor("bmsd", cellcount=4)


def test_a_replay_tells_its_progress_where_there_is_no_terminal(log, monkeypatch, caplog):
    monkeypatch.setattr(recordings, "LINE_EVERY_S", 0.0)
    recording = Replay([log], [load_pack("bmsd", cell_count=6)])
    with caplog.at_level(logging.INFO, "bmsd"), recordings.progress(recording) as progressed:
        for _ in recording.play():
            progressed()
    assert re.fullmatch(r"Read [\d.]+ MB of [\d.]+ \(100 %\)\.", caplog.messages[-1])


def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    library("pandas")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/guides/python.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^bmsd (simulate .*)", page, re.MULTILINE)
    assert CliRunner().invoke(app, command.split()).exit_code == 0
    of_replay, of_monitor = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    exec(of_replay, {})
    assert re.search(r"discharge: [\d.]+ Wh, lowest cell 3\.\d+ V", capsys.readouterr().out)

    messages = to_messages(SimulatedPack(12).advance(20))

    def open_bus(**_):
        bus = real_bus("example", "virtual")
        with real_bus("example", "virtual", preserve_timestamps=True) as sender:
            for message in messages:
                sender.send(message)
        return bus

    real_bus = can.Bus
    monkeypatch.setattr(can, "Bus", open_bus)
    exec(of_monitor, {})
    assert re.search(r"SOC \d+% ± \d+%", capsys.readouterr().out)
