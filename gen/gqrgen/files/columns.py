"""Reads the columns of a chunk of a log with Arrow, which is quick but takes only regular text.

Whatever it might read otherwise than `rows` does cell by cell, it declines. So it does all, if
Arrow cannot be imported: pip may pair it with a NumPy that it refuses.
"""

import io
import re
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gqrref.algebra.arrays import Array

from .header import Header
from .numbers import NOT_AVAILABLE

Texts = NDArray[np.object_]
_NULLS = [form(word) for word in NOT_AVAILABLE for form in (str.lower, str.upper, str.title)]
_NULLS.append("NaN")
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_ODD_SPACE = re.compile(r"[^\S \t\n]")


@dataclass(frozen=True)
class Chunk:
    """Whole lines of a log, and their numbers."""

    numbers: NDArray[np.int64]
    text: str

    @cached_property
    def lines(self) -> list[str]:
        return io.StringIO(self.text).readlines()

    def only(self, keep: Any) -> "Chunk":
        """The lines that a mask marks."""
        return Chunk(self.numbers[keep], "".join(compress(self.lines, keep)))


def count_lines(text: str) -> tuple[int, bool]:
    """How many lines a text has, and whether one is empty."""
    is_end = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8) == ord("\n")
    has_empty = is_end[0] or (is_end[1:] & is_end[:-1]).any()
    return int(np.count_nonzero(is_end)) + (not is_end[-1]), bool(has_empty)


def read_texts(chunk: Chunk, header: Header, columns: list[int]) -> list[Texts] | None:
    """The cells of some columns."""
    table = _read(_regular(chunk, header), len(chunk.numbers), header, dict.fromkeys(columns, str))
    return None if table is None else [_texts(table[str(column)]) for column in columns]


def read_rows(
    chunk: Chunk, header: Header, columns: list[int], mark: str
) -> tuple[list[Texts], Array] | None:
    """The same, and the header's numbers. In a row that has no y, they are all NaN."""
    data, count = _regular(chunk, header), len(chunk.numbers)
    texts: dict[int, type] = dict.fromkeys(columns, str)
    numbers: dict[int, type] = dict.fromkeys(header.numbers, float)
    labels = table = _read(data, count, header, texts | numbers, mark)
    if table is None and data is not None:
        table = _read(data.translate(_FORTRAN), count, header, numbers, mark)
        labels = _read(data, count, header, texts) if table is not None and texts else table
    if table is None or labels is None:
        return None
    values = np.column_stack([table[str(column)].to_numpy() for column in header.numbers])
    if (missing := np.isnan(values)).any():
        absent = table[str(header.numbers[0])].is_null().to_numpy()
        if missing[~absent].any():  # such a cell needs its message
            return None
        values[absent] = np.nan
    return [_texts(labels[str(column)]) for column in columns], values


def _regular(chunk: Chunk, header: Header) -> bytes | None:
    """The text with one delimiter between cells. Arrow would keep a quote that follows a space."""
    text, spaced = chunk.text, header.delimiter == " "
    if spaced and _ODD_SPACE.search(text):
        return None
    if '"' in text and not spaced and ' "' in text:
        return None
    data = text.encode(errors="surrogatepass")
    if not spaced:
        return data
    if '"' in text:
        quoted = data.split(b'"')[1::2]
        if any(len(cell.split()) != 1 or cell != cell.strip() for cell in set(quoted)):
            return None
    return b"\n".join(b" ".join(line.split()) for line in data.splitlines())


@cache
def _arrow() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow


def _read(
    data: bytes | None, count: int, header: Header, types: dict[int, type], mark: str = "."
) -> Any:
    """A table of the columns that have a type; or None, unless each line gives one row."""
    if data is None or (pa := _arrow()) is None:
        return None
    csv, kinds = pa.csv, {str: pa.dictionary(pa.int32(), pa.string()), float: pa.float64()}
    names = [str(column) for column in range(len(header.names))]
    wanted = {str(column): kinds[kind] for column, kind in types.items()}
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=header.delimiter),
            csv.ConvertOptions(
                column_types=wanted,
                include_columns=list(wanted),
                null_values=_NULLS,
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == count else None


def _texts(column: Any) -> Texts:
    """The cells without the space around them. Equal ones share one string."""
    cells = column.combine_chunks()
    words = np.array([word.strip() for word in cells.dictionary.to_pylist()], object)
    return np.asarray(words.take(cells.indices.to_numpy()))
