"""A client of socketcand. python-can's never notices that the server has gone, and connects in a loop with no pause."""

import collections
import re
import select
import socket
from typing import Any

import can
from can.interfaces.socketcand.socketcand import (
    convert_ascii_message_to_can_message,
    convert_can_message_to_ascii_message,
)

ANSWER_S = 2.5
"""For connecting, and for each step of the greeting."""
KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
"""A server that loses its power or its network says nothing. With these it is missed after 25 s."""
ELEMENT = re.compile(r"<[^<>]*>")
LONGEST_ELEMENT = 256


class Socketcand(can.BusABC):
    def __init__(self, channel: str, host: str, port: int, **options: Any) -> None:
        self._elements = collections.deque[str]()
        self._rest = ""
        self._socket = socket.create_connection((host, port), ANSWER_S)
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
            for name, value in KEEPALIVE.items():
                if hasattr(socket, name):
                    self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
            self._expect("< hi >")
            for command in (f"< open {channel} >", "< rawmode >"):
                self._socket.sendall(command.encode())
                self._expect("< ok >")
        except BaseException:
            self._socket.close()
            raise
        super().__init__(channel, **options)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._socket.sendall(convert_can_message_to_ascii_message(msg).encode())

    def shutdown(self) -> None:
        super().shutdown()
        self._socket.close()

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not self._elements and select.select([self._socket], [], [], timeout)[0]:
            self._read()
        if self._elements and (element := self._elements.popleft()).startswith(("< frame ", "< error ")):
            return convert_ascii_message_to_can_message(element), False
        return None, False

    def _expect(self, wanted: str) -> None:
        while not self._elements and self._rest.lstrip()[:1] in ("", "<") and len(self._rest) < LONGEST_ELEMENT:
            self._read()
        if (found := self._elements.popleft() if self._elements else self._rest[:40]) != wanted:
            raise can.CanInitializationError(f"the server said {found!r} in place of {wanted!r}")

    def _read(self) -> None:
        if not (data := self._socket.recv(65536)):
            raise ConnectionError("the server closed the connection")
        text = self._rest + data.decode("latin-1")
        self._elements.extend(ELEMENT.findall(text))
        self._rest = text.rpartition(">")[2][-LONGEST_ELEMENT:]
