"""The config file's [mqtt] table."""

import hashlib
import os
import socket
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator, model_validator

from bmsd.errors import BmsdError

PASSWORD_VARIABLE = "BMSD_MQTT_PASSWORD"
PLAIN_PORT, TLS_PORT = 1883, 8883
MAX_TEXT = 1024
"""Characters in a name or topic. MQTT itself allows 65,535 bytes."""

_FILES = ("ca_file", "cert_file", "key_file")
_URL_FORM = "write it as mqtt://HOST or mqtts://USER@HOST:PORT/TOPIC"


def topic_level(text: str) -> str:
    """Any text as one level of a topic. What has a meaning there, or is not allowed, is percent-encoded."""
    return "".join(
        c if c.isprintable() and c not in "/+#%" else "".join(f"%{byte:02X}" for byte in c.encode(errors="replace"))
        for c in text
    )


def fingerprint(text: str) -> str:
    """Any text as a short id of the letters that every broker, and Home Assistant, accepts."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class MqttSettings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, hide_input_in_errors=True
    )

    host: str = Field(min_length=1, max_length=253)
    port: int | None = Field(None, ge=1, le=65535)
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = Field(None, max_length=MAX_TEXT)
    password: SecretStr | None = None
    client_id: str | None = Field(None, min_length=1, max_length=MAX_TEXT)
    topic: str = Field(default_factory=lambda: f"bmsd/{topic_level(socket.gethostname())}", max_length=MAX_TEXT)
    every_s: float = Field(5.0, ge=0.1, le=86400)
    cells: bool = False
    home_assistant: bool = False
    discovery_prefix: str = Field("homeassistant", max_length=MAX_TEXT)

    @field_validator("port", "every_s", mode="before")
    @classmethod
    def _is_no_switch(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("should be a number")
        return value

    @field_validator(*_FILES)
    @classmethod
    def _is_a_path(cls, path: Path | None) -> Path | None:
        if "\0" in str(path):
            raise ValueError("should be a path, which cannot hold a null character")
        return path

    @field_validator("host")
    @classmethod
    def _is_a_host(cls, host: str) -> str:
        host = host.strip().strip("[]")
        if not host or host.count(":") == 1 or not host.isprintable() or any(c in host for c in "/@ "):
            raise ValueError(
                'should be a name or address alone, such as "broker.lan"; port and tls have their own keys'
            )
        return host

    @field_validator("topic", "discovery_prefix")
    @classmethod
    def _is_a_topic(cls, topic: str) -> str:
        topic = topic.strip().rstrip("/")
        if not topic or topic.startswith("$") or "+" in topic or "#" in topic or not topic.isprintable():
            raise ValueError('should be a topic such as "bmsd/van-7", with no + or # in it and no $ at its start')
        return topic

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.tls and (named := [name for name in _FILES if getattr(self, name)]):
            raise ValueError(f"{named[0]} is for TLS; add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate; add cert_file")
        if self.password and not self.username:
            raise ValueError("a password needs a user; add username")
        return self

    @classmethod
    def from_url(cls, url: str) -> Self:
        """The settings that `--mqtt` stands for. A message never repeats the URL, which may hold a password."""
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            fields: dict[str, Any] = {"host": parts.hostname, "port": parts.port, "tls": parts.scheme == "mqtts"}
        except ValueError:
            raise BmsdError(f"--mqtt: the host or port cannot be read; {_URL_FORM}") from None
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.query or "#" in url:
            raise BmsdError(f"--mqtt: not a broker's URL; {_URL_FORM}, and put other settings in the config file")
        texts = {"username": parts.username, "password": parts.password, "topic": parts.path.strip("/")}
        fields |= {name: unquote(text) for name, text in texts.items() if text}
        try:
            return cls(**fields)
        except ValidationError as error:
            first = error.errors()[0]
            what = " ".join((*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")))
            raise BmsdError(f"--mqtt: {what}") from None

    def relative_to(self, folder: Path) -> Self:
        """These settings, with relative paths resolved against the config file's folder."""
        files = {name: folder / os.path.expanduser(path) for name in _FILES if (path := getattr(self, name))}
        return self.model_copy(update=files)

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (TLS_PORT if self.tls else PLAIN_PORT)

    @property
    def identity(self) -> str:
        """The client id. It is the same at every start, so that the broker drops a dead session at once."""
        return self.client_id or f"bmsd{fingerprint(self.topic)}"

    def secret(self) -> str | None:
        return os.environ.get(PASSWORD_VARIABLE) or (self.password.get_secret_value() if self.password else None)
