"""The options of the commands that read one cell's table, for `bmsd.tables.record.read_records`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

CurrentPositive = Annotated[
    Literal["discharge", "charge"] | None,
    typer.Option(help="What a positive current means in the file. By default, inferred from the voltage."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="The column, by heading or number, that holds the time, current, voltage, temperature or soc."
        ' A unit may follow, as in "current=Ibat [mA]". Give it once for each role.',
    ),
]
TableFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="One cell's table of time, current, voltage and perhaps temperature.")
]
InitialSoc = Annotated[
    float | None,
    typer.Option(metavar="SOC", help="A guess of the first SOC, from 0 to 1. By default, from the first voltage."),
]
