"""What the report tells of the cells' own curve, and of the charge that was counted between the ends."""

from collections.abc import Iterator

from bmsd import pages
from bmsd.analytics.learned import curve, is_settled, known_so_far, most_telling_use
from bmsd.learning.family import stands_for_a_family
from bmsd.pages import Html
from bmsd.report import charts
from bmsd.report.danger import dangers, when
from bmsd.report.evidence import Evidence
from bmsd.report.words import banded, quantity


def cells_curve(evidence: Evidence) -> Iterator[Html]:
    end = evidence.end
    advice = None if dangers(evidence) else most_telling_use(end)
    yield pages.heading("The cells’ curve")
    yield pages.paragraph(known_so_far(end) + (f" What would tell the most: {advice}" if advice else ""))
    yield charts.open_circuit(curve(end))


def counted_capacity(evidence: Evidence) -> Iterator[tuple[str, str]]:
    if count := evidence.end.knowledge.counted:
        ends = (
            f"full at {quantity(count.full_voltage_v, 'V', 3)}",
            f"empty at {quantity(count.empty_voltage_v, 'V', 3)}",
        )
        start, stop = ends if count.discharged else ends[::-1]
        warmth = f" and {quantity(count.temperature_c, '°C', 0)}" if evidence.has_temperature else ""
        yield (
            "Counted",
            f"{banded(count.capacity_ah, count.std_ah, 'Ah')} from {start} to {stop}, ending "
            f"{when(evidence, count.time_s)}, at a mean of {quantity(count.current_a, 'A')}{warmth}. "
            "Each voltage is that of the first cell to get there.",
        )


def doubt_of_the_model(evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Nothing, once the model is the cells' own."""
    end = evidence.end
    if is_settled(end) or not stands_for_a_family(end.spec.cell):
        return
    kind = f"{end.spec.cell.chemistry.upper()} cells"
    how = "is only partly learned" if curve(end).learned_v is not None else "was not learned"
    yield (
        "How well the model fits",
        f"The cells’ own curve {how}. The ranges allow for the known makes of {kind}; for any other kind of cell, "
        "the figures can be off by more. Comparisons between cells suffer less.",
    )
