"""What a daemon keeps: checkpoints, history, episodes and past alarms. No call but the queries waits for the disk."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

from bmsd.errors import BmsdError
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.episode import Episode, joined
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import Peaks
from bmsd.store import checkpoints, tables
from bmsd.store.backlog import Backlog, Batch
from bmsd.store.connections import open_for_reading
from bmsd.store.damage import is_damage
from bmsd.store.disk import DISK_ERRORS, Disk
from bmsd.store.history import History, Query, read_history
from bmsd.store.rows import largest_row_bytes, make_row
from bmsd.store.tiers import TierChooser, rows_within

Answer = TypeVar("Answer")

log = logging.getLogger(__name__)

HISTORY_MB = 256.0
"""The most that one pack's history takes on disk, unless set. Packs of up to 470 cells keep every tier whole."""
BACKLOG_BYTES = 64e6
"""The most that history not yet on disk takes in memory, for all packs together."""
RETRY_S = 5.0
"""The wait before a disk that failed is tried again."""
RETRY_REST = 20
"""After a write that failed, wait this many times as long as it took (up to STUCK_S), to spare an SD card."""
STUCK_S = 60.0
"""A write that takes longer shows as a problem, and a stop does not wait longer for it."""


class Store:
    """With no folder, everything stays in memory and ends with the process.

    Opening raises `BmsdError` if another daemon has the folder, or the database is newer or not ours. Any other failure
    of the disk shows in `problem`, while history gathers in memory and writing is tried again.
    """

    def __init__(self, state_dir: Path | None, history_mb: float = HISTORY_MB) -> None:
        self.writes = self.failed_writes = 0
        """How many attempts to write have ended, and how many of them failed."""
        self._keeps_history = history_mb > 0
        self._backlogs: dict[str, Backlog] = {}
        self._choosers: dict[str, TierChooser] = {}
        self._unplaced: dict[str, Peaks] = {}
        """The peaks of samples that got no row. They go into the next."""
        self._guard = threading.Lock()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._problem: str | None = None
        self._writing_since: float | None = None
        self._disk = Disk(state_dir, history_mb * 1e6) if state_dir is not None else None
        self._thread: threading.Thread | None = None
        if self._disk:
            self._start(self._disk)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_on_disk(self) -> bool:
        return self._disk is not None

    @property
    def problem(self) -> str | None:
        """Why nothing is being saved, in words for the operator."""
        since = self._writing_since
        if self._disk and since is not None and time.monotonic() - since > STUCK_S:
            return f"cannot save to {self._disk.folder}: the disk has not answered for over {STUCK_S:g} s"
        return self._problem

    @property
    def damaged_files(self) -> int:
        """The damaged databases that lie in the folder."""
        return self._disk.damaged_files if self._disk else 0

    def saved(self, pack: str) -> dict[str, Any] | None:
        """The pack's last checkpoint, for `Monitor.restore`."""
        with self._guard:
            waiting = self._backlogs[pack].saved if pack in self._backlogs else None
        state = self._disk.states.get(pack) if self._disk else None
        return checkpoints.decode(state) if waiting is None and state else waiting

    def committed(self, pack: str) -> bytes | None:
        """The encoded checkpoint that a power cut would leave."""
        return self._disk.committed(pack) if self._disk else None

    def add(
        self,
        pack: str,
        samples: Iterable[Snapshot] = (),
        alarm_events: Iterable[Alarm] = (),
        episodes: Iterable[Episode] = (),
    ) -> None:
        """Queue history samples, alarm events and episodes. They reach the disk with the next checkpoint."""
        for sample in samples if self._keeps_history else ():
            self._add_sample(pack, sample)
        for episode in episodes:
            with self._guard:
                self._backlog(pack).add_episode(episode)
        for alarm in alarm_events:
            if alarm.until_s is not None:  # until then, it is part of the checkpoint
                with self._guard:
                    self._backlog(pack).add_alarm(alarm)

    def checkpoint(self, pack: str, saved: dict[str, Any]) -> None:
        """Have `Monitor.save`'s result written, if it differs from the last, with all that was added."""
        with self._guard:
            self._backlog(pack).saved = saved
        self._wake.set()

    def history(self, pack: str, query: Query, cells: slice | None = None) -> History:
        """Reads the disk: call it off the event loop. Raises `BmsdError` for an answer over the limit."""
        unsaved = self._batch(pack).rows
        return self._read(lambda database: read_history(database, unsaved, pack, query, cells))

    def episodes(self, pack: str, query: Query, latest: Iterable[Episode] = ()) -> list[Episode]:
        """Those that reach into the range, with the monitor's `latest`, oldest first. Call it off the event loop."""
        unsaved, (since_s, until_s) = self._batch(pack).episodes, query.range_s
        stored = self._read(lambda database: tables.read_episodes(database, pack, since_s, until_s) if database else [])
        return [
            each for each in joined([*stored, *unsaved], latest) if each.end_s >= since_s and each.start_s <= until_s
        ]

    def past_alarms(self, pack: str, limit: int = tables.MAX_ALARMS) -> list[Alarm]:
        """The most recently ended comes first. Reads the disk: call it off the event loop."""
        unsaved = self._batch(pack).alarms
        stored = self._read(lambda database: tables.read_alarms(database, pack, limit) if database else [])
        once: dict[object, Alarm] = {}
        for alarm in (*reversed(unsaved), *stored):
            once.setdefault((alarm.kind, alarm.cell, alarm.since_s), alarm)
        return list(once.values())[:limit]

    def close(self) -> None:
        """Write what is left and give up the folder. `problem` tells whether that failed."""
        self._closing.set()
        self._wake.set()
        if self._thread:
            self._thread.join(STUCK_S)

    def _start(self, disk: Disk) -> None:
        try:
            disk.load()
        except DISK_ERRORS as error:
            self._fail(disk, error)
        except BmsdError:
            disk.close()
            raise
        self._write(disk)
        self._thread = threading.Thread(target=self._keep_writing, args=(disk,), name="bmsd-store", daemon=True)
        self._thread.start()

    def _backlog(self, pack: str) -> Backlog:
        if pack not in self._backlogs:
            self._backlogs[pack] = Backlog()
        return self._backlogs[pack]

    def _batch(self, pack: str) -> Batch:
        with self._guard:
            return (self._backlogs.get(pack) or Backlog()).batch()

    def _add_sample(self, pack: str, sample: Snapshot) -> None:
        if pack not in self._choosers:
            self._choosers[pack] = TierChooser(self._disk.newest_times.get(pack, {}) if self._disk else {})
        unplaced = self._unplaced.pop(pack, None)
        if (tier := self._choosers[pack].choose(sample.now_s)) is None:
            self._unplaced[pack] = sample.peaks.merged(unplaced) if unplaced else sample.peaks
            return
        row = make_row(sample, tier).after(unplaced) if unplaced else make_row(sample, tier)
        with self._guard:
            backlog = self._backlog(pack)
            backlog.cell_count = len(sample.cells)
            room = rows_within(BACKLOG_BYTES / len(self._backlogs), largest_row_bytes(backlog.cell_count))[tier]
            backlog.add_row(row, max(room, 1))
            if backlog.is_due:
                self._wake.set()

    def _read(self, read: Callable[[sqlite3.Connection | None], Answer]) -> Answer:
        """Where the database cannot be read, the answer comes from memory alone."""
        if self._disk and (path := self._disk.path):
            try:
                with contextlib.closing(open_for_reading(path)) as database:
                    return read(database)
            except DISK_ERRORS as error:
                if is_damage(error):
                    self._disk.condemn(path, error)
                    self._wake.set()
                elif not self._problem:
                    log.warning("Cannot read %s: %s", path, error)
        return read(None)

    def _keep_writing(self, disk: Disk) -> None:
        last, took_s = False, 0.0
        while not last:
            if self._problem:
                self._closing.wait(min(max(RETRY_S, RETRY_REST * took_s), STUCK_S))
            else:
                self._wake.wait()
            self._wake.clear()
            last, began = self._closing.is_set(), time.monotonic()
            self._write(disk)
            took_s = time.monotonic() - began
        disk.close()

    def _write(self, disk: Disk) -> None:
        with self._guard:
            closing = self._closing.is_set()
            batches = {pack: backlog.batch() for pack, backlog in self._backlogs.items() if backlog.is_due or closing}
        self._writing_since = time.monotonic()
        try:
            disk.write(batches)
        except Exception as error:  # whatever it was, this thread must live to try again
            self._fail(disk, error)
            return
        finally:
            self._writing_since = None
            self.writes += 1
        with self._guard:
            for pack, batch in batches.items():
                self._backlogs[pack].forget(batch)
        if self._problem:
            log.info("Saving to %s again.", disk.folder)
        self._problem = None

    def _fail(self, disk: Disk, error: Exception) -> None:
        self.failed_writes += 1
        problem = f"cannot save to {disk.folder}: {disk.explain(error).removeprefix(f'{disk.folder}: ')}"
        if problem != self._problem:
            log.warning("%s. Monitoring goes on, and bmsd keeps trying.", problem)
        self._problem = problem
