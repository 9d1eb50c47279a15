"""What a snapshot carries of the pack's past, for the pack-level answers."""

from dataclasses import dataclass, field

from bmsd.snapshot.fade_trend import Trend
from bmsd.snapshot.recent_load import RecentLoad


@dataclass(frozen=True, slots=True)
class Memory:
    use: RecentLoad = field(default_factory=RecentLoad)
    fade_trend: Trend | None = None
