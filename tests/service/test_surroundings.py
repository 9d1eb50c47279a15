"""A terminal that goes away, and output that is closed or has no room."""

import contextlib
import signal
import subprocess
import sys

import httpx
import pytest

from bmsd.store import Archive
from harness.process import serving, started
from tests.support import free_port, program, wait_for

pytestmark = pytest.mark.slow

DEMO = ("demo", "--cell-count", 4)


def redirected(how):
    return ["sh", "-c", f'exec "$@" {how}', "sh", sys.executable, "-m", "bmsd"]


def test_a_hang_up_saves_and_stops_unless_under_nohup(tmp_path):
    with serving(*DEMO, "--state-dir", tmp_path) as service:
        service.pack("demo", until=lambda pack: pack["soc"])
        assert service.stop(signal.SIGHUP) == 0
    assert Archive(tmp_path).packs() == ["demo"]
    with serving(*DEMO, command=[program("nohup"), sys.executable, "-m", "bmsd"]) as service:
        service.process.send_signal(signal.SIGHUP)
        then_s = service.pack("demo", until=lambda pack: pack["soc"])["time_s"]
        service.pack("demo", until=lambda pack: pack["time_s"] > then_s + 60)
        assert service.stop() == 0


@pytest.mark.parametrize("how", [">/dev/full 2>&1", "<&- >&- 2>&-"])
def test_the_daemon_runs_with_nowhere_to_log(how):
    def is_monitoring():
        assert service.process.poll() is None
        with contextlib.suppress(httpx.TransportError):
            return service.json("/api/v1/packs/demo")["status"] == "ok"

    port = free_port()
    with started(*DEMO, port=port, command=redirected(how)) as service:
        service.url = f"http://127.0.0.1:{port}"
        wait_for(is_monitoring)
        assert service.stop() == 0


def test_a_result_that_finds_no_room_is_one_message(drive):
    for arguments in (["--version"], ["replay", *map(str, drive)]):
        done = subprocess.run([*redirected(">/dev/full"), *arguments], capture_output=True, text=True, check=False)
        assert done.returncode == 1
        assert done.stderr.endswith("error: cannot write the output: the disk is full; make room on it\n")
        assert "Traceback" not in done.stderr
