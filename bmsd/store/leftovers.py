"""A database that was copied into a folder by hand, beside the write-ahead log of the one that it replaced.

SQLite applies any log that it finds, so the copy would be passed over or damaged. Closing a file ends all of the
process's locks on it: call nothing here while the process has that database open.
"""

import logging
from pathlib import Path

from bmsd.store.connections import log_of

log = logging.getLogger(__name__)

COPIED_LATER_S = 1.0
"""SQLite changes a database only just after it has written to its log."""

_JOURNAL_AT, _WITHOUT_LOG = 18, b"\1\1"
"""Where SQLite's header says whether a file uses a write-ahead log, and how it says no."""


def is_backup(path: Path) -> bool:
    """A backup uses no log, and a state always does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_JOURNAL_AT + len(_WITHOUT_LOG))
    return head.startswith(b"SQLite") and head[_JOURNAL_AT:] == _WITHOUT_LOG


def has_foreign_log(path: Path) -> bool:
    return _has_log(path) and is_backup(path)


def attend_to_leftover_log(path: Path) -> None:
    """Move a log away that cannot be this database's. Warn of one that may not be: nothing in a log tells."""
    if has_foreign_log(path):
        aside = log_of(path).replace(f"{log_of(path)}.stale")
        log.warning("%s is a backup. The log beside it was the earlier database's, and is now %s.", path, aside.name)
    elif _has_log(path) and path.exists() and path.stat().st_ctime > log_of(path).stat().st_ctime + COPIED_LATER_S:
        log.warning(
            "%s was changed after %s, which is applied to it. If you copied an older database there, that copy is "
            "not what bmsd now uses: stop bmsd, and put it back with `bmsd state restore`.",
            path,
            log_of(path).name,
        )


def _has_log(path: Path) -> bool:
    return log_of(path).exists() and log_of(path).stat().st_size > 0
