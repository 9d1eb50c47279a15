"""What every row shares."""

import os
import re
import time
from pathlib import Path
from typing import NamedTuple

REPEATS = 7


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""


def best_rates(*works):
    """Things a second of processor time, at best, for each work. `work()` gives their count.

    They take turns, so that a slow spell of the machine slows all. A first round loads or compiles.
    """
    rounds = [[_rate(work) for work in works] for _ in range(1 + REPEATS)]
    return [max(rates) for rates in zip(*rounds[1:], strict=True)]


def _rate(work):
    start_s = time.process_time()
    return work() / (time.process_time() - start_s)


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
