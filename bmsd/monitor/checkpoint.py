"""The format of a monitor's saved state, and the way up from older ones.

Each part of the monitor saves and restores its own section.
"""

from typing import Any

from bmsd.errors import BmsdError

FORMAT = 2


def upgraded(saved: dict[str, Any]) -> dict[str, Any]:
    """A saved state of any released format, in the present one."""
    if saved["format"] > FORMAT:
        raise BmsdError(f"it has format {saved['format']}, from a newer bmsd; upgrade, or use another folder")
    return _from_format_1(saved) if saved["format"] == 1 else saved


def cell_count(saved: dict[str, Any]) -> int:
    return len(upgraded(saved)["diagnostics"]["voltage_v"])


def series_count(saved: dict[str, Any]) -> int:
    """The cells in series. Fewer are saved of a pack that does not tell each."""
    return int(saved.get("stands_for") or cell_count(saved))


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """It kept the schedule, the diagnostics and the integrator in one section."""
    screen = saved["screen"]
    pack = screen["pack"]
    return {name: section for name, section in saved.items() if name != "screen"} | {
        "format": FORMAT,
        "watch": saved["watch"] | {"fade": _fade_from_format_1(saved)},
        "schedule": {"time_s": pack["time_s"], "unstepped_s": screen["age_s"]},
        "diagnostics": {
            "gate": {name: pack[name] for name in ("current_s", "current_a", "period_s", "gap_s", "peak_a")},
            **{name: screen[name] for name in ("voltage_v", "age_s", "temperature_c", "rejected")},
        },
        "integrator": {
            "discharged_as": pack["discharged_as"],
            "charged_as": pack["charged_as"],
            "newest": None if pack["current_s"] is None else [pack["current_s"], pack["current_a"]],
            **{name: screen[name] for name in ("load", "owed", "bled_as")},
        },
    }


def _fade_from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """It kept cycles and shares of the rating, and no changes."""
    fade, rated_ah = saved["watch"]["fade"], saved["cell"]["capacity_ah"]
    points = [
        [day, 2 * rated_ah * cycles, rated_ah * (1 - lost), rated_ah * std] for day, cycles, lost, std in fade["points"]
    ]
    basis = {"capacity_ah": rated_ah, "cell_count": len(saved["screen"]["voltage_v"]), "model": saved["cell"]["digest"]}
    return {"record": fade | {"era": 0, "points": points}, "basis": basis, "changes": [], "newcomers": []}
