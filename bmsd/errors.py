"""The error that a user can mend."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class BmsdError(ValueError):
    """Bad input or set-up. The message says what was found, where, and what to do."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: `; did you mean "x"?`, or nothing if none is close."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f'; did you mean "{by_folded[close[0]]}"?' if close else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BmsdError(
            f'{purpose} needs the "{extra}" extra ({error}); in bmsd\'s folder, run: pip install ".[{extra}]"'
        ) from None
