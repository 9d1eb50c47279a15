"""Writing frames as a candump log."""

import errno
import gzip
import io
import logging
import os
import re
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from bmsd.bus.frames import CLASSIC_BYTES, ERROR, EXTENDED, FD, REMOTE, Frames, concatenate
from bmsd.bus.source import Source
from bmsd.errors import BmsdError
from bmsd.files import os_error, replacing

log = logging.getLogger(__name__)

WRITE_EVERY_S = 2.0
"""A crash loses at most this much; writing more often would wear an SD card and compress worse."""
MAX_WAITING_FRAMES = 1_000_000
"""Two minutes of a saturated bus. A disk that stalls for longer costs frames in the log, not memory."""
STOP_WAIT_S = 10.0
"""How long a stop waits for a disk that has stalled, or for a pipe whose reader has."""
GZIP_LEVEL = 4
"""Within a tenth of the size of level 9 on CAN logs, at a fraction of its time."""
ERROR_ID_BIT = 0x20000000


def candump_text(frames: Frames) -> str:
    """The lines that `candump -l` would write."""
    words = {name: re.sub(r"[^!-~]", "_", name) or "can0" for name in frames.channel_names}
    lines = []
    for time_s, can_id, flags, data, channel in frames.rows():
        if flags & ERROR:
            frame = f"{can_id | ERROR_ID_BIT:08X}#{data[:CLASSIC_BYTES].hex().upper()}"
        else:
            mark = "#R" if flags & REMOTE else "##0" if flags & FD or len(data) > CLASSIC_BYTES else "#"
            frame = f"{can_id:0{8 if flags & EXTENDED else 3}X}{mark}{data.hex().upper()}"
        lines.append(f"({time_s:.6f}) {words[channel]} {frame}\n")
    return "".join(lines)


def _is_zipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _encode(text: str, path: Path) -> bytes:
    """Each piece of a gzipped log is a gzip member of its own, so a power cut spoils only the last."""
    data = text.encode("ascii")
    return gzip.compress(data, GZIP_LEVEL, mtime=0) if _is_zipped(path) else data


def write_log(path: Path, batches: Iterable[Frames]) -> None:
    """Write a whole log, gzipped if its name ends in .gz. What was at the path stays until it is whole."""
    with replacing(path) as file:
        for frames in batches:
            file.buffer.write(_encode(candump_text(frames), path))


class Recorder:
    """Appends to a log from a thread of its own. A full or slow disk costs frames in the log and nothing else."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        """Why the last write failed."""
        self.dropped = 0
        """Frames that are missing from the log."""
        _refuse_other_content(path)
        self._file: io.FileIO | None = None
        try:
            self._file = None if path.is_fifo() and os.access(path, os.W_OK) else io.FileIO(path, "a")
            self._mid_line = _ends_mid_line(path)
        except OSError as error:
            raise os_error(path, error, "write") from None
        self._waiting: list[Frames] = []
        self._waiting_count = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, frames: Frames) -> None:
        """Hand frames over. Never waits for the disk."""
        with self._lock:
            if self._waiting_count >= MAX_WAITING_FRAMES:
                self.dropped += len(frames)
            elif len(frames):
                self._waiting.append(frames)
                self._waiting_count += len(frames)

    def close(self) -> None:
        """Write what is waiting, and end."""
        self._closing.set()
        self._thread.join(STOP_WAIT_S)
        if self._thread.is_alive():
            log.warning("%s: it has taken nothing for %g s, so the last frames are not in it", self.path, STOP_WAIT_S)

    def _run(self) -> None:
        while not self._closing.wait(WRITE_EVERY_S):
            self._write_waiting()
        self._write_waiting()
        if self._file:
            self._file.close()

    def _write_waiting(self) -> None:
        with self._lock:
            batches, self._waiting, self._waiting_count = self._waiting, [], 0
        if not batches:
            return
        frames = concatenate(batches)
        data = memoryview(_encode("\n" * self._mid_line + candump_text(frames), self.path))
        try:
            self._file = self._file or _open_pipe(self.path)
            while data:
                data = data[self._file.write(data) :]
                self._mid_line = bool(data)
        except OSError as error:
            unread = error.errno in (errno.ENXIO, errno.EPIPE) and self.path.is_fifo()
            why = "no program reads this pipe" if unread else error.strerror
            if self.problem is None:
                log.warning("%s: cannot record: %s; monitoring goes on", self.path, why)
            self.problem = f"cannot record to {self.path}: {why}"
            with self._lock:
                self.dropped += len(frames)
        else:
            self.problem = None


def _open_pipe(path: Path) -> io.FileIO:
    """Fails while the pipe has no reader, where a plain open would wait for one."""
    descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return io.FileIO(descriptor, "w")


def _refuse_other_content(path: Path) -> None:
    if os.path.isfile(path):
        with Source(path, quiet=True) as source:
            head = source.peek(1).lstrip(b"\0\n")
            if head and (not head.startswith(b"(") or source.zipped != _is_zipped(path)):
                raise BmsdError(f"{path}: it is not a candump log, so bmsd cannot append to it; record to a new file")


def _ends_mid_line(path: Path) -> bool:
    """Whether an earlier run was cut off while it wrote plain text."""
    if _is_zipped(path) or not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read(1) != b"\n"
