"""bmsd inspect"""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from bmsd.cli import options
from bmsd.errors import BmsdError

log = logging.getLogger(__name__)


def inspect(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="A DBC, or logs or tables as one recording; - is standard input."),
    ] = None,
    pack: options.OptionalPack = None,
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help="Listen to a live bus on this python-can interface.")
    ] = None,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="The live bus's channel, such as can0.")] = None,
    bitrate: Annotated[int | None, typer.Option(metavar="N", help="Bits a second, where the adapter takes it.")] = None,
    no_listen_only: options.NoListenOnly = False,
    seconds: Annotated[float, typer.Option(metavar="S", min=0.1, max=86400, help="How long to listen.")] = 10.0,
    rate: options.Rate = None,
    cell_count: options.CellCount = None,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    as_json: options.Json = False,
) -> None:
    """Show what is in a log, a table, a DBC or on a live bus; with --pack, what is found and what looks wrong."""
    overrides = {"cell_count": cell_count, "cell_model": cell_model, "capacity_ah": capacity_ah}
    live = interface is not None or channel is not None
    if live == bool(files) and (live or pack is None):
        raise BmsdError("give either a FILE, or --interface and --channel for a live bus")
    if live:
        document = _of_bus(interface or "socketcan", channel, bitrate, not no_listen_only, seconds, pack, overrides)
    else:
        document = _of_files(files or [], rate, pack, overrides)
    failure = document.pop("failure", None)
    if as_json:
        print(json.dumps(document, allow_nan=False))
    else:
        from bmsd.cli.inspect_text import show

        show(document)
    if failure:
        raise BmsdError(failure)


def _of_bus(
    interface: str,
    channel: str | None,
    bitrate: int | None,
    listen_only: bool,
    seconds: float,
    pack: str | None,
    overrides: dict[str, Any],
) -> dict[str, Any]:
    from bmsd.bus.settings import BusSettings
    from bmsd.commission.survey.inspection import of_bus
    from bmsd.packfile.spec import load_pack

    if channel is None:
        raise BmsdError(f"--interface {interface} needs --channel, such as can0")
    spec = load_pack(pack, channel="", **overrides) if pack else None
    settings = BusSettings(interface, channel, bitrate, listen_only=listen_only)
    log.info("Listening to %s for %g s.", settings, seconds)
    return of_bus(settings, seconds, spec)


def _of_files(files: list[Path], rate: float | None, pack: str | None, overrides: dict[str, Any]) -> dict[str, Any]:
    from bmsd.bus.dbc import is_dbc
    from bmsd.commission.survey import inspection
    from bmsd.decode.cell_table import is_table
    from bmsd.packfile.spec import load_pack

    if len(files) == 1 and files[0].suffix.casefold() == ".toml" and pack is None:
        files, pack = [], str(files[0])
    dbcs = [file for file in files if file.suffix.casefold() == ".dbc" or is_dbc(file)]
    if dbcs and len(files) > 1:
        raise BmsdError(
            f"{dbcs[0]}: a DBC is inspected on its own; to read a log with it, draft a pack file with `bmsd init`"
        )
    spec = load_pack(pack, dbc=next(iter(dbcs), None), **overrides) if pack else None
    if dbcs or not files:
        return inspection.of_dbc(next(iter(dbcs), None), spec)
    if (spec and spec.is_table) or is_table(files[0]):
        return inspection.of_table(files, spec)
    return inspection.of_log(files, rate, spec)
