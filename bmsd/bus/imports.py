"""python-can imports asammdf, and with it pandas, wherever the mf4 extra is installed: a second and 100 MB."""

import sys


def hide_asammdf() -> None:
    """For bmsd's own processes, before python-can is imported. A program that uses bmsd as a library is left alone."""
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]


def reveal_asammdf() -> None:
    if sys.modules.get("asammdf", True) is None:
        del sys.modules["asammdf"]
