"""A stand-in for an slcan adapter, on loopback, and a daemon that listens to it."""

import contextlib
import re
import socket
import time

import numpy as np

from harness.adapter import Adapter
from harness.process import serving
from harness.system import wait_for

SLICE_S = 0.001
"""Frames are sent as they fall due, as a USB adapter hands them over every millisecond."""


class PacedAdapter(Adapter):
    def play(self, frames):
        """Send in real time. Gives when each frame was sent, by `time.monotonic`."""
        self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        due_s = frames.time_s - frames.time_s[0] + time.monotonic()
        sent_s, done = np.zeros(len(frames)), 0
        while done < len(frames):
            now_s = time.monotonic()
            if (end := due_s.searchsorted(now_s, "right")) > done:
                self.send(frames[done:end])
                sent_s[done:end], done = now_s, end
            time.sleep(SLICE_S)
        return sent_s


@contextlib.contextmanager
def daemon(folder, packs):
    """`bmsd run` with these [[bus.pack]] tables, and the adapter that it has opened."""
    with PacedAdapter() as adapter:
        tables = "".join(f"[[bus.pack]]\n{pack}\n" for pack in packs)
        (config := folder / "bmsd.toml").write_text(
            f'format = 1\n[[bus]]\ninterface = "slcan"\nchannel = "{adapter.channel}"\n{tables}'
        )
        with serving("run", "--config", config) as service:
            adapter.plug_in()
            wait_for(lambda: service.get("/readyz").is_success)
            yield service, adapter


def frames_decoded(service):
    """The least that any pack's decoder has been given."""
    return min(map(float, re.findall(r"(?m)^bmsd_pack_frames_total\S* (\S+)", service.get("/metrics").text)))
