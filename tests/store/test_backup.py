"""`bmsd state`, beside a store that is open or was killed."""

import json
import os
import shutil
import sqlite3
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bmsd import BmsdError
from bmsd.cli.app import app
from bmsd.monitor.monitor import Monitor
from bmsd.store import Archive, Store, leftovers
from bmsd.store.history import Query
from tests.monitor.rig import Rig
from tests.store.samples import START_S, samples, waiting
from tests.support import shared, wait_for


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def state(*args):
    result = CliRunner().invoke(app, ["state", *map(str, args)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def learn(store, day):
    """Five more samples and a checkpoint, on disk."""
    store.add("van", samples(5, start_s=START_S + 86_400 * day))
    writes = store.writes
    store.checkpoint("van", {"day": day})
    wait_for(lambda: store.writes > writes)


def held(place):
    archive = Archive(Path(place))
    return archive.saved("van")["day"], len(archive.history("van", Query(step_s=10)).time_s)


@pytest.fixture
def killed():
    """A backup of day 1, and the folder as a power cut left it on day 2: with all of it in the log."""
    with Store(Path("running")) as store:
        learn(store, 1)
        state("backup", "day1.db", "--state-dir", "running")
        learn(store, 2)
        shutil.copytree("running", "state")
    assert Path("state/bmsd.db-wal").stat().st_size


def test_a_backup_is_one_file_with_what_was_still_in_the_log(killed):
    assert held("day1.db") == (1, 5)
    assert sorted(os.listdir()) == ["day1.db", "running", "state"]


def test_a_restore_goes_before_a_leftover_log_and_keeps_what_it_replaces(killed):
    shutil.copy("running/bmsd.db", "state/bmsd-2.db")
    state("restore", "day1.db", "--state-dir", "state")
    with Store(Path("state")) as store:
        assert (store.saved("van"), store.problem, store.damaged_files) == ({"day": 1}, None, 0)
        learn(store, 3)
    assert held("state") == (3, 10)
    assert held("state/before-restore-1/bmsd.db") == (2, 10)


def test_a_copy_of_a_folder_is_restored_with_its_log_through_a_link(killed):
    Path("private").mkdir()
    os.symlink("private", "link")
    state("restore", "state", "--state-dir", "link")
    state("backup", "again.db", "--state-dir", "link")
    assert held("private") == held("again.db") == (2, 10)


def test_a_restore_is_refused_while_a_daemon_has_the_folder(killed):
    with Store(Path("state")), pytest.raises(BmsdError, match="stop it, restore, and start it again"):
        state("restore", "day1.db", "--state-dir", "state")
    assert held("state") == (2, 10)


def newer(path):
    with sqlite3.connect(path) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (lambda path: path.write_text("cell_count = 4\n" * 100), "no state of bmsd"),
        (lambda path: path.write_text(""), "empty"),
        (newer, "newer bmsd"),
        (lambda path: (path.unlink(), path.symlink_to("private/bmsd")), "A copy of a link holds no state"),
    ],
)
def test_a_bad_backup_changes_nothing(killed, spoil, said):
    spoil(Path("day1.db"))
    before = {path: path.read_bytes() for path in Path("state").iterdir()}
    with pytest.raises(BmsdError, match=said):
        state("restore", "day1.db", "--state-dir", "state")
    assert {path: path.read_bytes() for path in Path("state").iterdir()} == before


def test_a_state_is_not_restored_onto_itself(killed):
    with pytest.raises(BmsdError, match="itself"):
        state("restore", "state/bmsd.db", "--state-dir", "state")


def test_an_earlier_backup_is_kept_even_under_the_databases_name(killed):
    os.rename("day1.db", "bmsd.db")
    state("backup", "bmsd.db", "--state-dir", "state")
    assert (held("bmsd.db"), held("bmsd.db.bak")) == ((2, 10), (1, 5))


def test_a_backup_copied_back_by_hand_is_used(killed, caplog):
    shutil.copy("day1.db", "state/bmsd.db")
    with pytest.raises(BmsdError, match="beside the log of the database that it replaced"):
        state("show", "--state-dir", "state")
    with Store(Path("state")) as store:
        assert store.saved("van") == {"day": 1}
    assert "bmsd.db-wal.stale" in caplog.text
    assert held("state") == (1, 5)


@pytest.mark.parametrize("copied", [False, True])
def test_a_database_that_was_copied_over_after_its_log_is_warned_of(killed, copied, caplog, monkeypatch):
    monkeypatch.setattr(leftovers, "COPIED_LATER_S", 0)
    database, log = Path("state/bmsd.db"), Path("state/bmsd.db-wal")
    first, last = (log, database) if copied else (database, log)
    wait_for(lambda: last.touch() or last.stat().st_ctime > first.stat().st_ctime)
    Store(Path("state")).close()
    assert ("bmsd state restore" in caplog.text) == copied


def test_show_tells_each_pack_of_the_daemons_usual_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    rig = Rig().run(360, 30)
    with Store(Path("state")) as store:
        store.add("van", samples(5))
        store.checkpoint("van", rig.monitor.save())
        store.checkpoint("unheard", Monitor(waiting().spec).save())
    unheard, van = json.loads(state("show", "--json"))["packs"]
    assert (unheard["time_s"], unheard["history_samples"]) == (None, 0)
    assert (van["cell_count"], van["history_until_s"]) == (8, START_S + 40)
    assert van["discharged_ah"] == pytest.approx(3, rel=0.02)
    assert "5 samples, from 2023-11-15 00:00:00 UTC to 2023-11-15 00:00:40 UTC" in state("show")


def test_each_releases_state_is_restored_and_shown():
    for saved in shared("released").glob("*/saved.json"):
        copy = shutil.copytree(saved.with_name("state"), saved.parent.name, copy_function=shutil.copyfile)
        os.chmod(copy, 0o755)
        state("restore", copy, "--state-dir", "new")
        [pack] = json.loads(state("show", "--state-dir", "new", "--json"))["packs"]
        assert pack["discharged_ah"] == pytest.approx(json.loads(saved.read_text())["discharged_ah"], abs=1e-3)
    assert Path("new").exists()
