import numpy as np
import pytest

import bmsd
from tests.learning.plant import Plant


def test_a_tables_row_that_waits_for_the_voltage_still_stands_for_its_whole_interval():
    """This load often stops for one row, so each 0 is held as a possible dropout until the voltage confirms it."""
    plant = Plant(capacity_ah=100, soc=0.9).rest().drive(0.2)
    assert np.count_nonzero(plant.table[1, 60:] == 0) > 50
    found = bmsd.estimate(*plant.signals(), cell="generic-nmc", capacity_ah=100, estimator="coulomb")
    assert found.soc[50] - found.soc[-1] == pytest.approx(0.9 - plant.soc[0], abs=0.002)
