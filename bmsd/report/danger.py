"""What a report must say before anything else: the gravest alarms, with their dates."""

from bmsd.report.evidence import Evidence, cells_of
from bmsd.report.words import counted, date, duration, is_date, listed, quantity
from bmsd.snapshot.alarm import Alarm, causes

MOST_TOLD = 3
"""Kinds of critical alarm that the headline tells of. The report's list of alarms has the rest."""


def when(evidence: Evidence, time_s: float) -> str:
    """Such as "on 9 Jul 2019, 22:14 UTC", or for a logger with no calendar, "after 3.5 hours"."""
    if is_date(time_s):
        return f"on {date(time_s)}"
    return f"after {duration(time_s - float(evidence.history.time_s.min(initial=time_s)))}"


def dangers(evidence: Evidence) -> list[str]:
    """A sentence for the gravest critical alarm of each kind, active or ended, the gravest first."""
    gravest: dict[str, list[Alarm]] = {}
    for entries in causes(alarm for alarm in evidence.alarms if alarm.severity == "critical"):
        gravest.setdefault(entries[0].kind, entries)
    if "thermal_event" in gravest:
        gravest.pop("over_temperature", None)
    return [_sentence(evidence, entries) for entries in list(gravest.values())[:MOST_TOLD]]


def why_unfit(evidence: Evidence) -> str | None:
    """Why the pack's charge, balance and health mean nothing at the end, as the end of a sentence."""
    if evidence.active("thermal_event"):
        return "there has been a thermal event"
    return "a cell’s voltage has collapsed" if evidence.end.memory.collapsed_v else None


def _sentence(evidence: Evidence, entries: list[Alarm]) -> str:
    worst, cells = entries[0], cells_of(entries)
    at = when(evidence, min(entry.since_s for entry in entries))
    which = f"Cell {cells[0]}" if len(cells) == 1 else f"Cells {listed(cells)}" if cells else "A cell"
    which = counted(len(cells), "cell") if len(cells) > 8 else which
    unit, decimals = {"over_current": ("A", 0), "over_voltage": ("V", 2), "under_voltage": ("V", 2)}.get(
        worst.kind, ("°C", 0)
    )
    value = "" if worst.worst is None else quantity(abs(worst.worst), unit, decimals)
    happened, extent = {
        "thermal_event": ("The pack had a thermal event", "its temperature reached"),
        "over_temperature": ("The pack was too hot", "it reached"),
        "over_voltage": (f"{which} overcharged", "the highest reached"),
        "under_voltage": (f"{which} collapsed", "the lowest fell to"),
        "over_current": ("The pack was far over its current limit", "it carried"),
    }.get(worst.kind, (f"{which} collapsed", ""))
    return f"{happened} {at}{f': {extent} {value}' if extent and value else ''}."
