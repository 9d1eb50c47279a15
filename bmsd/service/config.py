"""Reading the config file, and saying what is wrong with it."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from bmsd.errors import BmsdError, suggestion
from bmsd.files import read_toml
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.service.settings import FORMAT, BankTable, BusTable, Config, PackTable, ServerSettings, StateSettings
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.validation import Location, Mistake

_TABLES: dict[tuple[str, ...], tuple[str, type[BaseModel]]] = {
    (): ("the top of the file", Config),
    ("server",): ("[server]", ServerSettings),
    ("state",): ("[state]", StateSettings),
    ("mqtt",): ("[mqtt]", MqttSettings),
    ("webhook",): ("[webhook]", WebhookSettings),
    ("bus",): ("[[bus]]", BusTable),
    ("bus", "pack"): ("[[bus.pack]]", PackTable),
    ("bank",): ("[[bank]]", BankTable),
}


def read_config(path: Path) -> Config:
    """Relative paths are resolved against the file's folder, except those that `load_pack` resolves later."""
    content = read_toml(path)
    if "signals" in content:
        raise BmsdError(f"{path}: this is a pack file, not a config file; give it to --pack")
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise BmsdError(f"{path}: it has format {version}, and this bmsd reads up to {FORMAT}; upgrade bmsd")
    try:
        config = Config.model_validate(content, context=path.parent)
    except ValidationError as error:
        raise BmsdError(f"{path}: {_explain(Mistake.first_of(error, Config))}") from None
    return config.model_copy(update={"mqtt": config.mqtt and config.mqtt.relative_to(path.parent)})


def _explain(mistake: Mistake) -> str:
    table, key = tuple(part for part in mistake.table if isinstance(part, str)), mistake.key
    return _where(mistake.table, table) + mistake.words(
        hint=_hint(table, key),
        heading=_TABLES[*table, key][0] if (*table, key) in _TABLES else "",
        secret=key in ("password", "host") or "webhook" in (*table, key),  # a URL may hold a password
    )


def _where(location: Location, table: tuple[str, ...]) -> str:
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
    if table == ("bus",) and not suggestion(key, BusTable.model_fields):
        return f"; the keys are {', '.join(BusTable.model_fields)}; python-can's own go in options = {{ ... }}"
    return ""
