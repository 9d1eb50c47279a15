import errno
import tempfile

import numba
import pytest

from bmsd.jit_cache import cached
from tests.store.disks import files_limited_to


def double(x):
    return 2 * x


def start():
    """As a new process would: whether the function came from the cache."""
    function = cached(numba.njit(double))
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_emptied_by_a_power_cut_costs_one_compilation(folder, pattern):
    assert [start(), start()] == [False, True]
    (path,) = folder.rglob(pattern)
    path.write_bytes(b"")
    assert [start(), start()] == [False, True]


def test_a_full_disk_does_not_stop_a_compilation(folder):
    with files_limited_to(0):
        hit = start()
    assert (hit, list(folder.rglob("*.nb?"))) == (False, [])


def test_a_cache_that_cannot_be_written_is_still_read(monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    start()
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # numba's probe; permissions would not stop root
    assert start()
