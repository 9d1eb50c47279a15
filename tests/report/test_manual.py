"""The pages on the simulator and the report, held to the product."""

import re
import shlex

import pytest
import typer

from bmsd.cli.app import app
from tests.support import ROOT, run_bmsd

PAGES = {"simulate": "simulator.md", "report": "report.md"}


@pytest.mark.parametrize("command", PAGES)
def test_every_option_is_documented(command):
    page = (ROOT / "docs/guides" / PAGES[command]).read_text(encoding="utf-8")
    flags = [flag for option in typer.main.get_command(app).commands[command].params for flag in option.opts]
    assert [flag for flag in flags if flag.startswith("--") and f"`{flag}`" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES.values())
def test_the_examples_run_and_find_the_weak_cell(page, tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guides" / page).read_text(encoding="utf-8"), re.DOTALL)
    for line in "".join(blocks).splitlines():
        done = run_bmsd(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert re.search(r"Cell \d (is weak|has \d+ % more resistance)", done.stdout)
