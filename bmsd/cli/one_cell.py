"""The options that `bmsd estimate` and `bmsd compare` share, checked and resolved."""

import logging
from pathlib import Path

from bmsd.cell.library import load_cell
from bmsd.cell.model import Cell
from bmsd.digits import rounded
from bmsd.errors import BmsdError

log = logging.getLogger(__name__)


def check_options(file: Path, out: Path | None, initial_soc: float | None) -> None:
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise BmsdError(f"--initial-soc is {initial_soc:g}; give a share from 0 to 1, such as 0.8 for 80 %")
    if out and out.exists() and file.exists() and out.samefile(file):
        raise BmsdError(f"{out} is the recording itself, which would be lost; write to another file")


def scaled_cell(name_or_path: str, capacity_ah: float | None) -> Cell:
    cell = load_cell(name_or_path)
    if capacity_ah is not None:
        return cell.scaled(capacity_ah)
    if name_or_path.startswith("generic-"):
        log.warning(
            "%s is rated %s Ah; give your cell's rating with --capacity-ah", cell.name, rounded(cell.capacity_ah)
        )
    return cell
