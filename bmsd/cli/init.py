"""bmsd init"""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsd.cli import options
from bmsd.cli.outputs import guard_outputs, recordings
from bmsd.errors import BmsdError
from bmsd.files import keep_when_replaced, replacing

if TYPE_CHECKING:
    from bmsd.commission.draft.candidate import Evidence

log = logging.getLogger(__name__)

_MAX_STEPS_UP = 2  # a file more folders up than this is named by its absolute path


def init(
    capacity_ah: Annotated[
        float, typer.Option(metavar="AH", help="Rated capacity of one series element, with all its parallel cells.")
    ],
    dbcs: Annotated[
        list[Path] | None,
        typer.Option("--dbc", metavar="FILE", help="The DBC of the pack's bus. Repeat it if a shunt has its own."),
    ] = None,
    logs: Annotated[
        list[Path] | None,
        typer.Option(
            "--log",
            metavar="FILE",
            help="A log of the pack in use; or, with no DBC, a table with a column for each cell.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the pack file.  [default: standard output]")
    ] = None,
    cell_count: Annotated[int | None, typer.Option(metavar="N", help="Cells in series, if you know.")] = None,
    cell_model: options.CellModel = None,
    rate: options.Rate = None,
) -> None:
    """Draft a pack file that says what it guessed, and what it could not tell."""
    from bmsd.commission.draft.compose import draft_pack
    from bmsd.packfile.spec import load_pack, safe_name

    dbcs, logs = dbcs or [], logs or []
    _check(capacity_ah, cell_count, cell_model)
    guard_outputs(
        {"--out": out}, [*recordings(logs), *(("the DBC", dbc) for dbc in dbcs), ("the cell file", cell_model)]
    )
    evidence = _evidence(dbcs, logs, rate)
    folder = out.parent if out else Path()
    if cell_model and os.path.isfile(cell_model):
        cell_model = _seen_from(folder, Path(cell_model))
    name = safe_name(out.stem if out and out.stem != "pack" else Path(evidence.name.partition(".")[0]).name)
    draft = draft_pack(evidence, name, [_seen_from(folder, dbc) for dbc in dbcs], capacity_ah, cell_count, cell_model)
    if out is None:
        print(draft.text(), end="")
    else:
        if out.is_file() and out.stat().st_size:  # whatever stands where a pack file goes may be the user's work
            keep_when_replaced(out)
        with replacing(out) as file:
            file.write(draft.text())
        for signal in draft.signals:
            if signal.active:
                log.info("Taking %s = %s. %s", signal.key, signal.value, " ".join(signal.notes))
        for doubt in draft.doubts:
            log.info("Check %s", doubt)
    if draft.missing:
        raise BmsdError(f"the draft lacks {' and '.join(draft.missing)}; complete the lines marked CHECK")
    if out is not None and out.is_file():
        spec = load_pack(out.absolute())
        log.info("Wrote %s: %d cells of %s.", out, spec.series_count, spec.cell.name)
        log.info("Read its comments, then run: bmsd inspect %s --pack %s", logs[0] if logs else "LOG", out)


def _check(capacity_ah: float, cell_count: int | None, cell_model: str | None) -> None:
    from bmsd.cell.library import load_cell
    from bmsd.packfile.schema import CAPACITY_RANGE_AH
    from bmsd.packfile.sources import MAX_CELLS

    least_ah, most_ah = CAPACITY_RANGE_AH
    if not least_ah <= capacity_ah <= most_ah:
        raise BmsdError(f"--capacity-ah is {capacity_ah:g}; give a number from {least_ah:g} to {most_ah:g}")
    if cell_count is not None and not 1 <= cell_count <= MAX_CELLS:
        raise BmsdError(f"--cell-count is {cell_count}; give a number from 1 to {MAX_CELLS}")
    if cell_model is not None:
        load_cell(cell_model)


def _evidence(dbcs: list[Path], logs: list[Path], rate: float | None) -> "Evidence":
    from bmsd.bus.recording import Recording, is_log
    from bmsd.commission.draft.from_dbc import DbcEvidence
    from bmsd.commission.draft.from_table import TableEvidence
    from bmsd.decode.cell_table import is_cell_table
    from bmsd.packfile.catalog import load_catalog

    if not dbcs:
        if not logs or is_log(logs[0]):
            raise BmsdError(
                "CAN frames cannot be read without a DBC; give --dbc FILE, or see `bmsd packs` for a bundled pack"
            )
        return TableEvidence(logs[0])
    if logs and is_cell_table(logs[0]):
        raise BmsdError(f"{logs[0]}: a table with a column for each cell, which needs no DBC; leave out --dbc")
    return DbcEvidence(load_catalog(dbcs), Recording(logs, rate) if logs else None)


def _seen_from(folder: Path, path: Path) -> str:
    relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    return (relative if relative.parts.count("..") <= _MAX_STEPS_UP else path.resolve()).as_posix()
