"""A pack: what it is made of and where its values are found, from its pack file."""

import dataclasses
import itertools
import logging
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from bmsd.bus.frames import MAX_EXTENDED_ID
from bmsd.cell.library import cell_names, load_cell
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError, suggestion
from bmsd.estimators.names import checked_name
from bmsd.files import read_toml
from bmsd.packfile.bundled import bundled_packs
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.limits import Limits, read_limits
from bmsd.packfile.numbering import Shape
from bmsd.packfile.program import BusLayout
from bmsd.packfile.section import Section, as_list
from bmsd.packfile.sources import KINDS, MAX_CELLS, Source, read_sources
from bmsd.readings import BALANCING

log = logging.getLogger(__name__)

FORMAT = 1
MAX_NAME_CHARACTERS = 64
CAPACITY_RANGE_AH = (1e-4, 1e5)
MAX_LAG_S = 60.0
MAX_BLEED_A = 100.0

KEYS = (
    *("format", "name", "dbc", "cell_count", "cell_model", "capacity_ah", "estimator"),
    *("cells_per_module", "sensors_per_module", "sensors_of_cell", "voltage_lag_s", "bleed_current_a"),
    *("channel", "id_offset", "isotp", "signals", "limits"),
)


@dataclass(frozen=True, slots=True)
class PackSpec:
    name: str
    """Safe as it stands in a URL's path and an MQTT topic."""
    cell_count: int
    cell: Cell
    """Scaled to the pack's rated capacity."""
    limits: Limits
    estimator: str | None = None
    """None is the default."""
    channel: str | None = None
    """Frames from any other named channel are not this pack's."""
    voltage_lag_s: float = 0.0
    """How much older a cell's voltage is than the current that arrives with it. Readings do not include it."""
    bleed_current_a: float = 0.0
    has_balancing: bool = False
    """Whether the pack tells which cells are being bled."""
    sensor_count: int = 0
    sensors_of_cell: tuple[tuple[int, ...], ...] = ()
    """For each cell, the temperature sensors to average."""
    layout: BusLayout | TableLayout | None = None
    path: Path | None = None
    """Of its pack file."""

    @property
    def is_table(self) -> bool:
        """Whether its values come as columns, not frames. Its sensors are then known only from `CellTable.spec`."""
        return isinstance(self.layout, TableLayout)


def load_pack(
    name_or_path: str | os.PathLike[str],
    *,
    cell_count: int | None = None,
    cell_model: str | None = None,
    capacity_ah: float | None = None,
    estimator: str | None = None,
    name: str | None = None,
    channel: str | None = None,
    id_offset: int | None = None,
    dbc: Path | None = None,
    base: Path = Path(),
) -> PackSpec:
    """A bundled pack, or the pack file at a path.

    The keywords overrule the file; a `channel` of "" means any. Relative paths among the arguments start from `base`.
    """
    path = find_pack(name_or_path, base)
    table = read_toml(path)
    _check_format(table.get("format", FORMAT), path)
    given = {
        "cell_count": cell_count,
        "capacity_ah": capacity_ah,
        "name": name,
        "id_offset": id_offset,
        "dbc": dbc and str((base / dbc).absolute()),
    }
    top = Section(table | {key: value for key, value in given.items() if value is not None}, str(path), "", KEYS)
    cell = _cell(top, cell_model, base, path.parent)
    shape = _shape(top)
    if "signals" not in top:
        raise top.wrong("signals", "add a [signals] table; `bmsd init` drafts one from a DBC")
    _check_placement(top)
    signals = top.section("signals", [*KINDS] if "dbc" in top else [*KINDS, "time"])
    sources = read_sources(signals)
    estimator = estimator or top.text("estimator")
    spec = PackSpec(
        name=safe_name(top.text("name") or path.stem),
        cell_count=shape.cell_count,
        cell=cell,
        limits=read_limits(table.get("limits", {}), cell.min_voltage_v, cell.max_voltage_v, str(path)),
        estimator=estimator and checked_name(estimator),
        channel=(_channel(top) if channel is None else channel) or None,
        voltage_lag_s=top.number("voltage_lag_s", 0, MAX_LAG_S) or 0.0,
        bleed_current_a=top.number("bleed_current_a", 0, MAX_BLEED_A) or 0.0,
        has_balancing=any(source.kind == BALANCING for source in sources),
        sensors_of_cell=((),) * shape.cell_count,
        path=path,
    )
    if spec.has_balancing and "bleed_current_a" not in top:
        raise top.wrong(
            "bleed_current_a", "signals.balancing needs it: give the amperes that the BMS bleeds from a cell"
        )
    if "dbc" in top:
        return _on_bus(spec, top, path.parent, sources, shape)
    for key in ("isotp", "id_offset", "channel"):
        if key in table:
            raise top.wrong(key, 'it describes CAN frames, but the pack file has no dbc = "FILE"')
    return dataclasses.replace(spec, layout=TableLayout(sources, shape, signals.text("time")))


def find_pack(name_or_path: str | os.PathLike[str], base: Path = Path()) -> Path:
    """The pack file that a user means."""
    packs, text = bundled_packs(), os.fspath(name_or_path)
    if text.strip().casefold() in packs:
        return packs[text.strip().casefold()]
    path = _from(base, text)
    if not os.path.exists(path):
        hint = suggestion(text, packs) or "; `bmsd init` drafts a pack file"
        raise BmsdError(f'the pack "{text}" is neither a file nor bundled ({", ".join(packs)}){hint}')
    if path.suffix.casefold() == ".dbc":
        raise BmsdError(f"{path}: a DBC, where a pack file was expected; `bmsd init --dbc {path}` drafts one")
    return path / "pack.toml" if path.is_dir() else path


def safe_name(name: str) -> str:
    """A pack's name with a hyphen for whatever a URL, an MQTT topic or a file name would have to escape."""
    safe = re.sub(r"[^\w.-]+", "-", unicodedata.normalize("NFC", name))[:MAX_NAME_CHARACTERS].strip("-.") or "pack"
    if safe != name:
        log.info("The pack %r goes by the name %r, which is safe in URLs.", name, safe)
    return safe


def _from(folder: Path, text: str) -> Path:
    """A path as typed, perhaps on Windows."""
    path = folder / os.path.expanduser(text)
    return path if os.path.exists(path) else folder / os.path.expanduser(text.replace("\\", "/"))


def _check_format(version: object, path: Path) -> None:
    if not isinstance(version, int | float):
        raise BmsdError(f"{path}: format is {version!r}; write it as a number without quotes: format = {FORMAT}")
    if version != FORMAT:
        raise BmsdError(
            f"{path}: format is {version!r}, but this bmsd reads pack files of format {FORMAT}; update bmsd"
        )


def _check_placement(top: Section) -> None:
    """A line added at the end of the file lands in its last table."""
    signals = top.get("signals")
    for key in set(KEYS).intersection(signals) if isinstance(signals, dict) else ():
        raise BmsdError(f'{top.file}: signals: unknown key "{key}"; move it above [signals]')


def _cell(top: Section, chosen: str | None, base: Path, folder: Path) -> Cell:
    model = chosen or top.text("cell_model")
    if model is None:
        raise top.wrong("cell_model", f"give the path of a cell file, or one of {', '.join(cell_names())}")
    capacity_ah = top.number("capacity_ah", *CAPACITY_RANGE_AH)
    if capacity_ah is None:
        raise top.wrong("capacity_ah", "give the rated Ah of one series element, with all its parallel cells")
    path = _from(base if chosen else folder, model)
    try:
        is_file = model.casefold() not in cell_names() and os.path.exists(path)
        return load_cell(path if is_file or model.casefold().endswith(".toml") else model).scaled(capacity_ah)
    except BmsdError as error:
        raise error if chosen else BmsdError(f"{top.file}: cell_model: {error}") from None


def _channel(top: Section) -> str | None:
    """Some logs number their channels."""
    return str(top.get("channel")) if type(top.get("channel")) is int else top.text("channel")


def _shape(top: Section) -> Shape:
    cell_count = top.integer("cell_count", 1, MAX_CELLS)
    if cell_count is None:
        raise top.wrong("cell_count", "give the number of cells in series")
    cells = _module_sizes(top, "cells_per_module", cell_count)
    if cells and sum(cells) < cell_count:
        raise top.wrong("cells_per_module", f"that is {sum(cells)} cells, but the pack has {cell_count}")
    cells = cells[: sum(start < cell_count for start in itertools.accumulate(cells[:-1], initial=0))]
    sensors = _module_sizes(top, "sensors_per_module", len(cells))
    if "sensors_per_module" in top and not (0 < len(cells) <= len(sensors) and sum(sensors) > 0):
        raise top.wrong("sensors_per_module", "give it beside cells_per_module, for every module, and not all 0")
    stated = as_list(top.get("sensors_of_cell")) if "sensors_of_cell" in top else []
    if "sensors_of_cell" in top and len(stated) < cell_count:
        raise top.wrong("sensors_of_cell", f"give a sensor, or a list of them, for each of the {cell_count} cells")
    of_cell = tuple(top.integers("sensors_of_cell", own, 0, MAX_CELLS - 1) for own in stated[:cell_count])
    return Shape(top.file, cell_count, cells, sensors[: len(cells)], of_cell)


def _module_sizes(top: Section, key: str, most_modules: int) -> tuple[int, ...]:
    if key not in top:
        return ()
    sizes = top.integers(key, top.get(key), 0, MAX_CELLS)
    return sizes if isinstance(top.get(key), list) else sizes * most_modules


def _on_bus(spec: PackSpec, top: Section, folder: Path, sources: tuple[Source, ...], shape: Shape) -> PackSpec:
    # These load cantools, which a pack with no DBC can do without.
    from bmsd.packfile.assemble import lay_out_bus
    from bmsd.packfile.catalog import load_catalog

    dbcs = [_from(folder, text) for text in top.texts("dbc")]
    for dbc in itertools.filterfalse(os.path.exists, dbcs):
        raise top.wrong("dbc", f"there is no file {dbc}; the path starts from the pack file's folder")
    isotp = as_list(top.get("isotp") or [])
    if not all(isinstance(name, str) for name in isotp):
        raise top.wrong("isotp", "give the names of the DBC's messages that are replies, in quotes")
    id_offset = top.integer("id_offset", -MAX_EXTENDED_ID, MAX_EXTENDED_ID) or 0
    layout, numbering = lay_out_bus(load_catalog(dbcs), sources, shape, isotp, id_offset)
    return dataclasses.replace(
        spec, layout=layout, sensor_count=numbering.sensor_count, sensors_of_cell=numbering.sensors_of_cell
    )
