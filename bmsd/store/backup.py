"""Copying a state to one file, and back."""

import contextlib
import itertools
import os
import sqlite3
from pathlib import Path

from bmsd.errors import BmsdError
from bmsd.files import drafting, os_error
from bmsd.store import checkpoints
from bmsd.store.archive import Archive
from bmsd.store.connections import open_as_it_is
from bmsd.store.damage import find_damage, is_damage
from bmsd.store.folder import FolderLock, database_path, state_files
from bmsd.store.schema import version_of


def write_backup(state_dir: Path, target: Path) -> list[str]:
    """Copy the state as of its last commit, also beside a running daemon. Gives the names of its packs."""
    source = Archive(state_dir).path
    if target.exists() and not target.is_file():
        raise BmsdError(f"{target}: a pipe or a device, where the backup should go; name a file")
    with drafting(target) as draft:
        return _copy(source, draft, target)


def restore_backup(backup: Path, state_dir: Path) -> tuple[list[str], Path | None]:
    """Gives the names of the packs, and the folder to which an earlier state was moved.

    Nothing is moved until the backup has been copied whole. The earlier write-ahead log leaves with its database:
    left behind, SQLite would apply it to the restored one.
    """
    source = Archive(backup).path
    with contextlib.ExitStack() as stack:
        try:
            lock = FolderLock(state_dir, "stop it, restore, and start it again. Nothing was changed")
            stack.callback(lock.release)
            earlier = state_files(state_dir)
            if any(path.samefile(source) for path in earlier):
                raise BmsdError(f"{source}: this is the state of {state_dir} itself; name a backup of it")
        except OSError as error:
            raise os_error(state_dir, error, "write in") from None
        if (target := database_path(state_dir, 1)).is_symlink():
            raise BmsdError(f"{target}: a link; give --state-dir the folder that it leads to")
        with drafting(target) as draft:
            packs = _copy(source, draft, state_dir)
            with contextlib.closing(sqlite3.connect(draft)) as database:
                database.execute("PRAGMA journal_mode = WAL")
            _give_to_owner_of(state_dir, draft)
            kept = _move_aside(earlier, state_dir) if earlier else None
        return packs, kept


def _copy(source: Path, draft: Path, destination: Path) -> list[str]:
    """The copy needs no other file, and has been checked."""
    draft.write_bytes(b"")  # says why it cannot be written, where SQLite would not
    try:
        with contextlib.closing(open_as_it_is(source)) as original, contextlib.closing(sqlite3.connect(draft)) as copy:
            if not version_of(original, source):
                raise BmsdError(f"{source}: empty, where a state of bmsd was expected; is it the right file?")
            copy.execute("PRAGMA journal_mode = MEMORY")
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            if not (damage := find_damage(draft)):
                return sorted(checkpoints.read_newest(copy))
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not is_damage(error):
            raise BmsdError(
                f"cannot copy {source} to {destination}: {error}; check the permissions and the room on the disk"
            ) from None
        damage = str(error)
    raise BmsdError(
        f"{source}: damaged, or no state of bmsd ({damage}), so nothing was changed; "
        "a daemon started on a folder that holds it as bmsd.db copies out what can be read"
    )


def _give_to_owner_of(folder: Path, path: Path) -> None:
    """Root restores, and the service's own user must then be able to write."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        owner = folder.stat()
        with contextlib.suppress(PermissionError):  # a file system that has no owners
            os.chown(path, owner.st_uid, owner.st_gid)


def _move_aside(paths: list[Path], folder: Path) -> Path:
    names = (folder / f"before-restore-{number}" for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    kept.mkdir()
    _give_to_owner_of(folder, kept)
    for path in paths:
        path.rename(kept / path.name)
    return kept
