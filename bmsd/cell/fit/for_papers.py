"""The papers' own identification, added to a finished fit. Each gives the fit, and a sentence for the user."""

from bmsd.cell.fit.ar_identification import identify_ar_model
from bmsd.cell.fit.fitting import Fit
from bmsd.cell.ocv_polynomial import fit_ocv_polynomial
from bmsd.digits import rounded


def with_ar_model(fit: Fit) -> tuple[Fit, str]:
    found = identify_ar_model(fit.cell, fit.runs)
    model = found.model
    return fit._replace(cell=model.stored_in(fit.cell)), (
        f"AR model, for wrls, wrls-variable, ekf and joint-ekf-ar: {rounded(1000 * model.r_ohm)} mΩ and"
        f" {1000 * model.hysteresis_v:.1f} mV of hysteresis at {model.temperature_c:.0f} °C; off by"
        f" {1000 * found.rms_v:.1f} mV RMS one second ahead, over {found.rows:,} rows."
    )


def with_ocv_polynomial(fit: Fit) -> tuple[Fit, str]:
    found = fit_ocv_polynomial(fit.cell)
    told = f"OCV polynomial, for aukf and ffrls-aukf: off by {1000 * found.rms_v:.1f} mV RMS."
    if not found.rises:
        told += " It falls in places, so one voltage stands for several SOCs: those methods do better without it."
    return fit._replace(cell=found.stored_in(fit.cell)), told
