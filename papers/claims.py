"""A paper's claim beside our figure."""

from typing import NamedTuple


class Claim(NamedTuple):
    what: str
    published: str
    ours: str
    holds: bool


def at_most(what: str, published: float, ours: float, unit: str = "points") -> Claim:
    """An error is reproduced if ours is no larger."""
    return Claim(what, f"{published:g} {unit}", f"{ours:.2f} {unit}", bool(ours <= published))
