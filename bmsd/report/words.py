"""Numbers, times and lists as the report writes them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from bmsd.bus.timeline import CALENDAR_FROM_S

DASH = "–"
SIGMAS = 2.0
"""Every range and band is this many standard deviations each way: about 95 %."""
CALENDAR_UNTIL_S = 1e11


def quantity(value: float, unit: str, decimals: int | None = None) -> str:
    """A number with its unit, by default to three significant digits."""
    if not math.isfinite(value):
        return DASH
    if decimals is None:
        decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 3) if value else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}\N{NO-BREAK SPACE}{unit}".replace("-", "−", 1).strip()


def percent(share: float, decimals: int = 0) -> str:
    return quantity(100 * share, "%", decimals)


def signed_percent(share: float) -> str:
    return ("+" if round(100 * share, 1) > 0 else "") + percent(share, 1)


def percent_range(share: float, std: float, most: float = math.inf) -> str:
    """Rounded outwards, so that rounding never narrows the range."""
    low, high = max(share - SIGMAS * std, 0.0), min(share + SIGMAS * std, most)
    return f"{math.floor(100 * low)} to {percent(math.ceil(100 * high) / 100)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], most: int = 8) -> str:
    """As "a, b and c", or "a, b and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def cells_are(indices: Sequence[int], one: str = "is", many: str = "are") -> str:
    """The start of a sentence: "Cell 3 is", or "Cells 3 and 4 are"."""
    return f"Cell {indices[0]} {one}" if len(indices) == 1 else f"Cells {listed(indices)} {many}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return counted(round(seconds), "second")
    if seconds < 6000:
        return counted(round(seconds / 60), "minute")
    return f"{seconds / 3600:.1f} hours" if seconds < 48 * 3600 else counted(round(seconds / 86_400), "day")


def is_date(time_s: float) -> bool:
    """Whether it is Unix time, and not a logger's own."""
    return CALENDAR_FROM_S < time_s < CALENDAR_UNTIL_S


def date(time_s: float) -> str:
    moment = datetime.fromtimestamp(time_s, UTC)
    return f"{moment.day} {moment:%b %Y, %H:%M} UTC"


def banded(value: float, std: float, unit: str) -> str:
    """A value ± its band, both rounded to the band's first or second significant digit."""
    if not SIGMAS * std > 0:
        return quantity(value, unit)
    decimals = min(max(-math.floor(math.log10(SIGMAS * std / 3)), 0), 3)
    return f"{quantity(value, '', decimals)} ± {quantity(SIGMAS * std, unit, decimals)}"
