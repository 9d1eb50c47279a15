"""Every check of ../shared/check_packs.py, on the command line."""

import subprocess
import sys

import pytest

from tests.support import ROOT, shared

GROUPS = ("dbc", "formats", "init", "lab", "real", "sensors")


def check_packs(*arguments):
    """The script fails too if no check matches."""
    command = [sys.executable, shared("check_packs.py"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_no_group_of_checks_is_left_out():
    assert {name.partition("/")[0] for name in check_packs("--list").splitlines()} == set(GROUPS)


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_the_checks_hold(group):
    check_packs(f"{group}/*")
