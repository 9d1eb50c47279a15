"""The pieces of a page that only the report has. Every text that goes in is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from bmsd.pages import Html
from bmsd.report.verdict import DANGER, Grade, Verdict
from bmsd.report.words import SIGMAS, percent, percent_range

_GRADE_WORDS: dict[Grade, str] = {
    "good": "Fine",
    "unsure": "Not certain",
    "concern": "Attention",
    "unknown": "Not known",
}
_GAUGE_STEP = 0.2

SPAN_SCRIPT = Html("""<script>
addEventListener("click", ({ target }) => {
  const [row, chart] = [target.closest("tr[data-span]"), document.querySelector("#over-time .js-plotly-plot")];
  if (!row || !chart) return;
  const axes = Object.keys(chart.layout).filter((name) => name.startsWith("xaxis"));
  Plotly.relayout(chart, Object.fromEntries(axes.map((axis) => [`${axis}.range`, JSON.parse(row.dataset.span)])));
  chart.scrollIntoView({ block: "center" });
});
</script>""")
"""Shows the span of a row of `span_table` in the chart over time."""


def note(text: str) -> Html:
    return Html(f'<p class="note">{escape(text)}</p>')


def verdict_box(verdict: Verdict) -> Html:
    rows = "".join(
        f'<li data-grade="{grade}"><b>{escape(topic)}</b>'
        f"<i>{'Critical' if topic == DANGER else _GRADE_WORDS[grade]}</i><span>{escape(text)}</span></li>"
        for topic, grade, text in verdict.findings
    )
    first, stop, rest = escape(verdict.headline).partition(". ")
    return Html(f'<section class="verdict"><h2>{first}{stop}<small>{rest}</small></h2><ul>{rows}</ul></section>')


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    rows = "".join(f"<div><dt>{escape(label)}</dt><dd>{escape(text)}</dd></div>" for label, text in pairs)
    return Html(f"<dl>{rows}</dl>" if rows else "")


def span_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], spans: Iterable[tuple[float, float] | None]
) -> Html:
    """A table whose rows each stand for a span on the axis of the chart over time, or for none."""
    lines = []
    for (first, *rest), span in zip(rows, spans, strict=True):
        start = f'<tr data-span="[{span[0]:.9g},{span[1]:.9g}]">' if span else "<tr>"
        lead = f'<button type="button">{escape(first)}</button>' if span else escape(first)
        lines.append(f"{start}<td>{lead}</td>{''.join(f'<td>{escape(text)}</td>' for text in rest)}</tr>")
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in header)
    return Html(
        f'<div class="table spans"><table><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table></div>'
    )


def shares(groups: Iterable[tuple[str, list[tuple[str, float]]]]) -> Html:
    """Small bar charts side by side. Each has a title, and for each bar a label and a share."""
    parts = []
    for title, bars in groups:
        most = max(share for _, share in bars)
        columns = "".join(
            f'<li>{percent(share) if share >= 0.005 else ""}<i style="height:{3 * share / most:.2f}rem"></i>'
            f"{escape(label)}</li>"
            for label, share in bars
        )
        parts.append(f'<div><p class="note">{escape(title)}</p><ul>{columns}</ul></div>')
    return Html(f'<div class="shares">{"".join(parts)}</div>')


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
