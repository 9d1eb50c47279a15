"""`bmsd compare`: every estimator on one cell's table."""

from pathlib import Path
from typing import Annotated

import typer

from bmsd.cli.options import CapacityAh, Json
from bmsd.cli.table_options import Columns, CurrentPositive, InitialSoc, TableFile


def compare(
    file: TableFile,
    cell_model: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="A library cell or a cell file. By default, the library's nearest."),
    ] = None,
    capacity_ah: CapacityAh = None,
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this method. Repeat it for several.")
    ] = None,
    initial_soc: InitialSoc = None,
    current_offset_a: Annotated[
        float, typer.Option(metavar="AMPS", help="Add this to the discharge current, as a sensor's offset would.")
    ] = 0.0,
    plot: Annotated[
        Path | None, typer.Option("--plot", "--out", metavar="HTML", help="Write the table and plots as one page.")
    ] = None,
    json: Json = False,
    current_positive: CurrentPositive = None,
    column: Columns = None,
) -> None:
    """Run every estimator on one cell's table, and compare them."""
    import json as json_text

    from bmsd.cell.matching import nearest_library_cell
    from bmsd.cli import one_cell
    from bmsd.estimators.names import NAMES, checked_name
    from bmsd.single_cell import comparison
    from bmsd.tables.record import read_record

    methods = list(dict.fromkeys(map(checked_name, estimator or NAMES)))
    one_cell.check_options(file, cell_model, "--plot", plot, initial_soc)
    named = one_cell.scaled_cell(cell_model, capacity_ah) if cell_model else None
    record = read_record(file, current_positive, column or (), named.capacity_ah if named else capacity_ah)
    cell = named or nearest_library_cell(record, capacity_ah)
    found = comparison.run_all(record, cell, methods, initial_soc, current_offset_a)
    if json:
        print(json_text.dumps(comparison.document(found), allow_nan=False))
    else:
        print(comparison.text(found))
    if plot:
        from bmsd.single_cell.comparison_page import write_comparison

        write_comparison(plot, found)
