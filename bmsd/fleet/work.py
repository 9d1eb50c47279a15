"""One pack's job, as a worker does it."""

import contextlib
import dataclasses
import math
from pathlib import Path

from bmsd.bus.recording import start_s
from bmsd.bus.timeline import CALENDAR_FROM_S, JITTER_S
from bmsd.errors import BmsdError
from bmsd.fleet.jobs import Job, Outcome
from bmsd.fleet.table import failed_row, health_rows
from bmsd.monitor.pipeline import Replay
from bmsd.notices import captured_warnings
from bmsd.packfile.spec import PackSpec


def work(job: Job) -> Outcome:
    """Never raises: whatever goes wrong is this pack's result alone."""
    problems: list[str] = []
    try:
        with captured_warnings() as warnings:
            return dataclasses.replace(_replay(job, problems, warnings), problems=problems)
    except BmsdError as error:
        return failure(job.folder, *problems, str(error))
    except Exception as error:
        return failure(job.folder, *problems, f"{job.folder}: an error in bmsd ({error!r}); `bmsd replay` shows where")


def failure(folder: Path, *problems: str) -> Outcome:
    return Outcome([failed_row(folder)], problems=list(problems))


def _replay(job: Job, problems: list[str], warnings: list[str]) -> Outcome:
    spec = job.settings.load(job.settings.pack_of(job.folder))
    if job.settings.digest(spec) != job.digest:
        raise BmsdError(f"{job.folder}: the worker has another version of bmsd or of the pack; install the same on all")
    earlier = job.earlier
    starts_s = {}
    for name in job.logs:
        if not earlier or name not in earlier.logs:
            try:
                starts_s[name] = _start_s(job.folder / name, spec, job.settings.rate_hz)
            except BmsdError as error:
                problems.append(str(error))
    if not starts_s:
        if earlier:
            return earlier
        raise BmsdError(f"{job.folder}: no log that can be read")
    used = {name: mark for name, mark in job.logs.items() if name in starts_s or (earlier and name in earlier.logs)}
    if earlier and not _follow(earlier, list(starts_s.values())):
        earlier = None
    warnings[:] = earlier.warnings if earlier else []  # the replay repeats the warnings from reading each log's start

    replay = Replay(
        [job.folder / name for name in (starts_s if earlier else used)], [spec], rate_hz=job.settings.rate_hz
    )
    [pipeline] = replay.pipelines
    if earlier and earlier.state:
        pipeline.restore(earlier.state)
        pipeline.heard = True
    for _ in replay.play():
        pipeline.monitor.take_alarm_events()
    rows = health_rows(job.folder, pipeline.monitor.snapshot(), len(used))
    return Outcome(rows, job.digest, used, pipeline.save(), warnings=warnings)


def _start_s(path: Path, spec: PackSpec, rate_hz: float | None) -> float:
    """When a log begins, or NaN if that is not known. Raises if it cannot be replayed."""
    if path.exists() and not path.is_file():
        raise BmsdError(f"{path}: not a regular file")
    with contextlib.suppress(BmsdError):
        if not spec.is_table and not rate_hz and not math.isnan(time_s := start_s(path)):
            return time_s
    next(Replay([path], [spec], rate_hz=rate_hz).batches(), None)  # it is a table, or this says what is wrong
    return math.nan


def _follow(earlier: Outcome, starts_s: list[float]) -> bool:
    """Whether the new logs are known to come after all the earlier ones, so that the monitor can go on."""
    end_s = earlier.rows[0]["time_s"]
    return bool(end_s and end_s > CALENDAR_FROM_S and all(time_s >= end_s - JITTER_S for time_s in starts_s))
