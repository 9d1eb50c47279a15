"""What a snapshot carries of the pack's past, for the pack-level answers."""

from dataclasses import dataclass, field

from bmsd.pack.trend import Trend
from bmsd.pack.use import Use


@dataclass(frozen=True, slots=True)
class Memory:
    use: Use = field(default_factory=Use)
    fade_trend: Trend | None = None
