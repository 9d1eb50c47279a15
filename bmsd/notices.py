"""The warnings that a piece of work gives, kept to go with its result."""

import contextlib
import logging
import threading
from collections.abc import Iterator

MAX_WARNINGS = 20
"""Kept for one pack, of perhaps thousands of logs."""


class _Collector(logging.Handler):
    """Keeps the warnings of the thread that made it. A cluster's worker may do several jobs at once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(record.getMessage())


@contextlib.contextmanager
def captured_warnings() -> Iterator[list[str]]:
    collector, log = _Collector(), logging.getLogger("bmsd")
    log.addHandler(collector)
    try:
        yield collector.warnings
    finally:
        log.removeHandler(collector)
