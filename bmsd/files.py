"""Users' files: text in whatever encoding it was saved, TOML, and writes that are whole or not at all."""

import codecs
import contextlib
import filecmp
import itertools
import logging
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from bmsd.errors import BmsdError

log = logging.getLogger(__name__)

MAX_TOML_BYTES = 16 * 2**20

_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_drafts: set[Path] = set()
_to_keep: set[Path] = set()


def sniff_encoding(head: bytes) -> str:
    """The encoding of a text that starts with these bytes: by its mark, else UTF-16 or UTF-8 if it fits, else 1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:512]
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def os_error(path: Path | str, error: OSError, action: str = "read") -> BmsdError:
    """An operating system's refusal, in the user's terms."""
    return BmsdError(f"{path}: cannot {action} it: {error.strerror or error}; check the path and its permissions")


def read_text(path: Path, max_bytes: int) -> str:
    """A whole text file, with every kind of line end as a line feed."""
    return _read(path, max_bytes)[0]


def _read(path: Path, max_bytes: int) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise os_error(path, error) from None
    if len(raw) > max_bytes:
        raise BmsdError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB; is it the right file?")
    text = _decode(raw).rstrip("\0\x1a")
    if "\0" in text:
        raise BmsdError(f"{path}: a binary file, where text was expected; is it the right file?")
    return text.replace("\r\n", "\n").replace("\r", "\n"), sniff_encoding(raw) == "cp1252"


def _decode(raw: bytes) -> str:
    """UTF-8 to which an editor has added a few bytes of code page 1252 is read as both."""
    encoding = sniff_encoding(raw)
    if encoding == "cp1252":
        text = raw.decode("utf-8", "surrogateescape")
        if 2 * len(_STRAY_BYTE.findall(text)) <= len(text) - len(text.encode("ascii", "ignore")):
            return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(encoding, "replace"), text)
    return raw.decode(encoding, "replace")


def read_toml(path: Path) -> dict[str, Any]:
    text, guessed = _read(path, MAX_TOML_BYTES)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BmsdError(f"{path}: not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    if guessed and not repr(document).isascii():
        log.warning("%s: not UTF-8, so read as Windows-1252; if a name comes out wrong, save the file as UTF-8", path)
    return document


def _toml_hint(text: str, error: str) -> str:
    """What pasting and typing leave at the place of the error. The line is not quoted: it may hold a password."""
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    if line.lstrip().startswith("```"):
        return "; remove the lines with ```, which mark code in Markdown"
    if not (found := line[column : column + 1]).isascii() and not found.isalnum():
        return f"; there is a {unicodedata.name(found, 'special character').lower()}: type it again in plain ASCII"
    if "\\" in line and re.search(r"(?i)escape|hex value", error):
        return "; write a backslash twice, or put the text in 'single quotes'"
    if error.startswith("Invalid value"):
        return "; text goes in quotes, and true and false are in lower case"
    return ""


def toml_string(text: str) -> str:
    """Any text as a TOML string."""
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'


def spreadsheet_text(text: str) -> str:
    """Text for a CSV field that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a UTF-8 file. What was at the path stays until the new file is whole."""
    with drafting(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """The path of a draft, which takes this one's place if the block ends well."""
    target = path.resolve()
    draft = target.parent / f".{target.name}.{os.getpid()}.part"
    _drafts.add(draft)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            yield path
            return
        yield draft
        if target in _to_keep and target.is_file() and not filecmp.cmp(draft, target, shallow=False):
            log.info("Kept the earlier %s as %s.", path, _move_to_backup_name(target).name)
        draft.replace(target)
    except OSError as error:
        raise os_error(path, error, "write") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def keep_when_replaced(path: Path) -> None:
    """If a draft that differs takes this file's place, the file stays as NAME.bak, or NAME.bak1 and so on."""
    _to_keep.add(path.resolve())


def remove_drafts() -> None:
    """For a process that is about to end without leaving its `with` blocks."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


def _move_to_backup_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))
