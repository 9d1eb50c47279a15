"""Evidence from a daemon's state folder, which is only read."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np

from bmsd.errors import BmsdError, suggestion
from bmsd.life_documents import lifetime_document
from bmsd.monitor.checkpoint import series_count, upgraded
from bmsd.monitor.monitor import Monitor
from bmsd.monitor.stand_ins import outward
from bmsd.monitor.viewer import recounted
from bmsd.packfile.spec import load_pack, safe_name
from bmsd.report.evidence import Evidence, cells_of
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.episode import joined
from bmsd.snapshot.pack import FAULTY, Snapshot
from bmsd.store import Archive
from bmsd.store.history import Query

log = logging.getLogger(__name__)

OTHER_MODEL = (
    "The state was learned with another cell model than the one given for this report, so the state of charge is "
    "less certain and resistances cannot be compared; give the --cell-model that the daemon had."
)


def from_state(state_dir: Path, pack: str, name: str | None, cell_model: str | None) -> Evidence:
    """The number of cells and the rating are those that the daemon ran with, whatever the pack file says."""
    archive = Archive(state_dir)
    name = _choose(state_dir, archive.packs(), name, load_pack(pack, cell_model=cell_model).name)
    saved = archive.saved(name) or {}
    try:
        count, rated_ah = series_count(saved), float(saved["cell"]["capacity_ah"])
        spec = load_pack(pack, cell_count=count, cell_model=cell_model, capacity_ah=rated_ah, name=name)
        monitor = Monitor(spec)
        monitor.restore(saved)
        end = outward(_as_it_was_saved(monitor.snapshot().basis, upgraded(saved)))
    except BmsdError as error:
        raise BmsdError(f'{state_dir}: the state of pack "{name}" cannot be used: {error}') from None
    except (LookupError, TypeError, ValueError):
        raise BmsdError(f'{state_dir}: the state of pack "{name}" is damaged or from a newer bmsd; upgrade') from None
    if np.isnan(end.time_s):
        raise BmsdError(f'{state_dir}: pack "{name}" has never been heard; let the daemon listen to it first')
    warnings = () if saved["cell"]["digest"] == spec.cell.digest else (OTHER_MODEL,)
    for warning in warnings:
        log.warning(warning)
    history, past = archive.history(name, Query()), tuple(archive.past_alarms(name))
    use, leaks = monitor.use(), monitor.leaks()
    episodes = tuple(joined(archive.episodes(name), use.episodes))
    lifetime = lifetime_document(end, use.tally, leaks)
    return Evidence("the state that bmsd has kept", end, history, past, *leaks, None, warnings, episodes, lifetime)


def _choose(state_dir: Path, names: list[str], wanted: str | None, of_pack_file: str) -> str:
    if not names:
        raise BmsdError(f"{state_dir}: holds no pack's state yet; a daemon saves it within a minute of hearing a pack")
    name = safe_name(wanted) if wanted else of_pack_file
    if name in names:
        return name
    if not wanted and len(names) == 1:
        return names[0]
    hint = suggestion(name, names) or "; choose one with --name"
    raise BmsdError(f'{state_dir}: holds no pack "{name}", but {", ".join(names)}{hint}')


def _as_it_was_saved(restored: Snapshot, saved: dict[str, Any]) -> Snapshot:
    """Put back what a report must show, and a restored monitor lacks.

    That is the sensor alarms, and the temperatures of a table, whose sensors are known only from its columns.
    """
    alarms = [Alarm(**fields) for fields in saved["alarms"]]
    temperature_c = np.array(saved["diagnostics"]["temperature_c"], float)
    status = restored.cells.status.copy()
    status[cells_of(alarm for alarm in alarms if alarm.kind == "voltage_sensor")] = FAULTY
    cells = dataclasses.replace(restored.cells, status=status, temperature_c=temperature_c)
    return recounted(dataclasses.replace(restored, cells=cells, alarms=tuple(alarms)))
