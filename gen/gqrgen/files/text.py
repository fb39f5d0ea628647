"""The one place where the bytes of a user's file become text."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a power cut leaves in a file: zeros, or the bytes 0xFF of erased flash memory.
FILLER = re.compile("\0\0*|\xff\xff+|\uffff\uffff*")
_NOT_UTF8 = re.compile(b"\xff+|.", re.DOTALL)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252.

    Keys and numbers are ASCII in every code page, so this can only affect how a label is shown.
    """
    if not isinstance(error, UnicodeDecodeError):
        raise error
    found = _NOT_UTF8.match(error.object, error.start)
    assert found
    return found[0].decode("cp1252", "ignore") or found[0].decode("latin-1"), found.end()


codecs.register_error("gqrgen.western", _as_western)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = re.sub(b"\0{8,}", b"", start)
    zeros = [start[place::4].count(0) for place in range(4)]
    if min(zeros[1:3]) > len(start) // 8:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    even, odd = sum(zeros[0::2]), sum(zeros[1::2])
    if max(even, odd) > len(start) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


@contextmanager
def open_binary(path: PathLike) -> Iterator[BinaryIO]:
    """Open a user's file, or say why that fails."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        yield file


@contextmanager
def open_text(path: PathLike, encoding: str | None = None) -> Iterator[io.TextIOWrapper]:
    """Open text in whichever encoding and line ends it was saved with."""
    with open_binary(path) as file:
        assert isinstance(file, io.BufferedReader)
        chosen = encoding or _encoding(file.peek(4096)[:4096])
        lenient = encoding is None and chosen.startswith("utf-8")
        try:
            text = io.TextIOWrapper(file, chosen, "gqrgen.western" if lenient else "strict")
        except LookupError:
            raise InputError(f"{encoding!r} is no known text encoding") from None
        with text:
            try:
                yield text
            except UnicodeError as error:
                raise InputError(f"{path}: this is not {chosen} text ({error})") from None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """All of a text file."""
    with open_text(path, encoding) as text:
        return text.read().strip("\ufeff\x1a")
