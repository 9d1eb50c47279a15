"""A bmsd that serves, in a process of its own on a free loopback port."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
from websockets.sync.client import connect

from harness.system import wait_for

PATIENCE_S = 180
"""Only ends a hang."""


class Service:
    """`bmsd ARGS --port PORT`. With port 0 the system picks one; with None, the arguments or a config file say."""

    def __init__(self, *args, port=0, token=None, env=None, verify=True, command=None, **popen):
        self.url = None
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "output")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._client = httpx.Client(headers=self._headers, timeout=PATIENCE_S, trust_env=False, verify=verify)
        private = {"BMSD_TOKEN": token or "", "XDG_STATE_HOME": self._folder.name, "STATE_DIRECTORY": ""}
        arguments = [*args, *([] if port is None else ["--port", port])]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*map(str, command or [sys.executable, "-m", "bmsd"]), *map(str, arguments)],
                env=os.environ | private | (env or {}),
                **{"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | popen,
            )

    @property
    def output(self):
        """Standard output and error, so far."""
        return self._log.read_text(errors="replace")

    def wait_for_output(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, f"bmsd ended with {self.process.returncode}:\n{self.output}"
            return match

        return wait_for(found, PATIENCE_S)

    def wait_until_serving(self):
        self.url = self.wait_for_output(r"Dashboard +(\S+)/\n")[1]

    def request(self, method, path, **options):
        return self._client.request(method, self.url + path, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def json(self, path, **params):
        """The body of a GET that must succeed, and must hold no NaN."""
        response = self.get(path, params=params or None)
        assert response.status_code == 200, response.text
        return strict_json(response.text)

    def pack(self, name, until=lambda document: True):
        """The pack's document, once it meets a condition."""
        return wait_for(lambda: until(document := self.json(f"/api/v1/packs/{name}")) and document, PATIENCE_S)

    def stream(self, pack, query="", **options):
        """A WebSocket connection, to be used in a `with`."""
        options = {"additional_headers": self._headers, "open_timeout": PATIENCE_S, "max_size": None} | options
        return connect(f"ws{self.url.removeprefix('http')}/api/v1/packs/{pack}/stream{query}", proxy=None, **options)

    def memory_mb(self):
        return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 1000

    def stop(self, how=signal.SIGTERM):
        """Ask for a stop, and give the exit status."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.stop(signal.SIGKILL)

    def close(self):
        self.kill()
        self._client.close()
        self._folder.cleanup()


@contextlib.contextmanager
def started(*args, **options):
    """A process that may not be serving yet. It is ended with the block, and may print no traceback."""
    with contextlib.closing(Service(*args, **options)) as service:
        try:
            yield service
        except BaseException:
            print(service.output)
            raise
        assert "Traceback" not in service.output, service.output


@contextlib.contextmanager
def serving(*args, **options):
    """`with serving("demo", "--speed", 50) as service: service.pack("demo")`."""
    with started(*args, **options) as service:
        service.wait_until_serving()
        yield service


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)
