"""The state folder: its lock, and the databases in it."""

import os
import re
import sys
from pathlib import Path

from bmsd.errors import BmsdError
from bmsd.store.leftovers import is_backup

_DATABASE = re.compile(r"bmsd(?:-([1-9]\d*))?\.db")
_STATE_FILE = re.compile(_DATABASE.pattern + "(?:-wal|-shm|-journal)?")


def default_state_dir() -> Path:
    """systemd's StateDirectory=, or else the user's place for state."""
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.partition(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "bmsd")


def generation_of(folder: Path) -> int:
    """Which database is in use. A damaged one stays as it is, and the next takes over: bmsd.db, bmsd-2.db, ..."""
    matches = (_DATABASE.fullmatch(name) for name in os.listdir(folder))
    return max((int(match[1] or 1) for match in matches if match), default=1)


def database_path(folder: Path, generation: int) -> Path:
    return folder / ("bmsd.db" if generation == 1 else f"bmsd-{generation}.db")


def count_databases(folder: Path) -> int:
    return sum(bool(_DATABASE.fullmatch(name)) for name in os.listdir(folder))


def state_files(folder: Path) -> list[Path]:
    """The databases, each before the files that SQLite keeps beside it."""
    return [folder / name for name in sorted(os.listdir(folder)) if _STATE_FILE.fullmatch(name)]


def is_state_file(path: Path, state_dir: Path | None) -> bool:
    """Whether a file at this path would be part of a state: that of `state_dir`, or one that is there already."""
    real = Path(os.path.realpath(path))
    if not _STATE_FILE.fullmatch(real.name):
        return False
    if state_dir and os.path.realpath(state_dir) == str(real.parent):
        return True
    try:
        return not all(map(is_backup, state_files(real.parent)))
    except OSError:
        return False


class FolderLock:
    """Keeps other daemons out of a folder, which it makes if need be. The lock ends with the process."""

    def __init__(self, folder: Path, if_taken: str = "stop it, or give this one a folder of its own") -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise BmsdError(f"{folder}: a file, where the state folder should be; choose another path") from None
        self._folder = folder
        self._identity = folder.stat()
        try:
            self._descriptor = _lock(folder)
        except BlockingIOError:
            raise BmsdError(f"{folder}: another bmsd is using this state folder; {if_taken}") from None

    def holds(self) -> bool:
        """False once the folder has been removed, or another was mounted in its place."""
        return self._folder.is_dir() and os.path.samestat(self._identity, self._folder.stat())

    def release(self) -> None:
        os.close(self._descriptor)


if sys.platform == "win32":
    import msvcrt

    def _lock(folder: Path) -> int:
        descriptor = os.open(folder / "lock", os.O_CREAT | os.O_RDWR)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError as error:
            os.close(descriptor)
            raise BlockingIOError from error
        return descriptor

else:
    import fcntl

    def _lock(folder: Path) -> int:
        """The folder itself is locked, which needs no write: it works on a full or read-only disk."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor
