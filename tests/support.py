"""What tests of every package share."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


def missing(reason):
    """Skip for want of something outside the project. `.ci/run` sets BMSD_NO_SKIPS: there it is a failure."""
    if os.environ.get("BMSD_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative=""):
    """A path in ../shared, which holds measured data that is not ours to ship."""
    path = SHARED / relative
    if not path.exists():
        missing(f"needs ../shared/{relative}")
    return path


def program(name):
    """The path of a system program."""
    return shutil.which(name) or missing(f"needs the program {name}")


def library(name):
    """A module that only an extra installs."""
    try:
        return __import__(name)
    except ImportError:
        return missing(f"needs the package {name}, which the dev extra installs")


def run_bmsd(*args, **options):
    """Run the command line in a process of its own. No run may end in a traceback."""
    command = [sys.executable, "-m", "bmsd", *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=180):
    """The first true value of `condition()`. The limit only ends a hang: it is no check of speed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value
