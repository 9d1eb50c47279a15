"""The options that `bmsd estimate` and `bmsd compare` share, checked and resolved."""

import logging
from pathlib import Path

from bmsd.cell.library import load_cell
from bmsd.cell.model import Cell
from bmsd.cli.outputs import guard_outputs
from bmsd.digits import rounded
from bmsd.errors import BmsdError

log = logging.getLogger(__name__)


def check_options(file: Path, cell_model: str | None, flag: str, out: Path | None, initial_soc: float | None) -> None:
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise BmsdError(f"--initial-soc is {initial_soc:g}; give a share from 0 to 1, such as 0.8 for 80 %")
    guard_outputs({flag: out}, [("the recording", file), ("the cell file", cell_model)])


def scaled_cell(name_or_path: str, capacity_ah: float | None) -> Cell:
    cell = load_cell(name_or_path)
    if capacity_ah is not None:
        return cell.scaled(capacity_ah)
    if name_or_path.startswith("generic-"):
        log.warning(
            "%s is rated %s Ah; give your cell's rating with --capacity-ah", cell.name, rounded(cell.capacity_ah)
        )
    return cell
