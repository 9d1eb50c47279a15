import functools
import re
import subprocess
import sys

import pytest

from bmsd.service.config import read_config
from bmsd.service.live import plan_buses
from harness.process import serving
from tests.deploy.example import example_config
from tests.support import ROOT, free_port, program

UNITS = ROOT / "deploy/systemd"
UNIT = (UNITS / "bmsd.service").read_text()


def analyze(*args):
    return subprocess.run([program("systemd-analyze"), *args], capture_output=True, text=True, check=False)


@functools.cache
def calls_in(group):
    names = re.findall(r"^\s+([@\w-]+)$", analyze("syscall-filter", group).stdout, re.MULTILINE)
    return {call for name in names for call in (calls_in(name) if name.startswith("@") else [name])}


def test_systemd_accepts_the_units_without_a_remark(tmp_path):
    for path in UNITS.iterdir():
        text = path.read_text().replace("/opt/bmsd/bin/bmsd", sys.executable)
        (tmp_path / path.name.replace("@", "@can0")).write_text(text)
    done = analyze("verify", "--man=no", *tmp_path.iterdir())
    assert (done.returncode, [line for line in done.stderr.splitlines() if "bmsd" in line]) == (0, [])


def test_systemd_rates_the_daemons_exposure_as_low():
    done = analyze("security", "--offline=true", "--threshold=25", UNITS / "bmsd.service")
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_unit_allows_every_system_call_and_address_family_that_the_daemon_uses(tmp_path):
    (allowed,) = re.findall(r"^SystemCallFilter=(.*)", UNIT, re.MULTILINE)
    trace = tmp_path / "trace"
    command = [program("strace"), "--daemonize", "-f", "-qq", "-o", trace, sys.executable, "-m", "bmsd"]
    run = ("run", "--config", example_config(tmp_path), "--state-dir", tmp_path, "--mqtt", f"127.0.0.1:{free_port()}")
    with serving(*run, command=command, env={"OPENBLAS_NUM_THREADS": "1"}) as service:
        for path in ("/metrics", "/api/v1/packs/traction/history", "/readyz"):
            service.get(path)
        assert service.request("POST", "/api/v1/packs/traction/cells/0/reset").is_success
        assert service.stop() == 0
    used = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.MULTILINE))
    assert {"flock", "socket"} <= used
    assert used - calls_in(allowed) == set()
    assert set(re.findall(r" socket\((AF_\w+)", trace.read_text())) <= set(re.findall(r"AF_\w+", UNIT))


def test_the_example_config_works_with_and_without_what_is_switched_off(tmp_path):
    example = ROOT / "deploy/bmsd.toml"
    (plan,) = plan_buses(read_config(example), example)
    assert (plan.settings.channel, plan.specs[0].name) == ("can0", "traction")
    (tmp_path / "on.toml").write_text(re.sub(r"^#(?=\S)", "", example.read_text(), flags=re.MULTILINE))
    assert read_config(tmp_path / "on.toml").mqtt.home_assistant
