"""Frames to a monitor, and recordings through that."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from bmsd.arrays import Floats, Records, new_records
from bmsd.bus.frames import NO_FRAMES, Frames
from bmsd.bus.recording import Recording
from bmsd.decode.cell_table import CellTable, is_cell_table
from bmsd.decode.decoder import Counts, Decoder
from bmsd.errors import BmsdError
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, MAX_TABLE_STEP_S, READING

Batch: TypeAlias = Frames | Records
"""Frames of a log, or READING records of a table. Both can be sliced."""


class Pipeline:
    """A pack's decoder and monitor. A pack whose values come as a table's columns has no decoder."""

    def __init__(
        self,
        spec: PackSpec,
        *,
        initial_soc: float | None = None,
        sample_every_s: float | None = None,
        max_step_s: float = MAX_TABLE_STEP_S,
    ) -> None:
        self.spec = spec
        self._decoder = None if spec.is_table else Decoder(spec)
        self.monitor = Monitor(
            spec, table=spec.is_table, initial_soc=initial_soc, sample_every_s=sample_every_s, max_step_s=max_step_s
        )
        self.heard = False
        """Whether any reading has come."""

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


def warm_up(spec: PackSpec) -> None:
    """Compile or load every kernel that this pack will call."""
    pipeline = Pipeline(spec)
    if not spec.is_table:
        pipeline.feed(NO_FRAMES)
    reading = new_records(1, READING)
    reading["kind"], reading["value"] = CELL_VOLTAGE, spec.cell.max_voltage_v
    pipeline.feed(reading)
    pipeline.monitor.tick(MAX_TABLE_STEP_S)


def batch_times(batch: Batch) -> Floats:
    return batch.time_s if isinstance(batch, Frames) else batch["time_s"]


class Replay:
    """Logs, or tables with a column for each cell, through a pipeline for each pack.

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

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    @property
    def bytes_total(self) -> int | None:
        return self._source.bytes_total

    def batches(self, span_s: float | None = None) -> Iterator[Batch]:
        """Reads, and touches no monitor. With `span_s`, no batch covers more time than that."""
        batch: Batch
        for batch in self._source:
            if span_s is None:
                yield batch
                continue
            times_s, start = np.ascontiguousarray(batch_times(batch)), 0
            while start < len(times_s):
                end = int(times_s.searchsorted(times_s[start] + span_s, "right"))
                yield batch[start:end]
                start = end

    def feed(self, batch: Batch) -> None:
        for pipeline in self.pipelines:
            pipeline.feed(batch)
            if pipeline.heard:  # the other frames of the log show its silences
                pipeline.monitor.tick(float(batch_times(batch)[-1]))

    def finish(self) -> None:
        """Raises if the recording held nothing of a pack."""
        for pipeline in self.pipelines:
            if not pipeline.heard:
                why = "its columns are empty" if pipeline.spec.is_table else pipeline.decoder.why_silent()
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
