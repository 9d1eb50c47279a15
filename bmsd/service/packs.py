"""A pack as the daemon holds it: its pipeline, and its cached snapshot and documents. For the event loop only."""

import asyncio
import dataclasses
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

import orjson

from bmsd.analytics.logbook import Use
from bmsd.bus import clock
from bmsd.bus.frames import Frames
from bmsd.bus.polling.schedule import Schedule
from bmsd.decode.decoder import Counts
from bmsd.documents import PackDocument, pack_document
from bmsd.errors import BmsdError
from bmsd.life_documents import LifetimeDocument, lifetime_document
from bmsd.monitor.meter import saved_energies_wh
from bmsd.monitor.pipeline import Pipeline
from bmsd.packfile.spec import PackSpec
from bmsd.service.documents import RecordingDocument, ServedPackDocument
from bmsd.snapshot.alarm import Alarm, Notice
from bmsd.snapshot.pack import Snapshot
from bmsd.store import Store, checkpoints
from bmsd.store.tiers import SAMPLE_EVERY_S

Result = TypeVar("Result")

log = logging.getLogger(__name__)

TICK_S = 1.0
"""How often a silent pack is told the time, and so how often its `age_s` and its stream are updated."""
RETRY_S = 10.0
"""The wait before a failed pack is retried, so that a recurring failure costs the other packs little."""
_FITS = ThreadPoolExecutor(1, "bmsd-fit")
"""The learners of all live packs fit their cell models here, so that no fit holds the loop."""


def check_names(specs: Iterable[PackSpec]) -> None:
    for name, count in Counter(spec.name for spec in specs).items():
        if count > 1:
            raise BmsdError(f'{count} packs are named "{name}"; give each its own name, in its pack file or the config')


class ServedPack:
    """Snapshots and documents are made when first asked for, and once for each change however many ask."""

    def __init__(self, pipeline: Pipeline, store: Store, now_s: float | None = None) -> None:
        """Restores the store's checkpoint. Without `now_s`, the time away is measured at the first reading."""
        self.version = 0
        """Grows with each change."""
        self.problem: str | None = None
        self._pipeline = pipeline
        self._store = store
        self._snapshot: Snapshot | None = None
        self._json: dict[bool, bytes] = {}
        self._change = asyncio.Event()
        self._saved_revision = 0
        self._committed: bytes | None = None
        self._committed_wh = (0.0, 0.0)
        self._restore(now_s)

    @property
    def spec(self) -> PackSpec:
        return self._pipeline.spec

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def counts(self) -> Counts:
        return self._pipeline.counts

    def snapshot(self) -> Snapshot:
        if self._snapshot is None:
            self._snapshot = self._pipeline.monitor.snapshot()
        return self._snapshot

    def metered_snapshot(self) -> Snapshot:
        """With the energy meters as they are on disk, so that they do not step back after a power cut."""
        snapshot = self.snapshot()
        if not (self._store.is_on_disk and self.spec.has_current):
            return snapshot
        if (committed := self._store.committed(self.name)) is not self._committed and committed:
            self._committed = committed
            self._committed_wh = saved_energies_wh(checkpoints.decode(committed).get("meter"))
        return dataclasses.replace(snapshot, discharged_wh=self._committed_wh[0], charged_wh=self._committed_wh[1])

    def recording(self) -> RecordingDocument | None:
        """None unless the source is a recording."""
        return None

    def use(self) -> Use:
        return self._pipeline.monitor.use()

    def lifetime(self) -> LifetimeDocument:
        return lifetime_document(self.snapshot(), self.use().tally, self._pipeline.monitor.leaks())

    def document(self, cells: bool = True) -> PackDocument:
        return pack_document(self.snapshot(), cells)

    def json(self, cells: bool = True) -> bytes:
        if cells not in self._json:
            self._json[cells] = orjson.dumps(self.document(cells))
        return self._json[cells]

    async def next_change(self) -> None:
        await self._change.wait()

    def feed(self, frames: Frames) -> None:
        monitor = self._pipeline.monitor
        revision = monitor.revision
        self._pipeline.feed(frames)
        if monitor.revision != revision:
            self._pipeline.coverage.add_times(frames.time_s)
            self.changed()

    def changed(self) -> list[Snapshot]:
        """Call it after anything has moved the monitor. Gives the samples that went into the history."""
        monitor = self._pipeline.monitor
        samples = monitor.take_samples()
        self._store.add(self.name, samples, monitor.take_alarm_events(), monitor.take_episodes())
        self.version += 1
        self._snapshot, self._json = None, {}
        self._change.set()
        self._change.clear()
        return samples

    def take_alarm_notices(self) -> list[Notice]:
        return self._pipeline.monitor.take_alarm_notices()

    def acknowledge(self, alarm_id: str) -> list[Alarm]:
        """As `Monitor.acknowledge`. It is saved at once."""
        if entries := self._pipeline.monitor.acknowledge(alarm_id):
            self.changed()
            self.checkpoint()
        return entries

    def reset_cell(self, index: int) -> None:
        self._pipeline.monitor.reset_cell(index)
        self.changed()
        self.checkpoint()
        log.info("Cell %d of pack %s was reset.", index, self.name)

    def checkpoint(self) -> None:
        monitor = self._pipeline.monitor
        if monitor.revision != self._saved_revision:
            self._store.checkpoint(self.name, self._pipeline.save())
            self._saved_revision = monitor.revision

    def _restore(self, now_s: float | None) -> None:
        if (saved := self._store.saved(self.name)) is not None:
            try:
                self._pipeline.restore(saved, now_s)
            except BmsdError as error:
                raise BmsdError(f'the saved state of pack "{self.name}" is left as it is: {error}') from None
        self._saved_revision = self._pipeline.monitor.revision


class LivePack(ServedPack):
    """A pack on a bus. If its code fails, it alone goes back to its last checkpoint, rests, and tries again."""

    def __init__(self, spec: PackSpec, store: Store) -> None:
        super().__init__(Pipeline(spec, sample_every_s=SAMPLE_EVERY_S, executor=_FITS), store, clock.now())
        self.ids = self._pipeline.decoder.ids
        self.schedule: Schedule | None = None
        """When it is asked, if it is."""
        self._changed_s = self._resting_until_s = self._noted_s = -math.inf
        self._passed_over = Counter[str]()

    @property
    def counts(self) -> Counts:
        own = dataclasses.asdict(super().counts)
        return Counts(**{name: count + self._passed_over[name] for name, count in own.items()})

    def pass_over(self, counts: Mapping[str, int]) -> None:
        """Add to `counts` the frames of the bus that it was not given."""
        self._passed_over.update(counts)

    def hear(self, frames: Frames, time_s: float) -> None:
        """Take a batch, which may be empty, from a bus that has been read up to `time_s`."""
        if time.monotonic() >= self._resting_until_s:
            self._contain(lambda: self._hear(frames, time_s))
        if self.schedule and time_s - self._noted_s >= TICK_S:
            self._noted_s, snapshot = time_s, self.snapshot()
            if snapshot.current_trusted:  # a stuck sensor must not keep a car awake
                self.schedule.note_current(snapshot.current_a, time_s)

    def snapshot(self) -> Snapshot:
        return self._contain(super().snapshot) or super().snapshot()

    def document(self, cells: bool = True) -> ServedPackDocument:
        document = cast(ServedPackDocument, super().document(cells))
        if self.schedule:
            document["polling"] = self.schedule.state
        return document

    def checkpoint(self) -> None:
        self._contain(super().checkpoint)

    def _hear(self, frames: Frames, time_s: float) -> None:
        version = self.version
        if len(frames):
            self.feed(frames)
        if self.version != version:
            self._changed_s, self.problem = time_s, None
        elif time_s - self._changed_s >= TICK_S:
            self._pipeline.monitor.tick(time_s)
            self._changed_s = time_s
            self.changed()

    def _contain(self, work: Callable[[], Result]) -> Result | None:
        try:
            return work()
        except Exception as error:  # whatever it was, the other packs go on
            problem = f'pack "{self.name}" failed with {type(error).__name__}: {error}'
            if problem != self.problem:
                log.exception("%s. It goes back to its last checkpoint, and is tried every %g s.", problem, RETRY_S)
            self.problem, self._resting_until_s = problem, time.monotonic() + RETRY_S
        self._pipeline = Pipeline(self.spec, sample_every_s=SAMPLE_EVERY_S, executor=_FITS)
        self._restore(clock.now())
        self.changed()
        return None
