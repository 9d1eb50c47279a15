"""A run over a fleet's folder: what is not done yet is replayed, and the table is written."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from bmsd.cores import core_count
from bmsd.errors import BmsdError
from bmsd.fleet.cache import Cache
from bmsd.fleet.cluster import run_on_cluster
from bmsd.fleet.jobs import Job, Outcome, Row, Settings, find_logs, pack_folders
from bmsd.fleet.local import run_locally
from bmsd.fleet.table import with_problems, worst_first, write_table
from bmsd.fleet.work import failure
from bmsd.monitor.pipeline import warm_up
from bmsd.packfile.spec import PackSpec
from bmsd.table_file import check_table_path

log = logging.getLogger(__name__)

STATE_FOLDER = ".bmsd-fleet"
"""Beside the table, unless another is given."""


class Fleet:
    """Everything that the user may have got wrong is refused here, before any work."""

    def __init__(self, folder: Path, settings: Settings, table: Path, state_dir: Path | None = None) -> None:
        state_dir = state_dir or table.parent / STATE_FOLDER
        self.folders = [each for each in pack_folders(folder) if each.resolve() != state_dir.resolve()]
        self.new_logs = 0
        """Logs that this run added to the results."""
        self._settings, self._table = settings, table
        self.spec = settings.load(settings.pack) if settings.pack else self._first_own_pack(folder)
        self._digest = settings.digest(self.spec)
        check_table_path(table)
        self._cache = Cache(state_dir)
        self._pack_rows: dict[Path, Row] = {}
        self._on_pack: Callable[[], None] = lambda: None

    def _first_own_pack(self, folder: Path) -> PackSpec:
        """A folder whose pack file is missing or wrong fails alone, unless they all do."""
        problems = []
        for each in self.folders:
            try:
                return self._settings.load(self._settings.pack_of(each))
            except BmsdError as error:
                problems.append(str(error))
        raise BmsdError(problems[0] if problems else f"{folder}: no pack's folder in it; give each pack one")

    def logs(self) -> Iterator[Path]:
        """Of every pack whose folder can be read."""
        for folder in self.folders:
            with contextlib.suppress(BmsdError):
                yield from (folder / name for name in find_logs(folder))

    def replay(self, scheduler: str | None, process_count: int | None, on_pack: Callable[[], None]) -> None:
        """Each pack's result is cached at once, so that an interrupted run loses only the packs under way."""
        self._on_pack = on_pack
        if scheduler:
            results = run_on_cluster(self._jobs(), scheduler)
        else:
            warm_up(self.spec)  # compiles once, for every process to find in the cache
            results = run_locally(self._jobs(), process_count or core_count())
        with contextlib.closing(results):  # type: ignore[type-var]
            for job, result in results:
                outcome = failure(job.folder, f"{job.folder}: {result}") if isinstance(result, str) else result
                self._keep(job.folder, outcome, job.earlier)

    def write(self) -> list[Row]:
        """Write the table. Gives the packs' rows, worst first."""
        order = sorted(self.folders, key=lambda folder: worst_first(self._pack_rows[folder]))
        write_table(self._table, (row for folder in order for row in self._rows(folder)))
        return [self._pack_rows[folder] for folder in order]

    def _rows(self, folder: Path) -> list[Row]:
        """One pack's rows. The cells' rows are read from the cache only now, since a large fleet has millions."""
        pack_row = self._pack_rows[folder]
        outcome = self._cache.get(folder) if pack_row["logs"] else None
        return [pack_row, *(outcome.rows[1:] if outcome else ())]

    def _jobs(self) -> Iterator[Job]:
        for folder in self.folders:
            try:
                job = self._plan(folder)
            except BmsdError as error:
                self._keep(folder, failure(folder, str(error)), None)
                continue
            if job.earlier and job.earlier.logs == job.logs:
                self._note(folder, job.earlier.rows[0])
            else:
                yield job

    def _plan(self, folder: Path) -> Job:
        settings, logs = self._settings, find_logs(folder)
        pack = settings.pack_of(folder)
        digest = self._digest if pack == settings.pack else settings.digest(settings.load(pack))
        earlier = self._cache.get(folder)
        if earlier and (earlier.digest != digest or any(logs.get(name) != mark for name, mark in earlier.logs.items())):
            earlier = None
        return Job(folder, logs, settings, digest, earlier)

    def _keep(self, folder: Path, outcome: Outcome, earlier: Outcome | None) -> None:
        for text in (
            *(text for text in outcome.warnings if not earlier or text not in earlier.warnings),
            *outcome.problems,
        ):
            log.warning("%s", text)
        if outcome.logs:  # a failure may be temporary, so it must not replace the earlier result
            self._cache.put(folder, outcome)
            self.new_logs += len(outcome.logs) - len(earlier.logs if earlier else ())
        self._note(folder, with_problems(outcome.rows[0], outcome.problems))

    def _note(self, folder: Path, pack_row: Row) -> None:
        self._pack_rows[folder] = pack_row
        self._on_pack()
