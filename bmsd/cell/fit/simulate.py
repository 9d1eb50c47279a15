"""A cell model's response to a measured current."""

import numpy as np

from bmsd.arrays import Floats, Records, new_records
from bmsd.cell.circuit import advance, terminal_voltage
from bmsd.cell.fit.survey import Run
from bmsd.cell.layout import LOAD
from bmsd.cell.model import Cell
from bmsd.jit import kernel


@kernel
def _integrate(loads: Records, tables: Records, dt_s: Floats, current_a: Floats, full: Floats) -> None:
    for k in range(len(loads)):
        loads[k] = loads[max(k - 1, 0)]
        advance(loads[k], tables[0], dt_s[k], current_a[k])
        if full[k]:
            loads[k].hysteresis = 1.0


@kernel
def _voltages(out_v: Floats, tables: Records, soc: Floats, temperature_c: Floats, loads: Records) -> None:
    for k in range(len(loads)):
        out_v[k] = terminal_voltage(tables[0], soc[k], temperature_c[k], loads[k])


def loads_of(cell: Cell, run: Run) -> Records:
    """The LOAD after each row of a run that starts from rest."""
    loads = new_records(len(run.time_s), LOAD)
    if run.soc.size:  # a cell that is nearly full got there by charging, and one nearly empty by discharging
        loads["hysteresis"][0] = np.interp(run.soc[0], [0.1, 0.3, 0.7, 0.9], [-1, 0, 0, 1])
    full = np.zeros(len(loads))
    full[run.full_rows] = 1
    _integrate(loads, cell.tables, run.dt_s, run.current_a, full)
    return loads


def voltages(cell: Cell, soc: Floats, temperature_c: Floats, loads: Records) -> Floats:
    out_v = np.empty(len(loads))
    _voltages(out_v, cell.tables, soc, temperature_c, loads)
    return out_v
