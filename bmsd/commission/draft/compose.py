"""The whole draft, and the optional signals in it."""

from collections.abc import Iterator

import numpy as np

from bmsd.commission.draft.candidate import Evidence
from bmsd.commission.draft.cells import MIN_SCORE, Run, Voltages, cell_settings, choose_cells, temperature_settings
from bmsd.commission.draft.chemistry import tell_chemistry
from bmsd.commission.draft.current import choose_current
from bmsd.commission.draft.extent import usual_values
from bmsd.commission.draft.stand_ins import choose_stand_ins
from bmsd.commission.draft.text import Draft, Setting, sources_toml, texts_toml
from bmsd.commission.draft.transport import transport_settings
from bmsd.commission.survey.findings import COUNT_TOLERANCE
from bmsd.errors import BmsdError
from bmsd.files import toml_string
from bmsd.packfile.schema import FORMAT
from bmsd.readings import BALANCING, BMS_SOC, BMS_SOH, CELL_VOLTAGE, ODOMETER, PACK_VOLTAGE

LIKE_THE_SUM = 0.35  # a signal named as the pack voltage, at most this share under the cells' sum, is shown as a doubt


def draft_pack(
    evidence: Evidence, name: str, dbcs: list[str], capacity_ah: float, cell_count: int | None, cell_model: str | None
) -> Draft:
    """`dbcs` and `cell_model` are written as they are given."""
    cells, counts, voltages = _voltages(evidence, cell_count)
    sensors, temperature = temperature_settings(evidence, cells)
    current = choose_current(evidence, cells.found, capacity_ah)
    if time := evidence.settle_time(current.readings, capacity_ah):
        cells = _voltages(evidence, cell_count).run
        current = choose_current(evidence, cells.found, capacity_ah)
    model = Setting("cell_model", toml_string(cell_model or ""))
    if cell_model is None:
        chemistry = tell_chemistry(cells.found.readings, current.readings, capacity_ah)
        model.value = toml_string(chemistry.model)
        (model.notes if chemistry.sure else model.doubts).append(chemistry.reason)
    balancing = list(_balancing(evidence, cells)) if voltages[0].key == "cell_voltage" else []
    bleed = [Setting("bleed_current_a", "0.1", active=False)] if balancing else []
    head = [Setting("format", str(FORMAT)), Setting("name", toml_string(name))]
    head += [Setting("dbc", texts_toml(dbcs) if dbcs[1:] else toml_string(dbcs[0]))] if dbcs else []
    head += transport_settings(evidence.transport)
    settings = [*head, Setting("capacity_ah", repr(capacity_ah)), *counts, *sensors, model, *current.lag, *bleed]
    optional = [*_shown_only(evidence), *balancing]
    return Draft(evidence.origin, settings, [*filter(None, [time]), *voltages, temperature, current.signal, *optional])


def _voltages(evidence: Evidence, cell_count: int | None) -> Voltages:
    try:
        cells = choose_cells(evidence)
    except BmsdError:
        # A DBC's cells that a log lacks may only need polling. The error says so, unless there are extremes.
        found = choose_stand_ins(evidence, cell_count)
        has_cells = any(candidate.score >= MIN_SCORE for candidate in evidence.candidates(CELL_VOLTAGE))
        if found is None or (has_cells and len(found.signals) == 1):
            raise
        return found
    counts, cell_voltage = cell_settings(evidence, cells, cell_count)
    return Voltages(cells, counts, [cell_voltage, *_pack_voltage(evidence, cells)])


def _pack_voltage(evidence: Evidence, cells: Run) -> Iterator[Setting]:
    candidates = evidence.candidates(PACK_VOLTAGE)
    if not evidence.has_data or cells.extent is None:
        for candidate in candidates[:1] if candidates and candidates[0].score >= MIN_SCORE else ():
            yield Setting(
                "pack_voltage", sources_toml([candidate.source]), ["Optional. Chosen by its name alone."], active=False
            )
        return
    count, cell_v = len(cells.extent.live), float(np.nanmedian(usual_values(cells.found)))
    implied = {}
    for candidate in candidates:
        values = evidence.read(candidate)["value"]
        if (values > 0).any():
            implied[candidate] = float(np.median(values[values > 0])) / cell_v
    for candidate, cells_implied in implied.items():
        if abs(cells_implied / count - 1) < COUNT_TOLERANCE:
            yield Setting("pack_voltage", sources_toml([candidate.source]), ["It agrees with the sum of the cells."])
            return
    for candidate, cells_implied in implied.items():
        if candidate.score >= MIN_SCORE and cells_implied / count > 1 - LIKE_THE_SUM:
            doubt = (
                f"This is the voltage of {cells_implied:.1f} cells, not of {count}: see whether cells are missing, or"
                " whether some frames hold another value in this place."
            )
            yield Setting("pack_voltage", sources_toml([candidate.source]), doubts=[doubt], active=False)
            return


def _shown_only(evidence: Evidence) -> Iterator[Setting]:
    for key, kind, most in (("bms_soc", BMS_SOC, 1.0), ("bms_soh", BMS_SOH, 1.2), ("odometer", ODOMETER, np.inf)):
        for candidate in evidence.candidates(kind):
            values = evidence.read(candidate)["value"]
            sound = 2 * ((values > 0) & (values <= most)).sum() > len(values)
            if candidate.score >= MIN_SCORE and (sound or not evidence.has_data):
                setting = Setting(
                    key, sources_toml([candidate.source]), ["Shown beside bmsd's figures, and never used."]
                )
                setting.doubts += ['It has no unit: write "mi" if it counts miles.'] * (candidate.source.unit == "km")
                yield setting
                break


def _balancing(evidence: Evidence, cells: Run) -> Iterator[Setting]:
    count = len(cells.extent.live) if cells.extent else 0
    for candidate in evidence.candidates(BALANCING):
        if candidate.places is None or candidate.room >= max(count, 2):
            note = (
                "Optional: the cells that are being bled. To use it, also set bleed_current_a from the BMS's data"
                " sheet."
            )
            yield Setting("balancing", sources_toml([candidate.source]), [note], active=False)
            return
