"""Recordings through the decoder and the monitor."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from bmsd.cli.init import init
from bmsd.documents import pack_document
from bmsd.errors import BmsdError
from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import load_pack
from bmsd.sim.pack import SimulatedPack
from harness.fault_trials import sensor_alarms
from tests.support import ROOT, shared

SPEC = load_pack("bmsd", cell_count=4)


@cache
def lines():
    """Ten minutes of a drive, as (seconds from its start, id, data)."""
    frames = SimulatedPack(4, faults=()).advance(600)
    stamps_s = (frames.time_s - frames.time_s[0]).tolist()
    return list(zip(stamps_s, frames.can_id.tolist(), map(bytes, frames.data[:, :8]), strict=True))


def write(path, frames, clock=lambda time_s: 1.7e9 + time_s, tail=""):
    path.write_text("".join(f"({clock(t):.6f}) can0 {i:03X}#{data.hex()}\n" for t, i, data in frames) + tail)
    return path


def replayed(*paths, spec=SPEC, span_s=None):
    replay = Replay(paths, [spec])
    list(replay.play(span_s=span_s))
    return replay.pipelines[0]


def assert_alike(one, other):
    found, wanted = one.monitor.snapshot(), other.monitor.snapshot()
    assert found.discharged_ah == pytest.approx(wanted.discharged_ah, rel=0.01)
    assert found.cells.soc == pytest.approx(wanted.cells.soc, abs=0.005)
    assert found.cells.r0_ohm == pytest.approx(wanted.cells.r0_ohm, rel=0.03)
    assert not any(found.alarms_raised.values())


@pytest.fixture
def clean(tmp_path):
    return replayed(write(tmp_path / "clean.log", lines()))


def test_a_log_gives_the_same_numbers_however_it_is_cut(tmp_path, clean):
    parts = [write(tmp_path / f"{k}.log", lines()[k : k + 1001]) for k in range(0, len(lines()), 1001)]
    for pipeline in (replayed(tmp_path / "clean.log", span_s=0.7), replayed(*reversed(parts))):
        assert pack_document(pipeline.monitor.snapshot()) == pack_document(clean.monitor.snapshot())


@pytest.mark.parametrize(
    ("clock", "told"),
    [
        (lambda t: t, 0),
        (lambda t: t - 5000, 1),
        (lambda t: t % 60, 1),
        (lambda t: (t + 4000) % (2**32 / 1e6), 1),
        (lambda t: (t + 86_100) % 86_400, 1),
        (lambda t: 1.7e9 + t - 7 * (t > 200) - 3600 * (t > 400), 1),
    ],
    ids=["from 0", "negative", "a minute", "32 bits", "midnight", "steps back"],
)
def test_a_log_s_clock_is_mended_and_that_is_said_once(tmp_path, clean, caplog, clock, told):
    assert_alike(replayed(write(tmp_path / "odd.log", lines(), clock)), clean)
    assert len(caplog.messages) == told


def test_short_frames_are_counted_and_dropped_and_padded_ones_are_read(tmp_path, clean):
    frames = [(t, i, data[:3] if k % 50 == 0 else data) for k, (t, i, data) in enumerate(lines())]
    short = replayed(write(tmp_path / "short.log", frames))
    assert short.counts.short == len(lines()[::50])
    assert_alike(short, clean)
    padded = write(tmp_path / "padded.log", [(t, i, data + bytes(4)) for t, i, data in lines()])
    padded.write_text(padded.read_text().replace("#", "##0"))
    assert_alike(replayed(padded), clean)


def test_a_cut_last_line_is_named_and_the_rest_is_used(tmp_path, clean, caplog):
    assert_alike(replayed(write(tmp_path / "cut.log", lines(), tail="(1700000600.1) can0 301#000")), clean)
    assert f"line {len(lines()) + 1}" in caplog.text


def test_a_log_with_none_of_the_pack_s_frames_is_no_success(tmp_path):
    with pytest.raises(BmsdError, match=r"other\.log: no reading of the pack"):
        replayed(write(tmp_path / "other.log", [(t, 0x123, data) for t, _, data in lines()]))


def test_a_pack_that_falls_silent_on_a_busy_bus_is_stale(tmp_path):
    frames = [(t, i if t < 300 else 0x123, data) for t, i, data in lines()]
    assert replayed(write(tmp_path / "asleep.log", frames)).monitor.snapshot().status == "stale"


@pytest.mark.slow
def test_a_car_s_table_replays_from_a_drafted_pack_file(tmp_path):
    table = shared("data/cells/ev_pack_car1/field_ambient.csv.gz")
    init(120, None, [table], tmp_path / "car.toml")
    replay = Replay([table], [load_pack(tmp_path / "car.toml")], sample_every_s=600)
    list(replay.play())
    monitor = replay.pipelines[0].monitor
    assert sensor_alarms(monitor) == {}
    assert np.median([abs(sample.soc - sample.bms_soc) for sample in monitor.take_samples()]) < 0.05
    assert 90 < monitor.snapshot().capacity_ah < 130


def test_a_pack_that_was_tried_out_compiles_nothing_more():
    """A kernel that is first called hours later would hold up a live pack for seconds."""
    program = """
import sys
from bmsd.documents import pack_document
from bmsd.monitor.pipeline import try_out
from tests.monitor.rig import Rig

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("bmsd.") and ".sim" not in name]
    kernels = {each for module in modules for each in vars(module).values() if hasattr(each, "py_func")}
    return sorted(each.py_func.__name__ for each in kernels for _ in each.signatures)

rig = Rig(4, period_s=10, faults=None)
try_out(rig.spec)
before = loaded()
rig.run(3600).run(3600, 0.0).monitor.tick(int(rig.pack.time_s) + 100)
pack_document(rig.monitor.snapshot()), rig.monitor.use(), rig.monitor.save()
assert before == loaded() != [], (before, loaded())
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)
