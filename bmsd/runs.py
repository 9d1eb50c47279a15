"""`bmsd.replay`: a whole pack's recording through the monitor, as arrays."""

import math
import os
from array import array
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from bmsd.analytics.answers import balance
from bmsd.arrays import Floats
from bmsd.documents import PackDocument, pack_document
from bmsd.errors import BmsdError, import_extra
from bmsd.figures import CELL_FIGURES, PACK_FIGURES, pack_figures
from bmsd.life_documents import EpisodeDocument, LifetimeDocument, episode_documents, lifetime_document
from bmsd.monitor.monitor import Monitor
from bmsd.monitor.pipeline import Replay
from bmsd.overrides import Overrides, pack_with
from bmsd.snapshot.pack import Snapshot

SAMPLES_A_PIECE = 200
"""Only so many snapshots wait to be turned into rows."""


class RunCells:
    """An array for each number of a cell's document, with a row for each time and a column for each cell."""

    age_s: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    soc_std: Floats
    r0_ohm: Floats
    r0_std_ohm: Floats
    resistance_growth: Floats
    resistance_rise: Floats
    capacity_ah: Floats
    capacity_std_ah: Floats
    capacity_fade: Floats
    to_bleed_ah: Floats


class Run:
    """An array for each number of the pack's document, with an entry for each time. What is unknown is NaN."""

    document: PackDocument
    """The pack at the end, as `bmsd replay --json` prints it."""
    episodes: list[EpisodeDocument]
    lifetime: LifetimeDocument
    cells: RunCells

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    power_w: Floats
    min_cell_voltage_v: Floats
    max_cell_voltage_v: Floats
    min_temperature_c: Floats
    max_temperature_c: Floats
    soc: Floats
    soc_std: Floats
    bms_soc: Floats
    bms_voltage_v: Floats
    bms_soh: Floats
    odometer_km: Floats
    capacity_ah: Floats
    capacity_std_ah: Floats
    rated_capacity_ah: Floats
    capacity_fade: Floats
    soh: Floats
    soh_std: Floats
    counted_capacity_ah: Floats
    discharged_ah: Floats
    charged_ah: Floats
    discharged_wh: Floats
    charged_wh: Floats
    equivalent_full_cycles: Floats
    energy_wh: Floats
    energy_std_wh: Floats
    time_to_empty_s: Floats
    time_to_full_s: Floats
    balancing_gain_ah: Floats
    lowest_cell_voltage_v: Floats
    """This and the next four are of all readings since the time before."""
    highest_cell_voltage_v: Floats
    highest_temperature_c: Floats
    peak_discharge_a: Floats
    peak_charge_a: Floats

    def __repr__(self) -> str:
        return f"<bmsd.Run of {self.document['name']}: {len(self.time_s):,} times, {self.cells.soc.shape[1]} cells>"

    def to_pandas(self, cells: bool = False) -> Any:
        """A DataFrame of the pack with a row for each time; with `cells`, one with a row for each time and cell."""
        pandas = import_extra("pandas", "pandas", "A DataFrame")
        if not cells:
            return pandas.DataFrame({name: getattr(self, name) for name in PACK_FIGURES})
        times, count = self.cells.soc.shape
        keys = {"time_s": self.time_s.repeat(count), "cell": np.tile(np.arange(count), times)}
        return pandas.DataFrame(keys | {name: getattr(self.cells, name).ravel() for name in CELL_FIGURES})


def replay(
    logs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    pack: str | os.PathLike[str],
    every_s: float = 10.0,
    *,
    rate_hz: float | None = None,
    **overrides: Unpack[Overrides],
) -> Run:
    """A pack's estimates over a CAN log or a table, in one file or several.

    There is a sample at each multiple of `every_s` that had new readings, and one at the end. `pack` is a bundled
    pack's name or a pack file. `rate_hz` is the frames a second of a log that has no timestamps.
    """
    paths = [os.fspath(path) for path in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    if not paths:
        raise BmsdError("logs is empty; give the path of a recording, or several")
    recording = Replay(paths, [pack_with(pack, overrides)], rate_hz=rate_hz, sample_every_s=every_s)
    monitor, rows = recording.pipelines[0].monitor, _Rows()
    for _ in recording.play(span_s=SAMPLES_A_PIECE * every_s):
        rows.add(monitor.take_samples())
    if (end := monitor.snapshot()).time_s > rows.reached_s:
        rows.add([end])
    return rows.run(monitor)


class _Rows:
    def __init__(self) -> None:
        self.reached_s = -math.inf
        self._pack = array("d")
        self._cells = {name: array("d") for name in CELL_FIGURES}

    def add(self, samples: list[Snapshot]) -> None:
        for sample in samples:
            self.reached_s = sample.now_s
            self._pack.extend(pack_figures(sample))
            for name, column in self._cells.items():
                values = balance(sample).bleed_ah if name == "to_bleed_ah" else getattr(sample.cells, name)
                column.frombytes(values.tobytes())

    def run(self, monitor: Monitor) -> Run:
        run, end, use = Run(), monitor.snapshot(), monitor.use()
        run.document, run.cells = pack_document(end), RunCells()
        run.episodes = episode_documents(use.episodes, use.ongoing)
        run.lifetime = lifetime_document(end, use.tally, monitor.leaks())
        columns = np.array(self._pack).reshape(-1, len(PACK_FIGURES)).T.copy()
        vars(run).update(zip(PACK_FIGURES, columns, strict=True))
        for name, column in self._cells.items():
            setattr(run.cells, name, np.frombuffer(column).reshape(len(run.time_s), len(end.cells)))
        return run
