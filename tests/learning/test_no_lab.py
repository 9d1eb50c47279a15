"""Measured cells, each with its own curve left out of the family, held to the figures in the manual."""

import re

import pytest

from harness import no_lab
from tests.support import ROOT, shared

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs/explanation/learning.md").read_text()


@pytest.mark.parametrize("name", no_lab.MAKES)
def test_a_make_that_was_never_met_does_as_well_as_published(name):
    (row,) = re.findall(rf"(?m)^\| {re.escape(name)} \|(.*)\|$", PAGE)
    published = no_lab.Figures(*(abs(float(text.replace("−", "-"))) for text in row.split("|")))
    found = no_lab.figures_of(shared("data"), no_lab.MAKES[name])
    assert found.outside <= 15
    for figure in ("first_soc", "learned_soc", "capacity", "overrated_capacity"):
        assert abs(getattr(found, figure)) <= getattr(published, figure) + 0.5, figure


def test_one_cycle_tells_the_capacity_of_a_used_lfp_cell():
    median, largest, outside = no_lab.used_cells(shared("data"))
    assert (median < 1.5, largest < 3, outside) == (True, True, 0)
