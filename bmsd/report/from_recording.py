"""Evidence from recordings, whose length is not known until they end."""

import dataclasses
import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bmsd.life_documents import lifetime_document
from bmsd.monitor.pipeline import Batch, Replay, batch_times
from bmsd.report.evidence import Evidence
from bmsd.report.words import listed
from bmsd.snapshot.alarm import Alarm
from bmsd.store.history import Query, read_history
from bmsd.store.rows import Row, make_row
from bmsd.store.tables import MAX_ALARMS

FIRST_STEP_S = 1.0
MAX_SAMPLES = 2000
"""At this many, every second one is dropped and the step doubles. A chart has fewer pixels."""


class _Sampler:
    """Feeds a replay, and stops at each step of time to look at the pack."""

    def __init__(self, replay: Replay) -> None:
        self.rows: list[Row] = []
        self.step_s = FIRST_STEP_S
        self._replay = replay
        self._due_s = -math.inf
        self._sampled_s = math.nan

    def feed(self, batch: Batch) -> None:
        times_s, start = np.ascontiguousarray(batch_times(batch)), 0
        while start < len(times_s):
            if times_s[start] >= self._due_s:
                self.sample()
                self._due_s = (times_s[start] // self.step_s + 1) * self.step_s
            end = max(int(times_s.searchsorted(self._due_s)), start + 1)
            self._replay.feed(batch[start:end])
            start = end

    def sample(self) -> None:
        """Take a sample, if the pack has been heard since the last."""
        monitor = self._replay.pipelines[0].monitor
        snapshot = monitor.snapshot()
        if math.isnan(snapshot.time_s) or snapshot.time_s == self._sampled_s:
            return
        monitor.take_peaks()
        self._sampled_s = snapshot.time_s
        self.rows.append(make_row(snapshot, tier=0)._replace(time_s=snapshot.time_s, cells=b""))
        if len(self.rows) > MAX_SAMPLES:
            pairs = zip(self.rows[1::2], self.rows[2::2], strict=True)
            self.rows = [self.rows[0], *(kept.after(dropped.peaks) for dropped, kept in pairs)]
            self.step_s *= 2


def from_recording(replay: Replay, warnings: Sequence[str], progressed: Callable[[], None]) -> Evidence:
    """Plays a replay of one pack. `warnings` may grow meanwhile."""
    [pipeline] = replay.pipelines
    monitor, sampler = pipeline.monitor, _Sampler(replay)
    ended: deque[Alarm] = deque(maxlen=MAX_ALARMS)
    for batch in replay.batches():
        sampler.feed(batch)
        ended.extendleft(alarm for alarm in monitor.take_alarm_events() if alarm.until_s is not None)
        progressed()
    replay.finish()
    sampler.sample()
    history = read_history(None, sampler.rows, pipeline.spec.name, Query(step_s=FIRST_STEP_S), None)
    use = monitor.use()
    return Evidence(
        listed([path.name if str(path) != "-" else "standard input" for path in replay.paths], most=3),
        monitor.snapshot(),
        dataclasses.replace(history, step_s=sampler.step_s),
        tuple(ended),
        *monitor.leaks(),
        pipeline.counts,
        tuple(dict.fromkeys(_without_folders(text, replay) for text in warnings)),
        tuple(use.episodes),
        lifetime_document(monitor.snapshot(), use.tally, monitor.leaks()),
    )


def _without_folders(text: str, replay: Replay) -> str:
    pack_file = replay.pipelines[0].spec.path
    paths: list[Path] = [*replay.paths, *([pack_file] if pack_file else [])]
    folders = {f"{folder}{os.sep}" for path in paths for folder in (path.parent, path.parent.absolute()) if folder.name}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder, "")
    return text
