"""What a snapshot carries of the pack's past, for the pack-level answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bmsd.snapshot.fade_trend import Trend
from bmsd.snapshot.recent_load import RecentLoad


@dataclass(frozen=True, slots=True)
class Memory:
    recent_load: RecentLoad = field(default_factory=RecentLoad)
    fade_trend: Trend | None = None
    collapsed_v: Mapping[int, float] = field(default_factory=dict)
    """The last reading of each cell whose voltage has collapsed. With one, the pack counts as empty."""
    lost_sensors: tuple[int, ...] = ()
    """The temperature sensors that no longer give readings that can be believed."""
