"""What a state holds of each pack, told without the pack's file."""

from typing import TypedDict

from bmsd.errors import BmsdError
from bmsd.monitor import checkpoint
from bmsd.store.archive import Archive


class Change(TypedDict):
    time_s: float | None
    what: str


class PackOverview(TypedDict):
    name: str
    cell_count: int
    rated_capacity_ah: float
    time_s: float | None
    discharged_ah: float
    charged_ah: float
    history_samples: int
    history_since_s: float | None
    history_until_s: float | None
    active_alarms: int
    past_alarms: int
    changes: list[Change]
    """What the trend of fade allows for, oldest first."""


def overview(archive: Archive) -> list[PackOverview]:
    try:
        return [_of_pack(archive, name) for name in archive.packs()]
    except (LookupError, TypeError):
        raise BmsdError(f"{archive.path}: what it holds was saved by a newer bmsd; upgrade") from None


def _of_pack(archive: Archive, name: str) -> PackOverview:
    saved = checkpoint.upgraded(archive.saved(name) or {})
    totals, times_s = saved["integrator"], archive.history_times(name)
    return {
        "name": name,
        "cell_count": checkpoint.series_count(saved),
        "rated_capacity_ah": saved["cell"]["capacity_ah"],
        "time_s": saved["schedule"]["time_s"],
        "discharged_ah": totals["discharged_as"] / 3600,
        "charged_ah": totals["charged_as"] / 3600,
        "history_samples": len(times_s),
        "history_since_s": min(times_s, default=None),
        "history_until_s": max(times_s, default=None),
        "active_alarms": len(saved["alarms"]),
        "past_alarms": len(archive.past_alarms(name)),
        "changes": [{"time_s": time_s, "what": what} for time_s, what in saved["watch"]["fade"]["changes"]],
    }
