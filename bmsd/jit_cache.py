"""numba's disk cache, made fit for a gateway: whatever the disk has done, it costs a compilation and nothing more."""

import contextlib
import os
from typing import Any, TypeVar

from numba.core import caching
from numba.core.runtime import rtsys

Dispatcher = TypeVar("Dispatcher")


def cached(dispatcher: Dispatcher) -> Dispatcher:
    """What `cache=True` does, with the cache below. Where no folder can hold one, there is none."""
    if function := getattr(dispatcher, "py_func", None):  # under NUMBA_DISABLE_JIT it is a plain function
        with contextlib.suppress(RuntimeError):
            vars(dispatcher)["_cache"] = _ForgivingCache(function)
    return dispatcher


class _ReadOnlyLocator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """numba passes over a NUMBA_CACHE_DIR that it cannot write, though what a read-only image holds there is good."""

    def ensure_cache_path(self) -> None:
        os.stat(self.get_cache_path())


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ReadOnlyLocator, *caching.CacheImpl._locator_classes)


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba does not sync its files, so a power cut can leave one empty or cut short.

        numba would first import all that it can compile, and scipy's BLAS: 20 MB that compiled code has no use for.
        """
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)
