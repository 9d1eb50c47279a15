"""The comparison of the estimators as one HTML page."""

from pathlib import Path
from typing import Any

from plotly.subplots import make_subplots

from bmsd import pages
from bmsd.estimators.names import NAMES
from bmsd.single_cell.comparison import HEADER, LEGEND, Comparison, setting, table_rows

_INK = "#1c2430"


def write_comparison(path: Path, found: Comparison) -> None:
    parts = [
        *map(pages.paragraph, setting(found)),
        pages.table(HEADER, table_rows(found)),
        pages.paragraph(LEGEND),
        pages.heading("Over time"),
        pages.paragraph("Click a name to hide that method, or double-click to see it alone. Drag to zoom."),
        pages.figure(_plot(found)),
    ]
    pages.write_page(path, f"Estimators compared on {Path(found.record.name).name}", parts)


def _plot(found: Comparison) -> Any:
    record = found.record
    hours = (record.time_s - record.time_s[0]) / 3600
    reference = "median" if record.soc_ref is None else "reference"
    titles = ("SOC, %", f"SOC less the {reference}, points", "Voltage, V", "Current, A")
    plot = make_subplots(len(titles), 1, shared_xaxes=True, vertical_spacing=0.03, row_heights=(3, 4, 1.3, 1.3))
    for score in found.scores:
        soc, place = found.results[score.estimator].soc, NAMES.index(score.estimator)
        colours = len(pages.COLOURS)
        line = {"color": pages.COLOURS[place % colours], "dash": "dot" if place >= colours else "solid", "width": 1.5}
        look = {"name": score.estimator, "legendgroup": score.estimator, "line": line}
        plot.add_scatter(**pages.thinned(hours, 100 * soc), **look, row=1, col=1)
        plot.add_scatter(**pages.thinned(hours, 100 * (soc - found.reference)), **look, showlegend=False, row=2, col=1)
    line = {"color": _INK, "width": 2}
    plot.add_scatter(**pages.thinned(hours, 100 * found.reference), name=reference, line=line, row=1, col=1)
    for row, name, values in ((3, "voltage", record.voltage_v), (4, "current", record.current_a)):
        line = {"color": _INK, "width": 0.8}
        plot.add_scatter(**pages.thinned(hours, values), name=name, line=line, showlegend=False, row=row, col=1)
    for row, title in enumerate(titles, 1):
        plot.update_yaxes(title_text=title, hoverformat=".2f", row=row, col=1)
    plot.update_xaxes(title_text="Hours from the start", row=len(titles), col=1)
    plot.update_traces(mode="lines")
    return plot.update_layout(height=950, legend={"orientation": "v", "x": 1.01, "y": 0.97, "yanchor": "top"})
