"""Opening a database: to write, or to read without changing a byte of it."""

import sqlite3
from pathlib import Path

from bmsd.store.schema import PAGE_BYTES, is_current, migrate, version_of

BUSY_TIMEOUT_S = 5.0
"""How long to wait for another connection's lock. In WAL mode those last for moments."""
WAL_BYTES = 16 * 2**20
"""The write-ahead log is copied into the database at this size. A page rewritten many times is then copied once."""


def open_for_writing(path: Path) -> sqlite3.Connection:
    """The database, created or migrated as needed."""
    database = _connect(path, "mode=rwc")
    try:
        version = version_of(database, path)
        database.execute(f"PRAGMA page_size = {PAGE_BYTES}")  # has an effect on a new file only
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")  # a commit outlives a power cut, and not only a crash
        database.execute("PRAGMA secure_delete = OFF")  # some builds write zeros over all that is deleted
        database.execute(f"PRAGMA wal_autocheckpoint = {WAL_BYTES // PAGE_BYTES}")
        database.execute(f"PRAGMA journal_size_limit = {2 * WAL_BYTES}")
        migrate(database, version)
    except BaseException:
        database.close()
        raise
    return database


def open_for_reading(path: Path) -> sqlite3.Connection:
    """The database as of one moment, in the current schema. An older one is migrated in a copy."""
    database = open_as_it_is(path)
    try:
        database.execute("BEGIN")
        version = version_of(database, path)
        if is_current(version):
            return database
        copy = sqlite3.connect(":memory:", isolation_level=None)
        if version:
            database.backup(copy)
        migrate(copy, version)
    except BaseException:
        database.close()
        raise
    database.close()
    return copy


def open_as_it_is(path: Path) -> sqlite3.Connection:
    """The database, read-only, also where the disk is full or the folder cannot be written."""
    try:
        return _probed(_connect(path, "mode=ro"))
    except sqlite3.OperationalError as error:
        if error_name(error).startswith("SQLITE_BUSY"):
            raise
    # Readers and writers coordinate through a -shm file. If it cannot be made, nobody is writing: do without it.
    if not log_of(path).exists():
        return _probed(_connect(path, "immutable=1"))
    database = _connect(path, "mode=ro&vfs=unix-none")
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return _probed(database)


def log_of(path: Path) -> Path:
    """The write-ahead log, which holds the latest commits."""
    return path.with_name(path.name + "-wal")


def error_name(error: BaseException) -> str:
    return getattr(error, "sqlite_errorname", "")


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(uri, timeout=BUSY_TIMEOUT_S, uri=True, isolation_level=None, check_same_thread=False)


def _probed(database: sqlite3.Connection) -> sqlite3.Connection:
    """SQLite opens files at the first read, so make one."""
    try:
        database.execute("PRAGMA writable_schema = ON")  # lets a file that was cut short be read as far as it goes
        database.execute("PRAGMA user_version")
    except BaseException:
        database.close()
        raise
    return database
