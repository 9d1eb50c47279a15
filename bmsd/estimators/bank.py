"""A filter for each cell of a pack, all of one method."""

import base64
import hashlib
import importlib
import math
import zlib
from typing import Any

import numpy as np

from bmsd.arrays import Ints, Records, new_records
from bmsd.cell.model import Cell
from bmsd.estimators.interface import ESTIMATE_FIELDS, GUESS_STD, STEP, Correction, Method, unknown_estimates
from bmsd.estimators.names import checked_name, module_of
from bmsd.jit import kernel

_OF_THE_MODEL = ("resistance_growth", "added_ohm", "polarisation_growth", "polarisation_growth_std")
"""Estimates that mean something only beside the cell model that they were learned with."""


@kernel
def _keep_latest(latest: Records, steps: Records, estimates: Records) -> None:
    for k in range(len(steps)):
        latest[steps[k].cell] = estimates[k]


def correct_health(estimates: Records, correction: Correction) -> None:
    """Make ESTIMATE records of the old model mean the same under the new one."""
    estimates["added_ohm"] += correction.added_ohm
    estimates["polarisation_growth"] = (1 + estimates["polarisation_growth"]) * correction.polarisation - 1
    estimates["capacity_ah"] *= correction.capacity
    estimates["capacity_std_ah"] *= correction.capacity


class Bank:
    """`count` cells like `cell`, which is already scaled to the pack. `method` None is the default."""

    def __init__(self, method: str | None, cell: Cell, count: int, initial_soc: float | None = None) -> None:
        self.name = checked_name(method)
        self.cell = cell
        self._method: Method = importlib.import_module(module_of(self.name)).METHOD
        self.states = new_records(count, self._method.state)
        self.latest = unknown_estimates(count)
        """Each cell's ESTIMATE after its last step; NaN before its first."""
        guess = unknown_estimates(count)
        if initial_soc is not None:
            guess["soc"], guess["soc_std"] = initial_soc, GUESS_STD
        self._prime(np.arange(count), guess)

    def compile(self) -> None:
        """Load or compile the kernels now, and not at the first reading."""
        self.step(new_records(0, STEP))

    def step(self, steps: Records) -> Records:
        """Take STEP records in order, and give an ESTIMATE for each."""
        estimates = unknown_estimates(len(steps))
        self._method.run(self.states, self.cell.tables, np.ascontiguousarray(steps), estimates)
        _keep_latest(self.latest, steps, estimates)
        return estimates

    @property
    def can_adopt(self) -> bool:
        return self._method.adopt is not None

    def replace_model(self, cell: Cell, correction: Correction | None = None) -> None:
        """The filters go on from their states."""
        self.cell = cell
        if correction and self._method.adopt:
            self._method.adopt(self.states, correction)
            correct_health(self.latest, correction)
            if correction.soc is not None:
                soc = self.latest["soc"]
                self.latest["soc"] = np.clip(soc - np.nanmedian(soc) + correction.soc, 0, 1)

    def restart(self, cells: Ints, known: Records) -> None:
        """Start these cells' filters again from an ESTIMATE each.

        To undo what a faulty sensor taught, pass an earlier copy of `latest` with the SOC as it is best known now.
        """
        self._prime(cells, known)
        self.latest[cells] = known

    def reset(self, cell: int) -> None:
        """Forget all about one cell."""
        self.restart(np.array([cell]), unknown_estimates(1))

    def _prime(self, cells: Ints, known: Records) -> None:
        states = new_records(len(cells), self._method.state)
        self._method.prime(states, self.cell, known)
        self.states[cells] = states

    def save(self) -> dict[str, Any]:
        """What `restore` needs, in JSON's types."""
        return {
            "cell": self.cell.digest,
            "estimates": {
                name: [float(f"{value:.7g}") if math.isfinite(value) else None for value in self.latest[name].tolist()]
                for name in ESTIMATE_FIELDS
            },
            "layout": self._layout(),
            "states": base64.b64encode(_pack(self.states)).decode(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from `save`. Tell the time away as `unheard_s` in each cell's next step.

        With the same method and cell model the filters go on exactly. Otherwise they start from the saved estimates.
        """
        count = len(saved["estimates"]["soc"])
        known = unknown_estimates(count)
        same_cell = saved["cell"] == self.cell.digest
        for name, values in saved["estimates"].items():
            if name in ESTIMATE_FIELDS and (same_cell or name not in _OF_THE_MODEL):
                known[name] = np.array(values, dtype=float)
        cells = np.arange(min(count, len(self.states)))
        self.restart(cells, known[cells])
        if same_cell and saved["layout"] == self._layout():
            self.states[cells] = _unpack(base64.b64decode(saved["states"]), count, self._method.state)[cells]

    def _layout(self) -> str:
        return hashlib.sha256(f"{self.name} {self._method.state.descr}".encode()).hexdigest()[:16]


def _stored_parts(dtype: np.dtype[np.void]) -> list[tuple[str, Any, tuple[Any, ...]]]:
    """(field, type on disk, which of it): of a covariance, one triangle in single precision is enough."""
    parts: list[tuple[str, Any, tuple[Any, ...]]] = []
    for name in dtype.names or ():
        if name.endswith("covariance") and dtype[name].ndim >= 2:
            parts.append((name, "<f4", (..., *np.triu_indices(dtype[name].shape[-1]))))
        else:
            parts.append((name, dtype[name].base.newbyteorder("<"), (...,)))
    return parts


def _pack(states: Records) -> bytes:
    parts = (states[name][part].astype(kind).tobytes() for name, kind, part in _stored_parts(states.dtype))
    return zlib.compress(b"".join(parts), 1)


def _unpack(packed: bytes, count: int, dtype: np.dtype[np.void]) -> Records:
    try:
        packed = zlib.decompress(packed)
    except zlib.error as error:
        raise ValueError(f"the filters' states are damaged: {error}") from None
    states, offset = new_records(count, dtype), 0
    for name, kind, part in _stored_parts(dtype):
        shape = states[name][part].shape
        values = np.frombuffer(packed, kind, math.prod(shape), offset).reshape(shape)
        offset += values.nbytes
        states[name][part] = values
        states[name][(..., *part[:0:-1])] = values  # a triangle's mirror image
    return states
