"""`bmsd simulate`"""

import logging
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bmsd.cli.options import CapacityAh, CellCount, CellModel
from bmsd.cli.outputs import guard_outputs
from bmsd.errors import BmsdError, suggestion

if TYPE_CHECKING:
    from bmsd.sim.cells import Fault

log = logging.getLogger(__name__)

MAX_HOURS = 366 * 24
FAULT_KINDS = ("high_resistance", "low_capacity", "self_discharge")
_FAULT_HELP = (
    "KIND:CELL:SIZE, such as high_resistance:17:0.5, low_capacity:3:0.1 or self_discharge:8:0.01 (a day); "
    "or none. Repeat it for several. Without it, one cell is weak."
)


def simulate(
    out: Annotated[Path, typer.Option(metavar="LOG", help="The candump log to write; gzipped if it ends in .gz.")],
    truth: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Where to write the true values. By default, NAME.truth.csv.")
    ] = None,
    dbc: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the DBC of these frames.")] = None,
    hours: Annotated[float, typer.Option(metavar="H", help="Simulated time.")] = 1.0,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed makes another pack and other trips.")] = 0,
    cell_count: CellCount = None,
    cell_model: CellModel = None,
    capacity_ah: CapacityAh = None,
    fault: Annotated[list[str] | None, typer.Option("--fault", metavar="FAULT", help=_FAULT_HELP)] = None,
    fade: Annotated[float, typer.Option(metavar="SHARE", help="The capacity lost before the start.")] = 0.08,
    ambient_c: Annotated[float, typer.Option(metavar="CELSIUS", help="The air's mean temperature.")] = 20.0,
    balancing: Annotated[
        Literal["off", "flagged", "unflagged"], typer.Option(help="Whether the BMS bleeds cells, and flags it.")
    ] = "flagged",
    parked_hours: Annotated[float, typer.Option(metavar="H", help="The rest before each charge, and after.")] = 0.25,
    period_s: Annotated[float, typer.Option(metavar="SECONDS", help="How often each cell's voltage is sent.")] = 1.0,
) -> None:
    """Make a recording of a simulated pack, and a file of its true values."""
    from rich.console import Console
    from rich.progress import Progress

    from bmsd.files import replacing
    from bmsd.packfile.bundled import FOLDER
    from bmsd.sim.files import truth_path, write_simulation
    from bmsd.sim.pack import DEFAULT_CELL_COUNT, PROTOCOL, SimulatedPack

    if not 0 < hours <= MAX_HOURS:
        raise BmsdError(f"--hours is {hours:g}; give a time above 0 and up to {MAX_HOURS}, a year")
    if truth is None and (out.is_file() or not out.exists()):  # beside a pipe there is no place for it
        truth = truth_path(out)
    written = [path for path in (out, truth, dbc) if path]
    guard_outputs({"--out": out, "--truth": truth, "--dbc": dbc}, [("the cell file", cell_model)])
    pack = SimulatedPack(
        DEFAULT_CELL_COUNT if cell_count is None else cell_count,
        seed,
        faults=[_read_fault(text) for text in fault if text.lower() != "none"] if fault else None,
        cell_model=cell_model,
        capacity_ah=capacity_ah,
        fade=fade,
        ambient_c=ambient_c,
        balancing=balancing,
        parked_s=3600 * parked_hours,
        period_s=period_s,
    )
    if dbc:
        with replacing(dbc) as file:
            file.write((FOLDER / PROTOCOL / f"{PROTOCOL}.dbc").read_text(encoding="utf-8"))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Simulating", total=3600 * hours)
        write_simulation(pack, 3600 * hours, out, truth, lambda seconds: progress.advance(task, seconds))

    replay = ["bmsd", "replay", str(out), "--pack", PROTOCOL]
    for flag, value in (("--cell-count", cell_count), ("--cell-model", cell_model), ("--capacity-ah", capacity_ah)):
        replay += [] if value is None else [flag, str(value)]
    log.info("Wrote %s. Next: %s", ", ".join(map(str, written)), shlex.join(replay))


def _read_fault(text: str) -> "Fault":
    from bmsd.sim.cells import Fault

    try:
        name, cell_text, size_text = (part.strip() for part in text.split(":"))
        cell, size = int(cell_text), float(size_text.removesuffix("%")) / (100 if size_text.endswith("%") else 1)
    except ValueError:
        raise BmsdError(f'--fault is "{text}"; write KIND:CELL:SIZE, such as high_resistance:17:0.5') from None
    kind = name.lower().replace("-", "_")
    if kind not in FAULT_KINDS:
        hint = suggestion(kind, FAULT_KINDS) or f"; choose from {', '.join(FAULT_KINDS)}"
        raise BmsdError(f'--fault has no kind "{name}"{hint}')
    return Fault(cell, **{kind: size})
