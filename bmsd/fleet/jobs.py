"""What is to be done for each pack of a fleet, and what came of it. Both travel between processes."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import bmsd
from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.packfile.program import BusLayout
from bmsd.packfile.spec import PackSpec, load_pack

OWN_PACK_FILE = "pack.toml"
NOT_LOGS = (".toml", ".dbc", ".md", ".json", ".html", ".pdf", ".png", ".jpg", ".truth.csv", "thumbs.db", "desktop.ini")
"""Files that lie beside logs, and are skipped without a warning."""

Row: TypeAlias = dict[str, Any]
"""A row of the table."""
Marks: TypeAlias = dict[str, list[int]]
"""The size and modification time of each log, by its path within the pack's folder."""


@dataclass(frozen=True)
class Settings:
    """What the user gave for every pack."""

    pack: str | None
    """For the folders that have no pack file of their own."""
    cell_count: int | None = None
    cell_model: str | None = None
    capacity_ah: float | None = None
    estimator: str | None = None
    rate_hz: float | None = None
    learn: bool | None = None
    base: Path = field(default_factory=Path.cwd)
    """Where relative paths start; a cluster's workers run elsewhere."""

    def load(self, pack: str | Path) -> PackSpec:
        return load_pack(
            pack,
            cell_count=self.cell_count,
            cell_model=self.cell_model,
            capacity_ah=self.capacity_ah,
            estimator=self.estimator,
            learn=self.learn,
            base=self.base,
        )

    def pack_of(self, folder: Path) -> str | Path:
        if os.path.isfile(folder / OWN_PACK_FILE):
            return folder / OWN_PACK_FILE
        if not self.pack:
            raise BmsdError(f"{folder}: it has no {OWN_PACK_FILE}; put one there, or give --pack for such folders")
        return self.pack

    def digest(self, spec: PackSpec) -> str:
        """A hash of everything, other than the logs, that could change a result."""
        files = [spec.path, *(spec.layout.dbcs if isinstance(spec.layout, BusLayout) else ())]
        texts = [path.read_bytes() for path in files if path]
        rest = (bmsd.__version__, spec.cell.digest, spec.cell.capacity_ah, spec.cell_count, spec.estimator)
        return hashlib.sha256(repr((texts, rest, spec.learn, self.rate_hz)).encode()).hexdigest()


@dataclass(frozen=True)
class Outcome:
    """What a job produced. It holds only types that JSON has, so that it can be cached."""

    rows: list[Row]
    """The pack's row, then its cells'."""
    digest: str = ""
    logs: Marks = field(default_factory=dict)
    """The logs that were replayed, in this run or before."""
    state: dict[str, Any] | None = None
    """The monitor's saved state after those logs."""
    problems: list[str] = field(default_factory=list)
    """Why each other log was left out, or why there is no result."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Job:
    folder: Path
    logs: Marks
    """In the order of their names."""
    settings: Settings
    digest: str
    earlier: Outcome | None
    """The outcome of an earlier run over some of these logs, if those are all unchanged."""


def pack_folders(folder: Path) -> list[Path]:
    try:
        found = [path for path in folder.absolute().iterdir() if path.is_dir() and not path.name.startswith(".")]
    except OSError as error:
        raise os_error(folder, error) from None
    if not found:
        raise BmsdError(f"{folder}: no folder in it; give each pack a folder of logs, or use `bmsd replay` for one")
    return sorted(found, key=lambda path: _natural(path.name))


def find_logs(folder: Path) -> Marks:
    """The logs in a pack's folder and below it."""

    def refuse(error: OSError) -> None:
        raise os_error(error.filename, error)

    marks: Marks = {}
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            if not name.startswith(".") and not name.lower().endswith(NOT_LOGS):
                path = Path(parent, name)
                marks[path.relative_to(folder).as_posix()] = _mark(path)
    return {name: marks[name] for name in sorted(marks, key=_natural)}


def _mark(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:  # such as a broken link; the attempt to read it will say so
        return []
    return [status.st_size, status.st_mtime_ns]


def _natural(name: str) -> list[str | int]:
    """Puts log9 before log10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
