"""ASAM MDF 4 files of logged bus frames, as CANedge, Vector and python-can write them. asammdf reads their blocks."""

import contextlib
import gc
import io
import logging
import struct
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from bmsd.bus.formats.text import MAX_TIME_S, excerpt
from bmsd.bus.frames import (
    CLASSIC_BYTES,
    ERROR,
    EXTENDED,
    FD,
    FD_BYTES,
    FD_LENGTHS,
    MAX_EXTENDED_ID,
    MAX_STANDARD_ID,
    NO_FRAMES,
    REMOTE,
    Frames,
    concatenate,
)
from bmsd.bus.imports import reveal_asammdf
from bmsd.bus.source import Source
from bmsd.errors import import_extra
from bmsd.files import os_error

MAGICS = (b"MDF     ", b"UnFinMF ")
FRAME_CHANNELS = {"CAN_DataFrame": 0, "CAN_RemoteFrame": REMOTE, "CAN_ErrorFrame": ERROR}
BATCH_FRAMES = 100_000
HEADER_BLOCK_AT = 64
BLOCK_HEADER = struct.Struct("<4s12xQ")  # kind, count of links
LIST_BLOCKS = (b"##DG", b"##CG", b"##CN", b"##DL", b"##LD", b"##FH", b"##AT", b"##EV", b"##CH", b"##SR")
"""Blocks that form linked lists: the first link of each points to the next of its kind."""
MAX_LINKS = 2**20
UNFINISHED_FLAGS_AT = 60
UNFINISHED_LENGTH_OR_LIST = 0x04 | 0x10
"""Of those flags: the last data block, or the last list of them, is still to be brought up to date."""
NUMBER_FIELDS = ("ID", "IDE", "EDL", "BusChannel", "DLC", "DataLength")
VIRTUAL_CHANNEL = 6
"""The type of a channel that has no bits: its raw value is the record's number."""


def read_mdf(source: Source) -> Iterator[Frames]:
    reveal_asammdf()
    asammdf = import_extra("asammdf", "mf4", f"{source.name}: reading MDF")
    logging.getLogger("asammdf").disabled = True
    with _seekable(source) as path:
        _refuse_endless_lists(source, path)
        with _open(source, asammdf, path) as mdf:
            groups = [
                _group(source, mdf, name, group, index)
                for name in FRAME_CHANNELS
                for group, index in mdf.channels_db.get(name, ())
            ]
            if not groups:
                raise source.error("the MDF file has no CAN_DataFrame channel; log raw frames, not decoded signals")
            yield from _merge(groups)


def _open(source: Source, asammdf: Any, path: Path) -> Any:
    with _hushed():
        try:
            return asammdf.MDF(path, process_bus_logging=False)
        except Exception as error:  # asammdf raises whatever its parsing runs into
            cause = excerpt(str(error).strip().rsplit("\n", 1)[-1].replace(str(path), "it"))
        gc.collect()  # its half-built object fails once more as it is freed
    raise source.error(f"the MDF file is cut or damaged in its structure ({cause}); copy it from the logger again")


@contextlib.contextmanager
def _hushed() -> Iterator[None]:
    """asammdf prints tracebacks, and to standard output, which may be promised to hold JSON alone."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        sys.unraisablehook = hook


def _refuse_endless_lists(source: Source, path: Path) -> None:
    """If damage has turned a linked list of blocks into a loop, asammdf would follow it for ever.

    It never returns from a chain of lists of data blocks either, in a file that was not finalised.
    """
    following: dict[int, int] = {}
    pending, size = [HEADER_BLOCK_AT], path.stat().st_size
    with path.open("rb") as file:
        flags = int.from_bytes(file.read(HEADER_BLOCK_AT)[UNFINISHED_FLAGS_AT:][:2], "little")
        while pending:
            at = pending.pop()
            if at in following or not 0 < at <= size - BLOCK_HEADER.size:
                continue
            file.seek(at)
            kind, count = BLOCK_HEADER.unpack(file.read(BLOCK_HEADER.size))
            count = min(count, MAX_LINKS, (size - file.tell()) // 8) if kind.startswith(b"##") else 0
            links = np.frombuffer(file.read(8 * count), "<u8").tolist()
            following[at] = links[0] if links and kind in LIST_BLOCKS else 0
            pending += links
            if kind == b"##DL" and following[at] and flags & UNFINISHED_LENGTH_OR_LIST:
                raise source.error(
                    "the MDF file was not finalised, and its data lies in a chain of lists, which asammdf cannot"
                    " finalise; finalise it with the logger's own tool, or convert it to another format with that"
                )
    while following:
        at, walked = next(iter(following)), set()
        while at in following:
            walked.add(at)
            at = following.pop(at)
        if at in walked:
            raise source.error(f"byte {at}: the MDF file is damaged, with blocks that link in a ring; copy it again")


@contextlib.contextmanager
def _seekable(source: Source) -> Iterator[Path]:
    if source.is_file and not source.zipped and source.path.suffix.lower() in (".mf4", ".mdf"):
        yield source.path
        source.bytes_read = source.path.stat().st_size
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.mf4")
        try:
            with path.open("wb") as file:
                file.writelines(source)
        except OSError as error:
            raise os_error(path, error, "write") from None
        yield path


def _group(source: Source, mdf: Any, name: str, group: int, index: int) -> Iterator[Frames]:
    def fetch(first: int, count: int) -> Frames:
        with contextlib.suppress(Exception), _hushed():  # as above; the caller finds the records missing
            signal = mdf.get(group=group, index=index, record_offset=first, record_count=count, raw=True)
            fields = _fields(name, signal.samples, mdf.groups[group].channels, first)
            return _frames(name, fields, signal.timestamps + start.replace(tzinfo=start.tzinfo or UTC).timestamp())
        return NO_FRAMES

    start = mdf.header.start_time  # with no zone it is read as UTC, as in every log, and not in this computer's zone
    total = mdf.groups[group].channel_group.cycles_nr
    for first in range(0, total, BATCH_FRAMES):
        count = min(BATCH_FRAMES, total - first)
        frames = fetch(first, count) or fetch(first, count - 1)  # a power cut can leave the last record without data
        sound = frames[np.abs(frames.time_s) < MAX_TIME_S]
        if len(sound):
            yield sound
        if len(sound) < count:
            source.damaged(f"{name} record {first + len(sound) + 1}", "records are cut or damaged, and skipped")
        if not len(frames):
            return


def _fields(name: str, records: Any, channels: list[Any], first: int) -> dict[str, Any]:
    """A CANedge stores no bits for what a group's frames share, and a code for the length: conversions give both."""
    fields = {field.rpartition(".")[2]: records[field] for field in records.dtype.names}
    for channel in channels:
        parent, _, field = channel.name.rpartition(".")
        if parent not in (name, "") or field not in NUMBER_FIELDS:
            continue
        if channel.channel_type == VIRTUAL_CHANNEL:
            fields[field] = np.arange(first, first + len(records))
        if channel.conversion and field in fields:
            values = np.asarray(channel.conversion.convert(fields[field]))
            if values.dtype.kind in "iuf":  # a conversion to text only names the raw values
                fields[field] = values
    return fields


def _frames(name: str, fields: dict[str, Any], time_s: Any) -> Frames:
    zeros = np.zeros(len(time_s), np.uint8)
    word = fields.get("ID", zeros).astype(np.uint32)
    can_id = word & MAX_EXTENDED_ID
    extended = (fields.get("IDE", zeros) != 0) | (word > MAX_STANDARD_ID)
    data = np.zeros((len(time_s), 0), np.uint8) if FRAME_CHANNELS[name] else _byte_rows(fields["DataBytes"])
    length = np.minimum(fields.get("DataLength", _by_code(fields, zeros)), data.shape[1]).astype(np.uint8)
    is_fd = (fields.get("EDL", zeros) != 0) | (length > CLASSIC_BYTES)
    width = FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES
    data = np.pad(data[:, :width], ((0, 0), (0, max(width - data.shape[1], 0)))) * (np.arange(width) < length[:, None])
    numbers, channel = np.unique(fields.get("BusChannel", zeros).astype(np.uint8), return_inverse=True)
    flags = (FRAME_CHANNELS[name] | extended * EXTENDED | is_fd * FD).astype(np.uint8)
    names = tuple(map(str, numbers))
    return Frames(time_s.astype(np.float64), can_id, flags, length, data, channel.astype(np.uint8), names)


def _by_code(fields: dict[str, Any], zeros: Any) -> Any:
    """The lengths that the DLCs stand for. Above 8, those of classic CAN all mean 8 bytes."""
    lengths = np.array(FD_LENGTHS)[fields.get("DLC", zeros).astype(np.uint8) & 0xF]
    return np.where(fields.get("EDL", zeros) != 0, lengths, np.minimum(lengths, CLASSIC_BYTES))


def _byte_rows(column: Any) -> Any:
    """The data may be stored as an array of bytes, a string or one long integer."""
    return np.ascontiguousarray(column).view(np.uint8).reshape(len(column), -1)[:, :FD_BYTES]


def _merge(groups: list[Iterator[Frames]]) -> Iterator[Frames]:
    """The frames of every group in the order of their time, holding one batch of each."""
    held = {group: frames for group in groups if (frames := next(group, None))}
    while held:
        until_s = min(frames.time_s.max() for frames in held.values())
        parts = []
        for group, frames in list(held.items()):
            due = np.maximum.accumulate(frames.time_s) <= until_s
            parts.append(frames[due])
            if rest := frames[~due] or next(group, None):
                held[group] = rest
            else:
                del held[group]
        # By each group's running latest time, so that a group whose clock steps back keeps its own order.
        order_s = np.concatenate([np.maximum.accumulate(part.time_s) for part in parts])
        yield concatenate(parts)[np.argsort(order_s, kind="stable")]
