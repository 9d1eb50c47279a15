"""All that a report is made from, whether it came from recordings or from a state folder."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsd.arrays import Floats
from bmsd.decode.decoder import Counts
from bmsd.life_documents import LifetimeDocument
from bmsd.snapshot.alarm import Alarm, AlarmKind
from bmsd.snapshot.episode import Episode
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import Peaks
from bmsd.store.history import History

GAP_STEPS = 3.0
"""A step between samples this many times as long as those beside it is a silence."""


@dataclass(frozen=True, slots=True)
class Evidence:
    source: str
    """Where the data came from, for the reader. It holds no path, since the report is handed to others."""
    end: Snapshot
    history: History
    """The pack's figures over time, without its cells'. It may be empty, or begin later than the learning did."""
    past_alarms: tuple[Alarm, ...]
    leak_per_day: Floats
    """The SOC that each cell loses beyond its peers."""
    leak_std_per_day: Floats
    counts: Counts | None
    """The decoder's counts of frames. None for a state folder, which does not keep them."""
    warnings: tuple[str, ...]
    episodes: tuple[Episode, ...]
    lifetime: LifetimeDocument

    @property
    def peaks(self) -> Peaks:
        """The extremes of all the readings that were counted."""
        counts: dict[str, Any] = dict(self.lifetime)
        return Peaks(*(math.nan if counts[name] is None else counts[name] for name in Peaks._fields))

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The active ones, then the ended."""
        return (*self.end.alarms, *self.past_alarms)

    def active(self, *kinds: AlarmKind) -> list[Alarm]:
        return [alarm for alarm in self.end.alarms if alarm.kind in kinds]

    @property
    def has_temperature(self) -> bool:
        return bool(np.isfinite([*self.end.basis.cells.temperature_c, *self.history.pack["max_temperature_c"]]).any())

    @property
    def has_voltage(self) -> bool:
        return bool(self.end.basis.counted.any())

    @property
    def lacks_current(self) -> bool:
        heard = np.isfinite([self.end.current_a, *self.history.pack["current_a"]]).any()
        return not (heard or self.end.discharged_ah > 0 or self.end.charged_ah > 0)

    @property
    def span_s(self) -> float:
        """From the first sample to the last, silences included."""
        return extent(self.history.time_s)

    @property
    def gaps_s(self) -> Floats:
        """For each step between two samples, its length if it is a silence, and else 0."""
        steps_s = np.diff(self.history.time_s)
        padded = np.pad(steps_s, 1)
        usual_s = np.maximum(np.maximum(padded[:-2], padded[2:]), self.history.step_s)
        return np.where(steps_s > GAP_STEPS * usual_s, steps_s, 0.0)


def extent(values: Floats) -> float:
    """The largest finite value minus the smallest; NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(np.ptp(known)) if len(known) else math.nan


def cells_of(alarms: Iterable[Alarm]) -> list[int]:
    return sorted({alarm.cell for alarm in alarms if alarm.cell is not None})
