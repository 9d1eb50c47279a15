"""The flags of every command that serves."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.service.outlets import Outlets
    from bmsd.service.settings import Config

Host = Annotated[str | None, typer.Option(metavar="ADDRESS", help="The address to serve on.  [default: 127.0.0.1]")]
Port = Annotated[
    int | None,
    typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes any free port.  [default: 8000]"),
]
AllowOrigin = Annotated[
    list[str] | None,
    typer.Option(metavar="URL", help="A site whose pages may use the API, or a name of this service. Repeat for more."),
]
AllowNoToken = Annotated[
    bool, typer.Option("--allow-no-token", help="Serve beyond loopback although BMSD_TOKEN is not set.")
]
TlsCert = Annotated[Path | None, typer.Option(metavar="PEM", help="Serve HTTPS with this certificate chain.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="PEM", help="Its key, if that is in a file of its own.")]
Mqtt = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="BMSD_MQTT", help="Publish to mqtt[s]://[USER@]HOST[:PORT][/TOPIC]."),
]
KeptState = Annotated[
    Path | None,
    typer.Option("--state-dir", metavar="DIR", help="Go on from the state in this folder, and save to it."),
]


def open_outlets(
    host: str | None,
    port: int | None,
    allow_origin: list[str] | None,
    allow_no_token: bool,
    tls_cert: Path | None,
    tls_key: Path | None,
    mqtt: str | None,
    config: "Config | None" = None,
) -> "Outlets":
    """Bind the port. A flag that is given overrides the config file."""
    from bmsd.service.access import clean_origin
    from bmsd.service.mqtt.settings import MqttSettings
    from bmsd.service.outlets import Outlets
    from bmsd.service.settings import ServerSettings

    server = config.server if config else ServerSettings()
    flags = {
        "host": host,
        "port": port,
        "allowed_origins": [*server.allowed_origins, *map(clean_origin, allow_origin or ())],
        "allow_no_token": allow_no_token or None,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    broker = MqttSettings.from_url(mqtt) if mqtt else config.mqtt if config else None
    return Outlets(server.model_copy(update=given), broker, config.webhook if config else None)


def check_positive(flag: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise BmsdError(f"{flag} is {value:g}; give a number above 0")
