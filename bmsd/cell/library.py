"""The cells that come with bmsd, and loading any cell by name or path."""

import os
from pathlib import Path

from bmsd.cell.file import read_cell
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError, suggestion

FOLDER = Path(__file__).with_name("library_cells")


def cell_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_cell(name_or_path: str | os.PathLike[str]) -> Cell:
    """A cell of the library by its name, or the cell file at a path."""
    names = cell_names()
    if isinstance(name_or_path, str) and name_or_path.strip().lower() in names:
        return read_cell(FOLDER / f"{name_or_path.strip().lower()}.toml")
    if not os.path.exists(name_or_path):
        raise BmsdError(
            f'the cell model "{name_or_path}" is neither a file nor in the library ({", ".join(names)})'
            + (suggestion(os.fspath(name_or_path), names) or "; `bmsd fit` makes a cell file from measurements")
        )
    return read_cell(Path(name_or_path))
