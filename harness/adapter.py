"""An slcan adapter on a loopback port, with a pack's frames behind it. It can be unplugged and returned."""

import contextlib
import socket

from bmsd.bus.frames import EXTENDED
from harness.process import PATIENCE_S
from harness.system import free_port


class Adapter:
    def __init__(self):
        self.port = free_port()
        self.channel = f"socket://127.0.0.1:{self.port}"
        self.flags = ("--interface", "slcan", "--channel", self.channel)
        self.commands = b""
        self._line = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        """Returns once bmsd has opened the bus."""
        with socket.create_server(("127.0.0.1", self.port)) as server:
            server.settimeout(PATIENCE_S)
            self._line, _ = server.accept()
        self._line.settimeout(PATIENCE_S)
        self.commands = b""
        while not self.commands.endswith((b"L\r", b"O\r")):
            self.commands += self._line.recv(100) or b"?"
            assert b"?" not in self.commands, "bmsd hung up"

    def unplug(self):
        if self._line:
            with contextlib.suppress(OSError):  # bmsd may have gone first
                self._line.shutdown(socket.SHUT_RDWR)
            self._line.close()

    def send(self, frames, id_offset=0):
        lines = (
            f"T{can_id + id_offset:08X}" if flags & EXTENDED else f"t{can_id + id_offset:03X}"
            for _, can_id, flags, _, _ in frames.rows()
        )
        bodies = (f"{len(data)}{data.hex().upper()}\r" for _, _, _, data, _ in frames.rows())
        self._line.sendall("".join(map(str.__add__, lines, bodies)).encode())
