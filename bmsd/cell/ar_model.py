"""The model of Zhang et al. 2015, and its place in a cell file: AR(3,3) relaxation with hysteresis, at 1 Hz."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from bmsd.cell.model import Cell
from bmsd.errors import BmsdError

TABLE = "zhang"
ORDER = 3
HYSTERESIS_RATE = 8.12e-4 * 5 * 3600
"""For a cell whose own is not known: the γ of the paper's 5 Ah cell, for each capacity's worth of charge."""


@dataclass(frozen=True)
class ArModel:
    """The names are those of the paper's table 2."""

    capacity_ah: float
    """The size of cell and the temperature at which the other values hold."""
    temperature_c: float
    gamma: float
    """For each ampere-second."""
    hysteresis_v: float
    r_ohm: float
    a: list[float]
    b: list[float]

    def is_stable(self) -> bool:
        return bool(np.abs(np.roots([1, *np.negative(self.a)])).max() < 1)

    def stored_in(self, cell: Cell) -> Cell:
        return dataclasses.replace(cell, methods={**cell.methods, TABLE: dataclasses.asdict(self)})


def stored_ar_model(cell: Cell) -> ArModel | None:
    """The model in the cell's file, scaled to the cell's present size."""
    if TABLE not in cell.methods:
        return None
    shapes = {field.name: (ORDER,) if field.name in ("a", "b") else () for field in dataclasses.fields(ArModel)}
    remedy = "remove the table, or make it again with `bmsd fit --tlbo`"
    if {key: np.shape(value) for key, value in cell.methods[TABLE].items()} != shapes:
        raise BmsdError(f"{cell.name}: [methods.{TABLE}] needs {', '.join(shapes)}, the last two lists of 3; {remedy}")
    model = ArModel(**{key: np.asarray(value, float).tolist() for key, value in cell.methods[TABLE].items()})
    if min(model.capacity_ah, model.r_ohm) <= 0 or min(model.gamma, model.hysteresis_v) < 0 or not model.is_stable():
        raise BmsdError(f"{cell.name}: [methods.{TABLE}] is unstable, or has a size that is not positive; {remedy}")
    share = model.capacity_ah / cell.capacity_ah
    return dataclasses.replace(
        model,
        capacity_ah=cell.capacity_ah,
        gamma=model.gamma * share,
        r_ohm=model.r_ohm * share,
        b=[value * share for value in model.b],
    )
