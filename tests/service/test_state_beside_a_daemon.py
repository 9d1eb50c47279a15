"""What a user does with the state and the recording of a `bmsd run`."""

import json
import os

import pytest

from bmsd.sim.pack import SimulatedPack
from bmsd.store import Archive
from harness.adapter import Adapter
from harness.process import serving
from tests.service.test_run import PACK, feed_until_ok
from tests.support import run_bmsd, wait_for

pytestmark = pytest.mark.slow


def test_a_backup_of_a_running_daemon_has_counted_what_it_recorded(tmp_path):
    state, copy, log = tmp_path / "state", tmp_path / "copy", tmp_path / "bus.log"
    with Adapter() as adapter, serving("run", *PACK, *adapter.flags, "--state-dir", state, "--record", log) as service:
        adapter.plug_in()
        first, _ = feed_until_ok(service, adapter, simulated := SimulatedPack(8))
        service.pack("bmsd", lambda pack: pack["time_s"] > first["time_s"] + 3 or adapter.send(simulated.advance(1)))
        service.request("POST", "/api/v1/packs/bmsd/cells/2/reset")  # which saves at once
        wait_for(lambda: Archive(state).packs())
        assert run_bmsd("state", "backup", tmp_path / "a.db", "--state-dir", state).returncode == 0
        assert "stop it, restore" in run_bmsd("state", "restore", tmp_path / "a.db", "--state-dir", state).stderr
        assert service.json("/readyz")["ready"]
        assert service.stop() == 0
    assert run_bmsd("state", "restore", tmp_path / "a.db", "--state-dir", copy).returncode == 0
    assert "cell 2 was reset" in run_bmsd("state", "show", "--state-dir", copy).stdout
    [pack] = json.loads(run_bmsd("state", "show", "--state-dir", state, "--json").stdout)["packs"]
    again = run_bmsd("replay", log, *PACK, "--state-dir", state, "--json")
    assert "already counted" in again.stderr
    assert "left out" not in again.stderr
    assert json.loads(again.stdout)["discharged_ah"] == pytest.approx(pack["discharged_ah"], abs=1e-5)


def test_a_recording_into_a_pipe_that_nobody_reads_holds_up_nothing(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with Adapter() as adapter, serving("run", *PACK, *adapter.flags, "--record", pipe) as service:
        adapter.plug_in()
        feed_until_ok(service, adapter, SimulatedPack(8))
        wait_for(lambda: "no program reads this pipe" in service.get("/readyz").text)
        assert service.stop() == 0
