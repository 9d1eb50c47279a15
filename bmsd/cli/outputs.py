"""The guard that every command's outputs pass before its work: none may destroy what cannot be made again."""

import contextlib
import logging
import os
import re
import stat
import sys
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from bmsd.errors import BmsdError
from bmsd.files import MAX_TOML_BYTES, keep_when_replaced, read_text, sniff_encoding

if TYPE_CHECKING:
    from bmsd.packfile.spec import PackSpec

Input: TypeAlias = tuple[str, Path | str | None]
"""What a command reads, in words for a message, and its path. A library cell's name or `None` is no file."""

HEAD_BYTES = 2**16
MIN_RECORDING_COLUMNS = 3
"""A time, a current and a voltage."""

_OWN_RESULTS = (
    b"pack,time_s,cell,status,",
    b"pack,time_s,status,current_a,",
    b"pack,cell,status,wear,",
    b"time_s,cell,soc,r0_ohm,",
    b"time_s,current_a,voltage_v,temperature_c,soc,soc_std,",
    b"<!doctype html",
    b"par1",
)
"""How the results of replay, fleet, simulate and estimate start, then pages and Parquet, in lower case."""
_PACKED = (b"PK\x03\x04", b"\xfd7zXZ", b"BZh", b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0", b"SQLite format 3\0")
"""Archives, workbooks and databases, which may hold a recording or a backup of the state."""
_SETTINGS = re.compile(r"(?im)^[ \t]*((cell_count|cell_model|capacity_ah)[ \t]*=|\[+[ \t]*(signals|bus)\b)")
"""A line of a pack, cell or config file. One that is half edited is no valid TOML, and still the user's work."""


def guard_outputs(
    outputs: Mapping[str, Path | None], inputs: Iterable[Input] = (), state_dir: Path | None = None
) -> None:
    """Refuse an output that is an input, another output or a state's database. `outputs` goes by flag.

    Where an output will replace a recording or a file of settings, the old one will be kept under a backup name.
    """
    given = {flag: path for flag, path in outputs.items() if path is not None}
    flag_of: dict[str, str] = {}
    for flag, path in given.items():
        if os.path.isdir(path):
            raise BmsdError(f"{path}: a folder; give {flag} the name of a file")
        if (other := flag_of.setdefault(os.path.realpath(path), flag)) != flag:
            raise BmsdError(f"{other} and {flag} are the same file; give each its own")
        _refuse_state(flag, path, state_dir)
    replaced = {flag: identity for flag, path in given.items() if (identity := _identity(path))}
    for what, source in inputs if replaced else ():
        for flag, identity in replaced.items():
            if source and identity == _identity(_descriptor_or_path(source)):
                raise BmsdError(
                    f"{flag} {given[flag]} would overwrite {what}, which this command reads; give it another name"
                )
    for flag in replaced:
        if _is_irreplaceable(given[flag]):
            keep_when_replaced(given[flag])


def recordings(paths: Iterable[Path]) -> Iterator[Input]:
    return (("the recording", path) for path in paths)


def pack_inputs(spec: "PackSpec", cell_model: str | None) -> Iterator[Input]:
    """The files that a pack was loaded from. `cell_model` is that of the command line."""
    from bmsd.packfile.program import BusLayout

    yield "the pack file", spec.path
    for dbc in spec.layout.dbcs if isinstance(spec.layout, BusLayout) else ():
        yield "the DBC", dbc
    yield "the cell file", cell_model
    if spec.path and not cell_model and spec.path.is_file():
        named = str(tomllib.loads(read_text(spec.path, MAX_TOML_BYTES)).get("cell_model"))
        yield "the cell file", spec.path.parent / os.path.expanduser(named.replace("\\", "/"))


def is_own_result(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file() and _head(path).lower().startswith(_OWN_RESULTS)
    return False


def _refuse_state(flag: str, path: Path, state_dir: Path | None) -> None:
    from bmsd.store.folder import is_state_file

    if is_state_file(path, state_dir):
        raise BmsdError(f"{flag} {path} would overwrite the state that bmsd has learned; give it another name")


def _descriptor_or_path(source: Path | str) -> int | Path | str:
    if os.fspath(source) == "-":
        with contextlib.suppress(OSError, ValueError):
            return sys.stdin.fileno()
    return source


def _identity(place: int | Path | str) -> tuple[int, int] | None:
    """The same for every name and link of a regular file. A pipe or a device has none."""
    try:
        status = os.stat(place)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _is_irreplaceable(path: Path) -> bool:
    """Judged by the content, since a name says little. A file that cannot be read may be anything."""
    try:
        head = _head(path)
    except OSError:
        return True
    if not head or is_own_result(path):
        return False
    if head.startswith(_PACKED) or _SETTINGS.search(head.decode(sniff_encoding(head), "replace")):
        return True

    from bmsd.bus.dbc import is_dbc
    from bmsd.bus.recording import is_log
    from bmsd.tables.table import Table

    logging.disable(logging.WARNING)  # the flaws of a file that is not being read are no news
    try:
        return is_log(path) or is_dbc(path) or len(Table(path).columns) >= MIN_RECORDING_COLUMNS
    except BmsdError:
        return False
    finally:
        logging.disable(logging.NOTSET)
