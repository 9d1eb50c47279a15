"""`bmsd fit`: a cell file from measurements."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bmsd.cli.outputs import guard_outputs, recordings
from bmsd.cli.table_options import Columns, CurrentPositive
from bmsd.errors import BmsdError


def fit(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Tables of one type of cell: any tests, in any order.")
    ],
    out: Annotated[Path, typer.Option(metavar="TOML", help="The cell file to write.")],
    plot: Annotated[Path | None, typer.Option(metavar="HTML", help="Write the fit as a page, too.")] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="AH", help="The cell's capacity, if no test goes from full to empty.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The cell's name. By default that of --out.")] = None,
    tlbo: Annotated[bool, typer.Option("--tlbo", help="Also identify Zhang's AR model, for his four methods.")] = False,
    ocv_polynomial: Annotated[
        bool, typer.Option("--ocv-polynomial", help="Also fit Guo's OCV polynomial, for aukf and ffrls-aukf.")
    ] = False,
    current_positive: CurrentPositive = None,
    column: Columns = None,
) -> None:
    """Fit a cell model to measurements."""
    import dataclasses

    from bmsd.cell.file import write_cell
    from bmsd.cell.fit import account, for_papers
    from bmsd.cell.fit.fitting import fit_cell
    from bmsd.cli.page import Page
    from bmsd.tables.parts import joined
    from bmsd.tables.record import read_records

    _check_targets(files, out, plot)
    records = joined(read_records(files, current_positive, column or (), capacity_ah))
    names = [record.name for record in records]
    if len({*map(os.path.basename, names)}) == len(names):
        names = [*map(os.path.basename, names)]
    found = fit_cell(records, capacity_ah)
    source = "Fitted to " + ", ".join(path.name for path in files)
    found = found._replace(cell=dataclasses.replace(found.cell, name=name or out.stem, source=source))
    additions = []
    for wanted, add in ((tlbo, for_papers.with_ar_model), (ocv_polynomial, for_papers.with_ocv_polynomial)):
        if wanted:
            found, told = add(found)
            additions.append(told)
    write_cell(found.cell, out)

    page = Page()
    page.line(f"{out}: {account.headline(found.cell)}", "bold")
    for told in additions:
        page.line(told)
    first, *others = account.ERROR_HEADER
    page.table((first, *(f">{heading}" for heading in others)), account.error_rows(found, names))
    page.line()
    page.line("What the data could not tell:", "bold")
    for caveat in found.caveats:
        page.line(f"- {caveat}")
    if plot:
        account.write_fit_page(plot, found, names)


def _check_targets(files: list[Path], out: Path, plot: Path | None) -> None:
    """Before the work, which is long."""
    outputs = {"--out": out, "--plot": plot}
    guard_outputs(outputs, recordings(files))
    for flag, path in outputs.items():
        if path and not os.path.isdir(path.parent):
            raise BmsdError(f"{flag} {path} cannot be written; give a file's name in a folder that exists")
