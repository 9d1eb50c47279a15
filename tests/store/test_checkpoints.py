import math
import shutil
import sqlite3
import threading

import pytest

from bmsd import BmsdError
from bmsd.snapshot.alarm import Alarm
from bmsd.store import Archive, Store, tables
from bmsd.store import store as store_module
from bmsd.store.disk import Disk
from bmsd.store.history import Query
from tests.store.samples import samples
from tests.support import wait_for


def saved_on_disk(folder, wanted, pack="van"):
    wait_for(lambda: Archive(folder).saved(pack) == wanted)


def test_each_pack_gets_its_last_checkpoint_back_exactly(tmp_path):
    odd = "Zoë's '); DROP TABLE history; --"
    with Store(tmp_path) as store:
        assert store.saved("van") is None
        store.checkpoint("van", {"soc": 0.1})
        store.checkpoint("van", {"soc": 0.1 + 0.2, "unknown": math.inf})
        store.checkpoint(odd, {"soc": 1e-300})
    with Store(tmp_path) as store:
        assert store.saved("van") == {"soc": 0.1 + 0.2, "unknown": math.inf}
        assert store.saved(odd) == {"soc": 1e-300}
    assert Archive(tmp_path).packs() == [odd, "van"]


def test_a_pack_that_is_left_out_for_a_while_keeps_its_state(tmp_path):
    with Store(tmp_path) as store:
        store.checkpoint("van", {"n": 1})
    for n in range(3):
        with Store(tmp_path) as store:
            store.checkpoint("boat", {"n": n})
    assert Archive(tmp_path).saved("van") == {"n": 1}


@pytest.mark.parametrize("name", ["with space", "what?mode=ro#x", "100%25", "zustände"])
def test_the_folder_may_have_any_name(tmp_path, name):
    with Store(tmp_path / "made" / name) as store:
        store.checkpoint("van", {"n": 1})
    assert Archive(tmp_path / "made" / name).saved("van") == {"n": 1}


def test_a_checkpoint_that_has_not_changed_is_not_written(tmp_path):
    with Store(tmp_path) as store:
        store.checkpoint("van", {"n": 1})
        saved_on_disk(tmp_path, {"n": 1})
        watcher = sqlite3.connect(tmp_path / "bmsd.db")
        before = watcher.execute("PRAGMA data_version").fetchone()
        store.checkpoint("van", {"n": 1})
    assert watcher.execute("PRAGMA data_version").fetchone() == before
    watcher.close()


def test_a_write_that_fails_half_way_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("power is going")

    with Store(tmp_path) as store:
        store.checkpoint("van", {"n": 1})
        saved_on_disk(tmp_path, {"n": 1})
        monkeypatch.setattr(tables, "add_alarms", fail)
        store.add("van", samples(3), [Alarm("imbalance", None, "", 1, 2)])
        store.checkpoint("van", {"n": 2})
        wait_for(lambda: store.problem)
        archive = Archive(tmp_path)
        assert (archive.saved("van"), len(archive.history("van", Query()).time_s)) == ({"n": 1}, 0)


def test_a_second_store_is_kept_out_until_the_first_closes(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "state")
    with Store(tmp_path / "state"), pytest.raises(BmsdError, match="another bmsd is using this state folder"):
        Store(tmp_path / "link")
    with Store(tmp_path / "link") as store:
        assert store.problem is None


@pytest.mark.parametrize("below", ["", "deeper"])
def test_a_file_in_place_of_the_folder_is_refused(tmp_path, below):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(BmsdError, match="a file, where the state folder should be"):
        Store(tmp_path / "notes" / below)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_folder_deleted_under_a_running_store_is_made_and_locked_again(tmp_path):
    folder = tmp_path / "state"
    with Store(folder) as store:
        store.checkpoint("boat", {"n": 7})
        saved_on_disk(folder, {"n": 7}, "boat")
        shutil.rmtree(folder)
        store.checkpoint("van", {"n": 1})
        wait_for((folder / "bmsd.db").exists)
        with pytest.raises(BmsdError, match="another bmsd"):
            Store(folder)
    assert (Archive(folder).saved("van"), Archive(folder).saved("boat")) == ({"n": 1}, {"n": 7})


def test_a_disk_that_hangs_holds_up_no_caller_and_shows_as_a_problem(tmp_path, monkeypatch):
    answer, write = threading.Event(), Disk.write
    with Store(tmp_path) as store:
        monkeypatch.setattr(Disk, "write", lambda *args: answer.wait() and write(*args))
        with monkeypatch.context() as patch:
            patch.setattr(store_module, "STUCK_S", 0.01)
            store.checkpoint("van", {"n": 1})
            assert "has not answered" in wait_for(lambda: store.problem)
        store.add("van", samples(5))
        store.checkpoint("van", {"n": 2})
        assert len(store.history("van", Query()).time_s) == 5
        answer.set()
    assert (Archive(tmp_path).saved("van"), store.problem) == ({"n": 2}, None)


def test_reading_a_folder_without_a_database_says_so_and_makes_none(tmp_path):
    with pytest.raises(BmsdError, match=r"holds no bmsd\.db"):
        Archive(tmp_path)
    with pytest.raises(BmsdError, match="cannot read it"):
        Archive(tmp_path / "absent")
    assert not list(tmp_path.iterdir())
