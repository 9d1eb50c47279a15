"""Vector's binary logs.

python-can decodes the frames. The file's objects are found here, since its reader ends in silence on a cut file and
can loop for ever on a damaged one.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator

from bmsd.bus.frames import MAX_CHANNELS, Frames, from_rows, message_row
from bmsd.bus.source import Source

MAGIC, OBJECT_MAGIC = b"LOGG", b"LOBJ"
FILE_HEADER = struct.Struct("<4sL8xQ48x")  # magic, its own size, the file's size
OBJECT_HEADER = struct.Struct("<4sHHLL")  # magic, size and version of the header, size and type of the object
CONTAINER_HEADER = struct.Struct("<H6xL4x")  # compression, size unpacked
CONTAINER, STORED, DEFLATED = 10, 0, 2
HEADER_BYTES = {1: 32, 2: 40}
"""The size of an object's header, by its version."""
FRAME_BYTES = {1: 16, 86: 16, 73: 32, 100: 84, 101: 40}
"""The least size of a frame's body, by object type: classic (two kinds), error, CAN FD (two kinds)."""
MAX_OBJECT_BYTES = 16 * 2**20
"""Containers hold 128 kB, or a few MB from some loggers."""
MAX_PADDING = 7
BATCH_FRAMES = 8192


def read_blf(source: Source) -> Iterator[Frames]:
    head = source.peek(FILE_HEADER.size)[: FILE_HEADER.size]
    if len(head) < FILE_HEADER.size:
        raise source.error(f"byte {len(head)}: the BLF file is cut short in its header, and holds no frame")
    header = MAGIC + struct.pack("<L", FILE_HEADER.size) + head[8:]
    batch: list[bytes] = []
    channels: set[str] = set()
    for raw in _frame_objects(source, *FILE_HEADER.unpack(head)[1:]):
        batch.append(raw)
        if len(batch) == BATCH_FRAMES:
            yield _decode(header, batch, source, channels)
            batch = []
    yield _decode(header, batch, source, channels)


class _Objects:
    """Cuts a stream into whole objects. After damage it goes on at the next object's magic."""

    def __init__(self) -> None:
        self.rest = b""
        self.offset = 0
        """Where `rest` starts in the stream."""
        self._lost = False

    def feed(self, data: bytes) -> Iterator[tuple[int, int | None, bytes]]:
        """Each object's offset, type and bytes. The type is None where a damaged stretch begins."""
        data, position = self.rest + data, 0
        while 0 <= (start := data.find(OBJECT_MAGIC, position)) <= len(data) - OBJECT_HEADER.size:
            size, kind = OBJECT_HEADER.unpack_from(data, start)[3:]
            sound = OBJECT_HEADER.size <= size <= MAX_OBJECT_BYTES
            if (start - position > MAX_PADDING or not sound) and not self._lost:
                self._lost = True
                yield self.offset + position, None, b""
            if sound and start + size > len(data):
                position = start
                break
            position = start + (size if sound else len(OBJECT_MAGIC))
            if sound:
                self._lost = False
                yield self.offset + start, kind, data[start:position]
        else:
            position = max(position, len(data) - 2 * OBJECT_HEADER.size)  # enough is kept for the damage to show
        self.rest, self.offset = data[position:], self.offset + position

    def start_afresh(self) -> None:
        self.rest, self._lost = b"", True


def _frame_objects(source: Source, header_bytes: int, stated_bytes: int) -> Iterator[bytes]:
    outer, inner = _Objects(), _Objects()
    outer.start_afresh()  # what comes before the first object is the file's header
    for block in source:
        for offset, kind, raw in outer.feed(block):
            if kind == CONTAINER:
                payload, whole = _unpack(raw)
                yield from _frames_among(inner.feed(payload), source, offset)
                if not whole:
                    too_large = len(payload) == MAX_OBJECT_BYTES
                    why = f"is past the limit of {MAX_OBJECT_BYTES >> 20} MiB" if too_large else "is damaged"
                    source.damaged(f"byte {offset}", f"a block of frames {why}, and skipped")
                    inner.start_afresh()
            else:
                yield from _frames_among([(offset, kind, raw)], source, offset)
                if kind is None:
                    inner.start_afresh()
    size = outer.offset + len(outer.rest)
    if outer.rest.startswith(OBJECT_MAGIC):
        yield from _frames_among(inner.feed(_unpack(outer.rest)[0]), source, outer.offset)
    if max(len(outer.rest), len(inner.rest)) > MAX_PADDING or size < max(stated_bytes - MAX_PADDING, header_bytes):
        source.damaged(f"byte {size}", "the file is cut short; using the frames that are whole")


def _unpack(container: bytes) -> tuple[bytes, bool]:
    """What a container holds, and whether that is all of it. If it is merely cut short, its start is valid."""
    start = OBJECT_HEADER.size + CONTAINER_HEADER.size
    if len(container) < start:
        return b"", False
    method = CONTAINER_HEADER.unpack_from(container, OBJECT_HEADER.size)[0]
    if method != DEFLATED:
        return (container[start:], True) if method == STORED else (b"", False)
    inflater = zlib.decompressobj()
    try:
        return inflater.decompress(container[start:], MAX_OBJECT_BYTES), inflater.eof
    except zlib.error:
        return b"", False


def _frames_among(objects: Iterable[tuple[int, int | None, bytes]], source: Source, offset: int) -> Iterator[bytes]:
    for _, kind, raw in objects:
        if kind in FRAME_BYTES:
            size, version = OBJECT_HEADER.unpack_from(raw)[1:3]
            if size == HEADER_BYTES.get(version) and len(raw) >= size + FRAME_BYTES[kind]:
                yield raw
                continue
        if kind is None or kind in FRAME_BYTES:
            source.damaged(f"byte {offset}", "damaged; going on at the next whole frame")


def _decode(header: bytes, objects: list[bytes], source: Source, channels: set[str]) -> Frames:
    """`channels` holds those met so far, and is added to."""
    import can  # other formats have no need of it

    payload = b"".join(objects)
    size = OBJECT_HEADER.size + CONTAINER_HEADER.size + len(payload)
    container = OBJECT_HEADER.pack(OBJECT_MAGIC, OBJECT_HEADER.size, 1, size, CONTAINER)
    file = io.BytesIO(header + container + CONTAINER_HEADER.pack(STORED, len(payload)) + payload)
    rows = []
    for message in can.BLFReader(file):
        channel = str(int(message.channel) + 1)  # type: ignore[arg-type]  # from 1, as Vector counts
        if channel in channels or len(channels) < MAX_CHANNELS:
            channels.add(channel)
            rows.append(message_row(message, message.timestamp, channel))
        else:
            source.damaged(f"channel {channel}", f"a frame is skipped, as past the limit of {MAX_CHANNELS} channels")
    return from_rows(rows)
