"""The epochs' labels in a log: which cells name the same epoch, and where each epoch ends."""

import re
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import sky
from .columns import Texts
from .rows import LogFile, Rows

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)(\d*)(?:[.,](\d*))?([eEdD][-+]?\d\d?)?", re.ASCII)
Label = int | float | str
Codes = NDArray[np.int64]


def _label(cell: str) -> Label:
    """Whole and decimal numbers are numbers, however they are padded; all else is text."""
    text = cell.strip().strip('"\ufeff')
    match = _NUMBER.fullmatch(text)
    if not match:
        return text
    whole, fraction, exponent = match.groups("")
    if not (exponent or fraction.strip("0")) and 0 < len(whole) < 19:
        return int(text.partition(".")[0].partition(",")[0])
    if len(whole) + len(fraction.rstrip("0")) > 15 and not exponent:
        return text  # as floats, two such labels might become one
    written = text.replace(",", ".").lower().replace("d", "e")
    value, digits = float(written), len((whole + fraction).strip("0"))
    if digits > 15 and Decimal(f"{value:.{digits - 1}e}") != Decimal(written):
        return text  # likewise, unless it is a float that was printed in full
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _run_starts(cells: Texts) -> Codes:
    return np.flatnonzero(np.append(True, cells[1:] != cells[:-1])[: len(cells)])


class EpochIndex:
    """Numbers the epochs in the order in which they appear, and knows each one's last line.

    Of a sky it also knows the `letters` of all constellations, so that every block has the
    same clocks.
    """

    def __init__(self) -> None:
        self._codes: dict[Label, int] = {}
        self._code_of_cell: dict[str, int] = {}  # so that the second pass parses no label
        self._last: list[int] = []
        self.letters: set[str] = set()
        self.rows = 0

    def note(self, lines: Codes, cells: Texts, ids: Texts) -> None:
        self.rows += len(lines)
        self.letters.update(sky.constellation(each) for each in set(ids) if each.strip())
        starts = _run_starts(cells)
        ends = np.append(starts[1:], len(cells))[: len(starts)] - 1
        for cell, line in zip(cells[starts], lines[ends].tolist(), strict=True):
            code = self._codes.setdefault(_label(cell), len(self._codes))
            self._last[code : code + 1] = [line]
            self._code_of_cell[cell] = code

    @cached_property
    def last_lines(self) -> Codes:
        return np.array(self._last, np.int64)

    @cached_property
    def labels(self) -> list[Label]:
        return list(self._codes)

    def codes(self, rows: Rows, log: LogFile) -> Codes:
        starts = _run_starts(rows.epochs)
        codes = [*map(self._code_of, rows.epochs[starts])]
        if -1 in codes:
            start = starts[codes.index(-1)]
            missing = _label(rows.epochs[start]) == ""
            cause = "the epoch is missing" if missing else "the file changed while it was read"
            raise InputError(f"{log.place(rows.lines[start], log.header.epoch or 0)}: {cause}")
        return np.repeat(np.array(codes, np.int64), np.diff(np.append(starts, len(rows.epochs))))

    def _code_of(self, cell: str) -> int:
        """-1 for a cell that names no epoch which the first pass has seen."""
        code = self._code_of_cell.get(cell)
        code = self._codes.get(_label(cell), -1) if code is None else code
        return -1 if code == self._codes.get("") else code
