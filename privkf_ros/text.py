"""Open text files however an editor or spreadsheet has saved them."""

import codecs
import io
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from privkf_ros.errors import PrivkfError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> TextIO:
    """Open for reading. Bytes of a legacy code page become U+FFFD: harmless in a comment."""
    try:
        raw = path.open("rb")
    except OSError as error:
        raise PrivkfError(f"{path}: cannot be read: {error.strerror}") from None
    return io.TextIOWrapper(raw, encoding=_encoding(raw.peek(4)[:4]), errors="replace")


def read_text(path: Path, *, max_characters: int) -> str:
    """Read a whole, small, file."""
    with open_text(path) as file:
        text = file.read(max_characters + 1)
    if len(text) > max_characters:
        raise PrivkfError(f"{path}: is longer than the limit of {max_characters:,} characters")
    return text


def printable(text: str, limit: int = 60) -> str:
    """Make foreign text safe and short enough for a one-line message."""
    shown = "".join(character if character.isprintable() else "?" for character in text[:limit])
    return shown + ("..." if len(text) > limit else "")


def normalised(text: str) -> str:
    """Unicode has two spellings of an accented letter. Give the usual one."""
    return unicodedata.normalize("NFC", text)


def readable(name: str) -> str:
    """Give a file's name or an argument as text, also under a locale that knows only ASCII."""
    return normalised(name.encode(errors="surrogateescape").decode(errors="replace"))


def listed(names: Iterable[str]) -> str:
    """List parties for a diagnostic value."""
    return printable(", ".join(sorted(names)), 500)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2] == b"\0\0" and all(start[::2]):
        return "utf-16-le"
    if start[::2] == b"\0\0" and all(start[1::2]):
        return "utf-16-be"
    return "utf-8-sig"
