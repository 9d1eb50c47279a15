"""`bmsd run` in a process of its own, behind an slcan adapter on loopback."""

import gzip
import os
import signal
import socket
import subprocess
import sys

import pytest

from bmsd.sim.pack import SimulatedPack
from harness.adapter import Adapter
from harness.process import PATIENCE_S, serving, started
from tests.support import ROOT, run_bmsd, shared, wait_for

PACK = ("--pack", "bmsd", "--cell-count", 8)


def alarms(pack):
    return [alarm["kind"] for alarm in pack["alarms"]]


def feed_until_ok(service, adapter, simulated, name="bmsd", id_offset=0):
    """Send rounds of readings until the pack shows them all. Gives its document, and the count of frames."""
    sent = []

    def is_ok(pack):
        if pack["status"] != "ok":
            sent.append(frames := simulated.advance(1))
            adapter.send(frames, id_offset)
        return pack["status"] == "ok"

    return service.pack(name, until=is_ok), sum(map(len, sent))


def test_an_adapter_absent_at_start_then_unplugged_and_returned(tmp_path):
    simulated, log = SimulatedPack(8), tmp_path / "bus.log.gz"
    with Adapter() as adapter, serving("run", *PACK, *adapter.flags, "--bitrate", 500_000, "--record", log) as service:
        assert service.pack("bmsd")["status"] == "waiting"
        wait_for(lambda: "cannot open slcan" in service.get("/readyz").text)
        assert (service.get("/readyz").status_code, service.get("/healthz").status_code) == (503, 200)

        adapter.plug_in()
        assert b"S6" in adapter.commands
        assert adapter.commands.endswith(b"L\r")  # listen-only
        heard, first = feed_until_ok(service, adapter, simulated)
        assert [cell["soc"] for cell in heard["cells"]] == pytest.approx(simulated.truth().soc, abs=0.1)
        assert service.json("/readyz")["ready"]

        adapter.unplug()
        silent = service.pack("bmsd", until=lambda pack: pack["status"] == "stale" and "bus_silent" in alarms(pack))
        assert silent["soc"] == pytest.approx(heard["soc"], abs=0.02)
        assert service.get("/readyz").status_code == 503

        adapter.plug_in()
        heard, second = feed_until_ok(service, adapter, simulated)
        assert "bus_silent" not in alarms(heard)
        assert [alarm["kind"] for alarm in service.json("/api/v1/packs/bmsd/alarms")["past"]] == ["bus_silent"]
        wait_for(lambda: f'bmsd_pack_frames_total{{pack="bmsd"}} {first + second}' in service.get("/metrics").text)
        assert service.stop() == 0
    assert len(gzip.decompress(log.read_bytes()).splitlines()) == first + second


def test_a_config_runs_like_packs_on_one_bus_and_another_on_a_second_and_a_stop_saves_them(tmp_path):
    with Adapter() as first, Adapter() as second:
        (config := tmp_path / "bmsd.toml").write_text(f"""
            server = {{ port = 0 }}
            state = {{ dir = "state" }}
            [[bus]]
            interface = "slcan"
            channel = "{first.channel}"
            options = {{ btr = "031C" }}
            pack = [
                {{ pack = "bmsd", name = "left", cell_count = 8 }},
                {{ pack = "bmsd", name = "right", cell_count = 4, id_offset = 0x20 }},
            ]
            [[bus]]
            interface = "slcan"
            channel = "{second.channel}"
            pack = {{ pack = "bmsd", name = "spare", cell_count = 6 }}
        """)
        with serving("run", "--config", config, port=None) as service:
            first.plug_in()
            assert b"s031C" in first.commands
            feed_until_ok(service, first, SimulatedPack(4, soc=0.3), "right", id_offset=0x20)
            assert [pack["status"] for pack in service.json("/api/v1/packs")] == ["waiting", "ok", "waiting"]
            feed_until_ok(service, first, SimulatedPack(8, soc=0.9), "left")
            second.plug_in()
            feed_until_ok(service, second, SimulatedPack(6, soc=0.6), "spare")
            assert service.stop(signal.SIGINT) == 0
    assert any((tmp_path / "state").iterdir())
    with serving("run", "--config", config) as service:
        packs = service.json("/api/v1/packs")
    assert [(pack["name"], pack["status"]) for pack in packs] == [(n, "stale") for n in ("left", "right", "spare")]
    assert [pack["soc"] for pack in packs] == pytest.approx([0.9, 0.3, 0.6], abs=0.1)


@pytest.mark.slow
def test_a_flag_turns_listen_only_off():
    with Adapter() as adapter, serving("run", *PACK, *adapter.flags, "--no-listen-only"):
        adapter.plug_in()
        assert adapter.commands.endswith(b"O\r")


@pytest.mark.slow
def test_a_missing_driver_ends_the_start(tmp_path):
    done = run_bmsd(
        "run", *PACK, "--interface", "pcan", "--channel", "PCAN_USBBUS1", "--port", 0, "--state-dir", tmp_path
    )
    assert done.returncode == 1
    assert "error: cannot use pcan PCAN_USBBUS1: its driver is missing" in done.stderr


def test_systemd_hears_of_readiness_life_and_the_stop(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # an abstract address of the kernel's choice
        manager.settimeout(PATIENCE_S)
        env = {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode(), "WATCHDOG_USEC": "150000"}
        env["STATE_DIRECTORY"] = str(tmp_path)
        with serving("run", *PACK, "--interface", "virtual", "--channel", "x", env=env) as service:
            assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            service.process.terminate()
            wait_for(lambda: manager.recv(99) == b"STOPPING=1")
            assert service.process.wait(PATIENCE_S) == 0
    assert any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_during_the_first_compilation_is_clean(tmp_path, how):
    with started("demo", env={"NUMBA_CACHE_DIR": str(tmp_path)}) as service:
        service.wait_for_output("Compiling")
        assert service.stop(how) == 0
        assert "Dashboard" not in service.output


def test_a_busy_port_is_one_message_that_waits_for_no_slow_import():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [sys.executable, "-X", "importtime", "-m", "bmsd", "run", "--pack", "bmsd"]
        done = subprocess.run(
            [*command, f"--port={taken.getsockname()[1]}"], capture_output=True, text=True, check=False
        )
    (message,) = (line for line in done.stderr.splitlines() if not line.startswith("import time:"))
    assert done.returncode == 1
    assert "the port is in use" in message
    assert "--port" in message
    assert not {"numpy", "numba", "fastapi", "can"} & set(done.stderr.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "give --pack"),
        ("run --config none.toml", "none.toml: cannot read it"),
        ("run --config none.toml --cell-count 3", "--cell-count cannot be used with --config"),
        ("run --pack bmsd --allow-origin *", "is not an origin"),
        ("demo --speed nan", "--speed is nan"),
    ],
)
def test_a_mistake_in_the_flags_is_one_message(arguments, message):
    done = run_bmsd(*arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


@pytest.mark.slow
def test_on_a_real_vcan_fed_by_play_then_deleted_and_made_again(tmp_path):
    with_vcan, log = shared("with-vcan"), tmp_path / "drive.log"
    assert run_bmsd("simulate", "--out", log, "--hours", 0.03, "--cell-count", 8).returncode == 0
    # Emulation would take many minutes to compile, so that is done here, for any CPU.
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert run_bmsd("replay", log, *PACK, "--json", env=os.environ | env).returncode == 0
    inside = [*map("=".join, env.items()), f"PYTHONPATH={ROOT}", sys.executable, "-m", "tests.service.on_vcan"]
    command = ["env", "WITH_VCAN_TIMEOUT=2400", with_vcan, "env", *inside]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("estimates are right") == 2
