"""`bmsd cells`: the library of cell models."""

import json
from typing import Annotated

import typer

from bmsd.cli import options


def cells(
    model: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="Show only this library cell, or check this cell file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the library's cell models."""
    from bmsd.cell.library import cell_names, load_cell
    from bmsd.cli.page import Page

    facts = [
        {
            "name": cell.name,
            "chemistry": cell.chemistry,
            "capacity_ah": cell.capacity_ah,
            "r0_ohm": float(f"{cell.room_r0_ohm:.3g}"),
            "min_voltage_v": cell.min_voltage_v,
            "max_voltage_v": cell.max_voltage_v,
            "source": cell.source,
        }
        for cell in map(load_cell, cell_names() if model is None else [model])
    ]
    if as_json:
        print(json.dumps(facts if model is None else facts[0]))
    else:
        headings = ("cell model", "chemistry", ">Ah", ">R0, Ω", ">empty, V", ">full, V", "source")
        Page().table(headings, (tuple(row.values()) for row in facts))
