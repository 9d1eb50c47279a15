"""Options that several commands share, so that each is spelled and explained once."""

from typing import Annotated

import typer

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8000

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
Host = Annotated[str, typer.Option("--host", metavar="ADDRESS", help="The address to serve on.")]
Port = Annotated[int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="The port to serve on.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Frames a second, for a log that has no timestamps.")
]
