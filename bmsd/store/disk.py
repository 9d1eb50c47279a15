"""The state folder as its daemon holds it: locked, checked, and opened again after any failure."""

import contextlib
import logging
import os
import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path

from bmsd.errors import BmsdError
from bmsd.store import checkpoints, tables
from bmsd.store.backlog import Batch
from bmsd.store.connections import open_for_reading, open_for_writing
from bmsd.store.damage import find_damage, is_damage, salvage
from bmsd.store.folder import FolderLock, count_databases, database_path, generation_of
from bmsd.store.leftovers import attend_to_leftover_log
from bmsd.store.rows import largest_stored_row_bytes
from bmsd.store.schema import transaction
from bmsd.store.tiers import rows_within

log = logging.getLogger(__name__)

MAX_DATABASES = 5
"""The most in one folder. A disk that has damaged so many is failing, and more copies would only fill it."""
FULL_BYTES = 2**20
"""With less than this free, a write that fails is put down to a full disk."""

DISK_ERRORS = (OSError, sqlite3.Error, UnicodeDecodeError)


class Disk:
    """Its methods block, raise `DISK_ERRORS` or `BmsdError`, and are for one thread at a time."""

    def __init__(self, folder: Path, history_bytes: float) -> None:
        self.folder = folder
        self.path: Path | None = None
        """The database in use, once the folder has been seen."""
        self.damaged_files = 0
        self.states: dict[str, bytes] = {}
        """Each pack's last checkpoint: as loaded, or as given since."""
        self.newest_times: dict[str, dict[int, float]] = {}
        """For each pack and tier, the time of the newest row when the database was loaded."""
        self._history_bytes = history_bytes
        self._on_disk: dict[str, bytes] = {}
        self._lock: FolderLock | None = None
        self._database: sqlite3.Connection | None = None
        self._identity: os.stat_result | None = None
        self._condemned: tuple[Path, str] | None = None
        self._damage: str | None = None

    def load(self) -> None:
        """Lock the folder and read what was learned. It writes nothing, so it works on a full or read-only disk."""
        path = self._take_folder()
        if self._damage:
            database = sqlite3.connect(":memory:", isolation_level=None)
            salvage(path, database, ("checkpoints",))
        elif path.exists():
            database = open_for_reading(path)
        else:
            return
        with contextlib.closing(database), self._closing_on_error():
            self.states = checkpoints.read_newest(database)
            self._on_disk = dict(self.states)
            self.newest_times = {pack: tables.newest_times(database, pack) for pack in self.states}

    def write(self, batches: Mapping[str, Batch]) -> None:
        """Commit all of it at once. What has not changed is not written."""
        with self._closing_on_error():
            reopened = not self._is_open()
            database = self._database if self._database and not reopened else self._open()
            for pack, batch in batches.items():
                if batch.saved is not None:
                    self.states[pack] = checkpoints.encode(batch.saved)
            if reopened:  # after a failure there may be room for what was learned, and not for the history too
                self._commit(database, {})
            self._commit(database, batches)

    def committed(self, pack: str) -> bytes | None:
        """The checkpoint that a power cut would leave. Any thread may call this."""
        return self._on_disk.get(pack)

    def explain(self, error: Exception) -> str:
        """SQLite says "disk I/O error" or "unable to open" for most things, so look for the cause."""
        if isinstance(error, OSError):
            return error.strerror or str(error)
        if isinstance(error, sqlite3.OperationalError):
            with contextlib.suppress(OSError):
                if not os.access(self.folder, os.W_OK):
                    return "the disk is read-only, or the folder is another user's"
                if shutil.disk_usage(self.folder).free < FULL_BYTES:
                    return "the disk is full"
        return str(error)

    def condemn(self, path: Path, error: Exception) -> None:
        """Mark a file as damaged, so that the next write starts a new database. Any thread may call this."""
        self._condemned = (path, str(error))

    def close(self) -> None:
        self._close_database()
        if self._lock:
            self._lock.release()
            self._lock = None

    def _commit(self, database: sqlite3.Connection, batches: Mapping[str, Batch]) -> None:
        changed = {pack: state for pack, state in self.states.items() if state != self._on_disk.get(pack)}
        if not changed and not any(batch.rows or batch.alarms or batch.episodes for batch in batches.values()):
            return
        with transaction(database):
            for pack, state in changed.items():
                checkpoints.write(database, pack, state)
            for pack, batch in batches.items():
                if batch.rows:
                    kept = rows_within(self._history_bytes, largest_stored_row_bytes(batch.cell_count))
                    tables.add_rows(database, pack, batch.rows, kept)
                if batch.alarms:
                    tables.add_alarms(database, pack, batch.alarms)
                if batch.episodes:
                    tables.add_episodes(database, pack, batch.episodes)
        self._on_disk |= changed

    def _is_open(self) -> bool:
        """Writes to a file that was deleted would succeed, and be lost."""
        if self._condemned and self._condemned[0] == self.path:
            self._damage, self._condemned = self._condemned[1], None
        if self._damage or not (self._database and self.path and self._identity):
            return False
        return self.path.exists() and os.path.samestat(self._identity, self.path.stat())

    def _open(self) -> sqlite3.Connection:
        self._close_database()
        path = self._take_folder()
        if self._damage:
            path = self._replace_damaged(path)
        self._database = open_for_writing(path)
        self._identity = path.stat()
        self._on_disk = checkpoints.read_newest(self._database)
        if unread := sorted(self._on_disk.keys() - self.states.keys()):
            raise BmsdError(
                f'{path} holds what was learned of "{unread[0]}", and could not be read at the start; '
                "restart bmsd to load it"
            )
        return self._database

    def _take_folder(self) -> Path:
        if self._lock and not self._lock.holds():
            self.close()
        if not self._lock:
            self._lock = FolderLock(self.folder)
            attend_to_leftover_log(database_path(self.folder, generation_of(self.folder)))
        path = database_path(self.folder, generation_of(self.folder))
        if path != self.path or not path.exists():
            self._damage = find_damage(path)
        self.path = path
        self.damaged_files = max(0, count_databases(self.folder) - (not self._damage))
        return path

    def _replace_damaged(self, damaged: Path) -> Path:
        """Start the next database, and copy into it what can be read of the damaged one."""
        if count_databases(self.folder) >= MAX_DATABASES:
            raise BmsdError(
                f"{self.folder} holds {MAX_DATABASES} damaged databases; replace the disk, or move them away"
            )
        path = database_path(self.folder, generation_of(self.folder) + 1)
        draft = path.with_suffix(".part")
        try:
            for leftover in self.folder.glob(draft.name + "*"):
                leftover.unlink()
            with contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as target:
                salvage(damaged, target)
            draft.rename(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        log.warning(
            "%s is damaged (%s) and is left as it is. What could be read of it is now in %s, where bmsd goes on.",
            damaged,
            self._damage,
            path.name,
        )
        self.path, self._damage = path, None
        return path

    @contextlib.contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """A connection that was opened on a read-only disk stays read-only, so the next write starts afresh."""
        try:
            yield
        except Exception as error:
            if is_damage(error):
                self._damage = str(error)
            self._close_database()
            raise

    def _close_database(self) -> None:
        if self._database:
            self._database.close()
            self._database = None
