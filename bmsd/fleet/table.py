"""The table of a fleet's health: a row for each pack, then one for each of its cells."""

import csv
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bmsd.documents import cell_documents, pack_document, soh_document
from bmsd.errors import BmsdError, import_extra
from bmsd.files import replacing, spreadsheet_text
from bmsd.fleet.jobs import Row
from bmsd.snapshot.pack import Snapshot

END_OF_LIFE_FADE, END_OF_LIFE_GROWTH = 0.2, 1.0
"""The customary end of a traction cell's life: a fifth of its capacity gone, or its resistance doubled."""
ROWS_A_GROUP = 50_000
"""Rows in one row group of a Parquet file. Only so many are in memory at once."""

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
    cells = [
        _row(folder, **cell, cell=index, wear=_wear(cell), alarms=" ".join(sorted(kinds.get(index, ()))) or None)
        for index, cell in enumerate(cell_documents(snapshot))
    ]
    cells.sort(key=worst_first)
    pack: Row = {**soh_document(snapshot), **pack_document(snapshot, cells=False), "logs": logs}
    pack["alarms"] = " ".join(sorted({alarm.kind for alarm in snapshot.alarms})) or None
    if not cells:  # the pack does not tell each
        pack["wear"] = _wear(pack)
    elif cells[0]["wear"] is not None:
        pack["wear"], pack["worst_cell"] = cells[0]["wear"], cells[0]["cell"]
    return [_row(folder, **pack), *cells]


def _wear(cell: Any) -> float | None:
    """The share of its life that a cell has used, by capacity or by resistance, whichever says more."""
    parts = ((cell["capacity_fade"], END_OF_LIFE_FADE), (cell["resistance_growth"], END_OF_LIFE_GROWTH))
    return max((round(value / end, 4) for value, end in parts if value is not None), default=None)


def worst_first(row: Row) -> tuple[bool, float]:
    """A sort key. What is not known comes last."""
    return row["wear"] is None, -(row["wear"] or 0.0)


def check_table_path(path: Path) -> None:
    """Refuse before the work what would fail after it."""
    if path.suffix.lower() == ".parquet":
        _pyarrow()
    elif path.suffix.lower() != ".csv":
        raise BmsdError(f"{path}: the table is CSV or Parquet; end its name in .csv or .parquet")
    if path.is_dir() or not path.parent.is_dir():
        raise BmsdError(f"{path}: cannot write the table there; name a file in a folder that exists")


def write_table(path: Path, rows: Iterable[Row]) -> None:
    with replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            _write_parquet(file.buffer, rows)
            return
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for row in rows:
            writer.writerow(spreadsheet_text(value) if isinstance(value, str) else value for value in row.values())


def _pyarrow() -> tuple[Any, Any]:
    arrow, parquet = (import_extra(name, "parquet", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    return arrow, parquet


def _write_parquet(file: Any, rows: Iterable[Row]) -> None:
    arrow, parquet = _pyarrow()
    schema, rest = arrow.schema(COLUMNS.items()), iter(rows)
    with parquet.ParquetWriter(file, schema) as writer:
        while group := list(itertools.islice(rest, ROWS_A_GROUP)):
            writer.write_table(arrow.Table.from_pylist(group, schema))
