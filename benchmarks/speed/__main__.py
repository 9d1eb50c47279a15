"""Speed and memory, each beside its peer: `make bench`, or `make bench ARGS=replay` for one row."""

import argparse
import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed import disk, live, offline, process, tables
from benchmarks.speed.traffic import Traffic
from bmsd.cores import core_count

ROWS = {
    "replay": offline.replay,
    "tables": tables.replay,
    "decode": offline.read_and_decode,
    "filters": offline.cell_updates,
    "saturated": live.saturated_bus,
    "clients": live.stream_clients,
    "packs": live.many_packs,
    "memory": process.memory,
    "year": process.year,
    "disk": disk.written,
    "start": process.start_up,
    "fleet": process.fleet,
}


def hardware():
    facts = "".join(path.read_text() for path in map(Path, ("/proc/cpuinfo", "/proc/meminfo")))
    model = re.search(r"(?m)^(?:model name|Model)\s*: (.*)", facts)
    memory_gb = int(re.search(r"MemTotal:\s*(\d+)", facts)[1]) / 2**20
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "python-can", "cantools", "filterpy"))
    return (
        f"{model[1] if model else platform.machine()}, {core_count()} cores, {memory_gb:.0f} GB; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()}; choose from {', '.join(ROWS)}")
    if sys.platform != "linux":
        parser.error("processor time and memory are read from /proc, so this runs on Linux")
    print(hardware(), "", "| Work | bmsd | Peer |", "|---|---|---|", sep="\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        traffic = Traffic(Path(folder))
        for name in names:
            for row in ROWS[name](traffic):
                print(f"| {row.work} | {row.ours} | {row.peer} |", flush=True)


if __name__ == "__main__":
    main()
