"""Jobs on this machine's cores.

`concurrent.futures` would fail every job when one process dies, as one may if a log exhausts the memory.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from multiprocessing.connection import wait
from typing import TYPE_CHECKING, Any

from bmsd.bus.imports import hide_asammdf

if TYPE_CHECKING:
    from bmsd.fleet.jobs import Job, Outcome


def run_locally(jobs: "Iterator[Job]", process_count: int) -> "Iterator[tuple[Job, Outcome | str]]":
    """Each job as it ends, with its outcome or with why it has none."""
    processes: dict[Any, multiprocessing.process.BaseProcess] = {}
    busy: dict[Any, Job] = {}
    try:
        while True:
            while len(busy) < process_count and (job := next(jobs, None)):
                pipe = next((pipe for pipe in processes if pipe not in busy), None) or _start(processes)
                busy[pipe] = job
                with contextlib.suppress(OSError):  # a process that has died is noticed below
                    pipe.send(job)
            if not busy:
                return
            for pipe in wait(busy):
                yield busy.pop(pipe), _receive(pipe, processes)
    finally:
        for process in processes.values():
            process.kill()
            process.join()


def _start(processes: dict[Any, multiprocessing.process.BaseProcess]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    processes[ours] = context.Process(target=_serve, args=(theirs,), daemon=True)
    processes[ours].start()
    theirs.close()
    return ours


def _receive(pipe: Any, processes: dict[Any, multiprocessing.process.BaseProcess]) -> "Outcome | str":
    try:
        outcome: Outcome = pipe.recv()
    except (EOFError, OSError):
        process = processes.pop(pipe)
        process.join()
        return f"its process died (exit code {process.exitcode}), perhaps for lack of memory"
    return outcome


def _end_with_parent() -> None:
    """A parent that is killed cannot end its workers, and a job may last hours."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends this process
    threading.Thread(target=_end_with_parent, daemon=True).start()
    hide_asammdf()
    from bmsd.fleet.work import work

    with contextlib.suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send(work(pipe.recv()))
