"""A time on a log's clock, in words."""

from datetime import UTC, datetime

from bmsd.bus.timeline import CALENDAR_FROM_S


def moment_text(time_s: float) -> str:
    if time_s < CALENDAR_FROM_S:
        return f"{time_s:,.0f} s on a clock with no date"
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
