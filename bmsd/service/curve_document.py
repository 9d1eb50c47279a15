"""The document of a pack's open-circuit voltage, as it was named and as it was learned."""

from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.analytics.learned import curve, known_so_far, most_telling_use
from bmsd.json_numbers import numbers
from bmsd.learning.family import stands_for_a_family
from bmsd.snapshot.pack import Snapshot


class CurveDocument(TypedDict):
    """Each list has an entry for each `soc`. `std_v` is of `learned_v`, and while that is null, of `named_v`.

    `generic` is whether the model `named` stands for a family of cells. `known` and `advice` are sentences.
    """

    named: str
    generic: bool
    soc: list[float | None]
    named_v: list[float | None]
    learned_v: list[float | None] | None
    std_v: list[float | None]
    known: str
    advice: str | None


def curve_document(snapshot: Snapshot) -> CurveDocument:
    soc, named_v, learned_v, std_v = curve(snapshot)
    return {
        "named": snapshot.spec.cell.name,
        "generic": stands_for_a_family(snapshot.spec.cell),
        "soc": numbers(soc),
        "named_v": numbers(named_v, 4),
        "learned_v": None if learned_v is None else numbers(learned_v, 4),
        "std_v": numbers(std_v, 4),
        "known": known_so_far(snapshot),
        "advice": most_telling_use(snapshot),
    }
