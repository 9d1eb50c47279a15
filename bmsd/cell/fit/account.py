"""A fit in words, in a table, and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

from bmsd import pages
from bmsd.arrays import Floats
from bmsd.cell.fit.findings import errors_of
from bmsd.cell.fit.fitting import Fit
from bmsd.cell.model import Cell
from bmsd.digits import rounded

ERROR_HEADER = ("file", "hours", "°C", "SOC", "RMS error, mV", "largest, mV")
MAX_PLOTTED_FILES = 40


def headline(cell: Cell) -> str:
    return (
        f"{rounded(cell.capacity_ah, 4)} Ah at {cell.capacity_test_c_rate:.2g}C, from {cell.max_voltage_v:.2f} V to"
        f" {cell.min_voltage_v:.2f} V; R0 {rounded(1000 * cell.room_r0_ohm)} mΩ at 25 °C, half full."
    )


def _of_file(fit: Fit, file: int) -> list[Floats]:
    """Time, SOC, temperature, and the measured and the modelled voltage. Empty if nothing of the file was usable."""
    parts = [
        (run.time_s, run.soc, run.temperature_c, run.voltage_v, modelled_v)
        for run, modelled_v in zip(fit.runs, fit.modelled_v, strict=True)
        if run.file == file
    ]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def error_rows(fit: Fit, names: Sequence[str]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for file, name in enumerate(names):
        if not (columns := _of_file(fit, file)):
            rows.append((name, "not used", "", "", "", ""))
            continue
        time_s, soc, temperature_c, *_ = columns
        error_v, weight = errors_of(file, fit.runs, fit.modelled_v)
        rows.append(
            (
                name,
                f"{np.ptp(time_s) / 3600:.1f}",
                f"{np.mean(temperature_c):.0f}",
                f"{max(soc.min(), 0):.2f} to {min(soc.max(), 1):.2f}",
                f"{1000 * np.sqrt(np.average(error_v**2, weights=weight)):.1f}",
                f"{1000 * error_v.max():.0f}",
            )
        )
    return rows


def write_fit_page(path: Path, fit: Fit, names: Sequence[str]) -> None:
    cell = fit.cell
    r0_ohm = cell.linear_ohm[0] + cell.one_c_saturation * cell.saturating_ohm[0]
    parts = [pages.paragraph(headline(cell)), pages.table(ERROR_HEADER, error_rows(fit, names))]
    parts += [pages.heading("What the data could not tell"), *map(pages.paragraph, fit.caveats)]
    parts += [pages.heading("Open-circuit voltage"), _ocv_figure(cell)]
    parts += [pages.heading("Series resistance at 1C"), _table_figure(cell, 1000 * r0_ohm, "mΩ")]
    parts += [pages.heading("The model's error"), _table_figure(cell, 1000 * cell.error_v, "mV, RMS")]
    for file, name in enumerate(names[:MAX_PLOTTED_FILES]):
        if columns := _of_file(fit, file):
            parts += [pages.heading(name), _file_figure(columns[0], columns[3], columns[4])]
    pages.write_page(path, f"Cell model {cell.name}", parts)


def _ocv_figure(cell: Cell) -> pages.Html:
    half_v = np.interp(cell.ocv_soc, cell.soc, cell.hysteresis_v[np.abs(cell.temperature_c - 25).argmin()])
    sides = {"midway": 0, "after a charge": 1, "after a discharge": -1}
    lines = [go.Scatter(x=cell.ocv_soc, y=cell.ocv_v + side * half_v, name=name) for name, side in sides.items()]
    return pages.figure(go.Figure(lines, {"xaxis_title": "SOC", "yaxis_title": "V"}).update_traces(mode="lines"))


def _table_figure(cell: Cell, table: Floats, unit: str) -> pages.Html:
    rows = zip(cell.temperature_c, table, strict=True)
    lines = [go.Scatter(x=cell.soc, y=row, name=f"{celsius:g} °C") for celsius, row in rows]
    layout = {"xaxis_title": "SOC", "yaxis_title": unit, "yaxis_rangemode": "tozero", "showlegend": True}
    return pages.figure(go.Figure(lines, layout))


def _file_figure(time_s: Floats, measured_v: Floats, modelled_v: Floats) -> pages.Html:
    hours = (time_s - time_s[0]) / 3600
    lines = [
        go.Scatter(**pages.thinned(hours, measured_v), name="measured"),
        go.Scatter(**pages.thinned(hours, modelled_v), name="model"),
        go.Scatter(**pages.thinned(hours, 1000 * (measured_v - modelled_v)), name="error", yaxis="y2"),
    ]
    layout = {
        "xaxis": {"title": "hours", "anchor": "y2"},
        "yaxis": {"title": "V", "domain": (0.35, 1)},
        "yaxis2": {"title": "mV", "domain": (0, 0.28)},
    }
    return pages.figure(go.Figure(lines, layout).update_traces(mode="lines", line_width=1), 440)
