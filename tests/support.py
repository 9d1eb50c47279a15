"""What tests of every package share."""

import os
import shutil
import subprocess
import sys

import pytest

from harness.system import ROOT as ROOT
from harness.system import free_port as free_port
from harness.system import wait_for as wait_for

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
