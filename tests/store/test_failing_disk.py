import contextlib
import errno
import random
import sqlite3

import pytest

from bmsd import BmsdError
from bmsd.snapshot.alarm import Alarm
from bmsd.store import Archive, Store, disk
from bmsd.store import store as store_module
from bmsd.store.documents import history_document
from bmsd.store.history import Query
from bmsd.store.schema import PAGE_BYTES
from tests.store.disks import files_limited_to
from tests.store.samples import START_S, samples
from tests.support import wait_for

ROWS = 300
ALARM = Alarm("over_voltage", 2, "Cell 2 is at 4.31 V", 5.0, 9.0)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(store_module, "RETRY_S", 0.01)


def state(n):
    return {"n": n, "filler": random.Random(n).randbytes(6000).hex()}


@pytest.fixture(scope="module")
def sound_database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for n in (1, 2):
        with Store(folder) as store:
            store.add("van", samples(ROWS // 2, start_s=START_S + n * 10_000), [ALARM])
            store.checkpoint("van", state(n))
    return (folder / "bmsd.db").read_bytes()


def test_what_gathers_while_writes_fail_is_served_and_then_saved(tmp_path, caplog):
    with Store(tmp_path) as store:
        with files_limited_to(0):
            store.add("van", samples(50), [ALARM])
            store.checkpoint("van", {"n": 1})
            wait_for(lambda: store.failed_writes > 3)
            problem, history, alarms = store.problem, store.history("van", Query()), store.past_alarms("van")
        assert str(tmp_path) in problem
        assert (len(history.time_s), alarms) == (50, [ALARM])
        wait_for(lambda: store.problem is None)
        archive = Archive(tmp_path)
        assert (archive.saved("van"), archive.past_alarms("van")) == ({"n": 1}, [ALARM])
        assert archive.history("van", Query()).time_s.tolist() == history.time_s.tolist()
    assert 1 <= caplog.text.count("Monitoring goes on") <= 2


def test_a_start_on_a_disk_that_takes_no_write_still_loads_what_was_learned(tmp_path, sound_database):
    (tmp_path / "bmsd.db").write_bytes(sound_database)
    with files_limited_to(0), Store(tmp_path) as store:
        found = store.saved("van"), len(store.history("van", Query()).time_s), bool(store.problem)
    assert found == (state(2), ROWS, True)


def test_what_was_learned_is_saved_where_there_is_no_room_for_the_history(tmp_path):
    with Store(tmp_path) as store, files_limited_to(100_000):
        store.add("van", samples(1500))
        store.checkpoint("van", {"n": 1})
        wait_for(lambda: store.failed_writes > 1)
        found = Archive(tmp_path).saved("van"), bool(store.problem)
    assert found == ({"n": 1}, True)


def test_state_that_could_not_be_read_at_the_start_is_not_replaced(tmp_path, sound_database, monkeypatch):
    def refuse(_):
        raise OSError(errno.EIO, "Input/output error")

    (tmp_path / "bmsd.db").write_bytes(sound_database)
    with monkeypatch.context() as patch:
        patch.setattr(disk, "FolderLock", refuse)
        store = Store(tmp_path)
        assert (store.saved("van"), "Input/output error" in store.problem) == (None, True)
    with store:
        store.checkpoint("van", {"learned": "nothing"})
        wait_for(lambda: "restart bmsd" in store.problem)
    assert Archive(tmp_path).saved("van") == state(2)


def overwritten(data, start, replacement):
    return data[:start] + replacement + data[start + len(replacement) :]


def with_newest_checkpoint_rotten(data):
    return overwritten(data, data.index(disk.checkpoints.encode(state(2))[-200:-100]), b"rot")


def with_a_history_page_zeroed(data):
    pages = [k for k in range(0, len(data), PAGE_BYTES) if data[k] == 13 and data.count(b"ok", k, k + PAGE_BYTES) > 3]
    return overwritten(data, pages[len(pages) // 2], bytes(PAGE_BYTES))


@pytest.mark.parametrize(
    ("damage", "learned", "least_rows"),
    [
        (lambda data: b"not a database at all" * 500, None, 0),
        (lambda data: bytes(len(data)), None, 0),
        (lambda data: data[:50], None, 0),
        (lambda data: data[:-8192], state(2), ROWS - 60),
        (with_newest_checkpoint_rotten, state(1), ROWS),
        (with_a_history_page_zeroed, state(2), ROWS - 60),
    ],
    ids=["text", "zeros", "header cut", "end cut", "checkpoint rotten", "page zeroed"],
)
def test_a_damaged_database_is_left_as_it_is_and_the_rest_is_rescued(
    tmp_path, sound_database, caplog, damage, learned, least_rows
):
    damaged = damage(sound_database)
    (tmp_path / "bmsd.db").write_bytes(damaged)
    with Store(tmp_path) as store:
        assert (store.saved("van"), store.problem, store.damaged_files) == (learned, None, 1)
        assert least_rows <= len(store.history("van", Query()).time_s) <= ROWS
        store.checkpoint("van", state(3))
    with Store(tmp_path) as store:
        assert (store.saved("van"), store.damaged_files) == (state(3), 1)
    assert (tmp_path / "bmsd.db").read_bytes() == damaged
    assert caplog.text.count("is damaged") == 1


@pytest.mark.parametrize("seed", range(40))
def test_random_damage_never_stops_a_start_nor_gives_a_false_checkpoint(tmp_path, sound_database, seed):
    chance = random.Random(seed)
    damaged = sound_database
    for _ in range(chance.choice([1, 3, 30])):
        # From byte 72 on: before it stand the version and the mark of ownership, which have their own tests.
        start = chance.randrange(72, chance.choice([PAGE_BYTES, len(damaged)]))
        damaged = overwritten(damaged, start, chance.randbytes(chance.choice([1, 4, 512])))
    (tmp_path / "bmsd.db").write_bytes(damaged)
    with Store(tmp_path) as store:
        assert store.saved("van") in (state(1), state(2), None)
        history_document("van", 1, store.history("van", Query(), slice(1, 2)))
        store.past_alarms("van")
        store.add("van", samples(3), [ALARM])
        store.checkpoint("van", state(3))
    with Store(tmp_path) as store:
        assert (store.saved("van"), store.problem) == (state(3), None)
        assert len(store.history("van", Query(until_s=START_S + 20, since_s=START_S)).time_s) == 3


def test_damage_that_appears_while_running_starts_a_new_database(tmp_path, sound_database):
    (tmp_path / "bmsd.db").write_bytes(sound_database)
    with Store(tmp_path) as store:
        with (tmp_path / "bmsd.db").open("r+b") as file:
            file.write(with_a_history_page_zeroed(sound_database))
        store.history("van", Query())
        wait_for(lambda: store.damaged_files)
    assert Archive(tmp_path).saved("van") == state(2)
    assert len(Archive(tmp_path).history("van", Query()).time_s) >= ROWS - 60


def test_the_log_of_an_emptied_database_is_kept(tmp_path):
    (tmp_path / "bmsd.db").touch()
    (tmp_path / "bmsd.db-wal").write_bytes(b"the last commits" * 100)
    with Store(tmp_path) as store:
        assert (store.problem, store.damaged_files) == (None, 1)
    assert (tmp_path / "bmsd.db-wal").read_bytes() == b"the last commits" * 100


def test_a_dying_card_is_not_filled_with_copies(tmp_path):
    names = ["bmsd.db", *(f"bmsd-{n}.db" for n in range(2, disk.MAX_DATABASES + 1))]
    for name in names:
        (tmp_path / name).write_bytes(b"garbage" * 100)
    with Store(tmp_path) as store:
        assert "replace the disk" in store.problem
    assert sorted(path.name for path in tmp_path.glob("*.db")) == sorted(names)


def test_a_reader_names_damage(tmp_path):
    (tmp_path / "bmsd.db").write_bytes(b"garbage" * 100)
    with pytest.raises(BmsdError, match=r"bmsd\.db: damaged"):
        Archive(tmp_path).packs()


@pytest.mark.parametrize(
    ("change", "message"),
    [("PRAGMA user_version = 99", "written by a newer bmsd"), ("PRAGMA application_id = 0", "another program's")],
)
def test_a_newer_or_foreign_database_is_refused_and_untouched(tmp_path, sound_database, change, message):
    path = tmp_path / "bmsd.db"
    path.write_bytes(sound_database)
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute(change)
    before = path.read_bytes()
    for opening in (Store, Store, lambda folder: Archive(folder).packs()):
        with pytest.raises(BmsdError, match=message):
            opening(tmp_path)
    assert path.read_bytes() == before
