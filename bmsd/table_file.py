"""Writing a table as CSV or Parquet, by the ending of its name."""

import contextlib
import csv
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bmsd.errors import BmsdError, import_extra
from bmsd.files import replacing, spreadsheet_text

ROWS_A_GROUP = 50_000
"""Rows in one row group of a Parquet file. Only so many are in memory at once."""


def check_table_path(path: Path) -> None:
    """Refuse before the work what would fail after it."""
    if path.suffix.lower() == ".parquet":
        _pyarrow()
    elif path.suffix.lower() != ".csv":
        raise BmsdError(f"{path}: the table is CSV or Parquet; end its name in .csv or .parquet")
    if path.is_dir() or not path.parent.is_dir():
        raise BmsdError(f"{path}: cannot write the table there; name a file in a folder that exists")


@contextlib.contextmanager
def table_file(path: Path, columns: Mapping[str, str]) -> Iterator[Callable[[Sequence[Any]], object]]:
    """Gives a function that adds a row. `columns` have their types in Parquet. None and NaN are unknown."""
    with replacing(path) as file:
        if path.suffix.lower() != ".parquet":
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            yield lambda row: writer.writerow(map(_csv_field, row))
            return
        arrow, parquet = _pyarrow()
        schema = arrow.schema(columns.items())
        group: list[Sequence[Any]] = []

        def add(row: Sequence[Any] | None) -> None:
            group.extend([] if row is None else [row])
            if len(group) >= (1 if row is None else ROWS_A_GROUP):
                typed = zip(zip(*group, strict=True), schema.types, strict=True)
                arrays = [arrow.array(values, kind, from_pandas=True) for values, kind in typed]
                out.write_table(arrow.Table.from_arrays(arrays, schema=schema))
                group.clear()

        with parquet.ParquetWriter(file.buffer, schema) as out:
            yield add
            add(None)


def _csv_field(value: Any) -> Any:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _pyarrow() -> tuple[Any, Any]:
    arrow, parquet = (import_extra(name, "parquet", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    return arrow, parquet
