"""The source of `bmsd replay`: a recording, at full speed or paced. Either way the monitors get the same frames."""

import asyncio
import functools
import math
import time
from collections.abc import Callable
from typing import Any, cast

from bmsd.json_numbers import number
from bmsd.life_documents import peaks_document
from bmsd.monitor.pipeline import Batch, Pipeline, Replay, batch_times
from bmsd.service.daemon import Daemon
from bmsd.service.documents import RecordingDocument
from bmsd.service.packs import ServedPack, check_names
from bmsd.service.tasks import in_thread
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import NO_PEAKS
from bmsd.store import Store

PIECE_S = 0.05
"""The real time between two pieces of a paced replay, which gives twice the stream's usual rate."""
LONGEST_WAIT_S = 5.0
"""A paced replay waits no longer through a silence, which may be a night."""
CELL_SAMPLES_A_PIECE = 10_000
"""Bounds the samples that wait in memory, and how long one piece keeps the server from answering."""
_TOTALS = ("discharged_ah", "charged_ah", "discharged_wh", "charged_wh")


class _PlayedPack(ServedPack):
    """It also sums up the recording so far."""

    def __init__(self, pipeline: Pipeline, store: Store) -> None:
        super().__init__(pipeline, store)
        self.start_s, self.ended = math.nan, False
        self._before, self._peaks = pipeline.monitor.snapshot(), NO_PEAKS

    def changed(self) -> list[Snapshot]:
        samples = super().changed()
        for sample in samples:
            self._peaks = self._peaks.merged(sample.peaks)
        return samples

    def recording(self) -> RecordingDocument:
        now = self.snapshot()
        recording: dict[str, Any] = {"ended": self.ended, "start_s": number(self.start_s), "end_s": number(now.time_s)}
        recording |= {name: number(getattr(now, name) - getattr(self._before, name), 3) for name in _TOTALS}
        return cast(RecordingDocument, {**recording, **peaks_document(self._peaks.merged(now.peaks))})


class Playback:
    def __init__(self, replay: Replay, store: Store, speed: float | None, sample_every_s: float | None) -> None:
        check_names([pipeline.spec for pipeline in replay.pipelines])
        self._packs = [_PlayedPack(pipeline, store) for pipeline in replay.pipelines]
        self.daemon = Daemon(self._packs, store)
        self.ended = False
        self._replay = replay
        self._speed = speed
        self._first_s = self._reached_s = math.nan
        self._due_s = 0.0
        self._written_s: dict[str, float] = {}
        cell_count = sum(pipeline.spec.cell_count for pipeline in replay.pipelines)
        spans_s = (speed and speed * PIECE_S, sample_every_s and sample_every_s * CELL_SAMPLES_A_PIECE / cell_count)
        self._span_s = min(filter(None, spans_s), default=None)

    @property
    def duration_s(self) -> float:
        """Of what was fed, which is nothing if all had been counted before."""
        return 0.0 if math.isnan(self._first_s) else self._reached_s - self._first_s

    async def run(self, out: Callable[[list[Snapshot]], None] | None, progressed: Callable[[], None]) -> None:
        """Each batch is read on another thread while the one before is fed. `out` writes the samples, on a third."""
        read = functools.partial(next, self._replay.batches(self._span_s), None)
        coming = in_thread(read)
        try:
            while (batch := await coming) is not None:
                coming = in_thread(read)
                await self._pace(batch)
                self._replay.feed(batch)
                await self._write(out, [sample for pack in self.daemon.packs.values() for sample in pack.changed()])
                progressed()
        finally:
            coming.cancel()
        self._replay.finish()
        last = (pack.snapshot() for pack in self.daemon.packs.values())
        await self._write(out, [end for end in last if end.time_s > self._written_s.get(end.name, -math.inf)])
        self.ended = True
        for pack in self._packs:
            if not self.daemon.store.is_on_disk:  # else the last peaks wait in the checkpoint for the next recording
                self.daemon.store.add(pack.name, [pack.snapshot()])
            pack.ended = True

    async def _pace(self, batch: Batch) -> None:
        times_s, now_s = batch_times(batch), time.monotonic()
        if math.isnan(self._first_s):
            self._first_s = self._reached_s = float(times_s[0])
            for pack in self._packs:
                pack.start_s = self._first_s
        if self._speed:
            wait_s = min((times_s[-1] - self._reached_s) / self._speed, LONGEST_WAIT_S)
            self._due_s = max(self._due_s, now_s - PIECE_S) + wait_s  # after a hold-up it does not race to catch up
        await asyncio.sleep(self._due_s - now_s)
        self._reached_s = float(times_s[-1])

    async def _write(self, out: Callable[[list[Snapshot]], None] | None, samples: list[Snapshot]) -> None:
        if out and samples:
            samples.sort(key=lambda sample: sample.now_s)
            self._written_s |= {sample.name: sample.now_s for sample in samples}
            writing = in_thread(lambda: out(samples))
            try:
                await asyncio.shield(writing)
            finally:
                await writing  # a stop must not close the file in the middle of a row
