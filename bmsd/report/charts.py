"""The report's charts. They hold only numbers, so no user's text needs escaping."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from bmsd import pages
from bmsd.analytics.learned import Curve
from bmsd.arrays import Floats
from bmsd.pages import Html
from bmsd.report import markup
from bmsd.report.evidence import Evidence
from bmsd.report.judgement import Judgement
from bmsd.report.words import SIGMAS, date, is_date

BLUE, ORANGE = pages.COLOURS[:2]
GREY = "#586474"
BAND = "rgba(0, 114, 178, 0.18)"
PANEL_PX = 150
"""Five panels and their heading fit on a printed page."""
CURVE_PX = 200
SPAN_MARGIN = 0.05
_TIME_UNITS = ((86_400.0, "Days"), (3600.0, "Hours"), (60.0, "Minutes"), (1.0, "Seconds"))


class _Panel(NamedTuple):
    title: str
    """It cannot wrap, so it must fit a phone. Explanations go into the caption."""
    traces: Sequence[Any]
    least_reach: float = 0.0
    """For bars: the axis shows at least this much each way, so that small differences look small."""


def over_time(evidence: Evidence, judgement: Judgement) -> Html:
    """Empty if there is no history."""
    time_s, pack = evidence.history.time_s, evidence.history.pack
    if len(time_s) < 2:
        return Html("")
    unit_s, unit = _time_unit(evidence)
    breaks = evidence.gaps_s.nonzero()[0] + 1
    x = np.insert((time_s - time_s[0]) / unit_s, breaks, np.nan)

    def line(y: Floats, name: str, colour: str = BLUE, dash: str = "solid") -> Any:
        look = {"color": colour, "width": 1.4, "dash": dash}
        return go.Scatter(x=x, y=np.insert(y, breaks, np.nan), name=name, mode="lines", line=look)

    def banded(y: Floats, std: Floats, name: str, most: float = np.inf) -> list[Any]:
        edges = (np.insert((y + sign * SIGMAS * std).clip(0, most), breaks, np.nan) for sign in (-1, 1))
        return [_band(x, *edges), line(y, name)]

    def spread(highest: Floats, lowest: Floats) -> list[Any]:
        return [line(highest, "highest"), line(lowest, "lowest", ORANGE)]

    # A point's peaks may not cover every cell, and its present values not every moment. Together they do.
    highest_v = np.fmax(pack["highest_cell_voltage_v"], pack["max_cell_voltage_v"])
    lowest_v = np.fmin(pack["lowest_cell_voltage_v"], pack["min_cell_voltage_v"])
    hottest_c = np.fmax(pack["highest_temperature_c"], pack["max_temperature_c"])
    peaks_a = (np.insert(peak_a, breaks, np.nan) for peak_a in (-pack["peak_charge_a"], pack["peak_discharge_a"]))
    caption = "The shading is an estimate’s band, and the reach of the current’s peaks between two points."
    if np.isfinite(pack["bms_soc"]).any():
        caption += " The dotted line is the pack’s own gauge."
    soc = banded(100 * pack["soc"], 100 * pack["soc_std"], "estimate", most=100)
    panels = [
        _Panel("<b>State of charge</b>, %", [*soc, line(100 * pack["bms_soc"], "BMS", GREY, "dot")]),
        _Panel("<b>Highest and lowest cell</b>, V", spread(highest_v, lowest_v)),
        _Panel("<b>Current</b>, A, positive on discharge", [_band(x, *peaks_a), line(pack["current_a"], "current")]),
        _Panel("<b>Highest and lowest temperature</b>, °C", spread(hottest_c, pack["min_temperature_c"])),
    ]
    if not judgement.why_no_capacity:
        title = "<b>Estimate of capacity</b>, Ah"
        caption += " The estimate of capacity starts from the rating: its first move is learning, not wear."
        panels.insert(1, _Panel(title, banded(pack["capacity_ah"], pack["capacity_std_ah"], "estimate")))
    start = f"the start, {date(time_s[0])}" if is_date(time_s[0]) else "the start"
    return Html(f'<div id="over-time">{_stack(panels, f"{unit} from {start}", caption)}</div>')


def _time_unit(evidence: Evidence) -> tuple[float, str]:
    return next((pair for pair in _TIME_UNITS if evidence.span_s >= 2 * pair[0]), _TIME_UNITS[-1])


def span_on_axis(evidence: Evidence, start_s: float, end_s: float) -> tuple[float, float] | None:
    """Where `over_time` has a span, with the points just outside it. None if the history does not reach it."""
    time_s = evidence.history.time_s
    if len(time_s) < 2 or end_s < time_s[0]:
        return None
    margin_s = max(SPAN_MARGIN * (end_s - start_s), evidence.history.step_s)
    low, high = (np.array([start_s - margin_s, end_s + margin_s]) - time_s[0]) / _time_unit(evidence)[0]
    return float(low), float(high)


def weaknesses(evidence: Evidence, judgement: Judgement) -> Html:
    """Empty if the cells could not be compared."""
    kinds = (
        ("<b>Resistance</b> against the median, %", judgement.resistance, 100),
        ("<b>Capacity</b> against the median, %", judgement.capacity, -100),
        ("<b>Self-discharge</b> over the median, % a day", judgement.leak, 100),
    )
    panels = []
    for title, comparison, scale in kinds:
        if not comparison.why_not:
            bars = _bars(scale * comparison.worse_by, [*comparison.weak, *comparison.suspect])
            ends = [-0.5, len(evidence.end.cells) - 0.5]
            look = {"color": GREY, "width": 1, "dash": "dot"}
            limit = go.Scatter(
                x=ends, y=[scale * comparison.detection_limit] * 2, mode="lines", line=look, hoverinfo="skip"
            )
            panels.append(_Panel(title, [bars, limit]))
    return _stack(panels, "Cell", "Past the dotted line, a cell stands out.", whole_numbers=len(evidence.end.cells))


def imbalance(evidence: Evidence) -> Html:
    end = evidence.end
    soc = 100 * np.where(end.counted, end.cells.soc, np.nan)
    title = "<b>State of charge</b> against the median, points"
    panel = _Panel(title, [_bars(soc - np.nanmedian(soc), [])], 100 * end.spec.limits.max_imbalance / 2)
    return _stack([panel], "Cell", "At the end of the data.", whole_numbers=len(soc))


def open_circuit(curve: Curve) -> Html:
    x, middle_v = 100 * curve.soc, curve.named_v if curve.learned_v is None else curve.learned_v
    traces = [
        _band(x, middle_v - SIGMAS * curve.std_v, middle_v + SIGMAS * curve.std_v),
        go.Scatter(x=x, y=curve.named_v, name="named", mode="lines", line={"color": ORANGE, "dash": "dash"}),
    ]
    caption = "The dashed line is the cell model that was named, and the shading is its band."
    if curve.learned_v is not None:
        traces.append(go.Scatter(x=x, y=curve.learned_v, name="learned", mode="lines", line={"color": BLUE}))
        caption = "The solid line and its band are what was learned. The dashed line is the cell model that was named."
    panel = _Panel("<b>Open-circuit voltage</b>, V", traces)
    return _stack([panel], "State of charge, %", caption, panel_px=CURVE_PX)


def _bars(values: Floats, marked: list[int]) -> Any:
    colours = [ORANGE if cell in marked else BLUE for cell in range(len(values))]
    marker = {"color": colours, "line": {"width": 0}}
    return go.Bar(y=values, marker=marker, hovertemplate="cell %{x}: %{y:+.2f}<extra></extra>")


def _band(x: Floats, low: Floats, high: Floats) -> Any:
    """The shaded band, as one closed outline for each stretch without a gap."""
    known = np.isfinite(x + low + high)
    runs = [run[known[run]] for run in np.split(np.arange(len(x)), (~known).nonzero()[0])]
    xs = np.concatenate([[*x[run], *x[run[::-1]], np.nan] for run in runs])
    ys = np.concatenate([[*high[run], *low[run[::-1]], np.nan] for run in runs])
    return go.Scatter(x=xs, y=ys, mode="lines", fill="toself", fillcolor=BAND, line={"width": 0}, hoverinfo="skip")


def _stack(panels: list[_Panel], x_title: str, caption: str, whole_numbers: int = 0, panel_px: int = PANEL_PX) -> Html:
    """Stack the panels that have values. If the x axis is cells, `whole_numbers` is their count."""
    panels = [panel for panel in panels if any(np.isfinite(trace.y).any() for trace in panel.traces)]
    if not panels:
        return Html("")
    titles = [panel.title for panel in panels]
    plot = make_subplots(len(panels), 1, shared_xaxes=True, vertical_spacing=0.26 / len(panels), subplot_titles=titles)
    for row, panel in enumerate(panels, 1):
        plot.add_traces(list(panel.traces), rows=row, cols=1)
        if panel.least_reach:
            plot.update_yaxes(autorangeoptions={"include": [-panel.least_reach, panel.least_reach]}, row=row, col=1)
    plot.update_annotations(x=0, xanchor="left", xshift=-44, yshift=3, font={"size": 12})
    plot.update_xaxes(showgrid=not whole_numbers, zeroline=False, tickfont={"size": 11})
    plot.update_yaxes(nticks=6, tickfont={"size": 11}, hoverformat=".4~g", ticklabelstandoff=4)
    plot.update_xaxes(title={"text": x_title, "font": {"size": 12}, "standoff": 6}, row=len(panels), col=1)
    if whole_numbers:
        plot.update_xaxes(range=[-0.5, whole_numbers - 0.5], dtick=1 if whole_numbers <= 24 else None)
    margin = {"l": 44, "r": 8, "t": 26, "b": 42}
    plot.update_layout(
        height=panel_px * len(panels) + 40, showlegend=False, margin=margin, modebar={"remove": ["lasso", "select"]}
    )
    return markup.together(pages.figure(plot), markup.note(caption))
