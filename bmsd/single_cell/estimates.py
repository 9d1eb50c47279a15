"""Running an estimator on one cell's record, and the result as a document, a summary and a CSV file."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bmsd.api import Estimate, estimate
from bmsd.cell.model import Cell
from bmsd.digits import rounded
from bmsd.errors import BmsdError
from bmsd.files import replacing
from bmsd.learning.family import stands_for_a_family
from bmsd.tables.record import CellRecord

_ROWS_A_WRITE = 10_000


def run(record: CellRecord, cell: Cell, method: str, initial_soc: float | None, learn: bool = True) -> Estimate:
    signals = record.time_s, record.current_a, record.voltage_v, record.temperature_c
    try:
        return estimate(*signals, cell=cell, estimator=method, initial_soc=initial_soc, learn=learn)
    except BmsdError as error:
        if not str(error).startswith(("current_a", "voltage_v", "temperature_c")):
            raise
        raise BmsdError(
            f'{record.name}: {error} (the options are --capacity-ah, and --column "ROLE=NAME [UNIT]")'
        ) from None


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def document(record: CellRecord, cell: Cell, method: str, result: Estimate) -> dict[str, Any]:
    """The estimates after the last row. What the method does not estimate is None."""
    last = {name: finite(values[-1]) for name, values in vars(result).items()}
    rmse = None if record.soc_ref is None else finite(math.sqrt(np.nanmean((result.soc - record.soc_ref) ** 2)))
    return {
        "file": record.name,
        "cell_model": cell.name,
        "rated_capacity_ah": cell.capacity_ah,
        "estimator": method,
        "rows": len(record.time_s),
        "duration_s": float(np.ptp(record.time_s)),
        "first_soc": finite(result.soc[0]),
        **last,
        "capacity_fade": finite(1 - result.capacity_ah[-1] / cell.capacity_ah),
        "soc_rmse": rmse,
    }


def summary(found: dict[str, Any], cell: Cell) -> str:
    def band(name: str, std_name: str, scale: float, unit: str, written: Callable[[float], str] = rounded) -> str:
        if found[name] is None:
            return f"not estimated by {found['estimator']}"
        doubt = "" if found[std_name] is None else f" ± {rounded(2 * scale * found[std_name], 2)}"
        return f"{written(scale * found[name])}{doubt} {unit}"

    rows = {
        "SOC": band("soc", "soc_std", 100, "%", "{:.1f}".format)
        + f", from {100 * found['first_soc']:.1f} % at the start",
        "R0": band("r0_ohm", "r0_std_ohm", 1000, "mΩ"),
        "Capacity": band("capacity_ah", "capacity_std_ah", 1, "Ah"),
    }
    if found["resistance_growth"] is not None and not stands_for_a_family(cell):
        rows["R0"] += f", {100 * found['resistance_growth']:+.0f} % against the cell model"
    if found["capacity_ah"] is not None:
        rows["Capacity"] += f", {100 * (1 - found['capacity_fade']):.0f} % of the rating"
    if found["soc_rmse"] is not None:
        rows["SOC error"] = f"{100 * found['soc_rmse']:.2f} points RMS against the file's reference"
    return "\n".join(
        [
            f"{found['file']}: {found['rows']:,} rows over {rounded(found['duration_s'] / 3600)} h",
            f"{found['estimator']} on {found['cell_model']}, rated {rounded(found['rated_capacity_ah'], 4)} Ah."
            " After the last row, ± two standard deviations:",
            *(f"  {label:<10} {text}" for label, text in rows.items()),
        ]
    )


def write_estimates(path: Path, record: CellRecord, result: Estimate) -> None:
    """The readings as bmsd understood them, then the estimates. What is not known is left empty."""
    columns = {name: getattr(record, name) for name in ("time_s", "current_a", "voltage_v", "temperature_c")}
    columns |= {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if record.soc_ref is not None:
        columns["soc_ref"] = record.soc_ref
    line = ",".join(["%.14g"] + ["%.7g"] * (len(columns) - 1)) + "\n"
    with replacing(path) as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(record.time_s), _ROWS_A_WRITE):
            block = np.column_stack([values[start : start + _ROWS_A_WRITE] for values in columns.values()])
            file.write((line * len(block) % tuple(block.ravel())).replace("nan", ""))
