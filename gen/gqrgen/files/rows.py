"""Parses the rows of a log, a chunk at a time: with NumPy where it can, else cell by cell."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gqrref.arrays import Array

from ..errors import InputError
from .header import Header, find_header, is_units_row, split
from .numbers import decimal_mark_shown, is_not_available, parse_number
from .text import PathLike, open_text

_CHUNK = 300_000  # characters
_RESPELL = {".": str.maketrans("dD", "ee"), ",": str.maketrans("dD,.", "ee.?")}
Texts = NDArray[np.object_]


@dataclass(frozen=True)
class Rows:
    """Some rows. `values` has y, sigma and the design; `problems` is by line number.

    A row is `absent` if it has no y. Its other values are then not read.
    """

    lines: NDArray[np.int64]
    epochs: Texts
    ids: Texts
    values: Array
    absent: NDArray[np.bool_]
    problems: dict[int, str]


class LogFile:
    """A log whose header and decimal mark are known. It can be passed over any number of times."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self._encoding = path, encoding
        self.header = self._find_header()
        self.notes: list[str] = []
        self.share_read = 0.0
        self._blank = f' \t\n"\x1a\xa0{self.header.delimiter}'
        self._units: str | None = None
        self._units = self._units_row()
        self._mark = self._decimal_mark()

    def place(self, line: int, column: int) -> str:
        """The start of a message about one cell."""
        return f"{self.path}, line {line}, column {column + 1} ({self.header.names[column]})"

    def labels(self) -> Iterator[tuple[NDArray[np.int64], Texts, Texts]]:
        """Only the line numbers, the epochs and a sky's ids, which is quicker than `rows`."""
        header = self.header
        columns = [header.epoch, *[header.id] * (header.sky and header.id is not None)]
        for numbers, lines in self._chunks():
            cells = None
            if header.epoch is not None and not (header.sky and self._repeats_header(lines)):
                cells = self._load(lines, dtype=object, usecols=columns, ndmin=2)
            if cells is None:
                rows = self._parse_slowly(numbers, lines, labels_only=True)
                yield rows.lines, rows.epochs, rows.ids
            else:
                yield numbers, cells[:, 0], cells[:, 1:].ravel()

    def rows(self) -> Iterator[Rows]:
        """All rows. A row that cannot be read holds NaN, and has an entry in `problems`."""
        for numbers, lines in self._chunks():
            rows = self._parse_quickly(numbers, lines) or self._parse_slowly(numbers, lines)
            wrong = ~np.isfinite(rows.values)
            wrong[:, 1] |= rows.values[:, 1] < 0
            if self.header.sky:
                wrong[:, 2:] |= np.abs(rows.values[:, 2:]) > (360, 90)
            wrong[rows.absent] = False
            for index, place in np.argwhere(wrong) if wrong.any() else ():
                line, value = int(rows.lines[index]), rows.values[index, place]
                cause = "is negative" if place == 1 else "is no such angle in degrees"
                cause = cause if np.isfinite(value) else "is not finite"
                where = self.place(line, self.header.numbers[place])
                rows.problems.setdefault(line, f"{where}: {value:g} {cause}")
            rows.values[wrong[:, 2:].any(axis=1) & self.header.sky, 2:] = np.nan
            yield rows

    def _find_header(self) -> Header:
        with open_text(self.path, self._encoding) as text:
            return find_header(enumerate(text, 1), str(self.path))

    def _lines(self) -> Iterator[list[str]]:
        """All lines below the header, a chunk at a time."""
        size = max(Path(self.path).stat().st_size, 1)
        with open_text(self.path, self._encoding) as text:
            for _ in range(self.header.line):
                text.readline()
            while lines := text.readlines(_CHUNK):
                self.share_read = os.lseek(text.fileno(), 0, os.SEEK_CUR) / size
                yield lines

    def _repeats_header(self, lines: list[str]) -> bool:
        return self.header.names[self.header.numbers[1]] in "".join(lines)

    def _chunks(self) -> Iterator[tuple[NDArray[np.int64], list[str]]]:
        """The lines below the header, without empty ones, units and comments; and their numbers."""
        first = self.header.line + 1
        for lines in self._lines():
            numbers = np.arange(first, first + len(lines))
            first += len(lines)
            joined = "".join(lines)
            if "#" in joined or "%" in joined or "\n" in lines or self._units in lines:
                keep = [
                    line not in ("\n", self._units) and not self._is_comment(line) for line in lines
                ]
                numbers, lines = numbers[keep], list(compress(lines, keep))
            if lines:
                yield numbers, lines

    def _is_comment(self, line: str) -> bool:
        """An id such as #3, or a y of #N/A, starts no comment in the first column."""
        if not line.lstrip(' "').startswith(("#", "%")):
            return False
        first = split(line, self.header.delimiter)[0].strip()
        if self.header.id == 0:
            return not first[1:].isdigit()
        return not (self.header.numbers[0] == 0 and is_not_available(first))

    def _units_row(self) -> str | None:
        """The line under the header, if it gives units. Joined files repeat it."""
        for numbers, lines in self._chunks():
            for number, cells in self._cells(numbers, lines):
                found = is_units_row(cells, self.header)
                return lines[numbers.tolist().index(number)] if found else None
        return None

    def _cells(
        self, numbers: NDArray[np.int64], lines: list[str]
    ) -> Iterator[tuple[int, list[str]]]:
        """Split lines, passing over blank rows, and the repeated header of joined files."""
        names = self.header.names
        for number, line in zip(numbers.tolist(), lines, strict=True):
            if line.strip(self._blank):
                cells = split(line.lstrip("\ufeff"), self.header.delimiter)
                if cells[0].strip() != names[0] or [cell.strip() for cell in cells] != names:
                    yield number, cells

    def _decimal_mark(self) -> str:
        header, doubt = self.header, None
        rows = (row for chunk in self._chunks() for row in self._cells(*chunk))
        for number, cells in islice(rows, 100) if header.delimiter == "," else rows:
            for column in header.numbers if len(cells) > max(header.numbers) else ():
                cell = cells[column].strip()
                if mark := decimal_mark_shown(cell):
                    return mark
                if not doubt and ("," in cell or ("." in cell and header.delimiter == ";")):
                    doubt = f"{self.place(number, column)}: in {cell!r}"
        if doubt and header.delimiter != ",":
            raise InputError(
                f"{doubt} the mark may be a decimal one or may group thousands, and no other "
                "number tells. Add a fourth decimal, or remove the mark"
            )
        return "."

    def _load(self, lines: list[str], **options: Any) -> Any:
        """NumPy's reading of the lines, or None unless it finds one row in each."""
        delimiter = None if self.header.delimiter == " " else self.header.delimiter
        if delimiter and ' "' in lines[0]:  # it would keep the quotes after a space
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    lines, delimiter=delimiter, comments=None, quotechar='"', **options
                )
        except ValueError:
            return None
        return table if len(table) == len(lines) else None

    def _parse_quickly(self, numbers: NDArray[np.int64], lines: list[str]) -> Rows | None:
        header = self.header
        kinds = [float if c in header.numbers else object for c in range(len(header.names))]
        table = None
        if self._mark == ".":
            table = self._load(
                lines, dtype=[(f"f{c}", kind) for c, kind in enumerate(kinds)], ndmin=1
            )
        if table is not None:
            values = np.column_stack([table[f"f{column}"] for column in header.numbers])
            absent = np.isnan(values[:, 0])
        else:
            table = self._load(lines, dtype=[(f"f{c}", object) for c in range(len(kinds))], ndmin=1)
            if table is None:
                return None
            absent = np.array([*map(is_not_available, table[f"f{header.numbers[0]}"])], bool)
            values = np.full((len(lines), len(header.numbers)), np.nan)
            respelled = [line.translate(_RESPELL[self._mark]) for line in compress(lines, ~absent)]
            read = self._load(respelled, usecols=header.numbers, ndmin=2) if respelled else None
            if read is None or not all(line.strip(self._blank) for line in compress(lines, absent)):
                return None
            values[~absent] = read
        unnamed = np.full(len(lines), "0", object)
        epochs, ids = (unnamed if c is None else table[f"f{c}"] for c in (header.epoch, header.id))
        return Rows(numbers, epochs, ids, values, absent, {})

    def _parse_slowly(
        self, numbers: NDArray[np.int64], lines: list[str], *, labels_only: bool = False
    ) -> Rows:
        rows = list(self._cells(numbers, lines))
        values = np.full((len(rows), len(self.header.numbers)), np.nan)
        absent, problems = np.zeros(len(rows), bool), {}
        for index, (number, cells) in enumerate([] if labels_only else rows):
            try:
                self._check_width(number, cells)
                absent[index] = self._has_no_y(cells)
                if not absent[index]:
                    values[index] = self._numbers(number, cells)
            except InputError as error:
                problems[number] = str(error)

        def texts(column: int | None) -> Texts:
            if column is None:
                return np.full(len(rows), "0", object)
            return np.array(
                [cells[column] if column < len(cells) else "" for _, cells in rows], object
            )

        line_numbers = np.array([number for number, _ in rows], np.int64)
        epochs, ids = texts(self.header.epoch), texts(self.header.id)
        return Rows(line_numbers, epochs, ids, values, absent, problems)

    def _has_no_y(self, cells: list[str]) -> bool:
        """A line that ends before its y has been cut off, which is not the same."""
        column = self.header.numbers[0]
        return column < len(cells) and is_not_available(cells[column])

    def _check_width(self, line: int, cells: list[str]) -> None:
        header, width = self.header, len(self.header.names)
        if (header.delimiter == " " and len(cells) != width) or any(
            c.strip() for c in cells[width:]
        ):
            advice = "; put quotes around a value that holds the delimiter" * (len(cells) > width)
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} cells, but the header has {width}{advice}"
            )

    def _numbers(self, line: int, cells: list[str]) -> list[float]:
        numbers = []
        for column in self.header.numbers:
            cell = cells[column] if column < len(cells) else ""
            try:
                numbers.append(parse_number(cell, self._mark))
            except ValueError as error:
                hint = f"; this file's decimal mark is {self._mark!r}" * bool(set(cell) & set(".,"))
                raise InputError(f"{self.place(line, column)}: {error}{hint}") from None
        return numbers
