from pathlib import Path

import pytest

from harness.process import serving


@pytest.mark.slow
def test_a_daemon_that_need_not_compile_loads_neither_scipys_algebra_nor_pandas():
    """Each would add a tenth or more to its memory."""
    for _ in range(2):  # the first may compile
        with serving("run", "--pack", "tesla-model-s", "--interface", "virtual", "--channel", "x") as service:
            service.pack("tesla-model-s")
            loaded = Path(f"/proc/{service.process.pid}/maps").read_text()
    found = {name for name in ("numpy/_core", "scipy/linalg", "scipy/special", "pandas") if f"/{name}/" in loaded}
    assert found == {"numpy/_core"}
