"""Zhang et al. 2015, section 6.1: `wrls`, with no weight on the OCV where its curve is flat."""

from bmsd.arrays import Records
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.papers import wrls

FLAT_SLOPE_V = 0.1
"""Volts for each unit of SOC. In the paper's table 4 the flat segments have 0.03 and 0.07, the others 0.16 or more."""


def prime(states: Records, cell: Cell, known: Records) -> None:
    wrls.prime(states, cell, known)
    states["flat_slope_v"] = FLAT_SLOPE_V


METHOD = Method(wrls.FILTER, prime, wrls.run)
