"""bmsd packs"""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from bmsd.cli import options
from bmsd.errors import BmsdError, suggestion
from bmsd.files import os_error, read_toml, replacing
from bmsd.packfile.bundled import bundled_packs

log = logging.getLogger(__name__)


def packs(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this pack's file.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Copy that pack's file and its DBC into a folder, to change them."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the bundled packs, or show or copy one."""
    bundled = bundled_packs()
    if name is not None and name not in bundled:
        raise BmsdError(f'no bundled pack is called "{name}"{suggestion(name, bundled) or "; `bmsd packs` lists them"}')
    if out is not None:
        if name is None:
            raise BmsdError(f"--out copies one pack; name it, as in `bmsd packs orion --out {out}`")
        _copy(bundled[name], out)
    elif as_json:
        print(json.dumps(_facts(bundled[name]) if name else [*map(_facts, bundled.values())]))
    elif name is not None:
        print(bundled[name].read_text(encoding="utf-8"), end="")
    else:
        from bmsd.cli.page import Page

        rows = (tuple(_facts(path).values()) for path in bundled.values())
        Page().table(("pack", ">cells", "cell model", ">Ah", "what it is"), rows)


def _facts(path: Path) -> dict[str, Any]:
    """A bundled pack file starts with a comment that says what it is."""
    table, about = read_toml(path), path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    return {key: table[key] for key in ("name", "cell_count", "cell_model", "capacity_ah")} | {"about": about}


def _copy(pack_file: Path, folder: Path) -> None:
    texts = {
        folder / path.name: path.read_text(encoding="utf-8") for path in (pack_file, *pack_file.parent.glob("*.dbc"))
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, text in texts.items():
            if target.exists() and target.read_bytes() != text.encode():
                raise BmsdError(f"{target}: it is there already, and differs; move it away or choose another folder")
    except OSError as error:
        raise os_error(folder, error, "write in") from None
    for target, text in texts.items():
        with replacing(target) as file:
            file.write(text)
    log.info("Wrote %s.", " and ".join(map(str, texts)))
