"""What every row shares."""

import os
import re
import time
from pathlib import Path
from typing import NamedTuple

REPEATS = 3


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    target: str
    met: bool | None


def best_rate(work):
    """Things a second of processor time, at best. `work()` gives their count. A run beforehand loads or compiles."""
    work()
    rates = []
    for _ in range(REPEATS):
        start_s = time.process_time()
        rates.append(work() / (time.process_time() - start_s))
    return max(rates)


def _processor_s(pid):
    """Of every thread of a running process."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def share_of_a_core(pid, load):
    start_s, before_s = time.monotonic(), _processor_s(pid)
    load()
    return (_processor_s(pid) - before_s) / (time.monotonic() - start_s)


def peak_mb(pid):
    """The most resident memory that a process has had; 0 once it has ended."""
    match = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(match[1]) * 1024 / 1e6 if match else 0.0
