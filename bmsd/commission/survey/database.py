"""What a DBC holds."""

from collections.abc import Iterable
from typing import Any

from bmsd.packfile.catalog import Catalog
from bmsd.packfile.names import Pattern, families
from bmsd.packfile.program import id_text


def dbc_document(catalog: Catalog) -> dict[str, Any]:
    return {
        "messages": len(catalog.messages),
        "signals": len(catalog.entries),
        "flaws": catalog.flaws,
        "series": series((entry.signal.name, entry.signal.unit) for entry in catalog.entries),
        "ids": [
            {
                "id": id_text(message.frame_id, message.is_extended_frame),
                "name": message.name,
                "length": message.length,
                "signals": [{"name": signal.name, "unit": signal.unit} for signal in message.signals],
            }
            for message in sorted(catalog.messages, key=lambda message: message.frame_id)
        ],
    }


def series(named_units: Iterable[tuple[str, str | None]]) -> list[dict[str, Any]]:
    """The runs of numbered names, longest first, each as the pattern that a pack file would use."""
    units = dict(named_units)
    found = []
    for text, count in sorted(families(units).items(), key=lambda family: -family[1]):
        pattern = Pattern(text, text)
        unit = next((unit for name, unit in units.items() if pattern.match(name)), None)
        found.append({"pattern": text, "count": count, "unit": unit or None})
    return found
