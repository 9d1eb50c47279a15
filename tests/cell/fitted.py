"""The fit of the known cell, made once."""

import functools

from bmsd.cell.fit.fitting import fit_cell
from tests.cell import plant


@functools.cache
def lab_fit():
    return fit_cell(plant.lab_tests())
