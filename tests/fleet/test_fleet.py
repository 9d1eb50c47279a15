import contextlib
import csv
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys

import pytest

from bmsd import BmsdError
from bmsd.bus.recorder import write_log
from bmsd.fleet import run
from bmsd.fleet.jobs import Settings
from bmsd.fleet.run import Fleet
from bmsd.fleet.work import work
from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import find_pack, load_pack
from bmsd.sim.cells import Fault
from bmsd.sim.pack import SimulatedPack
from tests.support import ROOT, free_port, library, run_bmsd, wait_for

CELLS = 8
SETTINGS = Settings("bmsd", cell_count=CELLS)
FAULTS = {"healthy": [], "weak": [Fault(5, high_resistance=1.5)], "=worn [red]": [Fault(2, high_resistance=0.8)]}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Three packs with three logs each, whose names are not in the order of their time."""
    folder = tmp_path_factory.mktemp("fleet")
    for seed, (name, faults) in enumerate(FAULTS.items()):
        pack = SimulatedPack(CELLS, seed, faults=faults, fade=0.0)
        (folder / name / "old").mkdir(parents=True)
        for log in ("old/c.log.gz", "b.log", "a.log"):
            write_log(folder / name / log, [pack.advance(300)])
    return folder


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "logs")


@pytest.fixture
def played(monkeypatch):
    """Does the jobs in this process, and lists the logs that are played."""
    names, play = [], Replay.play
    monkeypatch.setattr(run, "run_locally", lambda jobs, _: ((job, work(job)) for job in jobs))
    monkeypatch.setattr(Replay, "play", lambda self: names.extend(path.name for path in self.paths) or play(self))
    return names


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assess(folder, settings=SETTINGS, table="fleet.csv", **options):
    fleet = Fleet(folder, settings, folder.parent / table, **options)
    fleet.replay(None, None, lambda: None)
    return {row["pack"]: row for row in fleet.write()}


def test_the_command_ranks_packs_and_cells_and_a_bad_pack_spoils_no_other(folder, tmp_path):
    (folder / "broken").mkdir()
    (folder / "broken" / "1.log").write_bytes(bytes(range(256)))
    done = run_bmsd("fleet", "logs", "--pack", "bmsd", "--cell-count", CELLS, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "1.log: a binary file" in done.stderr
    assert "=worn [red]" in done.stdout
    rows = read_csv(tmp_path / "fleet.csv")
    packs = [(row["pack"], row["status"], row["logs"]) for row in rows if not row["cell"]]
    assert packs == [
        ("weak", "ok", "3"),
        ("'=worn [red]", "ok", "3"),
        ("healthy", "ok", "3"),
        ("broken", "failed", "0"),
    ]
    assert len(rows) == 4 + 3 * CELLS
    assert rows[0]["worst_cell"] == rows[1]["cell"] == "5"
    assert "a binary file" in rows[-1]["problems"]


def test_the_figures_are_those_of_a_replay_in_the_order_of_time(folder, played):
    pack = assess(folder)["weak"]
    logs = [folder / "weak" / name for name in ("old/c.log.gz", "b.log", "a.log")]
    replay = Replay(logs, [load_pack("bmsd", cell_count=CELLS)])
    list(replay.play())
    snapshot = replay.pipelines[0].monitor.snapshot()
    for column in ("soc", "capacity_ah", "discharged_ah", "time_s"):
        assert pack[column] == pytest.approx(getattr(snapshot, column), abs=1e-6, rel=0)
    cells = snapshot.cells
    ratio = 1 + cells.resistance_growth  # against a generic model, so only the cells' differences count
    assert pack["wear"] == pytest.approx(ratio.max() / statistics.median(ratio) - 1, abs=1e-4)
    assert pack["soh"] == pytest.approx(1 - cells.capacity_fade.mean(), abs=1e-5)


def test_a_bad_log_is_reported_on_every_run_and_its_pack_keeps_the_rest(folder, played, caplog):
    clean = assess(folder, state_dir=folder / "state")
    shutil.rmtree(folder / "state")
    (folder / "weak" / "empty.log").touch()
    (folder / "weak" / "untimed.log").write_text("can0 123 [1] 00\n")
    (folder / "weak" / "gone.log").symlink_to("absent")
    os.mkfifo(folder / "weak" / "pipe")
    (folder / "weak" / "README.md").write_text("Notes.")
    for logs_played in (9, 0):
        played.clear()
        caplog.clear()
        pack = assess(folder)["weak"]
        assert len(played) == logs_played
        assert pack | {"problems": None} == clean["weak"]
        assert pack["problems"].count(" | ") == 3
        assert "untimed.log: this candump screen log has no timestamps" in caplog.text


def test_a_second_run_skips_what_is_done_and_goes_on_with_a_later_log(folder, played, tmp_path):
    whole = assess(folder, state_dir=tmp_path / "other")
    (folder / "weak" / "a.log").rename(tmp_path / "a.log")
    first = assess(folder)
    table = (tmp_path / "fleet.csv").read_bytes()
    played.clear()
    assert assess(folder) == first
    assert (tmp_path / "fleet.csv").read_bytes() == table
    assert not played

    (tmp_path / "a.log").rename(folder / "weak" / "a.log")
    resumed = assess(folder)["weak"]
    assert played == ["a.log"]
    assert resumed["logs"] == 3
    for column in ("soc", "capacity_fade", "resistance_growth", "discharged_ah"):
        assert resumed[column] == pytest.approx(whole["weak"][column], abs=0.002, rel=0.001)


@pytest.mark.parametrize("change", ["an earlier log", "a changed log", "a setting", "a pack file", "a damaged entry"])
def test_what_could_change_a_result_is_done_again(change, folder, played, tmp_path):
    for name in ("healthy", "=worn [red]"):
        shutil.rmtree(folder / name)
    pack_folder, settings = folder / "weak", SETTINGS
    if change == "an earlier log":
        (pack_folder / "b.log").rename(tmp_path / "b.log")
    assess(folder)
    if change == "an earlier log":
        (tmp_path / "b.log").rename(pack_folder / "b.log")
    elif change == "a changed log":
        os.truncate(pack_folder / "a.log", 5000)
    elif change == "a setting":
        settings = Settings("bmsd", cell_count=CELLS, capacity_ah=70)
    elif change == "a pack file":
        shutil.copytree(find_pack("bmsd").parent, pack_folder, dirs_exist_ok=True)
        (pack_folder / "pack.toml").write_text("voltage_lag_s = 0.1\n" + (pack_folder / "pack.toml").read_text())
    else:
        os.truncate(next((tmp_path / ".bmsd-fleet").iterdir()), 100)
    played.clear()
    assert assess(folder, settings) == assess(folder, settings, state_dir=tmp_path / "fresh")
    assert len(played) == 6


@pytest.mark.parametrize(
    ("within", "table", "cause"),
    [("absent", "a.csv", "cannot read"), ("weak/old", "a.csv", "no folder in it"), ("", "a.xlsx", "CSV or Parquet")],
)
def test_a_mistake_is_refused_before_any_work(within, table, cause, recorded, tmp_path):
    with pytest.raises(BmsdError, match=cause):
        Fleet(recorded / within, SETTINGS, tmp_path / table)


@pytest.mark.slow
def test_no_pack_need_be_named_where_each_folder_has_its_own(folder, played):
    expected, own = assess(folder, table="named.csv"), Settings(None, cell_count=CELLS)
    with pytest.raises(BmsdError, match=r"has no pack\.toml; put one there, or give --pack"):
        assess(folder, own)
    for name in ("healthy", "weak"):
        shutil.copytree(find_pack("bmsd").parent, folder / name, dirs_exist_ok=True)
    found = assess(folder, own)
    assert (found["healthy"], found["weak"]) == (expected["healthy"], expected["weak"])
    assert "has no pack.toml" in found["=worn [red]"]["problems"]


def test_logs_of_another_pack_are_no_success(folder, tmp_path):
    done = run_bmsd("fleet", folder, "--pack", "tesla-model-s", "--json", cwd=tmp_path)
    assert done.returncode == 1
    assert "no reading of the pack" in done.stderr
    assert not done.stdout


@pytest.mark.slow
def test_parquet_holds_the_same_table(folder, played, tmp_path):
    library("pyarrow")
    import pyarrow.parquet

    assess(folder)
    assess(folder, table="fleet.parquet")
    rows = pyarrow.parquet.read_table(tmp_path / "fleet.parquet").to_pylist()
    as_text = [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]
    assert as_text == [row | {"pack": row["pack"].lstrip("'")} for row in read_csv(tmp_path / "fleet.csv")]


@contextlib.contextmanager
def process(*args, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, args)], text=True, **options) as started:
        try:
            yield started
        finally:
            started.kill()


def fleet_process(folder, *args):
    arguments = ("fleet", folder, "--pack", "bmsd", "--cell-count", CELLS, "--json", *args)
    return process("bmsd", *arguments, cwd=folder.parent, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


@pytest.mark.slow
def test_a_process_that_dies_costs_one_pack_which_the_next_run_makes_good(folder):
    def worker(parent):
        children = library("psutil").Process(parent.pid).children()
        return next((child for child in children if "spawn_main" in " ".join(child.cmdline())), None)

    with fleet_process(folder, "--jobs", 1) as first:
        wait_for(lambda: worker(first)).kill()
        out, errors = first.communicate()
    assert [row["status"] for row in json.loads(out)] == ["ok", "ok", "failed"]
    assert "its process died" in errors
    with fleet_process(folder) as second:
        assert "(failed: 0). Logs: 9 (new: 3)" in second.communicate()[1]


ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def dask_worker(folder, address, env=None):
    options = (*ON_LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", folder / ".dask")
    return process("distributed.cli.dask_worker", address, *options, stderr=subprocess.DEVNULL, cwd=folder, env=env)


@contextlib.contextmanager
def cluster(folder, worker_count, scheduler_env=None):
    """A real scheduler and workers on loopback."""
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    options = {"stderr": subprocess.DEVNULL, "cwd": folder, "env": scheduler_env}
    with contextlib.ExitStack() as stack:
        command = ("distributed.cli.dask_scheduler", *ON_LOOPBACK, "--port", port)
        scheduler = stack.enter_context(process(*command, **options))
        for _ in range(worker_count):
            stack.enter_context(dask_worker(folder, address))
        client = stack.enter_context(library("distributed").Client(address, timeout=180))
        wait_for(lambda: len(client.nthreads()) == worker_count)
        yield address, client, scheduler


@pytest.mark.slow
def test_the_scheduler_needs_no_bmsd_and_a_worker_without_it_is_named(folder, tmp_path):
    def with_bmsd(code):
        (place := tmp_path / str(len(code))).mkdir(exist_ok=True)
        (place / "bmsd.py").write_text(code)
        return os.environ | {"PYTHONPATH": str(place)}

    def replay():
        (fleet := Fleet(folder, SETTINGS, tmp_path / "a.csv")).replay(address, None, lambda: None)
        return [row["status"] for row in fleet.write()]

    lacking, older = with_bmsd("raise ModuleNotFoundError('none here')"), with_bmsd("__version__ = '0.0.1'")
    with cluster(folder, 0, lacking) as (address, client, _):
        for env, said in ((lacking, "cannot import bmsd .none here"), (older, "has bmsd 0.0.1")):
            with dask_worker(folder, address, env), pytest.raises(BmsdError, match=f"worker at tcp.* {said}"):
                replay()
            wait_for(lambda: not client.nthreads())
        with dask_worker(folder, address):
            assert replay() == ["ok"] * 3


@pytest.mark.slow
def test_a_scheduler_or_worker_with_another_python_is_named_before_any_work_is_sent(folder, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import distributed.versions as v; v.get_package_info = lambda *_: {'python': '3.99.1.final.0'}"
    )
    other = os.environ | {"PYTHONPATH": str(tmp_path)}
    for who, scheduler_env, worker_env in (("scheduler", other, None), ("worker", None, other)):
        with cluster(folder, 0, scheduler_env) as (address, client, _), dask_worker(folder, address, worker_env):
            wait_for(client.nthreads)
            with pytest.raises(BmsdError, match=rf"{who} at tcp.* runs Python 3\.99"):
                Fleet(folder, SETTINGS, tmp_path / "a.csv").replay(address, None, lambda: None)


@pytest.mark.slow
def test_a_dask_worker_killed_midway_changes_nothing(folder, played, tmp_path):
    for copy in range(20):
        shutil.copytree(folder / "weak", folder / f"copy{copy}")
    wanted = list(assess(folder, table="local.csv", state_dir=tmp_path / "local").values())
    with cluster(folder, 2) as (address, client, _):
        victim, pid = next(iter(client.run(os.getpid).items()))
        os.kill(pid, signal.SIGSTOP)  # so that it is sure to hold unfinished jobs when it is killed
        with fleet_process(folder, "--scheduler", address) as fleet:
            wait_for(lambda: client.processing().get(victim) and any((tmp_path / ".bmsd-fleet").glob("*.json")))
            os.kill(pid, signal.SIGKILL)
            out, errors = fleet.communicate()
    assert json.loads(out) == wanted, errors
    assert (tmp_path / "fleet.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()


@pytest.mark.slow
def test_a_scheduler_that_is_lost_or_absent_is_named(folder):
    with cluster(folder, 0) as (address, client, scheduler), fleet_process(folder, "--scheduler", address) as fleet:
        wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        client.close()
        scheduler.kill()
        errors = fleet.communicate()[1]
    assert "lost the Dask scheduler" in errors
    assert "Traceback" not in errors
    done = run_bmsd("fleet", folder, "--pack", "bmsd", "--scheduler", address, cwd=folder.parent)
    assert f"no Dask scheduler at {address}" in done.stderr


@pytest.mark.slow
def test_the_example_of_the_manual_puts_the_weak_cell_first_and_every_column_is_explained(tmp_path):
    page = (ROOT / "docs/guides/fleet.md").read_text(encoding="utf-8")
    example = page.split("\n\n    ")[1].partition("\n\n")[0]
    script = f'bmsd() {{ "{sys.executable}" -m bmsd "$@"; }}\n{example}'
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, timeout=600)
    worst = read_csv(tmp_path / "fleet.csv")[0]
    assert (worst["pack"], worst["worst_cell"]) == ("van-2", "7")
    assert [column for column in worst if f"`{column}`" not in page] == []
