"""Reading the config file, and saying what is wrong with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bmsd.errors import BmsdError, suggestion
from bmsd.files import read_toml
from bmsd.packfile.section import shown
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.service.settings import FORMAT, BusTable, Config, PackTable, ServerSettings, StateSettings

_TABLES: dict[tuple[str, ...], tuple[str, type[BaseModel]]] = {
    (): ("the top of the file", Config),
    ("server",): ("[server]", ServerSettings),
    ("state",): ("[state]", StateSettings),
    ("mqtt",): ("[mqtt]", MqttSettings),
    ("bus",): ("[[bus]]", BusTable),
    ("bus", "pack"): ("[[bus.pack]]", PackTable),
}


def read_config(path: Path) -> Config:
    """Its paths lead from the file's folder, apart from those that `load_pack` resolves."""
    content = read_toml(path)
    if "signals" in content:
        raise BmsdError(f"{path}: this is a pack file, not a config file; give it to --pack")
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise BmsdError(f"{path}: it has format {version}, and this bmsd reads up to {FORMAT}; upgrade bmsd")
    try:
        config = Config.model_validate(content, context=path.parent)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise BmsdError(f"{path}: {_explain(first)}") from None
    return config.model_copy(update={"mqtt": config.mqtt and config.mqtt.relative_to(path.parent)})


def _explain(error: Mapping[str, Any]) -> str:
    names = tuple(part for part in error["loc"] if isinstance(part, str))
    table, key = names[:-1], names[-1]
    where = _where(error["loc"], table)
    if error["type"] == "extra_forbidden":
        return f"{where}unknown key {shown(key)}{_hint(table, key)}"
    if error["type"] == "missing":
        wanted = f"a {_TABLES[names][0]} table" if names in _TABLES else f"{key} = ..."
        return f"{where}{key} is missing; add {wanted}"
    if names in _TABLES:
        heading, model = _TABLES[names]
        if error["type"] == "value_error":
            return f"{heading}: {error['ctx']['error']}"
        return f"{where}{key} should be a {heading} table, whose keys may be {', '.join(model.model_fields)}"
    if isinstance(error.get("ctx", {}).get("error"), BmsdError):
        return f"{where}{key}: {error['ctx']['error']}"
    should = "should be a path in quotes" if error["type"] == "path_type" else error["msg"].partition("should")[2]
    found = "" if key in ("password", "host") else f" is {shown(error['input'])}, and"  # a URL may hold a password
    return f"{where}{key}{found} should{should.removeprefix('should')}"


def _where(location: tuple[str | int, ...], table: tuple[str, ...]) -> str:
    """Such as "[[bus]] 1, [[bus.pack]] 3: ", counting as a reader of the file would."""
    places = []
    for depth in range(len(table)):
        heading = _TABLES[table[: depth + 1]][0]
        places.append(f"{heading} {int(location[2 * depth + 1]) + 1}" if heading.startswith("[[") else heading)
    return ", ".join(places) + ": " if places else ""


def _hint(table: tuple[str, ...], key: str) -> str:
    if "token" in key.lower() and "allow" not in key.lower():
        return "; the token comes from the environment variable BMSD_TOKEN, and never from this file"
    if not table and key in ("pack", "packs"):
        return "; write each pack as a [[bus.pack]] table, below its [[bus]]"
    if homes := [heading for heading, model in _TABLES.values() if key in model.model_fields]:
        return f"; it belongs in {' or '.join(homes)}"
    keys = _TABLES[table][1].model_fields
    others = "; python-can's own go in options = { ... }" if table == ("bus",) else ""
    return suggestion(key, keys) or f"; the keys are {', '.join(keys)}{others}"
