"""The OCV as a polynomial of the sixth order (Guo et al. 2016, equation 7), and its place in a cell file."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError

TABLE, KEY = "guo", "ocv_polynomial"
ORDER = 6

_SOCS = np.linspace(0.05, 1, 96)  # below these the OCV falls too steeply for a polynomial, and would spoil the rest


class PolynomialFit(NamedTuple):
    coefficients: Floats
    """The highest power first."""
    rms_v: float
    rises: bool
    """If it does not, one voltage stands for several SOCs."""

    def stored_in(self, cell: Cell) -> Cell:
        return dataclasses.replace(cell, methods={**cell.methods, TABLE: {KEY: self.coefficients.tolist()}})


def fit_ocv_polynomial(cell: Cell) -> PolynomialFit:
    ocv_v = np.interp(_SOCS, cell.ocv_soc, cell.ocv_v)
    coefficients = np.polyfit(_SOCS, ocv_v, ORDER)
    fitted_v = np.polyval(coefficients, _SOCS)
    return PolynomialFit(coefficients, float(np.std(fitted_v - ocv_v)), bool((np.diff(fitted_v) > 0).all()))


def stored_polynomial(cell: Cell) -> Floats | None:
    if TABLE not in cell.methods:
        return None
    coefficients = np.asarray(cell.methods[TABLE].get(KEY, []), float)
    if (
        coefficients.shape != (ORDER + 1,)
        or not cell.min_voltage_v < np.polyval(coefficients, 0.5) < cell.max_voltage_v
    ):
        raise BmsdError(
            f"{cell.name}: [methods.{TABLE}] needs {KEY}: {ORDER + 1} coefficients, the highest power first, for volts"
            " over a SOC from 0 to 1; remove the table, or make it again with `bmsd fit --ocv-polynomial`"
        )
    return coefficients
