"""One test that a cycler has written as several files."""

import logging
from collections.abc import Sequence

import numpy as np

from bmsd.readings import MAX_TABLE_STEP_S
from bmsd.tables.record import CellRecord

log = logging.getLogger(__name__)

MAX_JUMP_V = 0.3
"""A step of current moves a cell so far. More is another cell, or the same after a charge that was not logged."""


def joined(records: Sequence[CellRecord]) -> list[CellRecord]:
    """Records of which each goes on where the one before ends become one, in the place of their first."""
    chains: list[list[CellRecord]] = []
    for record in sorted(records, key=lambda record: record.time_s[0]):
        continued = [chain for chain in chains if _goes_on(chain[-1], record)]
        if len(continued) == 1:
            continued[0].append(record)
        else:
            chains.append([record])
    places = {id(record): place for place, record in enumerate(records)}
    return [_as_one(chain) for chain in sorted(chains, key=lambda chain: places[id(chain[0])])]


def _goes_on(before: CellRecord, after: CellRecord) -> bool:
    """A pause as long as the file before it shows no common clock: both may count from their own start."""
    pause_s = after.time_s[0] - before.time_s[-1]
    last_v, first_v = (record.voltage_v[np.isfinite(record.voltage_v)] for record in (before, after))
    return bool(
        0 <= pause_s < min(MAX_TABLE_STEP_S, np.ptp(before.time_s)) and abs(first_v[0] - last_v[-1]) < MAX_JUMP_V
    )


def _as_one(chain: list[CellRecord]) -> CellRecord:
    if len(chain) == 1:
        return chain[0]
    name = f"{chain[0].name} and {len(chain) - 1} more"
    log.info("%s: each goes on where the one before ends; taking them as one test", name)
    columns = zip(*((each.time_s, each.current_a, each.voltage_v, each.temperature_c) for each in chain), strict=True)
    return CellRecord(name, *map(np.concatenate, columns))
