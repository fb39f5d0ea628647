"""Reads a log: a table with one row a measurement, grouped into epochs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gqrref.arrays import Array

from ..errors import InputError
from .header import Header, find_header, split
from .numbers import decimal_mark_shown, parse_number
from .text import PathLike, open_text

_BLOCK = 50_000  # rows
_Label = int | float | str
_Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Epochs:
    """Some epochs of a log, with their rows stacked as the batch calls take them.

    `errors` says, by the index of the epoch, what is wrong with its rows; a row that cannot be
    read holds NaN. Without an id column, a row's id is its index in its epoch.
    """

    labels: list[_Label]
    sizes: NDArray[np.int64]
    ids: list[str | int]
    A: Array
    y: Array
    std: Array
    errors: dict[int, str]

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, index: int) -> slice:
        """The rows of one epoch."""
        return slice(self._starts[index], self._starts[index + 1])

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *np.cumsum(self.sizes).tolist()]


def read_log(
    path: PathLike, *, encoding: str | None = None, progress: Callable[[float], None] | None = None
) -> Iterator[Epochs]:
    """Yield a log's epochs in blocks, in the order in which they first appear.

    A first pass finds where each epoch ends, so only the rows of unfinished epochs are held.

    Args:
        encoding: The file's encoding, if labels come out wrong without it.
        progress: Called with the share of the work that is done.
    """
    if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
        raise InputError(f"{path}: a log is read twice, so it must be a file and not a pipe")
    yield from _Log(path, encoding, progress or (lambda _: None)).blocks()


def _label(text: str) -> _Label:
    """Whole and decimal numbers are numbers, however they are padded; all else is text."""
    if re.fullmatch(r"[-+]?\d{1,18}([.,]0*)?", text, re.ASCII):
        return int(re.split("[.,]", text)[0])
    if re.fullmatch(r"[-+]?\d*[.,]?\d+([eEdD][-+]?\d{1,2})?", text, re.ASCII):
        value = parse_number(text.replace(",", "."))
        digits = re.sub(r"\D", "", re.split("[eEdD]", text)[0]).strip("0")
        if len(digits) <= 15 or re.search("[eEdD]", text):  # longer ones might merge as floats
            return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return text


class _Log:
    def __init__(self, path: PathLike, encoding: str | None, progress: Callable[[float], None]) -> None:
        self.path, self.encoding, self.progress = path, encoding, progress
        with open_text(path, encoding) as text:
            self.header: Header = find_header(enumerate(text, 1), str(path))
        self.mark = self._decimal_mark()

    def _lines(self, done: float = 0.0, share: float = 0.0) -> Iterator[tuple[int, str]]:
        """The lines below the header that are neither blank nor comments."""
        size = max(Path(self.path).stat().st_size, 1)
        blank = f' \t\n"\x1a\xa0{self.header.delimiter}'
        with open_text(self.path, self.encoding) as text:
            for number, line in enumerate(islice(text, self.header.line, None), self.header.line + 1):
                content = line.lstrip(blank)
                if content and (content[0] not in "#%" or self._is_data(line)):
                    yield number, line
                if number % _BLOCK == 0:
                    self.progress(done + share * text.buffer.tell() / size)

    def _is_data(self, line: str) -> bool:
        """An id such as #3 starts no comment. Nor does a cell after an empty one."""
        if line.lstrip(" ")[0] not in "#%":
            return True
        first = split(line, self.header.delimiter)[0].strip()
        return self.header.id == 0 and first[1:].isdigit()

    def _decimal_mark(self) -> str:
        header, doubt = self.header, None
        if header.delimiter == ",":
            rows = [split(line, ",") for _, line in islice(self._lines(), 100) if '"' in line]
            shown = {decimal_mark_shown(row[c]) for row in rows for c in header.numbers if c < len(row)}
            return "," if shown - {None} == {","} else "."
        for number, line in self._lines():
            cells = split(line, header.delimiter)
            for column in header.numbers if len(cells) > max(header.numbers) else ():
                if mark := decimal_mark_shown(cells[column]):
                    return mark
                if not doubt and ("," in cells[column] or ("." in cells[column] and header.delimiter == ";")):
                    doubt = f"{self._place(number, column)}: in {cells[column].strip()!r} the mark"
        if doubt:
            raise InputError(f"{doubt} may be a decimal one or group thousands; add a digit, or remove it")
        return "."

    def _place(self, line: int, column: int) -> str:
        return f"{self.path}, line {line}, column {column + 1} ({self.header.names[column]})"

    def _runs(self, done: float, share: float) -> Iterator[tuple[_Label, list[_Row]]]:
        """Consecutive rows of one epoch. A repeated header, as joined files have, is passed over."""
        header = self.header
        delimiter, column = header.delimiter, header.epoch
        y, y_name = header.numbers[0], header.names[header.numbers[0]]
        current: str | None = None
        label: _Label = 0
        run: list[_Row] = []
        for number, line in self._lines(done, share):
            cells = split(line, delimiter)
            if len(cells) > y and y_name in cells[y] and [c.strip().strip("\ufeff") for c in cells] == header.names:
                continue
            if column is not None and (text := cells[column] if column < len(cells) else "") != current:
                if not text.strip():
                    raise InputError(f"{self._place(number, column)}: the epoch is missing")
                if run:
                    yield label, run
                current, label, run = text, _label(text.strip()), []
            run.append((number, cells))
        if run:
            yield label, run

    def blocks(self) -> Iterator[Epochs]:
        last_line = {label: run[-1][0] for label, run in self._runs(0.0, 0.25)}
        if not last_line:
            raise InputError(f"{self.path}: there are no rows below the header in line {self.header.line}")
        held: dict[_Label, list[_Row]] = {}
        count = horizon = 0
        for label, run in self._runs(0.25, 0.75):
            held.setdefault(label, []).extend(run)
            count += len(run)
            horizon = max(horizon, last_line.get(label, 0))
            if count >= _BLOCK and run[-1][0] >= horizon:
                yield self._epochs(held)
                held, count = {}, 0
        if held:
            yield self._epochs(held)

    def _epochs(self, held: dict[_Label, list[_Row]]) -> Epochs:
        rows = list(chain.from_iterable(held.values()))
        sizes = np.array([len(run) for run in held.values()], np.int64)
        epoch_of = np.repeat(np.arange(len(held)), sizes)
        values, problems = self._values(rows)
        for index, place in np.argwhere(~np.isfinite(values) | ((values < 0) & (np.arange(values.shape[1]) == 1))):
            where, value = self._place(rows[index][0], self.header.numbers[place]), values[index, place]
            problems.setdefault(index, f"{where}: {value:g} is not {'allowed' if np.isfinite(value) else 'finite'}")
        errors = {int(epoch_of[index]): problems[index] for index in sorted(problems, reverse=True)}
        ids: list[str | int]
        if (column := self.header.id) is None:
            ids = [index for size in sizes for index in range(size)]
        else:
            ids = [cells[column].strip() if column < len(cells) else "" for _, cells in rows]
        y, std, A = (np.ascontiguousarray(part) for part in (values[:, 0], values[:, 1], values[:, 2:]))
        return Epochs(list(held), sizes, ids, A, y, std, errors)

    def _values(self, rows: list[_Row]) -> tuple[Array, dict[int, str]]:
        """The numbers of the rows. Only a block that NumPy refuses is read a cell at a time."""
        columns, width = self.header.numbers, len(self.header.names)
        if all(len(cells) == width for _, cells in rows):
            pick = itemgetter(*columns)
            lines = [";".join(pick(cells)) for _, cells in rows]
            if self.mark == ",":
                lines = [line.replace(".", "?").replace(",", ".") for line in lines]
            for spelled in (lines, (line.replace("D", "e").replace("d", "e") for line in lines)):
                try:
                    values = np.loadtxt(spelled, delimiter=";", comments=None, ndmin=2)
                except ValueError:
                    continue
                if values.shape == (len(rows), len(columns)):
                    return values, {}
        values = np.full((len(rows), len(columns)), np.nan)
        problems = {}
        for index, (number, cells) in enumerate(rows):
            try:
                values[index] = self._row(number, cells)
            except InputError as error:
                problems[index] = str(error)
        return values, problems

    def _row(self, number: int, cells: list[str]) -> list[float]:
        header, width = self.header, len(self.header.names)
        shifted = header.delimiter == " " and len(cells) != width
        if shifted or any(cell.strip() for cell in cells[width:]):
            advice = "; put quotes around a value that holds the delimiter" * (len(cells) > width)
            raise InputError(f"{self.path}, line {number}: {len(cells)} cells, but the header has {width}{advice}")
        numbers = []
        for column in header.numbers:
            try:
                numbers.append(parse_number(cells[column] if column < len(cells) else "", self.mark))
            except ValueError as error:
                hint = " with a decimal comma, as the others are" if self.mark == "," and "." in str(error) else ""
                raise InputError(f"{self._place(number, column)}: {error}{hint}") from None
        return numbers
