"""`bmsd state`: looking at a state folder, backing it up, and restoring it."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsd.cli import options
from bmsd.cli.outputs import guard_outputs

if TYPE_CHECKING:
    from bmsd.store.overview import PackOverview

log = logging.getLogger(__name__)

StateDir = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The daemon's state folder.  [default: ~/.local/state/bmsd]")
]

state = typer.Typer(help="Show, back up or restore what bmsd has learned.", no_args_is_help=True, rich_markup_mode=None)


@state.command()
def show(state_dir: StateDir = None, as_json: options.Json = False) -> None:
    """Say what a state folder, or a backup given in its place, holds. The daemon may be running."""
    from bmsd.cli.page import Page
    from bmsd.store import Archive
    from bmsd.store.folder import default_state_dir
    from bmsd.store.overview import overview

    archive = Archive(state_dir or default_state_dir())
    packs = overview(archive)
    size_bytes = archive.path.stat().st_size
    if as_json:
        print(json.dumps({"database": str(archive.path), "bytes": size_bytes, "packs": packs}, allow_nan=False))
        return
    page = Page()
    page.line(f"{archive.path}: {size_bytes / 1e6:.1f} MB{'' if packs else ', with no pack yet'}")
    for pack in packs:
        page.line()
        page.line(f"{pack['name']}: {pack['cell_count']} cells, rated {pack['rated_capacity_ah']:g} Ah", "bold")
        for label, text in _lines(pack):
            page.line(f"  {label:<14}{text}")


@state.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")], state_dir: StateDir = None
) -> None:
    """Copy the state and the history into one file. The daemon may be running."""
    from bmsd.store.backup import write_backup
    from bmsd.store.folder import default_state_dir

    folder = state_dir or default_state_dir()
    guard_outputs({"the backup": file}, [("the database", folder)], folder)
    log.info("Wrote %s, with %s.", file, _named(write_backup(folder, file)))


@state.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or a copy of a state folder.")],
    state_dir: StateDir = None,
) -> None:
    """Put a backup in place of the state, which is kept in a subfolder. Stop the daemon first."""
    from bmsd.store.backup import restore_backup
    from bmsd.store.folder import default_state_dir

    folder = state_dir or default_state_dir()
    packs, kept = restore_backup(file, folder)
    log.info("Restored %s to %s.", _named(packs), folder)
    if kept:
        log.info("Kept the earlier state in %s.", kept)


def _named(packs: list[str]) -> str:
    return f"the pack{'s' * (len(packs) > 1)} {', '.join(packs)}" if packs else "no pack yet"


def _lines(pack: "PackOverview") -> list[tuple[str, str]]:
    from bmsd.bus.moments import moment_text

    def moment(time_s: float | None) -> str:
        return "none" if time_s is None else moment_text(time_s)

    def when(time_s: float | None) -> str:
        return "" if time_s is None else f", at {moment_text(time_s)}"

    history = f"{pack['history_samples']:,} samples"
    if pack["history_samples"]:
        history += f", from {moment(pack['history_since_s'])} to {moment(pack['history_until_s'])}"
    return [
        ("Last reading", moment(pack["time_s"])),
        ("Charge moved", f"{pack['discharged_ah']:.3f} Ah out, {pack['charged_ah']:.3f} Ah in"),
        ("History", history),
        ("Alarms", f"{pack['active_alarms']:,} active, {pack['past_alarms']:,} past"),
        *(("Change", change["what"] + when(change["time_s"])) for change in pack["changes"]),
    ]
