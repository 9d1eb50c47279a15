"""The pieces of a page that only the report has. Every text that goes in is escaped."""

import math
from collections.abc import Iterable
from html import escape

from bmsd.pages import Html
from bmsd.report.verdict import Grade, Verdict
from bmsd.report.words import SIGMAS, percent, percent_range

_GRADE_WORDS: dict[Grade, str] = {
    "good": "Fine",
    "unsure": "Not certain",
    "concern": "Attention",
    "unknown": "Not known",
}
_GAUGE_STEP = 0.2


def note(text: str) -> Html:
    return Html(f'<p class="note">{escape(text)}</p>')


def verdict_box(verdict: Verdict) -> Html:
    rows = "".join(
        f'<li data-grade="{grade}"><b>{escape(topic)}</b><i>{_GRADE_WORDS[grade]}</i><span>{escape(text)}</span></li>'
        for topic, grade, text in verdict.findings
    )
    return Html(f'<section class="verdict"><h2>{escape(verdict.headline)}</h2><ul>{rows}</ul></section>')


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    rows = "".join(f"<div><dt>{escape(label)}</dt><dd>{escape(text)}</dd></div>" for label, text in pairs)
    return Html(f"<dl>{rows}</dl>" if rows else "")


def together(*parts: Html) -> Html:
    """Parts that are printed on one page."""
    return Html(f'<div class="together">{"".join(parts)}</div>')


def folded(title: str, content: Html) -> Html:
    """It is printed only if the reader has opened it."""
    return Html(f"<details><summary>{escape(title)}</summary>{content}</details>")


def gauge(share: float, std: float, worn_share: float) -> Html:
    """The state of health as a large figure, and as a mark with its band on a scale from empty to beyond the rating."""
    low, high = max(share - SIGMAS * std, 0.0), share + SIGMAS * std
    steps = max(math.ceil(high / _GAUGE_STEP), round(1 / _GAUGE_STEP))

    def left(value: float) -> str:
        return f"{100 * value / (steps * _GAUGE_STEP):.2f}%"

    ticks = {0.0: "0", worn_share: f"worn<br>{percent(worn_share)}", 1.0: f"rated<br>{percent(1.0)}"}
    return Html(
        f'<div class="gauge"><p><b>{percent(share)}</b>{percent_range(share, std)}</p><div aria-hidden="true">'
        f'<i class="sure" style="width:{left(low)}"></i>'
        f'<i class="band" style="left:{left(low)};width:{left(high - low)}"></i>'
        f'<i class="mark" style="left:{left(share)}"></i>'
        + "".join(f'<span style="left:{left(value)}">{label}</span>' for value, label in ticks.items())
        + "</div></div>"
    )
