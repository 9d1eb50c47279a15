"""HTML pages that need no other file and no network. Every text that goes in is escaped."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NewType

import numpy as np
import plotly.io
import plotly.offline

from bmsd.arrays import Floats
from bmsd.files import replacing

Html = NewType("Html", str)
"""Markup that is safe to put into a page."""

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""From Okabe and Ito's palette, which colour-blind readers can tell apart."""
MAX_POINTS = 3000
"""For one line: more than a screen can show."""

_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_STYLE = f"""
body {{ font: 16px/1.5 {_FONT}; color: #1c2430; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }}
h1 {{ font-size: 1.6rem; line-height: 1.25; overflow-wrap: anywhere }}
h2 {{ font-size: 1.2rem; margin: 2rem 0 .5rem; break-after: avoid }}
p {{ max-width: 48rem; overflow-wrap: anywhere }}
figure {{ margin: 0; break-inside: avoid }}
.table {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #dde2e8 }}
th {{ vertical-align: bottom; border-bottom-color: #1c2430 }}
th:first-child, td:first-child {{ text-align: left; padding-left: 0; white-space: nowrap }}
"""
_LOOK = {
    "font": {"family": _FONT, "color": "#1c2430", "size": 13},
    "colorway": COLOURS,
    "margin": {"l": 60, "r": 10, "t": 30, "b": 50},
    "xaxis": {"gridcolor": "#e8ecf0", "zerolinecolor": "#b8c0ca", "automargin": True},
    "yaxis": {"gridcolor": "#e8ecf0", "zerolinecolor": "#b8c0ca", "automargin": True},
}


def heading(text: str) -> Html:
    return Html(f"<h2>{html.escape(text)}</h2>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{html.escape(text)}</p>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """The first column is set to the left and the others, as numbers, to the right."""
    head = "".join(f'<th scope="col">{html.escape(text)}</th>' for text in header)
    body = "".join("<tr>" + "".join(f"<td>{html.escape(text)}</td>" for text in row) + "</tr>" for row in rows)
    return Html(f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>')


def plot_text(text: str) -> str:
    """A user's text for a figure's labels, where plotly would read tags and links."""
    return html.escape(text, quote=False)


def thinned(x: Floats, y: Floats, points: int = MAX_POINTS) -> dict[str, Floats]:
    """`x` and `y` for a line of at most so many points, which keeps the lowest and highest of each stretch."""
    if len(x) > points:
        size = -(-2 * len(x) // points)
        stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
        known = np.isfinite(stretches)
        ends = np.where(known, stretches, np.inf).argmin(axis=1), np.where(known, stretches, -np.inf).argmax(axis=1)
        kept = np.unique(np.array(ends) + size * np.arange(len(stretches)))
        x, y = x[kept], y[kept]
    return {"x": x, "y": y}


def figure(plot: Any, height_px: int = 380) -> Html:
    """A plotly figure in the pages' look. Users' text in it must have gone through `plot_text`."""
    plot.layout.template = {"layout": _LOOK}
    markup = plotly.io.to_html(
        plot,
        config={"displaylogo": False, "responsive": True, "showSendToCloud": False},  # that button uploads the data
        include_plotlyjs=False,
        full_html=False,
        default_height=f"{plot.layout.height or height_px}px",
    )
    return Html(f"<figure>{markup}</figure>")


def write_page(path: Path, title: str, parts: Iterable[Html], style: str = "") -> None:
    """`style` is CSS to add to the pages' own."""
    body = "\n".join(parts)
    script = f"<script>{plotly.offline.get_plotlyjs()}</script>" if "<figure>" in body else ""
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}{style}</style>{script}</head>\n"
        f"<body><h1>{html.escape(title)}</h1>\n{body}\n</body></html>\n"
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace").decode())  # a file's name may hold bytes that are no text
