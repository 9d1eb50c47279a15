"""Each row's SOC, without a reference: counted from where the cell was full, else matched by its voltage."""

import numpy as np

from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import Run
from bmsd.cell.model import Cell

NEARLY_FULL = 0.965
"""A run that seems to start above this started full: tests do, and the OCV sags a little with time and cold."""
SEARCH_ROWS = 400
SEARCH_STEP = 0.0025
MAX_DRIFT = 0.2
"""The most that a charge may fail to return, and still be put down to the current sensor."""


def place(runs: list[Run], cell: Cell) -> None:
    """Set each run's `soc`."""
    before: Run | None = None
    for run in runs:
        carried = float(before.soc[-1]) if before is not None and before.file == run.file else None
        if run.full_rows:
            _count_between_anchors(run, cell)
        else:
            run.soc = _best_start(run, cell, carried) - run.charge_ah / cell.capacity_ah
        before = run


def _count_between_anchors(run: Run, cell: Cell) -> None:
    """What a charge fails to return between two known points is spread over that charge."""
    counted = -run.charge_ah / cell.capacity_ah
    rows, known = list(run.full_rows), [1.0] * len(run.full_rows)
    rested = float(np.interp(run.unloaded_v[0], cell.ocv_v, cell.ocv_soc))
    if rows[0] > 0 and rested < 0.03 and abs(1.0 - counted[rows[0]] - rested) < MAX_DRIFT:
        rows, known = [0, *rows], [rested, *known]  # near empty the OCV is steep enough to be an anchor too
    charged = np.cumsum(np.maximum(-run.current_a, 0) * run.dt_s) + 1e-9 * np.arange(len(counted))
    run.soc = counted + np.interp(charged, charged[rows], known - counted[rows])


def _best_start(run: Run, cell: Cell, carried: float | None) -> float:
    """The starting SOC whose voltages fit best. After a gap, the SOC before it stands unless it fits clearly worse."""
    heard = np.flatnonzero(np.isfinite(run.voltage_v))
    rows = heard[np.linspace(0, len(heard) - 1, min(SEARCH_ROWS, len(heard))).astype(int)]
    used, loads = run.charge_ah[rows] / cell.capacity_ah, loads_of(cell, run)[rows]
    weight = 1 / (0.1 + np.abs(run.current_a[rows]) / cell.capacity_ah)

    def misfit(start: float) -> float:
        error_v = run.voltage_v[rows] - voltages(cell, start - used, run.temperature_c[rows], loads)
        return float(np.average(np.abs(error_v), weights=weight))

    starts = np.arange(0, 1 + SEARCH_STEP / 2, SEARCH_STEP)
    best = float(min(starts, key=misfit))
    if carried is not None and (abs(best - carried) < 0.03 or misfit(carried) < 1.5 * misfit(best)):
        return carried
    return 1.0 if best >= NEARLY_FULL and run.current_a[0] >= 0 and used.min() > -0.005 else best
