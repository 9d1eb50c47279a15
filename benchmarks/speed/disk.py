"""What a gateway with 96 cells writes to its disk, on a bus that never sleeps, with ten years of history there."""

import dataclasses
import os
import re
import tempfile
import time
from pathlib import Path

from benchmarks.speed.measure import Row
from bmsd.monitor.pipeline import Pipeline
from bmsd.service.packs import ServedPack
from bmsd.service.saving import SHORTEST_S, Saver
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store
from bmsd.store.tiers import SAMPLE_EVERY_S, TIERS

DAY_S = 86_400
PERIOD_S = 5
"""Between two readings of a cell. It bears on how long this takes, and not on what is written."""


def _bytes_sent_to_disk():
    """As the kernel counts them: whole pages. The file system's own journal comes on top."""
    return int(re.search(r"(?m)^write_bytes: (\d+)", Path("/proc/self/io").read_text())[1])


def _fill_every_tier(store, name, samples):
    """So that the days measured have to thin as well as add."""
    times_s = {samples[-1].now_s // step_s * step_s - k * step_s for step_s, rows in TIERS[1:] for k in range(2 * rows)}
    for k, time_s in enumerate(sorted(times_s)):
        store.add(name, [dataclasses.replace(samples[k % len(samples)], now_s=time_s)])


def _day_mb(simulated, pack, store, log_index, take_turn, days):
    before = _bytes_sent_to_disk()
    for _ in range(round(days * DAY_S / SHORTEST_S)):
        pack.feed(simulated.advance(SHORTEST_S))
        writes = store.writes
        if take_turn():
            while store.writes == writes:
                time.sleep(0.001)
            os.fsync(log_index)  # in real time, the kernel writes this mapped file back between two checkpoints
    assert not store.failed_writes
    return (_bytes_sent_to_disk() - before) / 1e6 / days


def written(_):
    """The folder is in the working directory, since the one for temporary files may be in memory."""
    simulated = SimulatedPack(96, period_s=PERIOD_S)
    pipeline = Pipeline(simulated.spec, sample_every_s=SAMPLE_EVERY_S)
    for _ in range(12):  # until the learner holds all the evidence that it keeps
        pipeline.monitor.take_samples()
        pipeline.feed(simulated.advance(3 * 3600))
    with tempfile.TemporaryDirectory(dir=".") as name:
        folder = Path(name)
        with Store(folder) as store:
            _fill_every_tier(store, pipeline.spec.name, pipeline.monitor.take_samples())
            store.checkpoint(pipeline.spec.name, pipeline.save())
        with Store(folder) as store, (folder / "bmsd.db-shm").open("rb") as log_index:
            pack = ServedPack(pipeline, store)
            usual = Saver(pack).take_turn
            first_mb, later_mb, eager_mb = (
                _day_mb(simulated, pack, store, log_index, take_turn, days)
                for take_turn, days in ((usual, 1), (usual, 1), (lambda: pack.checkpoint() or True, 1 / 8))
            )
            size_mb = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    yield Row(
        "Written to disk in a day, 96 cells, on a bus that never sleeps",
        f"{later_mb:.0f} MB, and {first_mb:.0f} MB on the day of a start; {size_mb:.0f} MB on disk after ten years",
        f"{eager_mb:.0f} MB (`checkpoint_s = {SHORTEST_S:g}`)",
    )
