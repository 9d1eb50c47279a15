"""The SQL of history, episodes and past alarms."""

import math
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from typing import Any, get_args

from bmsd.snapshot.alarm import ALARM_KINDS, Alarm
from bmsd.snapshot.episode import FIGURES, Episode, EpisodeKind
from bmsd.snapshot.pack import PackStatus
from bmsd.snapshot.peaks import NO_PEAKS, Peaks
from bmsd.store.rows import PACK_FIELDS, Row
from bmsd.store.tiers import TIERS

MAX_ALARMS = 10_000
"""Past alarms kept for each pack: years' worth for a healthy pack, in about 2 MB."""
MAX_EPISODES = 20_000
"""Episodes kept for each pack: ten years of five a day, in about 3 MB."""

_PEAK_COLUMNS = ", ".join(Peaks._fields)
_EPISODE_COLUMNS = ", ".join(("kind", *FIGURES))
_COLUMNS = ", ".join(("tier", "time_s", "status", *PACK_FIELDS))
_ALARM_COLUMNS = "kind, cell, message, since_s, until_s, cause, critical, worst, acknowledged_s"
"""In the order of `Alarm`'s fields."""
WHOLE_ROWS = {
    "history": f"id, pack, {_COLUMNS}, {_PEAK_COLUMNS}, cells",
    "alarms": f"id, pack, {_ALARM_COLUMNS}",
    "episodes": f"id, pack, {_EPISODE_COLUMNS}",
}
"""The columns that `is_sound` takes."""


def add_rows(database: sqlite3.Connection, pack: str, rows: Sequence[Row], kept: Sequence[int]) -> None:
    """Add rows, with each tier thinned to its length in `kept`. Room is made first, so that the file need not grow."""
    room, fits = list(kept), []
    for row in reversed(rows):
        fits.append(room[row.tier] > 0)
        room[row.tier] -= fits[-1]
    dropped, fitting = _make_room(database, pack, room), []
    for row, fit in zip(rows, reversed(fits), strict=True):
        if fit:
            fitting.append(row.after(dropped))
        dropped = NO_PEAKS if fit else dropped.merged(row.peaks)
    database.executemany(
        f"INSERT INTO history (pack, {_COLUMNS}, {_PEAK_COLUMNS}, cells)"
        f" VALUES ({_places(len(PACK_FIELDS) + len(NO_PEAKS) + 5)})",
        ((pack, row.tier, row.time_s, row.status, *row.values, *row.peaks, row.cells) for row in fitting),
    )


def _make_room(database: sqlite3.Connection, pack: str, kept: Sequence[int]) -> Peaks:
    """Drop each tier's oldest rows. Their peaks go to the next row that stays, or are given back if there is none."""
    query = f"SELECT id, {_PEAK_COLUMNS} FROM history WHERE pack = ? AND tier = ? ORDER BY id DESC LIMIT -1 OFFSET ?"
    doomed = sorted(row for tier, count in enumerate(kept) for row in database.execute(query, (pack, tier, count)))
    database.executemany("DELETE FROM history WHERE id = ?", (row[:1] for row in doomed))
    heirs: dict[float, Peaks] = {}
    heir = -math.inf
    for row_id, *values in doomed:
        if row_id > heir:
            heir, heirs[heir] = _next_row(database, pack, row_id)
        heirs[heir] = heirs[heir].merged(Peaks(*_floats(values)))
    left = heirs.pop(math.inf, NO_PEAKS)
    database.executemany(
        f"UPDATE history SET ({_PEAK_COLUMNS}) = ({_places(len(NO_PEAKS))}) WHERE id = ?",
        ((*peaks, row_id) for row_id, peaks in heirs.items()),
    )
    return left


def _next_row(database: sqlite3.Connection, pack: str, after_id: int) -> tuple[float, Peaks]:
    """Its id, which is infinite if there is none, and its peaks."""
    query = f"SELECT id, {_PEAK_COLUMNS} FROM history WHERE pack = ? AND tier = ? AND id > ? ORDER BY id LIMIT 1"
    firsts = (row for tier in range(len(TIERS)) for row in database.execute(query, (pack, tier, after_id)))
    row_id, *values = min(firsts, default=(math.inf, *NO_PEAKS))
    return row_id, Peaks(*_floats(values))


def newest_times(database: sqlite3.Connection, pack: str) -> dict[int, float]:
    """The time of each tier's last row, in the order they were written."""
    query = "SELECT id, tier, time_s FROM history WHERE pack = ? AND tier = ? ORDER BY id DESC LIMIT 1"
    newest = sorted(row for tier in range(len(TIERS)) for row in database.execute(query, (pack, tier)))
    return {tier: time_s for _, tier, time_s in newest}


def row_times(database: sqlite3.Connection, pack: str, since_s: float, until_s: float) -> list[tuple[Any, ...]]:
    """The id, time and peaks of each row in a range, in the order they were written. It reads the index alone."""
    query = f"SELECT id, time_s, {_PEAK_COLUMNS} FROM history WHERE pack = ? AND time_s BETWEEN ? AND ?"
    return sorted(row for row in database.execute(query, (pack, since_s, until_s)) if _are_numbers(row[1:]))


def read_row(database: sqlite3.Connection, row_id: int, with_cells: bool) -> Row:
    """Without its peaks, which `row_times` gives."""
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
    _keep_newest(database, "alarms", pack, MAX_ALARMS)


def read_alarms(database: sqlite3.Connection, pack: str, limit: int) -> list[Alarm]:
    """The most recently ended alarm comes first."""
    query = f"SELECT {_ALARM_COLUMNS} FROM alarms WHERE pack = ? ORDER BY id DESC LIMIT ?"
    alarms = (Alarm(*row) for row in database.execute(query, (pack, limit)) if is_sound("alarms", (0, pack, *row)))
    return [replace(alarm, critical=bool(alarm.critical)) for alarm in alarms]


def add_episodes(database: sqlite3.Connection, pack: str, episodes: Iterable[Episode]) -> None:
    """One that ends again after a crash is still one episode."""
    database.executemany(
        f"INSERT OR REPLACE INTO episodes (pack, {_EPISODE_COLUMNS}) VALUES ({_places(2 + len(FIGURES))})",
        ((pack, episode.kind, *episode.figures) for episode in episodes),
    )
    _keep_newest(database, "episodes", pack, MAX_EPISODES)


def read_episodes(database: sqlite3.Connection, pack: str, since_s: float, until_s: float) -> list[Episode]:
    """Those that reach into a range, in the order they were written."""
    query = f"SELECT {_EPISODE_COLUMNS} FROM episodes WHERE pack = ? AND end_s >= ? AND start_s <= ? ORDER BY id"
    rows = (row for row in database.execute(query, (pack, since_s, until_s)) if is_sound("episodes", (0, pack, *row)))
    return [Episode.of_figures(kind, _floats(figures)) for kind, *figures in rows]


def _keep_newest(database: sqlite3.Connection, table: str, pack: str, count: int) -> None:
    database.execute(
        f"DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE pack = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        (pack, count),
    )


def _places(count: int) -> str:
    return ", ".join("?" * count)


def _floats(values: Iterable[object]) -> list[float]:
    return [value if isinstance(value, float) else math.nan for value in values]


def _are_numbers(values: Iterable[object]) -> bool:
    return all(value is None or isinstance(value, float) for value in values)


def is_sound(table: str, row: Sequence[object]) -> bool:
    """Whether a whole row holds what we would write. SQLite has no checksums, and any column can hold any type."""
    match table, row:
        case "history", (_, str(), int() as tier, float(), status, *values, bytes()):
            return _are_numbers(values) and tier in range(len(TIERS)) and status in get_args(PackStatus)
        case "episodes", (_, str(), kind, float(), float(), float(), float(), *values):
            return _are_numbers(values) and kind in get_args(EpisodeKind)
        case "alarms", (_, str(), kind, int() | None, str(), float(), float(), str(), 0 | 1, worst, seen_s):
            return kind in ALARM_KINDS and isinstance(worst, float | None) and isinstance(seen_s, float | None)
    return False
