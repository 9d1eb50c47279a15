"""A cell model for another charge voltage than the one that it was made for."""

import dataclasses

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError

TOP_SLOPE_V = 1.1
"""Per unit of SOC: how the curve of a nickel or cobalt cell goes on above the usual charge voltage."""
MOST_CHANGE_V = 0.35
"""A charge voltage further than this from the model's is that of another chemistry, or of the whole pack."""
STEEP_TOP_V = 3.0
"""Per unit of SOC, over the last 3 %. A curve that ends so steeply, as LFP's does, is full anywhere on that wall."""


def ending_at(soc: Floats, ocv_v: Floats, top_v: float) -> Floats:
    """The curve, at the same SOCs, of the same cell if it is full at this rested voltage."""
    longer_soc, longer_v = np.append(soc, soc[-1] + 1), np.append(ocv_v, ocv_v[-1] + TOP_SLOPE_V)
    return np.asarray(np.interp(soc * np.interp(top_v, longer_v, longer_soc), longer_soc, longer_v))


def charged_to(cell: Cell, full_voltage_v: float) -> Cell:
    """100 % is where a charge at this voltage ends. The rating stays, as the data sheet gives it for that voltage."""
    change_v = full_voltage_v - cell.max_voltage_v
    if not abs(change_v) <= MOST_CHANGE_V:
        raise BmsdError(
            f"full_voltage_v is {full_voltage_v:g}, and {cell.name} is charged to {cell.max_voltage_v:g} V;"
            " give the charge voltage of one cell from its data sheet, and a cell model of the right chemistry"
        )
    ocv_v = cell.ocv_v
    if (ocv_v[-1] - np.interp(0.97, cell.ocv_soc, ocv_v)) / 0.03 < STEEP_TOP_V:
        ocv_v = ending_at(cell.ocv_soc, ocv_v, ocv_v[-1] + change_v)
    return dataclasses.replace(cell, ocv_v=ocv_v, max_voltage_v=float(full_voltage_v)) if change_v else cell
