"""Compiling in other processes, and what the shortcuts leave behind."""

import gc
import importlib
import os

import numba
import pytest
from numba.core import event

from bmsd import jit_cache, jit_workers
from bmsd.cli import compile as command
from bmsd.errors import BmsdError
from bmsd.jit import compile_for

SOURCE = """
from bmsd.jit import compiled, kernel

@compiled
def times(x, factor):
    return x * factor

@compiled
def tenfold(x):
    return times(times(x, 2), 5)

@kernel
def first(x):
    return tenfold(x)

@kernel
def second(x):
    return tenfold(x) + 1
"""


@pytest.fixture
def start(tmp_path, monkeypatch, request):
    """Gives the module above, as a new process would find it."""
    name = f"kernels_{request.node.originalname}"
    (tmp_path / f"{name}.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit_cache, "unkept", [])
    return lambda: importlib.reload(importlib.import_module(name))


def test_what_the_cache_lacks_is_compiled_by_other_processes_once(start):
    module, results = start(), []
    with event.install_recorder("numba:compile") as here:
        assert compile_for(lambda: results.append(module.second(module.first(1.5)))) == 2
        module = start()
        assert compile_for(lambda: results.append(module.second(module.first(1.5)))) == 0
    assert (results, here.buffer) == ([151.0] * 3, [])


def test_without_workers_it_is_compiled_here_and_numba_is_left_as_it_was(start, monkeypatch):
    module, before = start(), (numba.types.Function.get_call_type, numba.types.Record.__repr__)
    monkeypatch.setattr(jit_workers.sys, "executable", os.devnull)
    compile_for(lambda: module.first(2))
    assert (len(module.first.signatures), module.first(2)) == (1, 20)
    assert len(module.times.dispatcher.signatures) == 1, "once for its types, and not for each constant"
    assert (numba.types.Function.get_call_type, numba.types.Record.__repr__, gc.isenabled()) == (*before, True)


def test_an_installers_code_serves_a_user_who_cannot_write_beside_it(start, monkeypatch, tmp_path):
    def refuse(_):
        raise PermissionError

    start().first(2)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.core.caching.InTreeCacheLocator, "ensure_cache_path", refuse)
    module = start()
    assert (module.first(2), len(module.first.stats.cache_hits)) == (20, 1)
    assert module.second(2) == 21
    assert len(list((tmp_path / "home").rglob("*.nbc"))) == 1


def test_the_command_fails_if_it_cannot_keep_the_code(start, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    module = start()
    monkeypatch.setattr(jit_workers.sys, "executable", os.devnull)
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", refuse)
    monkeypatch.setattr(command, "use_every_kernel", lambda _: module.first(2))
    with pytest.raises(BmsdError, match=r"could not be kept in .*No space left.*NUMBA_CACHE_DIR"):
        command.compile()
