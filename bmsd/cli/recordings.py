"""What the commands that read recordings share."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bmsd.monitor.pipeline import Replay

log = logging.getLogger(__name__)

LINE_EVERY_S = 10.0


@contextlib.contextmanager
def progress(recording: "Replay") -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and a line now and then anywhere else."""
    if not sys.stderr.isatty():
        yield _lines(recording)
        return
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    columns = (*Progress.get_default_columns(), DownloadColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Replaying", total=recording.bytes_total)
        yield lambda: bar.update(task, completed=recording.bytes_read)


def _lines(recording: "Replay") -> Callable[[], None]:
    told_s = time.monotonic()

    def tell() -> None:
        nonlocal told_s
        if time.monotonic() - told_s >= LINE_EVERY_S:
            told_s, read, total = time.monotonic(), recording.bytes_read, recording.bytes_total
            share = f" of {total / 1e6:,.1f} ({min(100 * read // total, 100)} %)" if total else ""
            log.info("Read %s MB%s.", f"{read / 1e6:,.1f}", share)

    return tell
