"""What the config file can say, table by table.

Flags fill the same models. docs/reference/config.md explains each key.
"""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from bmsd.service.access import clean_origin
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.validation import as_list, should_be

FORMAT = 1


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    if any(character < " " for character in str(path)):
        raise ValueError("should be a path with no control character; write a backslash twice")
    return Path(info.context or "", os.path.expanduser(path))


def _no_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Text = Annotated[str, Field(min_length=1)]
Whole = Annotated[int, BeforeValidator(_no_switch)]
Number = Annotated[float, BeforeValidator(_no_switch)]
Place = Annotated[Path, AfterValidator(_from_config_folder)]


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True, coerce_numbers_to_str=True
    )


class ServerSettings(_Table):
    host: Text = "127.0.0.1"
    port: Whole = Field(default=8000, ge=0, le=65535)
    allowed_origins: Annotated[list[Annotated[str, AfterValidator(clean_origin)]], BeforeValidator(as_list)] = []
    allow_no_token: bool = False
    tls_cert: Place | None = None
    tls_key: Place | None = None


class StateSettings(_Table):
    dir: Place | None = None
    checkpoint_s: Number | None = Field(default=None, ge=0.01, le=86400)
    history_mb: Number | None = Field(default=None, ge=0)


class PackTable(_Table):
    """Every key but `pack` and `pack_channel` is a keyword of `load_pack`."""

    pack: Text
    name: Text | None = None
    pack_channel: Text | None = None
    id_offset: Whole | None = None
    source_address: Whole | None = None
    cell_count: Whole | None = None
    cell_model: Text | None = None
    capacity_ah: Number | None = None
    estimator: Text | None = None
    learn: bool | None = None
    full_voltage_v: Number | None = None


class BusTable(_Table):
    interface: Text = "socketcan"
    channel: Text
    bitrate: Whole | None = None
    data_bitrate: Whole | None = None
    fd: bool = False
    listen_only: bool = True
    record: Place | None = None
    options: dict[str, Any] = {}
    pack: Annotated[list[PackTable], BeforeValidator(as_list), Field(min_length=1)]


class BankTable(_Table):
    name: Text
    packs: Annotated[list[Text], Field(min_length=2), should_be("the names of two or more packs, in a list")]


class Config(_Table):
    format: Whole = Field(default=FORMAT, ge=1)
    server: ServerSettings = ServerSettings()
    state: StateSettings = StateSettings()
    mqtt: MqttSettings | None = None
    webhook: WebhookSettings | None = None
    bus: Annotated[list[BusTable], BeforeValidator(as_list), Field(min_length=1)]
    bank: Annotated[list[BankTable], BeforeValidator(as_list)] = []
