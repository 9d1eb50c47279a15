"""Wear and health in a pack's rows."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from bmsd.fleet.table import health_rows
from tests.learning.plant import Plant


def rows(model="generic-nmc", **columns):
    plant = Plant(cells=3).rest(300)
    snapshot = plant.heard(plant.spec(model=model)).snapshot()
    cells = dataclasses.replace(snapshot.cells, **{name: np.array(values) for name, values in columns.items()})
    return health_rows(Path("van"), dataclasses.replace(snapshot, cells=cells), 1)


@pytest.mark.parametrize("growth", [-0.9, 2.0])
def test_a_pack_above_its_rating_has_no_wear_whatever_the_generic_model_expected(growth):
    found = rows(capacity_fade=[-0.05] * 3, resistance_growth=[growth] * 3, resistance_rise=[-0.02] * 3)
    assert [row["wear"] for row in found] == [0] * 4


def test_resistance_counts_against_a_cells_past_and_its_peers():
    pack, *cells = rows(capacity_fade=[0] * 3, resistance_growth=[-0.5, -0.2, -0.5], resistance_rise=[0, np.nan, 0.3])
    assert [(cell["cell"], cell["wear"]) for cell in cells] == [(1, 0.6), (2, 0.3), (0, 0)]
    assert (pack["worst_cell"], pack["model_kind"]) == (1, "generic")


def test_against_a_fitted_model_growth_is_wear():
    pack, *_ = rows("lg-m50", capacity_fade=[0.1] * 3, resistance_growth=[0.7] * 3, resistance_rise=[0] * 3)
    assert (pack["wear"], pack["model_kind"]) == (0.7, "fitted")
