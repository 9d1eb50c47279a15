"""Finding that a database is damaged, and copying out what can still be read. The file itself is never written."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bmsd.store.checkpoints import is_whole
from bmsd.store.connections import error_name, log_of, open_as_it_is
from bmsd.store.schema import PAGE_BYTES, migrate, transaction, version_of
from bmsd.store.tables import WHOLE_ROWS, is_sound

SKIP_GROWTH = 2
"""After an unreadable row, the search for a readable one skips ahead in steps that grow by this factor."""


def is_damage(error: BaseException) -> bool:
    """Whether the fault is in what the file holds, and not in the disk or in who may use it."""
    name = error_name(error)
    # SQLITE_ERROR is a missing table or an unknown file format; no name at all is text that cannot be decoded.
    return isinstance(error, sqlite3.DatabaseError | UnicodeDecodeError) and (
        name in ("", "SQLITE_ERROR") or name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_CONSTRAINT"))
    )


def find_damage(path: Path) -> str | None:
    """What is wrong with the database, if anything."""
    if _is_emptied(path):
        return "it is empty, though its write-ahead log is not"
    if not path.exists():
        return None
    try:
        with contextlib.closing(open_as_it_is(path)) as database:
            if not version_of(database, path):
                return None
            database.execute("PRAGMA writable_schema = RESET")
            verdict: str = database.execute("PRAGMA integrity_check(1)").fetchone()[0]
            if verdict != "ok":
                return verdict.splitlines()[-1]
            if not all(is_whole(state) for (state,) in database.execute("SELECT state FROM checkpoints")):
                return "a checkpoint fails its checksum"
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not is_damage(error):
            raise
        return str(error)
    return None


def salvage(path: Path, target: sqlite3.Connection, tables: tuple[str, ...] | None = None) -> None:
    """Copy every readable row of these tables, or of all, into an empty database, and bring that up to date."""
    version = 0
    target.execute(f"PRAGMA page_size = {PAGE_BYTES}")
    if not _is_emptied(path):
        with _despite_damage(), contextlib.closing(open_as_it_is(path)) as source:
            version = version_of(source, path)
            migrate(target, 0, version)
            known = [name for (name,) in target.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
            with transaction(target):
                for table in tables or known:
                    _copy_table(source, target, table)
    migrate(target, version)
    with transaction(target):
        for table, columns in WHOLE_ROWS.items():
            unsound = [row[:1] for row in target.execute(f"SELECT {columns} FROM {table}") if not is_sound(table, row)]
            target.executemany(f"DELETE FROM {table} WHERE id = ?", unsound)


def _copy_table(source: sqlite3.Connection, target: sqlite3.Connection, table: str) -> None:
    for row in _readable_rows(source, table):
        if all(is_whole(value) for value in row if isinstance(value, bytes)):
            with _despite_damage():
                target.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _readable_rows(source: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    first_id, skip = 0, 1
    while first_id < 2**62:
        with _despite_damage():
            row = source.execute(f"SELECT * FROM {table} WHERE id >= ? ORDER BY id LIMIT 1", (first_id,)).fetchone()
            if row is None:
                return
            if row[0] >= first_id:
                yield row
                first_id, skip = row[0] + 1, 1
                continue
        first_id += skip
        skip *= SKIP_GROWTH


def _is_emptied(path: Path) -> bool:
    """SQLite would delete the log of an empty file as soon as it looked at it."""
    return (not path.exists() or path.stat().st_size == 0) and log_of(path).exists() and log_of(path).stat().st_size > 0


@contextlib.contextmanager
def _despite_damage() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not is_damage(error):
            raise
