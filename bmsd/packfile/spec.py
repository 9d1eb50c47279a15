"""A pack: what it is made of and where its values are found, from its pack file."""

import dataclasses
import itertools
import logging
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from bmsd.bus.polling.plan import PollPlan
from bmsd.cell.charge_voltage import charged_to
from bmsd.cell.library import cell_names, load_cell
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError, suggestion
from bmsd.estimators.names import checked_name
from bmsd.files import read_toml
from bmsd.packfile.bundled import bundled_packs
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.limits import Limits, complete_limits
from bmsd.packfile.numbering import Shape
from bmsd.packfile.poll_table import poll_plan
from bmsd.packfile.program import BusLayout, Transport
from bmsd.packfile.schema import PackFile, check_pack_file
from bmsd.packfile.sources import Source
from bmsd.readings import CELL_VOLTAGE, CURRENT
from bmsd.validation import shown

log = logging.getLogger(__name__)

MAX_NAME_CHARACTERS = 64
_KEYS_OF_A_BUS = ("isotp", "id_offset", "channel", "j1939", "source_address", "poll")
_KEYS_OF_CELLS = ("cells_per_module", "sensors_per_module", "sensors_of_cell")

STAND_INS = ("mean", "lowest", "highest")
MEAN, LOWEST, HIGHEST = range(len(STAND_INS))
"""The cells that are followed in a pack that does not tell each of its own."""


@dataclass(frozen=True, slots=True)
class PackSpec:
    name: str
    """Safe as it stands in a URL's path and an MQTT topic."""
    cell_count: int
    """The cells that have a filter: the pack's own, or its stand-ins. For those in series, see `series_count`."""
    cell: Cell
    """Scaled to the pack's rated capacity."""
    limits: Limits
    estimator: str | None = None
    """None is the default."""
    learn: bool = True
    """Whether `cell` may be replaced by a model that is learned from the pack's use."""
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
    poll: PollPlan | None = None
    """What `run --poll` asks it."""
    path: Path | None = None
    """The pack file."""
    kinds: frozenset[int] = frozenset((CURRENT, CELL_VOLTAGE))
    """The kinds of reading that its pack file names."""
    stands_for: int | None = None
    """The number of cells in series, if the pack does not tell each cell's voltage."""

    @property
    def has_current(self) -> bool:
        return CURRENT in self.kinds

    @property
    def series_count(self) -> int:
        return self.stands_for or self.cell_count

    @property
    def stand_ins(self) -> tuple[str, ...]:
        """The names of the cells that are followed, or none if they are the pack's own."""
        return STAND_INS[: self.cell_count] if self.stands_for else ()

    @property
    def channels(self) -> tuple[str, ...]:
        """The buses that its signals name, if they do."""
        return self.layout.channels if isinstance(self.layout, BusLayout) else ()

    @property
    def is_j1939(self) -> bool:
        return isinstance(self.layout, BusLayout) and self.layout.transport.j1939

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
    full_voltage_v: float | None = None,
    estimator: str | None = None,
    learn: bool | None = None,
    name: str | None = None,
    channel: str | None = None,
    id_offset: int | None = None,
    source_address: int | None = None,
    dbc: Path | None = None,
    base: Path = Path(),
) -> PackSpec:
    """A bundled pack, or the pack file at a path.

    The keywords overrule the file; a `channel` of "" means any. Relative paths among the arguments start from `base`.
    """
    path = find_pack(name_or_path, base)
    content = read_toml(path)
    given = {
        "cell_count": cell_count,
        "cell_model": cell_model or None,
        "capacity_ah": capacity_ah,
        "full_voltage_v": full_voltage_v,
        "estimator": estimator or None,
        "learn": learn,
        "name": name,
        "id_offset": id_offset,
        "source_address": source_address,
        "dbc": dbc and str((base / dbc).absolute()),
    }
    overruled = content | {key: value for key, value in given.items() if value is not None}
    file = check_pack_file(overruled, str(path))
    cell = _cell(file.cell_model, base if cell_model else path.parent, None if cell_model else path)
    cell = cell.scaled(file.capacity_ah)
    if file.full_voltage_v is not None:
        try:
            cell = charged_to(cell, file.full_voltage_v)
        except BmsdError as error:
            raise BmsdError(f"{path}: {error}") from None
    shape = _shape(file, str(path)) if file.signals.cell_voltage else _shape_of_stand_ins(file, str(path))
    sources = file.signals.sources(str(path))
    if file.signals.balancing and file.bleed_current_a is None:
        raise BmsdError(
            f"{path}: bleed_current_a is missing; signals.balancing needs it: give the amperes that the BMS bleeds"
            " from a cell"
        )
    spec = PackSpec(
        name=safe_name(file.name or path.stem),
        cell_count=shape.cell_count,
        cell=cell,
        limits=complete_limits(file.given_limits(), cell, str(path)),
        estimator=file.estimator and checked_name(file.estimator),
        learn=file.learn,
        channel=(file.channel if channel is None else channel) or None,
        voltage_lag_s=file.voltage_lag_s,
        bleed_current_a=file.bleed_current_a or 0.0,
        has_balancing=bool(file.signals.balancing),
        sensors_of_cell=((),) * shape.cell_count,
        path=path,
        kinds=frozenset(source.kind for source in sources),
        stands_for=None if file.signals.cell_voltage else file.cell_count,
    )
    if file.dbc:
        return _on_bus(spec, file, path, _with_channels(sources, spec.channel, channel == ""), shape)
    for key in filter(content.__contains__, _KEYS_OF_A_BUS):
        raise _wrong(str(path), key, content[key], 'it describes CAN frames, but the pack file has no dbc = "FILE"')
    return dataclasses.replace(spec, layout=TableLayout(sources, shape, file.signals.time))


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


def _wrong(where: str, key: str, value: object, remedy: str) -> BmsdError:
    """For a value that is sound by itself, but does not fit the rest of the file."""
    return BmsdError(f"{where}: {key} is {shown(value)}; {remedy}")


def _cell(model: str, folder: Path, named_in: Path | None) -> Cell:
    """A cell of the library, or a cell file whose path starts from `folder`."""
    path = _from(folder, model)
    try:
        is_file = model.casefold() not in cell_names() and os.path.exists(path)
        return load_cell(path if is_file or model.casefold().endswith(".toml") else model)
    except BmsdError as error:
        raise BmsdError(f"{named_in}: cell_model: {error}") if named_in else error from None


def _shape(file: PackFile, where: str) -> Shape:
    count = file.cell_count
    cells = _module_sizes(file.cells_per_module, count)
    if cells and sum(cells) < count:
        remedy = f"that is {sum(cells)} cells, but the pack has {count}"
        raise _wrong(where, "cells_per_module", file.cells_per_module, remedy)
    # A lowered cell_count leaves the last modules out.
    cells = cells[: sum(start < count for start in itertools.accumulate(cells[:-1], initial=0))]
    sensors = _module_sizes(file.sensors_per_module or [], len(cells))
    if file.sensors_per_module is not None and not (0 < len(cells) <= len(sensors) and sum(sensors) > 0):
        remedy = "give it beside cells_per_module, for every module, and not all 0"
        raise _wrong(where, "sensors_per_module", file.sensors_per_module, remedy)
    stated = file.sensors_of_cell
    if stated is not None and len(stated) < count:
        raise BmsdError(
            f"{where}: sensors_of_cell covers {len(stated)} of the {count} cells; give a sensor, or a list of them,"
            " for each cell"
        )
    return Shape(where, count, cells, sensors[: len(cells)], tuple(map(tuple, (stated or [])[:count])))


def _shape_of_stand_ins(file: PackFile, where: str) -> Shape:
    for key in filter(file.model_fields_set.__contains__, _KEYS_OF_CELLS):
        raise _wrong(where, key, getattr(file, key), "it needs signals.cell_voltage, which this pack lacks; remove it")
    return Shape(where, len(STAND_INS) if file.signals.min_cell_voltage else 1)


def _module_sizes(sizes: int | list[int], most_modules: int) -> tuple[int, ...]:
    return tuple(sizes) if isinstance(sizes, list) else (sizes,) * most_modules


def _with_channels(sources: tuple[Source, ...], default: str | None, any_channel: bool) -> tuple[Source, ...]:
    """Either no source names its channel, or all do."""
    if any_channel or not any(source.channel for source in sources):
        return tuple(dataclasses.replace(source, channel=None) for source in sources)
    for source in sources:
        if not (source.channel or default):
            raise BmsdError(
                f'{source.where}: other signals name their channel, so this one needs one too; add channel = "NAME"'
                " to it, or above [signals] for all that name none"
            )
    return tuple(dataclasses.replace(source, channel=source.channel or default) for source in sources)


def _on_bus(spec: PackSpec, file: PackFile, path: Path, sources: tuple[Source, ...], shape: Shape) -> PackSpec:
    # These load cantools, which a pack with no DBC can do without.
    from bmsd.packfile.assemble import lay_out_bus
    from bmsd.packfile.catalog import load_catalog

    if file.signals.time is not None:
        raise BmsdError(f"{path}: signals: time names a column of a table, but CAN frames carry their own; remove it")
    dbcs = [_from(path.parent, text) for text in file.dbc]
    for dbc in itertools.filterfalse(os.path.exists, dbcs):
        raise BmsdError(f"{path}: dbc: there is no file {dbc}; the path starts from the pack file's folder")
    if file.source_address is not None and not file.j1939:
        raise _wrong(str(path), "source_address", file.source_address, "only J1939 has one; add j1939 = true")
    isotp = {table.message: table.address for table in file.isotp}
    transport = Transport(isotp, file.id_offset, file.j1939, file.source_address)
    layout, numbering = lay_out_bus(load_catalog(dbcs), sources, shape, transport)
    return dataclasses.replace(
        spec,
        layout=layout,
        poll=poll_plan(file.poll, layout, str(path)),
        channel=None if layout.channels else spec.channel,
        sensor_count=numbering.sensor_count,
        sensors_of_cell=numbering.sensors_of_cell,
    )
