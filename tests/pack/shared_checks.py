"""Runs groups of the acceptance checks in ../shared on the command line."""

import subprocess
import sys

from tests.support import ROOT, shared


def assert_checks_hold(*patterns):
    """The script fails too if no check matches."""
    command = [sys.executable, shared("check_packs.py"), *patterns]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
