"""Standard output and error that are closed, or lead to a full disk."""

import os
import sys
from typing import TextIO


def open_missing_streams() -> None:
    """A closed one would have its number taken by the next file or socket, and Python leaves it as None."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115 - open until the end


def discard(stream: TextIO) -> None:
    """Give up on a stream that failed. Python would try its buffer again at the exit, and change the status."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
