"""The SQL of history and past alarms."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from typing import get_args

from bmsd.snapshot.alarm import ALARM_KINDS, Alarm
from bmsd.snapshot.pack import PackStatus
from bmsd.store.rows import PACK_FIELDS, Row
from bmsd.store.tiers import TIERS

MAX_ALARMS = 10_000
"""Past alarms kept for each pack: years' worth for a healthy pack, in about 2 MB."""

_COLUMNS = ", ".join(("tier", "time_s", "status", *PACK_FIELDS))
_ALARM_COLUMNS = "kind, cell, message, since_s, until_s, cause, critical, worst, acknowledged_s"
"""In the order of `Alarm`'s fields."""


def add_rows(database: sqlite3.Connection, pack: str, rows: Sequence[Row], kept: Sequence[int]) -> None:
    """Add rows, with each tier thinned to its length in `kept`. Room is made first, so that the file need not grow."""
    room, fitting = list(kept), []
    for row in reversed(rows):
        if room[row.tier]:
            room[row.tier] -= 1
            fitting.append(row)
    for tier, count in enumerate(room):
        database.execute(
            "DELETE FROM history WHERE id IN"
            " (SELECT id FROM history WHERE pack = ? AND tier = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
            (pack, tier, count),
        )
    database.executemany(
        f"INSERT INTO history (pack, {_COLUMNS}, cells) VALUES ({', '.join('?' * (len(PACK_FIELDS) + 5))})",
        ((pack, row.tier, row.time_s, row.status, *row.values, row.cells) for row in reversed(fitting)),
    )


def newest_times(database: sqlite3.Connection, pack: str) -> dict[int, float]:
    """The time of each tier's last row, in the order they were written."""
    query = "SELECT id, tier, time_s FROM history WHERE pack = ? AND tier = ? ORDER BY id DESC LIMIT 1"
    newest = sorted(row for tier in range(len(TIERS)) for row in database.execute(query, (pack, tier)))
    return {tier: time_s for _, tier, time_s in newest}


def row_times(database: sqlite3.Connection, pack: str, since_s: float, until_s: float) -> list[tuple[int, float]]:
    """The id and time of each row in a range, in the order they were written. It reads the index alone."""
    query = "SELECT id, time_s FROM history WHERE pack = ? AND time_s BETWEEN ? AND ?"
    return sorted(database.execute(query, (pack, since_s, until_s)))


def read_row(database: sqlite3.Connection, row_id: int, with_cells: bool) -> Row:
    query = f"SELECT {_COLUMNS}, {'cells' if with_cells else 'zeroblob(0)'} FROM history WHERE id = ?"
    found = database.execute(query, (row_id,)).fetchone()
    if found is None or not is_sound("history", (row_id, "", *found)):
        raise sqlite3.DatabaseError(f"row {row_id} of the history is unsound")
    tier, time_s, status, *values, cells = found
    return Row(tier, time_s, status, tuple(values), cells)


def add_alarms(database: sqlite3.Connection, pack: str, alarms: Iterable[Alarm]) -> None:
    """An alarm that ends again, after a crash or in a log replayed twice, is still one alarm."""
    database.executemany(
        f"INSERT OR REPLACE INTO alarms (pack, {_ALARM_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        ((pack, *astuple(alarm)) for alarm in alarms),
    )
    database.execute(
        "DELETE FROM alarms WHERE id IN (SELECT id FROM alarms WHERE pack = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        (pack, MAX_ALARMS),
    )


def read_alarms(database: sqlite3.Connection, pack: str, limit: int) -> list[Alarm]:
    """The most recently ended alarm comes first."""
    query = f"SELECT {_ALARM_COLUMNS} FROM alarms WHERE pack = ? ORDER BY id DESC LIMIT ?"
    alarms = (Alarm(*row) for row in database.execute(query, (pack, limit)) if is_sound("alarms", (0, pack, *row)))
    return [replace(alarm, critical=bool(alarm.critical)) for alarm in alarms]


def is_sound(table: str, row: Sequence[object]) -> bool:
    """Whether a whole row holds what we would write. SQLite has no checksums, and any column can hold any type."""
    match table, row:
        case "history", (_, str(), int() as tier, float(), status, *values, bytes()):
            numeric = all(value is None or isinstance(value, float) for value in values)
            return numeric and tier in range(len(TIERS)) and status in get_args(PackStatus)
        case "alarms", (_, str(), kind, int() | None, str(), float(), float(), str(), 0 | 1, worst, seen_s):
            return kind in ALARM_KINDS and isinstance(worst, float | None) and isinstance(seen_s, float | None)
    return False
