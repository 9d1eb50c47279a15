"""The listening socket. It is opened before anything slow, so that a busy port is reported at once."""

import errno
import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.service.access import Access, read_token
from bmsd.service.settings import ServerSettings

STALLED_CLIENT_S = 60
"""A client that reads nothing for this long is dropped, so that lost phones do not use up the limit on connections."""
UNSENT_BYTES = 16 * 1024
"""Linux would queue megabytes for a slow client, which would then read minutes of old documents."""

_TCP_OPTIONS = {"TCP_USER_TIMEOUT": STALLED_CLIENT_S * 1000, "TCP_NOTSENT_LOWAT": UNSENT_BYTES}


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    tls: ssl.SSLContext | None
    access: Access
    url: str


def listen(settings: ServerSettings) -> Listener:
    token = read_token()
    tls = _tls_context(settings.tls_cert, settings.tls_key)
    host = settings.host.strip("[]")
    family, address = _resolve(host, settings.port)
    ip = ipaddress.ip_address(address)
    if not (ip.is_loopback or token or settings.allow_no_token):
        raise BmsdError(
            f"listening on {host} would let anyone on the network read the packs and reset their cells; "
            "set BMSD_TOKEN or, if that is what you want, pass --allow-no-token"
        )
    listening = _bind(family, address, settings.port)
    shown = "localhost" if ip.is_unspecified else f"[{host}]" if ":" in host else host
    url = f"{'https' if tls else 'http'}://{shown}:{listening.getsockname()[1]}"
    return Listener(listening, tls, Access(token, settings.allowed_origins, host), url)


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, str]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise BmsdError(f'cannot listen on "{host}": no such host; give --host an address, such as 127.0.0.1') from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, str(address[0])


def _bind(family: socket.AddressFamily, address: str, port: int) -> socket.socket:
    try:
        listening = socket.create_server(
            (address, port), family=family, dualstack_ipv6=address == "::" and socket.has_dualstack_ipv6()
        )
    except OSError as error:
        remedy = {
            errno.EADDRINUSE: "the port is in use, perhaps by another bmsd; stop that, or choose another with --port",
            errno.EACCES: "this user may not open that port; choose one above 1023 with --port",
            errno.EADDRNOTAVAIL: "that is not an address of this machine; check --host",
        }.get(error.errno or 0, f"{error.strerror}; check --host and --port")
        raise BmsdError(f"cannot listen on {address} port {port}: {remedy}") from None
    # Accepted connections inherit these.
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for name, value in _TCP_OPTIONS.items():
        if hasattr(socket, name):
            listening.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return listening


def _tls_context(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None:
        if key is not None:
            raise BmsdError(f"{key}: a TLS key needs its certificate; give --tls-cert, or tls_cert in the config file")
        return None
    for path in (cert, key or cert):
        try:
            path.open("rb").close()
        except OSError as error:
            raise os_error(path, error) from None

    def refuse_password() -> str:
        raise BmsdError(f"{key or cert}: the key is encrypted, and a service cannot ask for a password; decrypt it")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(cert, key, refuse_password)
    except ssl.SSLError as error:
        cause = "the key is another certificate's" if "MISMATCH" in str(error) else "one is missing or not PEM"
        raise BmsdError(
            f"{cert}: cannot use it for TLS with the key in {key or 'the same file'}: {cause}; "
            "check --tls-cert and --tls-key"
        ) from None
    return context
