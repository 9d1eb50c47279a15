"""However history is thinned, a point has the extremes of all samples since the point before."""

import contextlib
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from bmsd.life_documents import lifetime_document
from bmsd.snapshot.episode import Episode
from bmsd.snapshot.peaks import Peaks
from bmsd.store import Archive, Store, store
from bmsd.store.history import Query
from tests.store.samples import START_S, sample
from tests.store.test_versions import SAVED_TOTALS_AH, restored

TIMES_S = START_S + np.concatenate([0.5 * np.arange(100), 60 + 7.0 * np.arange(1500)])
PEAKS = np.random.default_rng(5).uniform(1, 100, (len(TIMES_S), 5))


def assert_kept(history):
    starts = np.searchsorted(TIMES_S, [-np.inf, *history.time_s[:-1]], "right")
    expected = [np.minimum.reduceat(PEAKS[:, 0], starts), *np.maximum.reduceat(PEAKS[:, 1:], starts).T]
    assert np.array_equal([history.pack[name] for name in Peaks._fields], expected)


@pytest.mark.parametrize("where", ["disk", "memory"])
def test_thinning_by_age_and_by_a_querys_step_keeps_them(tmp_path, monkeypatch, where):
    monkeypatch.setattr(store, "BACKLOG_BYTES", 200_000 if where == "memory" else 64e6)
    with contextlib.ExitStack() as stack:
        for part in np.split(np.arange(len(TIMES_S)), [301, 340, 900] if where == "disk" else []):
            stack.close()
            kept = stack.enter_context(Store(tmp_path if where == "disk" else None, history_mb=0.5))
            kept.add("van", [sample(TIMES_S[k], peaks=Peaks(*PEAKS[k].tolist())) for k in part])
            kept.checkpoint("van", {})
    reader = Archive(tmp_path) if where == "disk" else kept
    finest = reader.history("van", Query(step_s=1))
    assert 30 < len(finest.time_s) < 400
    assert_kept(finest)
    assert_kept(reader.history("van", Query(step_s=900)))


def episode(start_s, end_s):
    return Episode("charge", start_s, end_s, 2.0, 30.0, 0.1, 0.2, 0.03, Peaks(3.1, 4.1, 30.0, 0.0, 9.0))


def test_episodes_outlive_a_restart_and_are_listed_once(tmp_path):
    with Store(tmp_path) as kept:
        kept.add("van", episodes=[episode(0.0, 10.0), episode(20.0, 30.0)])
    with Store(tmp_path) as kept:
        kept.add("van", episodes=[episode(20.0, 30.0), episode(40.0, 55.0)])
        going_on = [episode(40.0, 50.0), episode(60.0, 70.0)]
        assert [each.end_s for each in kept.episodes("van", Query(), going_on)] == [10, 30, 55, 70]
        assert kept.episodes("van", Query(30, 45), going_on) == [episode(20.0, 30.0), episode(40.0, 55.0)]
    assert len(Archive(tmp_path).episodes("van")) == 3


def test_a_released_database_opens_with_its_past_unknown(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "bmsd.db")) as database:
        database.executescript(Path(__file__).with_name("version_1.sql").read_text())
    with Store(tmp_path) as kept:
        kept.add("van", [sample(START_S + 30, peaks=Peaks(peak_discharge_a=99.0))], episodes=[episode(0.0, 10.0)])
    archive = Archive(tmp_path)
    peaks_a = archive.history("van", Query()).pack["peak_discharge_a"]
    assert np.array_equal(peaks_a, [np.nan, np.nan, np.nan, 99], equal_nan=True)
    assert archive.episodes("van") == [episode(0.0, 10.0)]
    monitor = restored(archive.saved("van")).monitor
    life = lifetime_document(monitor.snapshot(), monitor.use().tally, monitor.leaks())
    assert {life[name] for name in ("since_s", "discharged_wh", "deep_discharges", "hot_s", "time_by_soc")} == {None}
    cycles = sum(SAVED_TOTALS_AH) / 200
    assert (life["uncounted_cycles"], life["equivalent_full_cycles"]) == pytest.approx((cycles, cycles), abs=0.001)
