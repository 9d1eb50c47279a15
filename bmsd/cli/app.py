"""The command line: its commands, and how their errors reach the user.

A command's module imports numpy and everything heavier inside its function, so that `--help` is quick.
"""

import contextlib
import errno
import importlib
import logging
import signal
import sys
from typing import Annotated

import typer

import bmsd
from bmsd.bus.imports import hide_asammdf
from bmsd.cli.state import state
from bmsd.files import remove_drafts
from bmsd.streams import discard, open_missing_streams

COMMANDS: tuple[str, ...] = (
    "demo",
    "run",
    "replay",
    "report",
    "simulate",
    "play",
    "fleet",
    "inspect",
    "init",
    "packs",
    "cells",
    "fit",
    "estimate",
    "compare",
    "compile",
)
"""In the order of `--help`. Each is a module here that holds a function of the same name."""

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in COMMANDS:
    app.command(_name)(getattr(importlib.import_module(f"bmsd.cli.{_name}"), _name))
app.add_typer(state, name="state")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bmsd {bmsd.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """State of charge, resistance and capacity of every cell, from a battery's CAN bus."""


class _Notices(logging.StreamHandler):  # type: ignore[type-arg]
    """Writes to whatever standard error is at the moment, so that a progress bar can keep below the text."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        return text if record.levelno <= logging.INFO else f"{record.levelname.lower()}: {text}"


def _end_tidily(number: int, _frame: object) -> None:
    """End by this signal, and leave no half-written file and no worker. An exception could be lost in the compiler."""
    import multiprocessing

    remove_drafts()
    for worker in multiprocessing.active_children():
        worker.kill()
        worker.join()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _run() -> None:
    try:
        app(prog_name="bmsd")
    finally:
        with contextlib.suppress(BrokenPipeError):
            sys.stdout.flush()


def main() -> None:
    open_missing_streams()
    hide_asammdf()
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _end_tidily)
    log = logging.getLogger("bmsd")
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        _run()
    except bmsd.BmsdError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        discard(sys.stdout)
        sys.exit(f"error: cannot write {error.filename or 'the output'}: the disk is full; make room on it")
