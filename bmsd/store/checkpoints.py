"""What a monitor has learned, as the database holds it: JSON, compressed by zlib, whose checksum guards it."""

import json
import sqlite3
import zlib
from typing import Any

KEPT = 2
"""Checkpoints kept for each pack. The older costs no extra write, and serves if the newest is damaged."""


def encode(saved: dict[str, Any]) -> bytes:
    return zlib.compress(json.dumps(saved, separators=(",", ":")).encode())


def decode(state: bytes) -> dict[str, Any]:
    saved: dict[str, Any] = json.loads(zlib.decompress(state))
    return saved


def is_whole(blob: object) -> bool:
    """Whether a compressed column's checksum holds."""
    try:
        return isinstance(blob, bytes) and bool(zlib.decompress(blob))
    except zlib.error:
        return False


def write(database: sqlite3.Connection, pack: str, state: bytes) -> None:
    # Deleting first lets the new checkpoint use the old one's pages, so that it fits on a full disk too.
    database.execute(
        "DELETE FROM checkpoints WHERE id IN"
        " (SELECT id FROM checkpoints WHERE pack = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        (pack, KEPT - 1),
    )
    database.execute("INSERT INTO checkpoints (pack, state) VALUES (?, ?)", (pack, state))


def read_newest(database: sqlite3.Connection) -> dict[str, bytes]:
    """Each pack's newest checkpoint that is whole."""
    rows = database.execute("SELECT pack, state FROM checkpoints ORDER BY id")
    return {pack: state for pack, state in rows if is_whole(state)}
