"""What the commands that read recordings share."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.monitor.pipeline import Replay


def check_out(out: Path | None, logs: list[Path]) -> None:
    if out and out.is_dir():
        raise BmsdError(f"{out}: a folder; give --out the name of a file")
    if out and out.is_file() and any(path.is_file() and path.samefile(out) for path in logs):
        raise BmsdError(f"{out}: --out would overwrite the recording; give it another name")


@contextlib.contextmanager
def progress(recording: "Replay") -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and nothing anywhere else."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    columns = (*Progress.get_default_columns(), DownloadColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Replaying", total=recording.bytes_total)
        yield lambda: bar.update(task, completed=recording.bytes_read)
