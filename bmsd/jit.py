"""Compilation with numba, and a disk cache that stays right."""

import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from bmsd.jit_cache import cached, is_cached
from bmsd.jit_pipeline import KernelCompiler, make_helper
from bmsd.jit_workers import Job, compile_apart, let_rehearse, rehearse

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (bmsd[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The machine code is cached on disk and releases the GIL."""
    # numba's cache notices a change to the function's own file only. The name is part of the cache's key,
    # so a digest of every source that the file imports goes into it.
    function.__qualname__ += "_" + hashlib.sha256(_sources(function.__module__)).hexdigest()[:12]
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = cached(numba.njit(function, pipeline_class=KernelCompiler, **options))
    if is_cached(dispatcher):
        let_rehearse(dispatcher)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """A function that kernels call, and that cannot allocate. Called from Python, it runs as plain Python."""
    make_helper(function)
    return function


def inlined(function: Function) -> Function:
    """As `compiled`, but copied into each caller, where the arrays' sizes are known."""
    make_helper(function, inline=True)
    return function


def unrolled(function: Function) -> Function:
    """As `inlined`, with every loop written out, so that small arrays become registers. Bounds must be constant."""
    make_helper(function, inline=True, unroll=True)
    return function


def compile_for(work: Callable[[], object]) -> int:
    """Load every kernel that `work` calls, and compile on several cores those that the cache lacks. Gives their count.

    `work` may be done several times, and with kernels left out, so it must be small and leave nothing behind.
    """
    tried: set[Job] = set()
    while lacking := rehearse(work):
        if lacking <= tried:  # the workers have failed
            work()
            break
        _announcer.tell()
        compile_apart(lacking - tried)
        tried |= lacking
    return len(tried)


@functools.cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _imports(module: str) -> list[tuple[str, str]]:
    return _IMPORT.findall(_source(module))


def _sources(module: str) -> bytes:
    """Its own, and those of all that it imports from bmsd."""
    seen: set[str] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in seen:
            seen.add(name)
            for parent, names in _imports(name):
                pending.append(parent)
                if not _source(parent):  # a package: the names are its modules
                    pending += [f"{parent}.{child}" for child in re.findall(r"\w+", names)]
    return "".join(map(_source, sorted(seen))).encode()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why nothing seems to happen."""

    told = False

    def tell(self) -> None:
        if not self.told:
            self.told = True
            log.info("Compiling for this machine. This takes about half a minute, and only the first time.")

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("bmsd."):
            self.tell()

    def on_end(self, compilation: Any) -> None:
        """Nothing to tell."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)
