"""A pack's own figures as a row of numbers, for arrays and tables."""

import math
from typing import Any, cast, get_type_hints

from bmsd.documents import CellDocument, PackDocument, pack_document
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import Peaks


def _number_fields(document: type) -> tuple[str, ...]:
    return tuple(name for name, kind in get_type_hints(document).items() if kind in (float, float | None))


_OF_DOCUMENT = tuple(name for name in _number_fields(PackDocument) if name != "time_s")
PACK_FIGURES = ("time_s", *_OF_DOCUMENT, *Peaks._fields)
CELL_FIGURES = _number_fields(CellDocument)


def pack_figures(sample: Snapshot) -> list[float]:
    """One for each of `PACK_FIGURES`, and NaN for what is unknown. The time is that at which the sample was due."""
    document = cast(dict[str, Any], pack_document(sample, cells=False))
    values = (math.nan if document[name] is None else document[name] for name in _OF_DOCUMENT)
    return [sample.now_s, *values, *sample.peaks]
