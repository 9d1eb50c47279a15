"""Frames to a monitor, and recordings through that."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from bmsd.arrays import Floats, new_records
from bmsd.bus.frames import NO_FRAMES, Frames
from bmsd.bus.recording import Recording
from bmsd.decode.cell_table import CellTable, is_cell_table
from bmsd.decode.decoder import Counts, Decoder
from bmsd.errors import BmsdError
from bmsd.jit import compile_for
from bmsd.monitor import checkpoint, sieve
from bmsd.monitor.coverage import Coverage
from bmsd.monitor.fingerprints import Batch as Batch
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, MAX_TABLE_STEP_S, READING


class Pipeline:
    """A pack's decoder and monitor. A pack whose values come as a table's columns has no decoder."""

    def __init__(
        self,
        spec: PackSpec,
        *,
        initial_soc: float | None = None,
        sample_every_s: float | None = None,
        max_step_s: float = MAX_TABLE_STEP_S,
        executor: Executor | None = None,
    ) -> None:
        self.spec = spec
        self._decoder = None if spec.is_table else Decoder(spec)
        self.monitor = Monitor(
            spec,
            table=spec.is_table,
            initial_soc=initial_soc,
            sample_every_s=sample_every_s,
            max_step_s=max_step_s,
            executor=executor,
        )
        self.heard = False
        """Whether any reading has come."""
        self.coverage = Coverage()

    @property
    def decoder(self) -> Decoder:
        """Raises, with the remedy, for a pack of a table."""
        return self._decoder or Decoder(self.spec)

    @property
    def counts(self) -> Counts:
        return self._decoder.counts if self._decoder else Counts()

    def feed(self, batch: Batch) -> None:
        readings = self.decoder.decode(batch) if isinstance(batch, Frames) else batch
        self.heard = self.heard or len(readings) > 0
        self.monitor.feed(readings)

    def save(self) -> dict[str, Any]:
        """The monitor's state, with what it has counted."""
        return self.monitor.save() | {"coverage": self.coverage.save()}

    def restore(self, saved: dict[str, Any], now_s: float | None = None) -> None:
        """As `Monitor.restore`. Of a state that did not record what it has counted, only its end is known."""
        self.monitor.restore(saved, now_s)
        try:
            self.coverage = Coverage.restored(saved["coverage"])
        except (LookupError, TypeError, ValueError):
            self.coverage = Coverage(checkpoint.upgraded(saved)["schedule"]["time_s"] or -math.inf)


def warm_up(spec: PackSpec) -> None:
    """Compile or load every kernel that this pack will call."""
    compile_for(lambda: try_out(spec))


def try_out(spec: PackSpec) -> None:
    pipeline = Pipeline(spec)
    if not spec.is_table:
        pipeline.feed(NO_FRAMES)
    reading = new_records(1, READING)
    reading["kind"], reading["value"] = CELL_VOLTAGE, spec.cell.max_voltage_v
    pipeline.feed(reading)
    pipeline.monitor.tick(MAX_TABLE_STEP_S)
    pipeline.monitor.use()
    pipeline.monitor.save()


def batch_times(batch: Batch) -> Floats:
    return batch.time_s if isinstance(batch, Frames) else batch["time_s"]


class Replay:
    """Logs, or tables with a column for each cell, through a pipeline for each pack.

    What a pipeline has counted before, in a restored state or in an earlier log, is skipped.
    `play` does it all. `batches`, `feed` and `finish` are its parts, for whoever reads on another thread.
    """

    def __init__(
        self,
        paths: Iterable[Path | str],
        specs: Sequence[PackSpec],
        *,
        rate_hz: float | None = None,
        sample_every_s: float | None = None,
        max_step_s: float = MAX_TABLE_STEP_S,
    ) -> None:
        self.paths = [Path(path) for path in paths]
        self._source: CellTable | Recording
        if any(spec.is_table for spec in specs) or is_cell_table(self.paths[0]):
            if len(specs) > 1:
                raise BmsdError(f"{self.paths[0]}: a table holds one pack, and {len(specs)} were given; name one")
            self._source = CellTable(specs[0], self.paths)
            specs = [self._source.spec]
        else:
            self._source = Recording(self.paths, rate_hz)
        self.pipelines = [Pipeline(spec, sample_every_s=sample_every_s, max_step_s=max_step_s) for spec in specs]
        self._listeners = [None if spec.is_table else Decoder(spec) for spec in specs]
        """Decoders for the thread that reads, which tell whether a log holds anything of each pack."""
        self._sieve = sieve.Sieve(())

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    @property
    def bytes_total(self) -> int | None:
        return self._source.bytes_total

    def batches(self, span_s: float | None = None) -> Iterator[Batch]:
        """Reads, and touches no monitor. Feed it all, in order. With `span_s`, no batch covers more time than that."""
        self._sieve = sieve.Sieve([*map(self._for_sieve, self.pipelines, self._listeners)])
        batch: Batch
        for batch in self._source.sifted(self._sieve.sift):
            if span_s is None:
                yield batch
                continue
            times_s, start = np.ascontiguousarray(batch_times(batch)), 0
            while start < len(times_s):
                end = int(times_s.searchsorted(times_s[start] + span_s, "right"))
                yield batch[start:end]
                start = end

    def feed(self, batch: Batch) -> None:
        for pipeline, skipped in zip(self.pipelines, self._sieve.count(len(batch)), strict=True):
            if skipped == len(batch):
                continue
            pipeline.feed(batch[skipped:] if skipped else batch)
            if pipeline.heard:  # the other frames of the log show its silences
                pipeline.monitor.tick(float(batch_times(batch)[-1]))

    def finish(self) -> None:
        """Raises if the recording held nothing of a pack."""
        for pipeline, sifted, listener in zip(self.pipelines, self._sieve.packs, self._listeners, strict=True):
            if not (pipeline.heard or sifted.heard):
                why = listener.why_silent() if listener else "its columns are empty"
                others = f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else ""
                raise BmsdError(f"{self.paths[0]}{others}: no reading of the pack {pipeline.spec.name}: {why}")

    def play(self, wait: Callable[[float], None] | None = None, span_s: float | None = None) -> Iterator[float]:
        """Gives the time reached after each batch. To pace it, `wait` is called with that time beforehand."""
        for batch in self.batches(span_s):
            time_s = float(batch_times(batch)[-1])
            if wait:
                wait(time_s)
            self.feed(batch)
            yield time_s
        self.finish()

    def _for_sieve(self, pipeline: Pipeline, listener: Decoder | None) -> sieve.Pack:
        def hears(batch: Batch) -> bool:
            return len(listener.decode(batch) if listener and isinstance(batch, Frames) else batch) > 0

        return sieve.Pack(f" (pack {pipeline.spec.name})" * (len(self.pipelines) > 1), pipeline.coverage, hears)
