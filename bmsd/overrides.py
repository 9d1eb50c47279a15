"""The pack that a Python program names, with the keywords that overrule its pack file."""

import os
from typing import Any, TypedDict, cast

import numpy as np

from bmsd.errors import BmsdError, suggestion
from bmsd.packfile.spec import PackSpec, load_pack


class Overrides(TypedDict, total=False):
    """Each is the pack file's key of that name."""

    cell_count: int
    cell_model: str | os.PathLike[str]
    capacity_ah: float
    estimator: str
    learn: bool
    full_voltage_v: float
    name: str
    channel: str
    id_offset: int
    source_address: int


def pack_with(pack: str | os.PathLike[str], overrides: Overrides) -> PackSpec:
    if not isinstance(pack, str | os.PathLike):
        raise BmsdError(f"pack is {pack!r}; give the name of a bundled pack, or the path of a pack file")
    given, known = cast(dict[str, Any], dict(overrides)), Overrides.__annotations__
    for key, value in given.items():
        if key not in known:
            raise TypeError(f"there is no keyword {key}{suggestion(key, known) or '; there are ' + ', '.join(known)}")
        # A number may come from numpy, and a cell file's name from pathlib.
        given[key] = os.fspath(value) if isinstance(value, os.PathLike) else np.asarray(value).tolist()
    return load_pack(pack, **given)
