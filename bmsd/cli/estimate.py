"""`bmsd estimate`: one cell's table through an estimator."""

from pathlib import Path
from typing import Annotated

import typer

from bmsd.cli.options import CapacityAh, Estimator, Json, NoLearn
from bmsd.cli.table_options import Columns, CurrentPositive, InitialSoc, TableFile


def estimate(
    file: TableFile,
    cell_model: Annotated[
        str, typer.Option(metavar="MODEL", help="A library cell (see `bmsd cells`) or the path of a cell file.")
    ],
    capacity_ah: CapacityAh = None,
    estimator: Estimator = None,
    no_learn: NoLearn = False,
    initial_soc: InitialSoc = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the estimates after every row.")] = None,
    json: Json = False,
    current_positive: CurrentPositive = None,
    column: Columns = None,
) -> None:
    """Estimate SOC, resistance and capacity from one cell's table."""
    import json as json_text

    from bmsd.cli import one_cell
    from bmsd.estimators.names import checked_name
    from bmsd.single_cell import estimates
    from bmsd.tables.record import read_record

    method = checked_name(estimator)
    one_cell.check_options(file, cell_model, "--out", out, initial_soc)
    cell = one_cell.scaled_cell(cell_model, capacity_ah)
    record = read_record(file, current_positive, column or (), cell.capacity_ah)
    result = estimates.run(record, cell, method, initial_soc, learn=not no_learn)
    if out:
        estimates.write_estimates(out, record, result)
    document = estimates.document(record, cell, method, result)
    print(json_text.dumps(document, allow_nan=False) if json else estimates.summary(document, cell))
