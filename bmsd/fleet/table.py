"""The table of a fleet's health: a row for each pack, then one for each of its cells."""

import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bmsd.documents import cell_documents, pack_document, soh_document
from bmsd.fleet.jobs import Row
from bmsd.learning.family import stands_for_a_family
from bmsd.snapshot.pack import Snapshot
from bmsd.table_file import table_file

END_OF_LIFE_FADE, END_OF_LIFE_GROWTH = 0.2, 1.0
"""The customary end of a traction cell's life: a fifth of its capacity gone, or its resistance doubled."""

COLUMNS = {
    "pack": "string",
    "cell": "int32",
    "status": "string",
    "wear": "double",
    "capacity_fade": "double",
    "capacity_ah": "double",
    "capacity_std_ah": "double",
    "resistance_growth": "double",
    "r0_ohm": "double",
    "r0_std_ohm": "double",
    "soc": "double",
    "soc_std": "double",
    "alarms": "string",
    "worst_cell": "int32",
    "time_s": "double",
    "discharged_ah": "double",
    "charged_ah": "double",
    "logs": "int32",
    "problems": "string",
    "soh": "double",
    "soh_std": "double",
    "counted_capacity_ah": "double",
    "resistance_rise": "double",
    "model_kind": "string",
}
"""The columns, with their types in Parquet."""


def _row(folder: Path, **values: Any) -> Row:
    return {column: values.get(column) for column in COLUMNS} | {"pack": _unicode(folder.name)}


def _unicode(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode(errors="replace").decode()


def failed_row(folder: Path) -> Row:
    return _row(folder, status="failed", logs=0)


def with_problems(row: Row, problems: list[str]) -> Row:
    return row | {"problems": _unicode(" | ".join(problems)) or None}


def health_rows(folder: Path, snapshot: Snapshot, logs: int) -> list[Row]:
    """The pack's row, then its cells' with the worst first."""
    kinds: dict[int | None, list[str]] = {}
    for alarm in snapshot.alarms:
        kinds.setdefault(alarm.cell, []).append(alarm.kind)
    generic, documents = stands_for_a_family(snapshot.spec.cell), cell_documents(snapshot)
    growths = [cell["resistance_growth"] for cell in documents if cell["resistance_growth"] is not None]
    usual_growth = statistics.median(growths) if growths else None
    cells = [
        _row(
            folder,
            **cell,
            cell=index,
            wear=_wear(cell, generic, usual_growth),
            alarms=" ".join(sorted(kinds.get(index, ()))) or None,
        )
        for index, cell in enumerate(documents)
    ]
    cells.sort(key=worst_first)
    pack: Row = {**soh_document(snapshot), **pack_document(snapshot, cells=False), "logs": logs}
    pack["model_kind"] = "generic" if generic else "fitted"
    pack["alarms"] = " ".join(sorted({alarm.kind for alarm in snapshot.alarms})) or None
    if not cells:  # the pack does not tell each
        pack["wear"] = _wear(pack, generic, None)
    elif cells[0]["wear"] is not None:
        pack["wear"], pack["worst_cell"] = cells[0]["wear"], cells[0]["cell"]
    return [_row(folder, **pack), *cells]


def _wear(cell: Any, generic: bool, usual_growth: float | None) -> float | None:
    """The share of its life that a cell has used, by capacity or by resistance, whichever says more.

    A generic model cannot say what the resistance was when new. The cell's own past and its peers stand in for that.
    """
    growth = cell["resistance_growth"]
    growths = [growth]
    if generic:
        compared = growth is not None and usual_growth is not None and usual_growth > -1
        growths = [cell["resistance_rise"], (1 + growth) / (1 + (usual_growth or 0)) - 1 if compared else None]
    parts = ((cell["capacity_fade"], END_OF_LIFE_FADE), *((each, END_OF_LIFE_GROWTH) for each in growths))
    return max((max(0.0, round(value / end, 4)) for value, end in parts if value is not None), default=None)


def worst_first(row: Row) -> tuple[bool, float]:
    """A sort key. What is not known comes last."""
    return row["wear"] is None, -(row["wear"] or 0.0)


def write_table(path: Path, rows: Iterable[Row]) -> None:
    with table_file(path, COLUMNS) as add:
        for row in rows:
            add([row.get(column) for column in COLUMNS])
