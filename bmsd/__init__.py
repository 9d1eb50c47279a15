"""State of charge, resistance and capacity of battery cells, each with its uncertainty."""

import importlib
from typing import TYPE_CHECKING

from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.api import Estimate, estimate
    from bmsd.cell.library import load_cell
    from bmsd.cell.model import Cell
    from bmsd.embedded import Monitor
    from bmsd.runs import Run, replay

__version__ = "0.1.0"
__all__ = ["BmsdError", "Cell", "Estimate", "Monitor", "Run", "estimate", "load_cell", "replay"]

_HOMES = {
    "Cell": "cell.model",
    "load_cell": "cell.library",
    "Estimate": "api",
    "estimate": "api",
    "Monitor": "embedded",
    "Run": "runs",
    "replay": "runs",
}
"""These are imported on first use, so that `import bmsd` loads neither numpy nor numba."""


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bmsd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bmsd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
