"""The daemon on a real SocketCAN kernel. test_run.py runs this beside a log, where it may delete vcan0."""

import csv
import json
import subprocess
from pathlib import Path

from harness import process
from harness.process import serving, started
from tests.support import wait_for

BUS = ("--interface", "socketcan", "--channel", "vcan0")
CELLS = ("--cell-count", 8)
PATIENCE_S = 900
"""Emulated on a busy machine, the imports alone take minutes."""


def play_and_check(service, log, true_soc):
    with service.stream("bmsd", "?hz=1", ping_interval=None) as stream, started("play", log, *BUS, port=None):
        while (streamed := json.loads(stream.recv(PATIENCE_S)))["status"] != "ok":
            pass
        asked = service.pack("bmsd", until=lambda pack: pack["time_s"] > streamed["time_s"] + 3)
    for pack in (streamed, asked):
        errors = [cell["soc"] - soc for cell, soc in zip(pack["cells"], true_soc, strict=True)]
        assert max(map(abs, errors)) < 0.1, errors
    assert service.json("/readyz")["ready"]
    print("estimates are right", flush=True)


def main(log):
    process.PATIENCE_S = PATIENCE_S
    with log.with_suffix(".truth.csv").open() as truth:
        true_soc = [float(row["soc"]) for row in csv.DictReader(truth)][:8]
    with serving("run", "--pack", "bmsd", *CELLS, *BUS) as service:
        play_and_check(service, log, true_soc)
        subprocess.run(["ip", "link", "delete", "vcan0"], check=True)
        try:
            wait_for(lambda: "No such device" in service.get("/readyz").text)
            service.pack("bmsd", until=lambda pack: pack["status"] == "stale")
        finally:
            subprocess.run(["ip", "link", "add", "vcan0", "mtu", "72", "up", "type", "vcan"], check=True)
        play_and_check(service, log, true_soc)
        assert service.stop() == 0
        assert "Compiling" not in service.output


if __name__ == "__main__":
    main(Path("drive.log"))
