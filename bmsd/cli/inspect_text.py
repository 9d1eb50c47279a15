"""The documents of `bmsd inspect`, for people to read."""

from typing import Any

from bmsd.cli.page import Page

_LISTED_SERIES = 12
_LISTED_CELLS = 8
_VOLTAGES = ("cell_voltage", "min_cell_voltage", "max_cell_voltage", "pack_voltage")
_UNITS = {"current": "A", "temperature": "°C", "odometer": "km"} | dict.fromkeys(_VOLTAGES, "V")


def show(document: dict[str, Any]) -> None:
    page = Page()
    {"dbc": _dbc, "table": _table}.get(document["kind"], _frames)(page, document)
    if "pack" in document:
        _pack(page, document["pack"], with_readings=document["kind"] != "dbc")


def _frames(page: Page, found: dict[str, Any]) -> None:
    source = f"{found['format']} log" if found["kind"] == "log" else "Live bus"
    odd = [
        f"{found[f'{key}_frames']:,} {word}"
        for key, word in (("error", "error"), ("remote", "remote"), ("fd", "CAN FD"))
        if found[f"{key}_frames"]
    ]
    page.line(
        f"{source}: {found['frames']:,} frames of {found['distinct_ids']:,} ids over {found['duration_s']:,.1f} s"
        + (f" ({', '.join(odd)})" if odd else ""),
        "bold",
    )
    if "pack" not in found:
        page.table(
            ("id", "channel", ">frames", ">a second", "bytes"),
            (
                (*(row[key] for key in ("id", "channel", "frames", "rate_hz")), " ".join(map(str, row["lengths"])))
                for row in found["ids"]
            ),
        )


def _dbc(page: Page, found: dict[str, Any]) -> None:
    page.line(f"DBC: {found['messages']:,} messages with {found['signals']:,} signals", "bold")
    if "pack" in found:
        return
    page.table(
        ("id", "message", ">bytes", "signals"),
        ((row["id"], row["name"], row["length"], _signals(row["signals"])) for row in found["ids"]),
    )
    _series(page, found["series"])
    page.table(("flaw",), ((flaw,) for flaw in found["flaws"]))


def _signals(signals: list[dict[str, Any]]) -> str:
    """Every name, but a long numbered run as its first and last."""
    runs: dict[str, list[str]] = {}
    for signal in signals:
        shape = "".join(character for character in signal["name"] if not character.isdigit())
        runs.setdefault(shape, []).append(signal["name"])
    return ", ".join(_span(sorted(names, key=lambda name: (len(name), name))) for names in runs.values())


def _span(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 2 else f"{names[0]} … {names[-1]}"


def _table(page: Page, found: dict[str, Any]) -> None:
    if "pack" in found:
        page.line(f"Table: {found['duration_s']:,.1f} s", "bold")
        return
    page.line(
        f"Table: {found['rows']:,} rows of {len(found['columns']):,} columns over {found['duration_s']:,.1f} s", "bold"
    )
    page.line(_signals([{"name": name} for name in found["columns"]]))
    _series(page, found["series"])


def _series(page: Page, series: list[dict[str, Any]]) -> None:
    page.table(("longest series", ">signals", "unit"), (tuple(row.values()) for row in series[:_LISTED_SERIES]))


def _pack(page: Page, pack: dict[str, Any], with_readings: bool) -> None:
    page.table(
        ("id", "message", ">frames")[: 2 + with_readings],
        (tuple(row.values())[: 2 + with_readings] for row in pack.get("messages", ())),
    )
    if not with_readings:
        page.table(
            (pack["name"], "signals", ">values"),
            ((key, _span(row["signals"]), row["expected"]) for key, row in pack["signals"].items()),
        )
        return
    page.table(
        ("reading", "signals", ">heard", ">readings", ">every, s", ">lowest", ">highest", ""),
        (
            (
                key,
                _span(row["signals"]),
                f"{row['heard']} of {row['expected']}",
                row["readings"],
                row["period_s"],
                row["min"],
                row["max"],
                _UNITS.get(key),
            )
            for key, row in pack["signals"].items()
        ),
    )
    _cells(page, [cell for cell in pack["cells"] if cell["last"] is not None])
    if pack["findings"] or any(row["heard"] for row in pack["signals"].values()):
        page.line()
        page.line("What looks wrong:" if pack["findings"] else "Nothing looks wrong.", "bold")
    for finding in pack["findings"]:
        page.line(f"- {finding}")


def _cells(page: Page, cells: list[dict[str, Any]]) -> None:
    """The cells that ended lowest and highest; --json has them all."""
    by_voltage = sorted(cells, key=lambda cell: cell["last"])
    listed = by_voltage[: _LISTED_CELLS // 2] + by_voltage[_LISTED_CELLS // 2 :][-_LISTED_CELLS // 2 :]
    page.table(
        (">cell", "signal", ">readings", ">left out", ">lowest", ">highest", ">last, V"),
        (
            (
                str(cell["index"]),
                cell["signal"],
                cell["readings"],
                cell["invalid"] + cell["impossible"],
                *(f"{cell[key]:.3f}" for key in ("min", "max", "last")),
            )
            for cell in listed
        ),
    )
    if len(listed) < len(cells):
        page.line("These cells ended lowest and highest; --json lists every cell and sensor.")
