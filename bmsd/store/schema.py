"""The database's tables, and the way from each version to the next."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from bmsd.errors import BmsdError

APPLICATION_ID = int.from_bytes(b"bmsd")
"""In the file's header, to tell our databases from others."""

PAGE_BYTES = 1024
"""A 96-cell row is 2 kB, and would fill only half of SQLite's usual 4 kB page. Small pages halve the file."""

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE checkpoints (id INTEGER PRIMARY KEY, pack TEXT NOT NULL, state BLOB NOT NULL)",
        """CREATE TABLE history (
            id INTEGER PRIMARY KEY, pack TEXT NOT NULL, tier INTEGER NOT NULL, time_s REAL NOT NULL,
            status TEXT NOT NULL, current_a REAL, voltage_v REAL, soc REAL, soc_std REAL, bms_soc REAL,
            capacity_ah REAL, capacity_std_ah REAL, capacity_fade REAL, discharged_ah REAL, charged_ah REAL,
            min_cell_voltage_v REAL, max_cell_voltage_v REAL, min_temperature_c REAL, max_temperature_c REAL,
            min_cell_soc REAL, max_cell_soc REAL, max_capacity_fade REAL, max_resistance_growth REAL,
            cells BLOB NOT NULL)""",
        "CREATE INDEX history_by_tier ON history (pack, tier, id, time_s)",
        """CREATE TABLE alarms (
            id INTEGER PRIMARY KEY, pack TEXT NOT NULL, kind TEXT NOT NULL, cell INTEGER, message TEXT NOT NULL,
            since_s REAL NOT NULL, until_s REAL NOT NULL)""",
        "CREATE UNIQUE INDEX alarms_once ON alarms (pack, since_s, kind, ifnull(cell, -1))",
    ),
    (
        "ALTER TABLE alarms ADD COLUMN cause TEXT NOT NULL DEFAULT ''",  # the alarm's id; empty in older rows
        "ALTER TABLE alarms ADD COLUMN critical INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE alarms ADD COLUMN worst REAL",
        "ALTER TABLE alarms ADD COLUMN acknowledged_s REAL",
    ),
    (
        "ALTER TABLE history ADD COLUMN lowest_cell_voltage_v REAL",
        "ALTER TABLE history ADD COLUMN highest_cell_voltage_v REAL",
        "ALTER TABLE history ADD COLUMN highest_temperature_c REAL",
        "ALTER TABLE history ADD COLUMN peak_discharge_a REAL",
        "ALTER TABLE history ADD COLUMN peak_charge_a REAL",
        "DROP INDEX history_by_tier",
        """CREATE INDEX history_by_tier ON history (
            pack, tier, id, time_s,
            lowest_cell_voltage_v, highest_cell_voltage_v, highest_temperature_c, peak_discharge_a, peak_charge_a)""",
        """CREATE TABLE episodes (
            id INTEGER PRIMARY KEY, pack TEXT NOT NULL, kind TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
            ah REAL NOT NULL, wh REAL NOT NULL, start_soc REAL, end_soc REAL, soc_std REAL,
            lowest_cell_voltage_v REAL, highest_cell_voltage_v REAL, highest_temperature_c REAL,
            peak_discharge_a REAL, peak_charge_a REAL)""",
        "CREATE UNIQUE INDEX episodes_once ON episodes (pack, start_s, end_s)",
    ),
)
"""Entry n takes a database from version n to n + 1. A released entry never changes: add another.

Every table has an `id` that grows in the order of writing, whatever the clock does.
"""


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """The schema's version, which is 0 for an empty file. A database that we must not touch is refused."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        if database.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise BmsdError(f"{path}: another program's database, left as it is; give bmsd a state folder of its own")
        return 0
    if version > len(MIGRATIONS):
        raise BmsdError(
            f"{path}: written by a newer bmsd (schema version {version}; this one knows up to {len(MIGRATIONS)}) "
            "and left as it is; upgrade bmsd, or use another state folder"
        )
    return version


def is_current(version: int) -> bool:
    return version == len(MIGRATIONS)


def migrate(database: sqlite3.Connection, version: int, to_version: int | None = None) -> None:
    """Bring the schema up to date, wholly or not at all. It always writes, so it also shows that the disk works."""
    to_version = len(MIGRATIONS) if to_version is None else to_version
    with transaction(database):
        for statements in MIGRATIONS[version:to_version]:
            for statement in statements:
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {to_version}")


@contextlib.contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield
