"""bmsd fleet"""

import json
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsd.cli import options
from bmsd.cli.outputs import Input, guard_outputs, is_own_result, pack_inputs, recordings
from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.fleet.run import Fleet

log = logging.getLogger(__name__)

SHOWN_PACKS = 10


def fleet(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds a folder of logs for each pack.")],
    pack: Annotated[
        str | None,
        typer.Option("--pack", metavar="PACK", help="A bundled pack or a pack file, for folders with no pack.toml."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table: .csv or .parquet.")] = Path("fleet.csv"),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of this machine's cores.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Packs at once on this machine.  [default: one a core]")
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results are cached.  [default: .bmsd-fleet, beside the table]"),
    ] = None,
    cell_count: options.CellCount = None,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    estimator: options.Estimator = None,
    no_learn: options.NoLearn = False,
    rate: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    """Replay many packs' logs into one table of their health, worst first."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from bmsd.fleet.jobs import Settings
    from bmsd.fleet.run import Fleet

    settings = Settings(pack, cell_count, cell_model, capacity_ah, estimator, rate, learn=False if no_learn else None)
    run = Fleet(folder, settings, out, state_dir)
    guard_outputs({"--out": out}, _inputs(run, out, cell_model))
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task("Packs", total=len(run.folders))
        run.replay(scheduler, jobs, lambda: progress.advance(task))
    rows = run.write()
    failed = sum(not row["logs"] for row in rows)
    if failed == len(rows):
        doubt = f"is --pack {pack} right?" if pack else "is each pack.toml right?"
        raise BmsdError(f"{folder}: no pack could be replayed, for the reasons above; {doubt}")
    if as_json:
        print(json.dumps(rows))
    else:
        _print_worst(rows[:SHOWN_PACKS])
    logs = sum(row["logs"] for row in rows)
    log.info("Wrote %s. Packs: %d (failed: %d). Logs: %d (new: %d).", out, len(rows), failed, logs, run.new_logs)


def _inputs(run: "Fleet", out: Path, cell_model: str | None) -> Iterator[Input]:
    yield from pack_inputs(run.spec, cell_model)
    if not is_own_result(out):  # an earlier table may lie among the logs
        yield from recordings(run.logs())


def _print_worst(rows: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    def shown(row: dict[str, Any], form: str, *columns: str) -> str:
        return "" if any(row[column] is None for column in columns) else form.format(*map(row.get, columns))

    figures = (Column(title, justify="right") for title in ("Wear", "Worst cell", "Health", "Capacity", "Resistance"))
    table = Table(Column("Pack", overflow="fold"), *figures, Column("Alarms", overflow="fold"), box=None)
    for row in rows:
        table.add_row(
            Text("".join(char if char.isprintable() else "?" for char in row["pack"])),
            shown(row, "{:.0%}", "wear"),
            shown(row, "{}", "worst_cell"),
            shown(row, "{:.0%}", "soh"),
            shown(row, "{:.1f} ± {:.1f} Ah", "capacity_ah", "capacity_std_ah"),
            shown(row, "{:+.0%}", "resistance_rise" if row["model_kind"] == "generic" else "resistance_growth"),
            shown(row, "{}", "alarms") if row["logs"] else "(failed)",
        )
    Console().print(table)
