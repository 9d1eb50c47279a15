"""`bmsd report`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsd.cli import options
from bmsd.cli.outputs import guard_outputs, recordings
from bmsd.cli.recordings import progress
from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.report.evidence import Evidence


def report(
    pack: options.Pack,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="[LOG]...", help="A log or a table, in one file or several.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="HTML", help="The file to write.")] = Path("report.html"),
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A daemon's state folder, in place of logs. The daemon may be running."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The pack's name in the title, and in the state folder."),
    ] = None,
    rate: options.Rate = None,
    cell_count: options.CellCount = None,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    estimator: options.Estimator = None,
    no_learn: options.NoLearn = False,
) -> None:
    """Write a pack's health report, as one HTML file."""
    if bool(logs) == bool(state_dir):
        raise BmsdError(f"give either recordings or --state-dir{', not both' if logs else ''}")
    inputs = [*recordings(logs or []), ("the pack file", pack), ("the cell file", cell_model)]
    guard_outputs({"--out": out}, inputs, state_dir)
    _check_html(out)

    from bmsd.cli.page import Page
    from bmsd.monitor.pipeline import Replay
    from bmsd.notices import captured_warnings
    from bmsd.packfile.spec import load_pack
    from bmsd.report.from_recording import from_recording
    from bmsd.report.from_state import from_state
    from bmsd.report.page import write_report

    evidence: Evidence
    if state_dir:
        flags = {
            "--rate": rate,
            "--cell-count": cell_count,
            "--capacity-ah": capacity_ah,
            "--estimator": estimator,
            "--no-learn": no_learn or None,
        }
        if given := [flag for flag, value in flags.items() if value is not None]:
            raise BmsdError(
                f"{given[0]} is for recordings; a state folder is reported as it was learned, so leave it out"
            )
        evidence = from_state(state_dir, pack, name, cell_model)
    else:
        spec = load_pack(
            pack,
            cell_count=cell_count,
            cell_model=cell_model,
            capacity_ah=capacity_ah,
            estimator=estimator,
            learn=False if no_learn else None,
        )
        with captured_warnings() as warnings:
            replay = Replay(logs or [], [spec], rate_hz=rate)
            with progress(replay) as progressed:
                evidence = from_recording(replay, warnings, progressed)
    headline = write_report(out, evidence, name).headline
    Page().line(headline.replace("\N{NO-BREAK SPACE}", " ").replace("’", "'"))
    Page().line(f"Wrote {out}")


def _check_html(out: Path) -> None:
    """Refuse an unusable output path before a long recording is read."""
    if not out.resolve().parent.is_dir():
        raise BmsdError(f"{out}: there is no folder {out.parent}; make it, or give --out another path")
    if out.suffix.casefold() == ".pdf":
        raise BmsdError(f"{out}: the report is HTML; name it {out.with_suffix('.html').name}, and print that to PDF")
    if out.suffix.casefold() not in (".html", ".htm") and out.is_file() and out.stat().st_size:
        raise BmsdError(f"{out}: --out would overwrite a file that is not named .html; give it another name")
