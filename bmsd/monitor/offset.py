"""The current sensor's offset, which is one state of the string.

Each cell's filter estimates it, since it moves that cell's SOC. Left apart, a filter would also take its own cell's
self-discharge or model error for an offset. So at each look all filters are set to the string's estimate. That is the
median of theirs, and it is no surer than one of them: they all see the same current through the same model.
"""

import numpy as np

from bmsd.arrays import Bools, Floats, Ints, Records
from bmsd.diagnostics.physics import true_median
from bmsd.estimators.ekf.state import OFFSET
from bmsd.jit import compiled, kernel


def share_offset(states: Records, sound: Bools) -> None:
    """Give every filter the offset that those of the `sound` cells agree on. Only the EKFs have an offset."""
    if {"vector", "weight", "alive"}.issubset(states.dtype.names or ()):
        _share(states["vector"][:, :, OFFSET], states["weight"], states["alive"], sound, np.empty(len(states)))


@kernel
def _share(offsets_a: Floats, weights: Floats, alive: Ints, sound: Bools, votes_a: Floats) -> None:
    """`offsets_a` and `weights` have a row for each cell, and a column for each of its hypotheses."""
    count = 0
    for cell in range(len(alive)):
        if sound[cell] and alive[cell] > 0:
            votes_a[count] = _own_a(offsets_a, weights, cell, alive[cell])
            count += 1
    string_a = true_median(votes_a, count)
    for cell in range(len(alive) if count else 0):
        shift_a = string_a - _own_a(offsets_a, weights, cell, alive[cell])
        for hypothesis in range(max(alive[cell], 1)):
            offsets_a[cell, hypothesis] += shift_a


@compiled
def _own_a(offsets_a: Floats, weights: Floats, cell: int, alive: int) -> float:
    own_a = 0.0
    for hypothesis in range(max(alive, 1)):
        own_a += offsets_a[cell, hypothesis] * (weights[cell, hypothesis] if alive > 1 else 1.0)
    return own_a
