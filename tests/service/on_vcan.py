"""The daemon on a real SocketCAN kernel. test_run.py runs this where it may delete vcan0 and make it again."""

import csv
import json
import subprocess
import tempfile
from pathlib import Path

from tests.service.process import PATIENCE_S, serving, started
from tests.support import run_bmsd, wait_for

BUS = ("--interface", "socketcan", "--channel", "vcan0")
CELLS = ("--cell-count", 8)


def play_and_check(service, log, true_soc):
    with service.stream("bmsd") as stream, started("play", log, *BUS, port=None):
        while (streamed := json.loads(stream.recv(PATIENCE_S)))["status"] != "ok":
            pass
        asked = service.pack("bmsd", until=lambda pack: pack["time_s"] > streamed["time_s"] + 3)
    for pack in (streamed, asked):
        errors = [cell["soc"] - soc for cell, soc in zip(pack["cells"], true_soc, strict=True)]
        assert max(map(abs, errors)) < 0.1, errors
    assert service.json("/readyz")["ready"]
    print("estimates are right", flush=True)


def main(folder):
    log = folder / "drive.log"
    assert run_bmsd("simulate", "--out", log, "--hours", 0.03, *CELLS).returncode == 0
    with (folder / "drive.truth.csv").open() as truth:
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
