"""A bank as the API, the dashboard and MQTT publish it."""

import math
from collections.abc import Sequence

from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.analytics.answers import forecast
from bmsd.json_numbers import number
from bmsd.service.banks.shares import Shares, Sharing, fair_shares, is_heard, is_load, total_current_a
from bmsd.snapshot.pack import PackStatus, Snapshot

PROBLEMS: dict[Sharing, str] = {
    "not_sharing": "takes under a quarter of its share; check its fuse, switch, cables and current sensor",
    "silent": "is silent while the others are heard; check its BMS and its bus",
}


class BankPackDocument(TypedDict):
    """`share` is of the bank's current, and null while that is small. `fair_share` is of its rated capacity."""

    name: str
    state: Sharing
    current_a: float | None
    share: float | None
    fair_share: float | None
    soc: float | None


class BankDocument(TypedDict):
    """Packs in parallel. SOC, capacity and energy leave out the packs that `problems` names."""

    name: str
    status: PackStatus
    current_a: float | None
    soc: float | None
    soc_std: float | None
    capacity_ah: float | None
    energy_wh: float | None
    energy_std_wh: float | None
    problems: list[str]
    packs: list[BankPackDocument]


def problems(packs: Sequence[Snapshot], shares: Shares) -> list[str]:
    states = ((pack.name, shares.of(pack.name)) for pack in packs)
    return [f"Pack {name} {PROBLEMS[state]}." for name, state in states if state in PROBLEMS]


def bank_document(name: str, packs: Sequence[Snapshot], shares: Shares) -> BankDocument:
    """The packs' errors are added in full: packs of one make share the error of their model."""
    states = [shares.of(pack.name) for pack in packs]
    counted = [pack for pack, state in zip(packs, states, strict=True) if state == "sharing"]
    current_a = math.nan if "silent" in states else total_current_a(packs)
    capacity_ah = sum(pack.capacity_ah for pack in counted) or math.nan
    ahead = [forecast(pack) for pack in counted]
    named = problems(packs, shares)
    members: list[BankPackDocument] = [
        {
            "name": pack.name,
            "state": state,
            "current_a": None if state == "silent" else number(pack.current_a),
            "share": number(pack.current_a / current_a, 3) if is_load(current_a, packs) else None,
            "fair_share": number(fair, 3),
            "soc": number(pack.soc),
        }
        for pack, state, fair in zip(packs, states, fair_shares(packs), strict=True)
    ]
    return {
        "name": name,
        "status": _status(packs, bool(named)),
        "current_a": number(current_a),
        "soc": number(sum(pack.soc * pack.capacity_ah for pack in counted) / capacity_ah),
        "soc_std": number(sum(pack.soc_std * pack.capacity_ah for pack in counted) / capacity_ah),
        "capacity_ah": number(capacity_ah),
        "energy_wh": number(sum(each.energy_wh for each in ahead), 2) if ahead else None,
        "energy_std_wh": number(sum(each.energy_std_wh for each in ahead), 2) if ahead else None,
        "problems": named,
        "packs": members,
    }


def _status(packs: Sequence[Snapshot], has_problems: bool) -> PackStatus:
    if not any(map(is_heard, packs)):
        return "waiting" if all(pack.status == "waiting" for pack in packs) else "stale"
    return "ok" if all(pack.status == "ok" for pack in packs) and not has_problems else "degraded"
