"""Compiling on several cores. numba compiles one function at a time, so each core gets a process.

A kernel's types are known only when it is called. So the work is first rehearsed, and a kernel that the cache lacks is
noted. It is run as plain Python if its caller needs an answer, and else left out. The workers then fill the cache.
"""

import contextlib
import contextvars
import gc
import importlib
import inspect
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from bmsd.cores import core_count

MOST_WORKERS = 3
"""Each takes some 300 MB, and with more the largest kernel alone would set the time."""


class Job(NamedTuple):
    size: int
    module: str
    name: str
    signature: tuple[Any, ...]


_lacking: contextvars.ContextVar[set[Job] | None] = contextvars.ContextVar("lacking", default=None)


def let_rehearse(dispatcher: Any) -> None:
    function, compile_for = dispatcher.py_func, dispatcher._compile_for_args

    answers = function.__annotations__.get("return", Any) is not None

    def note_or_compile(*args: Any) -> Any:
        if (lacking := _lacking.get()) is not None:
            signature = tuple(map(numba.typeof, args))
            if dispatcher._cache.lacks(signature, dispatcher.targetctx):
                lacking.add(Job(_size(function), function.__module__, function.__name__, signature))
                return lambda *args: _plain(function(*args)) if answers else None
        return compile_for(*args)

    dispatcher._compile_for_args = note_or_compile


def _size(kernel: Any) -> int:
    """The bytecode of a kernel and of all the helpers that it calls, as a guess at how long it takes to compile."""
    functions = [kernel]
    for function in functions:  # which grows meanwhile
        names = function.__code__.co_names
        named = [function.__globals__.get(name) for name in names]
        named += [vars(module).get(name) for module in named if inspect.ismodule(module) for name in names]
        helpers = {each for each in named if inspect.isfunction(each) and hasattr(each, "dispatcher")}
        functions += helpers.difference(functions)
    return sum(len(function.__code__.co_code) for function in functions)


def _plain(result: Any) -> Any:
    """Compiled code gives Python's numbers, and not numpy's."""
    if isinstance(result, tuple):
        return tuple(map(_plain, result))
    return result.item() if isinstance(result, np.number | np.bool_) else result


def rehearse(work: Callable[[], object]) -> set[Job]:
    """Do `work` without compiling, and give what would have been compiled."""
    lacking: set[Job] = set()
    token = _lacking.set(lacking)
    try:
        with np.errstate(all="ignore"):
            work()
    except Exception:  # Python raises where compiled code gives a NaN. A true error comes again in the real run.
        if not lacking:
            raise
    finally:
        _lacking.reset(token)
    return lacking


def compile_apart(jobs: set[Job]) -> None:
    """Whatever a worker fails to put into the cache is compiled when it is called, as it would be without them."""
    if getattr(sys, "frozen", False) or not sys.executable:  # there is no Python to start
        return
    waiting = sorted(jobs, key=lambda job: job.size)
    count = min(core_count(), MOST_WORKERS, len(jobs))
    threads = [threading.Thread(target=_employ, args=(waiting,), daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _employ(waiting: list[Job]) -> None:
    """Give one worker the largest job that is left, until there is none."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    with (
        contextlib.suppress(OSError, IndexError),
        subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as worker,
    ):
        assert worker.stdin
        assert worker.stdout
        while worker.stdout.read(1):
            pickle.dump(tuple(waiting.pop()), worker.stdin)


def _serve() -> None:
    """Ask for each job with one byte. End as soon as the input does, so that no worker outlives its parent."""
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(Job(*pickle.load(sys.stdin.buffer)))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while os.write(sys.stdout.fileno(), b"?"):
        job = jobs.get()
        getattr(importlib.import_module(job.module), job.name).compile(job.signature)
        gc.freeze()


if __name__ == "__main__":
    _serve()
