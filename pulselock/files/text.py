"""Text files as people save them."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from maps.errors import InputError

PathLike = str | os.PathLike[str]

# Split into cells, a text takes some ten times its size in memory.
MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {reason}. Check the path.") from None
    with file:
        yield file


def read_bytes(path: PathLike, *, max_bytes: int = MAX_BYTES) -> bytes:
    with opened(path) as file:
        # A pipe has no size until it is read.
        fits = os.fstat(file.fileno()).st_size <= max_bytes
        try:
            raw = file.read(max_bytes + 1) if fits else b""
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}. Check the path.") from None
    if not fits or len(raw) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / 2**20:g} MiB.")
    return raw


def read_text(path: PathLike, *, max_bytes: int = MAX_BYTES) -> str:
    """The file's text with plain line ends, in whatever usual encoding it was saved."""
    raw = read_bytes(path, max_bytes=max_bytes)
    try:
        text = _decode(raw, path)
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("is not a text file. Save it as plain text, in UTF-8.")
    # Where CR alone ends the lines, each one counts, so that errors name the right line.
    ending = r"\r+\n?" if "\n" in text else r"\r"
    return re.sub(ending, "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(raw: bytes, path: PathLike) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so this choice touches only labels.
        if re.search(rb"^[^#%\n]*[\x80-\xff]", raw, re.MULTILINE):
            warnings.warn(
                f"{path} is not in UTF-8, so its names were read as Western European text. "
                "If they look wrong, save it in UTF-8.",
                stacklevel=2,
            )
        return raw.decode("cp1252", errors="replace")
