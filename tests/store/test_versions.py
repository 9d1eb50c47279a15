"""version_1.sql is a dump of a database as the first release wrote it. It stands for users' files: never remake it."""

import contextlib
import sqlite3
from pathlib import Path

import pytest

from bmsd.monitor.pipeline import Pipeline
from bmsd.packfile.spec import load_pack
from bmsd.sim.pack import SimulatedPack
from bmsd.snapshot.alarm import Alarm
from bmsd.store import Archive, Store, schema
from bmsd.store.documents import history_document
from bmsd.store.history import Query
from tests.store.samples import START_S, samples

SAVED_TOTALS_AH = (173.982, 149.604)
SAVED_ALARMS = [("high_resistance", 1), ("low_capacity", 1)]
SAVED_SOC = [0.5404, 0.4815, 0.5407, 0.5425]
SAVED_R0_MOHM = [1.276, 1.692, 1.273, 1.290]
SAVED_CAPACITY_AH = [95.12, 81.48, 94.96, 96.07]
SAVED_CAPACITY_STD_AH = [5.46, 4.88, 5.49, 5.15]

ADDED = ("ALTER TABLE history ADD COLUMN power_w REAL", "UPDATE history SET power_w = current_a * voltage_v")


@pytest.fixture
def folder(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "bmsd.db")) as database:
        database.executescript(Path(__file__).with_name("version_1.sql").read_text())
    return tmp_path


def ask(folder, query):
    with contextlib.closing(sqlite3.connect(folder / "bmsd.db")) as database:
        return database.execute(query).fetchall()


def assert_whole(reader):
    pack = history_document("van", None, reader.history("van", Query()))["points"]
    cell = history_document("van", 3, reader.history("van", Query(), slice(3, 4)))["points"]
    assert [point["time_s"] - START_S for point in pack] == [point["time_s"] - START_S for point in cell] == [0, 10, 20]
    assert (pack[2]["soc"], pack[2]["max_cell_voltage_v"], pack[2]["bms_soc"]) == (0.5, 3.703, None)
    assert list(cell[2].values())[1:] == ["ok", 12.5, 3.703, 23, 0.5, 0.01, 0.00123, 4.5e-6, -0.02, 97, 1.5, 0.03]
    assert reader.past_alarms("van") == [
        Alarm("imbalance", None, "Zoë's", 3, 4),
        Alarm("over_voltage", 2, "High", 1, 2),
    ]
    restored(reader.saved("van"))


def restored(saved):
    """A pipeline with what any later release must keep, whatever its filter and its library cells have become."""
    pipeline = Pipeline(load_pack("bmsd", cell_count=4, capacity_ah=100, cell_model="generic-nmc"))
    pipeline.monitor.restore(saved)
    snapshot = pipeline.monitor.snapshot()
    assert snapshot.status == "stale"
    assert (snapshot.discharged_ah, snapshot.charged_ah) == pytest.approx(SAVED_TOTALS_AH, abs=0.001)
    assert [(alarm.kind, alarm.cell) for alarm in snapshot.alarms] == SAVED_ALARMS
    assert snapshot.cells.soc == pytest.approx(SAVED_SOC, abs=0.002)
    assert 1000 * snapshot.cells.r0_ohm == pytest.approx(SAVED_R0_MOHM, abs=0.001)
    assert snapshot.cells.capacity_ah == pytest.approx(SAVED_CAPACITY_AH, abs=0.01)
    assert snapshot.cells.capacity_std_ah == pytest.approx(SAVED_CAPACITY_STD_AH, abs=0.01)
    return pipeline


@pytest.mark.parametrize("changed", ["filter", "cell model", "both"])
def test_a_release_with_another_filter_or_cell_model_goes_on_from_the_estimates(folder, changed):
    saved = Archive(folder).saved("van")
    if changed != "cell model":
        saved["bank"] |= {"layout": "another", "states": ""}
    if changed != "filter":
        saved["bank"]["cell"] = saved["cell"]["digest"] = "another"
    pipeline, simulated = restored(saved), SimulatedPack(4, capacity_ah=100, cell_model="generic-nmc")
    simulated.hold_current(0)
    pipeline.feed(simulated.advance(120))
    snapshot = pipeline.monitor.snapshot()
    assert snapshot.status == "ok"
    assert snapshot.cells.soc == pytest.approx(simulated.truth().soc, abs=0.1)
    assert snapshot.cells.capacity_ah == pytest.approx(SAVED_CAPACITY_AH, rel=0.03)


def test_a_version_1_database_opens_whole(folder):
    assert_whole(Archive(folder))
    with Store(folder) as store:
        assert (store.problem, store.damaged_files) == (None, 0)
        assert_whole(store)


def test_once_migrated_it_keeps_an_alarms_id_severity_worst_and_acknowledgement(folder):
    alarm = Alarm("under_voltage", 1, "Low", 5.0, 9.0, "shared", critical=True, worst=1.28, acknowledged_s=7.0)
    with Store(folder) as store:
        store.add("van", alarm_events=[alarm])
    newest, *older = Archive(folder).past_alarms("van")
    assert newest == alarm
    assert [(each.id, each.severity, each.worst, each.acknowledged_s) for each in older] == [
        ("imbalance-3", "info", None, None),
        ("over_voltage-1-2", "warning", None, None),
    ]


def test_migrating_it_gives_the_schema_of_a_new_one(folder, tmp_path_factory):
    new = tmp_path_factory.mktemp("new")
    for each in (folder, new):
        Store(each).close()
    assert ask(folder, "SELECT sql FROM sqlite_master ORDER BY name") == ask(
        new, "SELECT sql FROM sqlite_master ORDER BY name"
    )


def test_a_later_release_reads_it_untouched_and_migrates_it_once(folder, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, ADDED))
    before = (folder / "bmsd.db").read_bytes()
    assert_whole(Archive(folder))
    assert (folder / "bmsd.db").read_bytes() == before
    for _ in range(2):
        with Store(folder) as store:
            assert store.problem is None
            assert_whole(store)
    assert ask(folder, "SELECT DISTINCT round(power_w, 3) FROM history") == [(185.075,)]
    assert ask(folder, "PRAGMA user_version") == [(len(schema.MIGRATIONS),)]


def test_a_migration_that_fails_changes_nothing(folder, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, (*ADDED, "SELECT * FROM nothing_at_all")))
    tables = ask(folder, "SELECT sql FROM sqlite_master")
    with Store(folder) as store:
        store.add("van", samples(1))
        assert store.problem
    assert (ask(folder, "SELECT sql FROM sqlite_master"), ask(folder, "PRAGMA user_version")) == (tables, [(1,)])
    assert [path.name for path in folder.glob("*.db")] == ["bmsd.db"]
