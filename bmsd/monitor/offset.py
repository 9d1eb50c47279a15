"""The current sensor's offset, which is one state of the string.

Each cell's filter estimates it, since it moves that cell's SOC. Left apart, a filter would also take its own cell's
self-discharge or model error for an offset. So at each look all filters are set to the string's estimate. That is the
median of theirs, and it is no surer than one of them: they all see the same current through the same model.
"""

import numpy as np

from bmsd.arrays import Bools, Records
from bmsd.estimators.ekf.state import HYPOTHESES, OFFSET

_HYPOTHESES = np.arange(HYPOTHESES)


def share_offset(states: Records, sound: Bools) -> None:
    """Give every filter the offset that those of the `sound` cells agree on. Only the EKFs have an offset."""
    if len(states) < 2 or not {"vector", "weight", "alive"} <= set(states.dtype.names or ()):
        return
    alive, offsets_a = states["alive"], states["vector"][:, :, OFFSET]
    own_a = np.where(alive > 1, (states["weight"] * offsets_a).sum(axis=1), offsets_a[:, 0])
    votes_a = np.sort(own_a[sound & (alive > 0)])
    if len(votes_a):
        string_a = (votes_a[len(votes_a) // 2] + votes_a[(len(votes_a) - 1) // 2]) / 2
        offsets_a += (string_a - own_a)[:, None] * (np.maximum(alive, 1)[:, None] > _HYPOTHESES)
