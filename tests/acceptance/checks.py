"""Running a check script of ../shared."""

import fnmatch
import re
import subprocess
import sys

from tests.support import ROOT, shared


def run_script(script, *arguments):
    """What the script prints. It must succeed."""
    command = [sys.executable, shared(script), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_checks_hold(script, *patterns):
    """`assert_checks_hold("check_packs.py", "dbc/*", "init/*")`. Each pattern must match at least one check."""
    held = re.findall(r"(?m)^ok +(.+?)(?:: .*)?$", run_script(script, *patterns))
    assert [pattern for pattern in patterns or ["*"] if not fnmatch.filter(held, pattern)] == [], "no such checks"
