"""Who may use the service: the token, the origins of web pages, and the names that it answers to."""

import hmac
import ipaddress
import os
import re
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from bmsd.errors import BmsdError

MAX_TOKEN_CHARS = 512
"""Leaves room for JSON's escapes within the stream's limit on a message."""

_AUTHORITY = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::([0-9]{1,5}))?")
_USUAL_PORT = {"http": ":80", "https": ":443"}


def read_token() -> str | None:
    """BMSD_TOKEN. An empty one is none, since that is how Compose and systemd pass a variable that is not set."""
    token = os.environ.get("BMSD_TOKEN", "").strip()
    if token and not re.fullmatch(rf"[!-~]{{1,{MAX_TOKEN_CHARS}}}", token):
        raise BmsdError(
            f"BMSD_TOKEN must be at most {MAX_TOKEN_CHARS} ASCII characters, with no space, to fit an HTTP header; "
            "make one with: openssl rand -hex 32"
        )
    return token or None


def clean_origin(text: str) -> str:
    """An origin as a browser would send it."""
    scheme, _, authority = text.strip().lower().removesuffix("/").partition("://")
    if scheme not in _USUAL_PORT or not _AUTHORITY.fullmatch(authority):
        raise BmsdError(
            f'"{text}" is not an origin; give a scheme, a host and perhaps a port, with no path or wildcard, '
            'as in "https://dash.example.com:3000"'
        )
    return f"{scheme}://{authority.removesuffix(_USUAL_PORT[scheme])}"


class Access:
    def __init__(self, token: str | None, origins: Iterable[str], host: str) -> None:
        self._token = token
        self.origins = tuple(origins)
        machine = socket.gethostname().lower()
        own = ("localhost", host.lower(), machine, machine.partition(".")[0] + ".local")
        self._names = {*own, *(urlsplit(origin).hostname for origin in self.origins)}

    @property
    def wants_token(self) -> bool:
        return self._token is not None

    def accepts_token(self, offered: object) -> bool:
        if self._token is None:
            return True
        return isinstance(offered, str) and offered.isascii() and hmac.compare_digest(offered, self._token)

    def accepts_authorization(self, header: str | None) -> bool:
        scheme, _, offered = (header or "").partition(" ")
        return self.accepts_token(offered.strip() if scheme.lower() == "bearer" else None)

    def accepts_host(self, header: str | None) -> bool:
        """Stops DNS rebinding: a page whose owner points its name at this machine passes the check of the origin.

        The attack needs a name, so any IP address passes. So does a request with no Host, which no browser sends.
        """
        if header is None:
            return True
        match = _AUTHORITY.fullmatch(header.lower())
        return match is not None and (match[1].removesuffix(".") in self._names or _is_address(match[1]))

    def accepts_origin(self, header: str | None, host: str | None) -> bool:
        """Browsers name the page behind each WebSocket and POST. It must be the service's own, or a listed one."""
        if header is None:
            return True
        origin = header.lower()
        own = (f"{scheme}://{(host or '').lower().removesuffix(port)}" for scheme, port in _USUAL_PORT.items())
        return origin in self.origins or origin in own


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
