"""`make papers`, and the verdicts that docs/explanation/papers.md publishes."""

import subprocess
import sys

import pytest

from tests.support import ROOT, shared


def papers(data):
    done = subprocess.run([sys.executable, "-m", "papers", "--data", data], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout


def verdicts(markdown):
    rows = [[field.strip() for field in line.strip("|").split("|")] for line in markdown.splitlines()]
    return [(row[0], row[-1]) for row in rows if row[-1] in ("yes", "NO")]


@pytest.mark.slow
def test_the_published_verdicts_are_those_of_a_run():
    found = verdicts(papers(shared("data")))
    assert len(found) > 40
    assert found == verdicts((ROOT / "docs/explanation/papers.md").read_text())


@pytest.mark.slow
def test_without_measured_data_the_simulations_run_and_the_rest_say_what_they_need(tmp_path):
    printed = papers(tmp_path)
    assert printed.count("NOT RUN: it needs") == 4
    assert "doi:10.17632/wykht8y7tg.1" in printed
    assert ("pacer: R0 after the first cycle", "yes") in verdicts(printed)
