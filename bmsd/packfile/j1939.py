"""SAE J1939, where a message is its parameter group, whatever the priority and the addresses in its id."""

from collections import Counter
from collections.abc import Collection

BY_GROUP_AND_SOURCE, BY_GROUP = 1 << 32, 1 << 33
"""Added to what is left of an id, so that it cannot be taken for a whole id."""
ADDRESS_MASK = 0xFF

_GROUP_MASK = 0x3FFFF00
_FIRST_BROADCAST_FORMAT = 0xF0


def parameter_group(can_id: int) -> int:
    """The PGN of a 29-bit id, in its place above the source address."""
    group = can_id & _GROUP_MASK
    is_broadcast = (can_id >> 16) & 0xFF >= _FIRST_BROADCAST_FORMAT
    return group if is_broadcast else group & ~(ADDRESS_MASK << 8)  # the other formats have a destination there


def loosest_matches(can_ids: Collection[int], source_address: int | None) -> dict[int, int]:
    """What a frame must share with each of these distinct ids to be its message.

    That is the group alone, unless several of the ids have it: then the source too. Ids that differ in neither
    are left out, and are matched whole. `source_address` replaces the source of the ids that the group alone tells.
    """
    groups = Counter(map(parameter_group, can_ids))
    sourced = {can_id: parameter_group(can_id) | can_id & ADDRESS_MASK for can_id in can_ids}
    counts = Counter(sourced.values())
    matches = {}
    for can_id in can_ids:
        group = parameter_group(can_id)
        if groups[group] == 1:
            matches[can_id] = (
                BY_GROUP | group if source_address is None else BY_GROUP_AND_SOURCE | group | source_address
            )
        elif counts[sourced[can_id]] == 1:
            matches[can_id] = BY_GROUP_AND_SOURCE | sourced[can_id]
    return matches
