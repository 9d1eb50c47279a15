"""Learned state and history on disk."""

from bmsd.store.archive import Archive
from bmsd.store.store import Store

__all__ = ["Archive", "Store"]
