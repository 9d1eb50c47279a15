"""Whatever logs a state is given, and in however many runs, it counts each moment once and says what it left out."""

import dataclasses
import json
from functools import cache

import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus import source
from bmsd.bus.frames import concatenate
from bmsd.bus.recorder import write_log
from bmsd.monitor import coverage, fingerprints
from bmsd.monitor.coverage import Coverage
from bmsd.monitor.pipeline import Pipeline, Replay
from bmsd.packfile.spec import load_pack
from bmsd.service.packs import ServedPack
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store

SPEC = load_pack("bmsd", cell_count=4)
CURRENT_A, DATE_S, NEW_YEAR_S = 36.0, 1.7e9, 1_577_836_800.0
AH_A_SECOND = CURRENT_A / 3600
TABLE_PACK = """cell_count = 2
cell_model = "generic-nmc"
capacity_ah = 60
[signals]
current = { signal = "amps", positive = "discharge" }
cell_voltage = "cell{n}_v"
"""


@cache
def drive(seed=0):
    """Five minutes at a steady current, from 0 s."""
    pack = SimulatedPack(4, seed, faults=())
    pack.hold_current(CURRENT_A)
    frames = pack.advance(300)
    return dataclasses.replace(frames, time_s=frames.time_s - frames.time_s[0])


def part(since_s, until_s, clock_s=DATE_S, seed=0):
    frames = drive(seed)
    frames = frames[(frames.time_s >= since_s) & (frames.time_s < until_s)]
    return dataclasses.replace(frames, time_s=frames.time_s + clock_s)


class State:
    """Runs of a replay, each going on from the one before."""

    def __init__(self, folder):
        self.folder, self.saved, self.specs = folder, {}, [SPEC]

    def replay(self, *logs, **options):
        """A log is frames, or a table's text."""
        paths = [self.folder / f"{k}.log" for k in range(len(logs))]
        for path, log in zip(paths, logs, strict=True):
            path.write_text(log) if isinstance(log, str) else write_log(path, [log])
        replay = Replay(paths, self.specs, **options)
        for pipeline in replay.pipelines:
            if pipeline.spec.name in self.saved:
                pipeline.restore(self.saved[pipeline.spec.name])
        return replay

    def keep(self, replay):
        self.saved |= {
            each.spec.name: json.loads(json.dumps(each.save(), allow_nan=False)) for each in replay.pipelines
        }
        self.counted_s = [round(each.monitor.snapshot().discharged_ah / AH_A_SECOND, 3) for each in replay.pipelines]
        return self.counted_s[0]

    def run(self, *logs, **options):
        """Gives the seconds of discharge that the first pack has counted in all."""
        list((replay := self.replay(*logs, **options)).play())
        return self.keep(replay)


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 20_011)  # so that a log has many batches
    return State(tmp_path)


def about(seconds):
    return pytest.approx(seconds, rel=0.012)


ALL, FIRST, SECOND, LATE = (0, 300), (0, 150), (150, 300), (100, 300)


@pytest.mark.parametrize("clock_s", [DATE_S, 0.0], ids=["dated", "undated"])
@pytest.mark.parametrize(
    "runs",
    [
        [[ALL], [ALL]],
        [[ALL, ALL]],
        [[FIRST], [ALL]],
        [[ALL], [FIRST]],
        [[ALL], [SECOND]],
        [[FIRST], [LATE]],
        [[FIRST, LATE]],
        [[FIRST], [LATE], [ALL]],
        [[FIRST], [(150, 200)], [(200, 300)], [ALL]],
        [[FIRST, ALL, SECOND]],
        [[FIRST], [FIRST, SECOND], [FIRST, SECOND]],
    ],
    ids=str,
)
def test_what_is_given_again_is_counted_once(state, caplog, runs, clock_s):
    for logs in runs:
        counted_s = state.run(*(part(*span, clock_s) for span in logs))
    assert counted_s == about(300)
    assert "was already counted, and is skipped" in caplog.text
    assert "left out" not in caplog.text
    assert "steps back" not in caplog.text


def test_random_overlapping_logs_count_the_time_that_they_cover(state):
    random = np.random.default_rng(0)
    for _ in range(10):
        state.saved, end_s = {}, 0
        while end_s < 300:
            since_s = random.integers(max(end_s - 3, 1))
            end_s = max(end_s, until_s := min(since_s + random.integers(20, 200), 300))
            assert state.run(part(since_s, until_s)) == pytest.approx(end_s, abs=4)


def test_logs_that_follow_each_other_lose_no_frame_and_cause_no_warning(state, caplog):
    frames, fed = part(*ALL), 0
    for log in (frames[:1001], frames[1001:]):
        list((replay := state.replay(log)).play())
        state.keep(replay)
        fed += replay.pipelines[0].counts.frames
    assert (fed, caplog.messages) == (len(frames), [])


@pytest.mark.parametrize("before", [[SECOND], [(0, 50), (250, 300)]], ids=["before the state", "in a gap of it"])
def test_an_older_log_that_was_never_seen_is_named_with_the_way_to_rebuild(state, caplog, before):
    counted_s = state.run(*(part(*span) for span in before))
    assert state.run(part(60, 140)) == counted_s
    [message] = caplog.messages
    assert "from 2023-11-14 22:14:20 UTC to 2023-11-14 22:15:39 UTC is left out" in message
    assert "replay all the logs together into a new --state-dir" in message


@pytest.mark.parametrize("clock_s", [DATE_S, 0.0], ids=["dated", "undated"])
def test_a_log_that_begins_before_the_state_and_ends_after_it_adds_its_end(state, caplog, clock_s):
    state.run(part(100, 200, clock_s))
    assert state.run(part(*ALL, clock_s)) == about(200)
    assert ["left out" in message for message in caplog.messages] == [True, False]


@pytest.mark.parametrize("clock_s", [0.0, NEW_YEAR_S + 5])
@pytest.mark.parametrize("at_once", [False, True])
def test_logs_whose_clocks_start_alike_follow_each_other(state, caplog, clock_s, at_once):
    same_start = concatenate([part(0, 20, clock_s), part(20, 100, clock_s, seed=3)])
    logs = [part(0, 100, clock_s, seed) for seed in range(3)] + [same_start]
    for run in [logs] if at_once else [[log] for log in logs]:
        counted_s = state.run(*run)
    assert counted_s == pytest.approx(400, rel=0.02)
    assert "skipped" not in caplog.text
    assert state.run(*logs) == counted_s


def test_a_log_without_timestamps_is_known_again(state):
    counted_s = state.run(part(*ALL), rate_hz=(rate_hz := len(drive()) / 300))
    assert state.run(part(*ALL), rate_hz=rate_hz) == counted_s == about(300)


def test_a_long_log_is_known_by_as_much_as_memory_holds(state, monkeypatch):
    monkeypatch.setattr(fingerprints, "MAX_COMPARED", 500)
    state.run(part(*FIRST, 0))
    assert state.run(part(*ALL, 0)) == about(300)


def test_a_clock_that_stepped_back_neither_bars_the_next_log_nor_counts_twice(state):
    stepped = concatenate([part(0, 100), part(100, 200, DATE_S - 90)])
    assert state.run(stepped) == state.run(stepped) == about(200)
    assert state.run(part(200, 300, DATE_S - 90)) == about(300)


def test_a_stray_stamp_far_ahead_neither_bars_the_next_log_nor_ends_the_skipping(state):
    first, late = part(*FIRST), part(*LATE)
    first.time_s[-1] = late.time_s[10] = 2 * DATE_S
    state.run(first)
    assert state.run(late) == about(300)


def test_a_run_that_is_stopped_has_counted_what_it_fed_and_not_what_it_read(state):
    replay = state.replay(part(*ALL))
    for batch in list(replay.batches(span_s=7))[:12]:
        replay.feed(batch)
    assert 50 < state.keep(replay) < 100
    assert state.run(part(*ALL)) == about(300)


def other_pack(frames):
    return dataclasses.replace(frames, can_id=frames.can_id + np.uint32(0x100))


def test_each_pack_skips_only_what_it_has_counted_itself(state):
    both = concatenate([part(*ALL), other_pack(part(*ALL))])
    both = both[both.time_s.argsort(kind="stable")]
    state.run(both[: len(both) // 2])
    state.specs = [SPEC, load_pack("bmsd", cell_count=4, name="other", id_offset=0x100)]
    state.run(both)
    assert state.counted_s == about([300, 300])


def test_another_buss_log_of_the_same_time_covers_nothing(state, caplog):
    assert state.run(other_pack(part(*ALL)), part(*ALL)) == about(300)
    assert "skipped" not in caplog.text
    with pytest.raises(BmsdError, match=f"none of {len(drive()):,} frames has one of its ids"):
        state.run(other_pack(part(*ALL)))


def test_what_a_daemon_has_heard_is_counted(state, caplog):
    served = ServedPack(Pipeline(SPEC), store := Store(None))
    for since_s in range(0, 150, 10):
        served.feed(part(since_s, since_s + 10))
    served.checkpoint()
    state.saved = {SPEC.name: store.saved(SPEC.name)}
    assert state.run(part(*ALL)) == about(300)
    assert "left out" not in caplog.text


def test_a_state_that_kept_no_record_skips_up_to_its_end(state):
    state.run(part(*FIRST))
    del state.saved[SPEC.name]["coverage"]
    assert state.run(part(*ALL)) == about(300)


def table(since_s, until_s, clock_s, order=1):
    rows = [f"{clock_s + k:.0f},{CURRENT_A},{3.8 - k / 9000:.5f},{3.81 - k / 7000:.5f}\n" for k in range(301)]
    return "time_s,amps,cell1_v,cell2_v\n" + "".join(rows[since_s : until_s + 1][::order])


@pytest.fixture
def tables(state):
    (state.folder / "pack.toml").write_text(TABLE_PACK)
    state.specs = [load_pack(state.folder / "pack.toml")]
    return state


@pytest.mark.parametrize("clock_s", [DATE_S, 0.0], ids=["dated", "undated"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_tables_are_counted_once_too(tables, clock_s, order):
    first, late, whole = (table(*span, clock_s, order) for span in (FIRST, LATE, ALL))
    for runs in ([[first], [whole], [whole]], [[first, late]], [[first, whole, late]]):
        tables.saved = {}
        assert [tables.run(*logs) for logs in runs][-1] == about(300)


def test_a_table_whose_last_number_was_cut_is_known_once_it_has_grown(tables):
    tables.run(table(*FIRST, 0)[:-3])
    assert tables.run(table(*ALL, 0)) == about(300)


def test_a_table_that_the_end_of_summer_time_set_back_does_not_bar_the_next(tables, caplog):
    tables.run(table(0, 100, DATE_S) + table(101, 200, DATE_S - 60).partition("\n")[2])
    assert tables.run(table(201, 300, DATE_S - 60)) == about(300)
    assert "skipped" not in caplog.text


def test_the_record_is_bounded_and_forgets_the_shortest_gaps_and_the_oldest_logs(state, monkeypatch):
    monkeypatch.setattr(coverage, "MAX_SPANS", 3)
    monkeypatch.setattr(coverage, "MAX_UNDATED_LOGS", 2)
    covered = Coverage()
    for hour in (0, 10, 12, 20):
        covered.add_times(DATE_S + 3600 * hour + np.arange(5.0))
    assert covered.covers(DATE_S + 3600 * np.array([0, 5, 11, 15, 20])).tolist() == [True, False, True, False, True]
    state.run(*(part(0, 20 + seed, 0, seed) for seed in range(3)))
    assert [round(log[-1]) for log in state.saved[SPEC.name]["coverage"]["logs"]] == [21, 22]
