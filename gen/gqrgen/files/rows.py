"""Parses the rows of a log, a chunk at a time: by columns where it can, else cell by cell."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, compress, islice, repeat
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gqrref.algebra.arrays import Array

from ..errors import InputError
from ..printing import short
from .columns import Chunk, Texts, count_lines, read_rows, read_texts
from .endings import Ending, judge_ending
from .header import Header, find_header, is_units_row, may_hold_header, repeats_header, split
from .numbers import (
    decimal_mark_shown,
    is_not_available,
    is_spreadsheet_error,
    parse_number,
    starts_as_number,
)
from .sky import with_letter
from .text import FILLER, PathLike, open_text

_CHUNK = 2_000_000  # characters
_PARSERS = 2
_RECENT = 20_000  # characters, which a last line is compared with
_ENDINGS = {
    Ending.CUT: "The file breaks off in line {}, so that row was left out. If it is whole, end it "
    "with a line end.",
    Ending.DOUBTFUL: "Line {} has no line end. It was taken as whole, but may have been cut off.",
}
_Parsed = TypeVar("_Parsed")


@dataclass(frozen=True)
class Rows:
    """Some rows. `values` has y, sigma and the design; `problems` is by line number.

    A row is `absent` if it has no y. Its other values are then not read.
    """

    lines: NDArray[np.int64]
    epochs: Texts
    ids: Texts
    signals: Texts
    values: Array
    absent: NDArray[np.bool_]
    problems: dict[int, str]


def _in_parallel(parse: Callable[[Chunk], _Parsed], chunks: Iterator[Chunk]) -> Iterator[_Parsed]:
    """Each chunk parsed, in order. A few are in work at once, as Arrow releases the GIL."""
    with ThreadPoolExecutor(_PARSERS) as pool:
        pending: deque[Future[_Parsed]] = deque()
        for chunk in chunks:
            pending.append(pool.submit(parse, chunk))
            if len(pending) > _PARSERS:
                yield pending.popleft().result()
        yield from (each.result() for each in pending)


class LogFile:
    """A log whose header and decimal mark are known. It can be passed over any number of times."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path, self._encoding = path, encoding
        self.header = self._find_header()
        self._notes: dict[str, str] = {}
        self.share_read = 0.0
        self._blank = f' \t\n"\x1a\xa0{self.header.delimiter}'
        self._units: str | None = None
        self._units = self._units_row()
        self._mark = self._decimal_mark()

    @property
    def notes(self) -> list[str]:
        """What was assumed or passed over: the first of each kind."""
        return list(self._notes.values())

    def place(self, line: int, column: int) -> str:
        """The start of a message about one cell."""
        return f"{self.path}, line {line}, column {column + 1} ({short(self.header.names[column])})"

    def clock_of(self, letter: str) -> str:
        """The constellation whose clock the satellites of this one have."""
        return letter

    def labels(self) -> Iterator[tuple[NDArray[np.int64], Texts, Texts]]:
        """Only the line numbers, the epochs and a sky's ids, which is quicker than `rows`."""
        return _in_parallel(self._parse_labels, self._chunks())

    def rows(self) -> Iterator[Rows]:
        """All rows. A row that cannot be read holds NaN, and has an entry in `problems`."""
        return _in_parallel(self._parse, self._chunks())

    def _labels(self, texts: dict[str, Texts], count: int) -> tuple[Texts, Texts, Texts]:
        """The epochs, ids and signals, from the columns that the log has."""
        epochs, ids, signals = (
            texts[role] if role in texts else np.full(count, blank, object)
            for role, blank in (("epoch", "0"), ("id", "0"), ("signal", ""))
        )
        if "period" in texts:
            epochs = np.where(epochs == "", epochs, texts["period"] + " " + epochs)
        if "system" in texts:
            column = repeat(self.header.names[self.header.labels["system"]])
            ids = np.array([*map(with_letter, ids, texts["system"], column)], object)
        return epochs, ids, signals

    def _parse_labels(self, chunk: Chunk) -> tuple[NDArray[np.int64], Texts, Texts]:
        header = self.header
        wanted = ("epoch", "period", "id", "system") if header.sky else ("epoch", "period")
        columns = {role: header.labels[role] for role in wanted if role in header.labels}
        regular = header.epoch is not None and not may_hold_header(chunk.text)
        if regular and (cells := read_texts(chunk, header, [*columns.values()])):
            epochs, ids, _ = self._labels(
                dict(zip(columns, cells, strict=True)), len(chunk.numbers)
            )
            return chunk.numbers, epochs, ids
        rows = self._parse_slowly(chunk, labels_only=True)
        return rows.lines, rows.epochs, rows.ids

    def _parse(self, chunk: Chunk) -> Rows:
        rows = self._parse_quickly(chunk) or self._parse_slowly(chunk)
        wrong = ~np.isfinite(rows.values)
        wrong[:, 1] |= rows.values[:, 1] < 0
        if self.header.sky:
            wrong[:, 2:] |= np.abs(rows.values[:, 2:]) > (360, 90)
        wrong[rows.absent] = False
        for index, place in np.argwhere(wrong) if wrong.any() else ():
            line, value = int(rows.lines[index]), rows.values[index, place]
            cause = "is negative" if place == 1 else "is no such angle in degrees"
            if not np.isfinite(value):
                cause = "is not finite" + "; for an absent row, leave y empty" * int(place == 1)
            where = self.place(line, self.header.numbers[place])
            rows.problems.setdefault(line, f"{where}: {value:g} {cause}")
        rows.values[wrong[:, 2:].any(axis=1) & self.header.sky, 2:] = np.nan
        return rows

    def _find_header(self) -> Header:
        with open_text(self.path, self._encoding) as text:
            lines = enumerate((FILLER.sub("", line) for line in text), 1)
            if (first := next((each for each in lines if each[1].strip()), None)) is None:
                raise InputError(f"{self.path}: the file is empty, so it has no header or records")
            return find_header(chain([first], lines), str(self.path))

    def _texts(self) -> Iterator[str]:
        """All below the header, some whole lines at a time."""
        size = max(Path(self.path).stat().st_size, 1)
        with open_text(self.path, self._encoding) as file:
            for _ in range(self.header.line):
                file.readline()
            while text := file.read(_CHUNK) + file.readline():
                self.share_read = os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
                yield text

    def _mended_texts(self) -> Iterator[tuple[int, str]]:
        """The same with their first line's number, and without what a power cut has left."""
        first, recent = self.header.line + 1, ""
        for text in self._texts():
            damaged = "\0" in text or "\xff\xff" in text or "\uffff" in text
            for part in FILLER.split(text) if damaged else [text]:
                whole, end, last = part.rpartition("\n")
                recent = (recent + (whole + end)[-_RECENT:])[-_RECENT:]
                yield first, whole + end
                first += part.count("\n")
                if last.strip(self._blank) and self._keeps_unended(first, last, recent):
                    yield first, f"{last}\n"
            if damaged:
                self._notes.setdefault(
                    "filler", "Bytes 0x00 or 0xFF, as a power cut leaves them, were passed over."
                )

    def _keeps_unended(self, number: int, line: str, before: str) -> bool:
        """Whether to read a line that has no line end."""
        if self._is_comment(number, line):
            return False
        lines = [each for each in before.split("\n")[len(before) == _RECENT : -1] if each]
        rows = [split(each, self.header.delimiter) for each in lines if each[0] not in "#%"]
        ending = judge_ending(line, rows, self.header)
        if ending in _ENDINGS:
            self._notes.setdefault(ending.name, _ENDINGS[ending].format(number))
        return ending is not Ending.CUT

    def _chunks(self) -> Iterator[Chunk]:
        """The lines below the header, without empty ones, units and comments."""
        for first, text in self._mended_texts():
            if not text:
                continue
            count, has_empty = count_lines(text)
            chunk = Chunk(np.arange(first, first + count), text)
            if has_empty or "#" in text or "%" in text or (self._units and self._units in text):
                skipped = ("\n", self._units)
                lines = zip(chunk.numbers.tolist(), chunk.lines, strict=True)
                chunk = chunk.only(
                    [line not in skipped and not self._is_comment(n, line) for n, line in lines]
                )
            if chunk.text:
                yield chunk

    def _is_comment(self, number: int, line: str) -> bool:
        """An id such as #3, or a spreadsheet's #N/A, starts none. One like a row is noted."""
        if not line.lstrip(' "').startswith(("#", "%")):
            return False
        header, cells = self.header, split(line, self.header.delimiter)
        first, is_full = cells[0].strip(), len(cells) > max(header.numbers)
        is_error = is_spreadsheet_error(first) and (is_full or header.numbers[0] == 0)
        if is_error or (header.id == 0 and first[1:].isdigit()):
            return False
        if repeats_header(number, line, header, str(self.path)) or "comment" in self._notes:
            return True
        if is_full and all(starts_as_number(cells[c]) for c in header.numbers if c > 0):
            self._notes["comment"] = (
                f"Line {number} looks like a row, but starts as a comment does. "
                "It was passed over, as were any others like it."
            )
        return True

    def _units_row(self) -> str | None:
        """The line under the header, if it gives units. Joined files repeat it."""
        for chunk in self._chunks():
            for number, cells in self._cells(chunk):
                found = is_units_row(cells, self.header)
                return chunk.lines[chunk.numbers.tolist().index(number)] if found else None
        return None

    def _cells(self, chunk: Chunk) -> Iterator[tuple[int, list[str]]]:
        """Split lines, passing over blank rows, and the repeated header of joined files."""
        header = self.header
        for number, line in zip(chunk.numbers.tolist(), chunk.lines, strict=True):
            if line.strip(self._blank) and not repeats_header(number, line, header, str(self.path)):
                yield number, split(line.lstrip("\ufeff"), header.delimiter)

    def _decimal_mark(self) -> str:
        header, doubt = self.header, None
        rows = (row for chunk in self._chunks() for row in self._cells(chunk))
        for number, cells in islice(rows, 100) if header.delimiter == "," else rows:
            for column in header.numbers if len(cells) > max(header.numbers) else ():
                cell = cells[column].strip()
                if mark := decimal_mark_shown(cell):
                    return mark
                if not doubt and ("," in cell or ("." in cell and header.delimiter == ";")):
                    doubt = f"{self.place(number, column)}: in '{short(cell)}'"
        if doubt and header.delimiter != ",":
            raise InputError(
                f"{doubt} the mark may be a decimal one or may group thousands, and no other "
                "number tells. Add a fourth decimal, or remove the mark"
            )
        return "."

    def _parse_quickly(self, chunk: Chunk) -> Rows | None:
        header = self.header
        if (read := read_rows(chunk, header, [*header.labels.values()], self._mark)) is None:
            return None
        texts, values = dict(zip(header.labels, read[0], strict=True)), read[1]
        absent = np.isnan(values[:, 0])
        if absent.any() and not all(
            line.strip(self._blank) for line in compress(chunk.lines, absent)
        ):
            return None
        return Rows(chunk.numbers, *self._labels(texts, len(values)), values, absent, {})

    def _parse_slowly(self, chunk: Chunk, *, labels_only: bool = False) -> Rows:
        rows = list(self._cells(chunk))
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

        def texts(column: int) -> Texts:
            return np.array(
                [cells[column].strip() if column < len(cells) else "" for _, cells in rows], object
            )

        line_numbers = np.array([number for number, _ in rows], np.int64)
        labels = {role: texts(column) for role, column in self.header.labels.items()}
        return Rows(line_numbers, *self._labels(labels, len(rows)), values, absent, problems)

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
