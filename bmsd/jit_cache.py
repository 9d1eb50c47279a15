"""numba's disk cache, made fit for a gateway: whatever the disk has done, it costs a compilation and nothing more."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, TypeVar

from numba.core import caching, config
from numba.core.runtime import rtsys

Dispatcher = TypeVar("Dispatcher")

unkept: list[str] = []
"""Where and why this process has failed to keep a kernel, for whoever came to fill it."""


def cached(dispatcher: Dispatcher) -> Dispatcher:
    """What `cache=True` does, with the cache below. Where no folder can hold one, there is none."""
    if function := getattr(dispatcher, "py_func", None):  # under NUMBA_DISABLE_JIT it is a plain function
        try:
            vars(dispatcher)["_cache"] = _ForgivingCache(function)
        except RuntimeError:
            unkept.append("any of the usual folders")
    return dispatcher


def is_cached(dispatcher: Any) -> bool:
    return isinstance(getattr(dispatcher, "_cache", None), _ForgivingCache)


class _ReadOnlyLocator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """numba passes over a NUMBA_CACHE_DIR that it cannot write, though what a read-only image holds there is good."""

    def ensure_cache_path(self) -> None:
        os.stat(self.get_cache_path())


class _InstalledLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The same for the package's own folders, where `bmsd compile` leaves its work for all users."""

    ensure_cache_path = _ReadOnlyLocator.ensure_cache_path


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ReadOnlyLocator, *caching.CacheImpl._locator_classes, _InstalledLocator)


class _InstalledImplementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_InstalledLocator,)


class _InstalledCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _InstalledImplementation


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation

    def _places(self) -> Iterator[Any]:
        """This cache, and then the installer's, unless NUMBA_CACHE_DIR has named the only one."""
        yield self
        if not config.CACHE_DIR:
            with contextlib.suppress(RuntimeError):
                yield _InstalledCache(self._py_func)

    def lacks(self, sig: Any, target_context: Any) -> bool:
        """Whether no place has this code, though another process could put it here."""
        key = self._index_key(sig, target_context.codegen())
        for place in self._places():
            with contextlib.suppress(Exception):  # unpickling can raise anything
                if key in place._cache_file._load_index():
                    return False
        return os.access(self.cache_path, os.W_OK)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba does not sync its files, so a power cut can leave one empty or cut short.

        numba would first import all that it can compile, and scipy's BLAS: 20 MB that compiled code has no use for.
        """
        rtsys.initialize(target_context)
        for place in self._places():
            try:
                if (loaded := place._load_overload(sig, target_context)) is not None:
                    return loaded
            except Exception:  # unpickling can raise anything
                with contextlib.suppress(OSError):
                    place.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            unkept.append(f"{self.cache_path}: {getattr(error, 'strerror', None) or error}")
