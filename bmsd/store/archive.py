"""A state folder, read from outside. It takes no lock and changes nothing, so a daemon may be running on it."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.snapshot.alarm import Alarm
from bmsd.store import checkpoints, tables
from bmsd.store.connections import open_for_reading
from bmsd.store.damage import is_damage
from bmsd.store.folder import database_path, generation_of
from bmsd.store.history import History, Query, read_history


class Archive:
    def __init__(self, state_dir: Path) -> None:
        try:
            self._path = database_path(state_dir, generation_of(state_dir))
        except OSError as error:
            raise os_error(state_dir, error) from None
        if not self._path.exists():
            raise BmsdError(
                f"{state_dir}: holds no {self._path.name}; give the folder that was the daemon's --state-dir"
            )

    def packs(self) -> list[str]:
        """The names of the packs that have a checkpoint."""
        with self._reading() as database:
            return sorted(checkpoints.read_newest(database))

    def saved(self, pack: str) -> dict[str, Any] | None:
        """The last checkpoint, for `Monitor.restore`. It holds the alarms that were active."""
        with self._reading() as database:
            state = checkpoints.read_newest(database).get(pack)
        return checkpoints.decode(state) if state else None

    def history(self, pack: str, query: Query, cells: slice | None = None) -> History:
        with self._reading() as database:
            return read_history(database, (), pack, query, cells)

    def past_alarms(self, pack: str, limit: int = tables.MAX_ALARMS) -> list[Alarm]:
        """The most recently ended alarm comes first."""
        with self._reading() as database:
            return tables.read_alarms(database, pack, limit)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(open_for_reading(self._path)) as database:
                yield database
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if is_damage(error):
                raise BmsdError(
                    f"{self._path}: damaged ({error}); a daemon started on this folder copies out what can be read"
                ) from None
            raise BmsdError(f"{self._path}: cannot read it: {error}; check its permissions and the disk") from None
