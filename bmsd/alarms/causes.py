"""Which entries have one cause, and so share an id."""

from collections.abc import Iterable

from bmsd.snapshot.alarm import Alarm, AlarmKind

RETURN_S = 3600.0
"""An entry that begins again within this time of its end has the same cause."""

TOGETHER_S: dict[AlarmKind, float] = {"over_voltage": 3600.0, "under_voltage": 3600.0, "voltage_sensor": 60.0}
"""Cells that begin within this time of each other have one cause: a charger, a load, or a measuring board. A cell that
begins later is a new alarm, so that it is not lost in an old one. In the other kinds, each cell is its own cause."""


def same_cause(kind: AlarmKind, cell: int | None, since_s: float, entries: Iterable[Alarm]) -> Alarm | None:
    """An entry with the same cause as one that begins now, among the active and ended entries of its kind.

    The cell's own last entry is preferred.
    """
    found = None
    for entry in entries:
        if entry.until_s is not None and abs(since_s - entry.until_s) > RETURN_S:
            continue
        if entry.cell == cell:
            return entry
        together = abs(since_s - entry.since_s) <= TOGETHER_S.get(kind, -1.0)
        if found is None and (together or _share_a_wire(entry, cell)):
            found = entry
    return found


def _share_a_wire(entry: Alarm, cell: int | None) -> bool:
    return entry.kind == "voltage_sensor" and cell is not None and entry.cell in (cell - 1, cell + 1)
