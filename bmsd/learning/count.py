"""From the count of charge to the SOC of each piece of evidence."""

import numpy as np

from bmsd.arrays import Floats, Ints, Records
from bmsd.learning import tuning
from bmsd.learning.circuit import FADE, INVERSE_SOH, OFFSET, SIZE
from bmsd.learning.ends import PLACE_FIELDS
from bmsd.learning.evidence import stretches

MOST_SEGMENTS = 40


class Count:
    """The SOC of rows and anchors, which is linear in the first SOC of each segment and nearly so in the rest.

    A segment is a part of a stretch over which the count is taken for exact. Each is joined to the one before it.
    """

    def __init__(self, rows: Records, anchors: Records) -> None:
        fields = {name: np.concatenate([rows[name], anchors[name]]) for name in PLACE_FIELDS}
        order = np.argsort(fields["variance"], kind="stable")
        variance, stretch = fields["variance"][order], stretches(fields["variance"][order])
        within = np.cumsum(np.where(np.diff(stretch, prepend=-1) > 0, 0.0, np.diff(variance, prepend=0.0)))
        each = max(tuning.SEGMENT_STD**2, within[-1] / MOST_SEGMENTS)
        while np.count_nonzero(np.diff(within // (each / 2))) <= MOST_SEGMENTS and each > tuning.SEGMENT_STD**2:
            each /= 2  # the variance that left-out rows added needs no segments
        new = (np.diff(within // each, prepend=-1) > 0) | (np.diff(stretch, prepend=-1) > 0)
        self.segment: Ints = np.empty(len(order), int)
        self.segment[order] = np.cumsum(new) - 1
        first = order[new]
        self.size = SIZE + len(first)
        self.stretch = stretch[new]
        """Of each segment."""
        joined = np.flatnonzero(np.diff(self.stretch) == 0)
        self.next_segment = joined + 1
        self.joint_std = np.sqrt(np.diff(fields["variance"][first])[joined])
        # After the rows and the anchors come the joints: each segment's count, carried on to where the next begins.
        places = np.concatenate([np.arange(len(order)), first[self.next_segment]])
        self.segment = np.concatenate([self.segment, joined])
        origin = first[self.segment]
        self._charge, self._heard_h = (fields[name][places] - fields[name][origin] for name in ("charge", "heard_h"))
        self._age = np.minimum(rows["travel"][-1] - fields["travel"][places], 3 * tuning.OLD_TRAVEL)
        self.age = self._age[: len(rows)]

    def soc(self, vector: Floats) -> tuple[Floats, Floats]:
        """Each place's SOC, and its Jacobian."""
        drawn, younger = self._charge - vector[OFFSET] * self._heard_h, 1 - vector[FADE] * self._age
        jacobian = np.zeros((len(drawn), self.size))
        jacobian[np.arange(len(drawn)), SIZE + self.segment] = 1.0
        jacobian[:, INVERSE_SOH] = -drawn * younger
        jacobian[:, FADE] = drawn * vector[INVERSE_SOH] * self._age
        jacobian[:, OFFSET] = self._heard_h * vector[INVERSE_SOH] * younger
        return vector[SIZE + self.segment] - drawn * vector[INVERSE_SOH] * younger, jacobian
