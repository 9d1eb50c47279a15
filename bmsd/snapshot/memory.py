"""What a snapshot carries of the pack's past, for the pack-level answers."""

from collections.abc import Mapping
from typing import NamedTuple

from bmsd.snapshot.fade_trend import Trend
from bmsd.snapshot.recent_load import RecentLoad


class Memory(NamedTuple):
    recent_load: RecentLoad = RecentLoad()
    fade_trend: Trend | None = None
    collapsed_v: Mapping[int, float] = {}
    """The last reading of each cell whose voltage has collapsed. With one, the pack counts as empty."""
    lost_sensors: tuple[int, ...] = ()
    """The temperature sensors that no longer give readings that can be believed."""
