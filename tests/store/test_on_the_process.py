"""What the store promises, shown on the real daemon."""

import contextlib
import json
import random
import shutil
import sqlite3
import sys
import threading
import time

import pytest

from bmsd.bus.recorder import write_log
from bmsd.documents import pack_document
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Archive
from harness.adapter import Adapter
from harness.process import serving, started
from tests.store.disks import SmallDisk
from tests.support import run_bmsd, wait_for

CELLS = 12
PACK = ("--pack", "bmsd", "--cell-count", CELLS)
HEALTH = ("capacity_ah", "capacity_std_ah", "resistance_growth")
KILLS = 50


def health(document):
    return [cell[name] for cell in document["cells"] for name in HEALTH]


def saved_document(folder, now_s=None):
    monitor = Monitor(load_pack("bmsd", cell_count=CELLS))
    monitor.restore(Archive(folder).saved("bmsd"), now_s)
    return pack_document(monitor.snapshot())


def replay(*args):
    done = run_bmsd("replay", *args, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """The bytes of a database after six hours of use, and the pack's last document."""
    folder = tmp_path_factory.mktemp("learned")
    write_log(folder / "use.log", [SimulatedPack(CELLS).advance(6 * 3600)])
    document = replay(folder / "use.log", *PACK, "--state-dir", folder)
    return (folder / "bmsd.db").read_bytes(), document


@pytest.fixture
def state(tmp_path, learned):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/bmsd.db").write_bytes(learned[0])
    return tmp_path / "state"


class Gateway:
    """A daemon's config, and a pack under a steady load behind its adapter."""

    def __init__(self, folder, state, checkpoint_s=0.02):
        self.adapter, self.pack = Adapter(), SimulatedPack(CELLS)
        self.pack.hold_current(20)
        self.pack.advance(60)
        self.run = ("run", "--config", folder / "bmsd.toml")
        self.run[-1].write_text(
            f'[state]\ndir = "{state}"\ncheckpoint_s = {checkpoint_s}\n'
            f'[[bus]]\ninterface = "slcan"\nchannel = "{self.adapter.channel}"\noptions = {{ sleep_after_open = 0 }}\n'
            f'[[bus.pack]]\npack = "bmsd"\ncell_count = {CELLS}\n'
        )

    @contextlib.contextmanager
    def talking(self):
        def talk():
            with contextlib.suppress(OSError):  # the daemon was killed
                while not enough.wait(0.01):
                    self.adapter.send(self.pack.advance(0.5))

        enough, thread = threading.Event(), threading.Thread(target=talk)
        with self.adapter:
            self.adapter.plug_in()
            thread.start()
            try:
                yield
            finally:
                enough.set()
                thread.join()


def charge_grows(service):
    before = service.pack("bmsd")["discharged_ah"]
    return service.pack("bmsd", lambda pack: pack["discharged_ah"] > before and pack["status"] == "ok")


@pytest.mark.slow
def test_fifty_kills_lose_only_what_came_after_the_last_checkpoint(tmp_path, state, learned):
    """The total of discharged charge only grows, so it dates a state. Checkpoints are 20 ms apart."""
    gateway, chance = Gateway(tmp_path, state), random.Random(0)
    durable, left, start_s = learned[1], [learned[1], saved_document(state, time.time())], 0.0
    for kill in range(KILLS + 1):
        if kill % 5 == 4:  # while it starts, which includes recovering from the kill before
            with started(*gateway.run):
                time.sleep(chance.uniform(0.3, 1) * start_s)
            continue
        began = time.monotonic()
        with serving(*gateway.run) as service:
            start_s = time.monotonic() - began
            restored = service.pack("bmsd")
            assert restored["status"] == "stale"
            assert restored["discharged_ah"] >= durable["discharged_ah"], f"after kill {kill}"
            assert restored["discharged_ah"] == left[0]["discharged_ah"]
            assert health(restored) in [pytest.approx(health(document), rel=0.002) for document in left]
            assert "damaged" not in service.output
            with gateway.talking():
                seen_ah = charge_grows(service)["discharged_ah"]
                durable = wait_for(lambda ah=seen_ah: (last := saved_document(state))["discharged_ah"] >= ah and last)
                time.sleep(chance.uniform(0, 0.1))
                service.kill()
        copy = shutil.copytree(state, tmp_path / f"copy-{kill}")  # the daemon must recover the original by itself
        # A start that comes after a gap states the resistance anew, at the last temperature.
        left = [saved_document(copy), saved_document(copy, time.time() + 60)]
    assert durable["discharged_ah"] > learned[1]["discharged_ah"]
    assert [path.name for path in state.glob("*.db")] == ["bmsd.db"]
    with contextlib.closing(sqlite3.connect(state / "bmsd.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.mark.slow
@pytest.mark.parametrize(("cell_model", "cut_s"), [("generic-nmc", 1000.4), ("generic-lfp", 12_345.6)])
def test_a_replay_cut_in_two_ends_where_an_unbroken_one_does(tmp_path, cell_model, cut_s):
    pack, flags = SimulatedPack(CELLS, cell_model=cell_model), (*PACK, "--cell-model", cell_model)
    logs = [tmp_path / "first.log", tmp_path / "second.log"]
    write_log(logs[0], [pack.advance(cut_s)])
    write_log(logs[1], [pack.advance(600)])
    whole, alone = replay(*logs, *flags), replay(logs[1], *flags)
    *_, resumed = (replay(log, *flags, "--state-dir", tmp_path / "state") for log in logs)

    def worst_points(document):
        pairs = zip([document, *document["cells"]], [whole, *whole["cells"]], strict=True)
        return 100 * max(abs(one[name] - other[name]) for one, other in pairs for name in ("soc", "capacity_fade"))

    print(f"{worst_points(resumed):.4f} points from the unbroken replay; {worst_points(alone):.2f} without the state")
    assert worst_points(resumed) <= 0.2 < worst_points(alone)
    assert resumed["discharged_ah"] == pytest.approx(whole["discharged_ah"], abs=0.01)


def test_a_restart_shows_the_last_values_as_stale_and_a_reset_outlives_a_kill(tmp_path, state, learned):
    gateway = Gateway(tmp_path, state, checkpoint_s=3600)
    with serving(*gateway.run) as service:
        restored = service.pack("bmsd")
        assert {cell["status"] for cell in restored["cells"]} == {"stale"}
        assert [cell["capacity_ah"] for cell in restored["cells"]] == pytest.approx(
            [cell["capacity_ah"] for cell in learned[1]["cells"]]
        )
        assert len(service.json("/api/v1/packs/bmsd/history", cell=5, step=3600)["points"]) >= 6

        second = run_bmsd(*gateway.run, "--port", 0)
        assert (second.returncode, "another bmsd is using this state folder" in second.stderr) == (1, True)

        assert service.request("POST", "/api/v1/packs/bmsd/cells/5/reset").is_success
        wait_for(lambda: saved_document(state)["cells"][5]["status"] == "waiting")
        service.kill()
    with serving(*gateway.run) as service:
        cells = service.pack("bmsd")["cells"]
        assert (cells[5]["soc"], cells[4]["capacity_ah"]) == (None, pytest.approx(restored["cells"][4]["capacity_ah"]))
        with gateway.talking():
            heard = charge_grows(service)
        assert heard["cells"][5]["capacity_std_ah"] > 2 * heard["cells"][4]["capacity_std_ah"]
        assert service.stop() == 0
    assert saved_document(state)["discharged_ah"] >= heard["discharged_ah"]


@pytest.mark.slow
def test_a_full_or_read_only_disk_shows_in_readyz_and_stops_nothing(tmp_path):
    def until_ready():
        wait_for(lambda: service.get("/readyz").status_code == 200)

    def until_problem(words):
        wait_for(lambda: words in (answer := service.get("/readyz")).text and answer.status_code == 503)
        assert "\nbmsd_store_up 0\n" in service.get("/metrics").text
        return charge_grows(service)["discharged_ah"]

    with SmallDisk(tmp_path / "card") as disk:
        gateway = Gateway(tmp_path, disk.folder / "state", checkpoint_s=0.1)
        command = [*disk.inside, sys.executable, "-m", "bmsd"]
        with serving(*gateway.run, command=command) as service, gateway.talking():
            until_ready()
            disk.fill()
            seen_ah = until_problem("the disk is full")
            disk.make_room()
            until_ready()
            service.kill()
        disk.remount("ro")
        with serving(*gateway.run, command=command) as service:
            assert service.pack("bmsd")["discharged_ah"] >= seen_ah
            with gateway.talking():
                seen_ah = until_problem("read-only")
                disk.remount("rw")
                until_ready()
                service.kill()
        disk.fill()
        with serving(*gateway.run, command=command) as service:
            assert service.pack("bmsd")["discharged_ah"] >= seen_ah
            assert (service.get("/healthz").status_code, service.stop()) == (200, 0)
