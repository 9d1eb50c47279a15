"""A state folder, read from outside. It takes no lock and changes nothing, so a daemon may be running on it."""

import contextlib
import math
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.episode import Episode
from bmsd.store import checkpoints, tables
from bmsd.store.connections import log_of, open_for_reading
from bmsd.store.damage import is_damage
from bmsd.store.folder import database_path, generation_of
from bmsd.store.history import History, Query, read_history
from bmsd.store.leftovers import has_foreign_log


class Archive:
    def __init__(self, place: Path) -> None:
        """`place` is a state folder, or a backup."""
        if place.is_symlink() and not os.path.exists(place):
            raise BmsdError(
                f"{place}: a link to {os.readlink(place)}, which is missing or only root's to read. "
                "A copy of a link holds no state: make backups with `bmsd state backup`"
            )
        try:
            self.path = place if place.is_file() else database_path(place, generation_of(place))
            if not self.path.exists():
                raise BmsdError(
                    f"{place}: holds no {self.path.name}; give the folder that was the daemon's --state-dir"
                )
            if has_foreign_log(self.path):
                raise BmsdError(
                    f"{self.path}: a backup, beside the log of the database that it replaced; "
                    f"move {log_of(self.path).name} away, as a daemon does at its start"
                )
        except OSError as error:
            raise os_error(place, error) from None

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

    def history_times(self, pack: str) -> list[float]:
        with self._reading() as database:
            return [time_s for _, time_s, *_ in tables.row_times(database, pack, -math.inf, math.inf)]

    def episodes(self, pack: str) -> list[Episode]:
        """Those that have ended, oldest first."""
        with self._reading() as database:
            return tables.read_episodes(database, pack, -math.inf, math.inf)

    def past_alarms(self, pack: str, limit: int = tables.MAX_ALARMS) -> list[Alarm]:
        """The most recently ended alarm comes first."""
        with self._reading() as database:
            return tables.read_alarms(database, pack, limit)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(open_for_reading(self.path)) as database:
                yield database
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if is_damage(error):
                raise BmsdError(
                    f"{self.path}: damaged ({error}); a daemon started on this folder copies out what can be read"
                ) from None
            raise BmsdError(f"{self.path}: cannot read it: {error}; check its permissions and the disk") from None
