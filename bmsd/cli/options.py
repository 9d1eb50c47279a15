"""Options that several commands share, so that each is spelled and explained once."""

from typing import Annotated

import typer

_PACK_HELP = "A bundled pack (see `bmsd packs`) or the path of a pack file."

Pack = Annotated[str, typer.Option("--pack", metavar="PACK", help=_PACK_HELP)]
OptionalPack = Annotated[str | None, typer.Option("--pack", metavar="PACK", help=_PACK_HELP)]
Packs = Annotated[list[str], typer.Option("--pack", metavar="PACK", help=f"{_PACK_HELP} Repeat it for several packs.")]
CellCount = Annotated[
    int | None, typer.Option("--cell-count", metavar="N", help="Cells in series, in place of the pack file's.")
]
CellModel = Annotated[
    str | None,
    typer.Option("--cell-model", metavar="MODEL", help="A library cell (see `bmsd cells`) or the path of a cell file."),
]
CapacityAh = Annotated[
    float | None,
    typer.Option(
        "--capacity-ah", metavar="AH", help="Rated capacity of one series element, with all its parallel cells."
    ),
]
Estimator = Annotated[
    str | None, typer.Option("--estimator", metavar="NAME", help="The method of estimation, in place of the default.")
]
NoLearn = Annotated[
    bool, typer.Option("--no-learn", help="Keep the cell model as it is, and do not fit it to the cells' own use.")
]
NoListenOnly = Annotated[
    bool,
    typer.Option("--no-listen-only", help="Let the adapter acknowledge frames, as a BMS alone on its bus needs."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Frames a second, for a log that has no timestamps.")
]
