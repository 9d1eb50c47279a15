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

from bmsd.jit_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_HELPER = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""Without numba's runtime a helper cannot allocate, and so counts no references to the arrays that it is given."""
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (bmsd[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The machine code is cached on disk and releases the GIL."""
    # numba's cache notices a change to the function's own file only. The name is part of the cache's key,
    # so a digest of every source that the file imports goes into it.
    function.__qualname__ += "_" + _digest(function.__module__)
    return cast(Function, cached(numba.njit(function, nogil=True, error_model="numpy")))


def compiled(function: Function) -> Function:
    """Compile a function that kernels call. Python can call it too, but then compiles it in every process."""
    return cast(Function, numba.njit(function, **_HELPER))


def inlined(function: Function) -> Function:
    """As `compiled`, but copied into each caller, where the arrays' sizes are known and their loops can be unrolled."""
    return cast(Function, numba.njit(function, **_HELPER, forceinline=True))


@functools.cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _digest(module: str) -> str:
    seen: set[str] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in seen:
            seen.add(name)
            for parent, names in _IMPORT.findall(_source(name)):
                pending.append(parent)
                if not _source(parent):  # a package: the names are its modules
                    pending += [f"{parent}.{child}" for child in re.findall(r"\w+", names)]
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why nothing seems to happen."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith("bmsd."):
            self.told = True
            log.info("Compiling for this machine. This takes up to a minute, and only the first time.")

    def on_end(self, compilation: Any) -> None:
        """Nothing to tell."""


event.register("numba:compile", _Announcer())
