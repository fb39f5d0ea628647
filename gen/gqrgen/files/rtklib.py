"""Reads the solution status file of RTKLIB 2.4 and of its fork demo5, as a log."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from ..errors import InputError
from ..printing import short
from .columns import Chunk
from .header import MOST_PREAMBLE, Header, split
from .rows import LogFile, Rows
from .sky import constellation
from .text import PathLike, open_text

# In metres: a variance is a^2 + (b / sin(elevation))^2.
ELEVATION_MODEL = (1.0, 1.0)
_RECORD = re.compile(r'[\s\ufeff"]*\$(POS|CLK|SAT)"?( *[,\t;|]| )')
_FIELDS = ["", "", "epoch", "id", "", "az", "el", "resp"]  # of $SAT, as far as it is passed on
_TIME, _ID, _FREQUENCY, _AZIMUTH, _ELEVATION, _RESIDUAL, _CARRIER = range(2, 9)
_SOLUTION = 3  # the field of $POS that says which kind it is
_SINGLE_POINT = ("5", "3")  # without and with SBAS corrections
_QZSS_CLOCK = 10  # the field of demo5's $CLK; 2.4 has none
_ZERO = re.compile(r"[-+]?0*[.,]?0*")
_CHUNK = 20_000  # records
_Record = tuple[int, list[str]]  # a line's number, and its cells


def is_status_file(path: PathLike, encoding: str | None) -> bool:
    """Whether a file starts with RTKLIB's records, whatever its name."""
    with open_text(path, encoding) as text:
        return any(map(_RECORD.match, islice(text, MOST_PREAMBLE)))


class StatusFile(LogFile):
    """y is a satellite's pseudorange residual, and sigma follows from its elevation."""

    def __init__(self, path: PathLike, encoding: str | None, model: tuple[float, float]) -> None:
        if not (len(model) == 2 and np.isfinite(model).all() and min(model) >= 0 and any(model)):
            raise InputError(f"the elevation model is {model}; give two sizes, not both 0")
        self._model, self._unusable = model, dict[int, str]()
        self._has_qzss_clock = self._has_qzss_residuals = False
        super().__init__(path, encoding)

    @property
    def notes(self) -> list[str]:
        model = self._model
        return [
            *super().notes,
            f"RTKLIB's file has no sigmas: a variance is {model[0]:g}^2 + ({model[1]:g} / "
            "sin(elevation))^2 square metres, which --elevation-model sets.",
            "It lacks the epochs that RTKLIB gave no solution for, and the satellites that it "
            "masked or excluded. x is the shift from RTKLIB's solution.",
        ]

    def clock_of(self, letter: str) -> str:
        """SBAS, whose ids may be bare numbers, has that of GPS. So has QZSS, but in demo5.

        Where $CLK does not show a clock for QZSS, residuals that are all 0 do.
        """
        qzss_apart = self._has_qzss_clock or not self._has_qzss_residuals
        return "G" if letter in ("", "S") or (letter == "J" and not qzss_apart) else letter

    def rows(self) -> Iterator[Rows]:
        for rows in super().rows():
            values = rows.values.copy()
            with np.errstate(divide="ignore", invalid="ignore"):
                values[:, 1] = np.hypot(
                    self._model[0], self._model[1] / np.sin(np.radians(values[:, 1]))
                )
            for index, line in enumerate(rows.lines.tolist()):
                if problem := self._unusable.get(line):
                    rows.problems[line], values[index] = problem, np.nan
                elif np.isinf(values[index, 1]):
                    rows.problems.setdefault(line, f"{self.place(line, _ELEVATION)}: it is 0")
            yield replace(rows, values=values)

    def _find_header(self) -> Header:
        with open_text(self.path, self._encoding) as text:
            for record in filter(None, map(_RECORD.match, text)):
                if record[1] == "SAT":
                    numbers = [_RESIDUAL, _ELEVATION, _AZIMUTH, _ELEVATION]
                    labels = {"epoch": _TIME, "id": _ID}
                    return Header(0, record[2][-1], _FIELDS, numbers, labels, sky=True)
        raise InputError(
            f"{self.path}: this solution status file has no $SAT records. RTKLIB writes them at "
            "the output level of residuals, as with rnx2rtkp -y 2"
        )

    def _units_row(self) -> None:
        return None

    def _keeps_unended(self, number: int, line: str, before: str) -> bool:
        """A record that lacks a field in use makes its epoch fail."""
        last = next((each for each in reversed(before.split("\n")) if "$SAT" in each), line)
        count, usual = (len(split(each, self.header.delimiter)) for each in (line, last))
        if "$SAT" not in line or count < usual:
            self._notes.setdefault("cut", f"The file breaks off in line {number}, in mid-record.")
        return True

    def _chunks(self) -> Iterator[Chunk]:
        """The first frequency's $SAT records, cut to the fields in use. The time is week:tow."""
        delimiter = self.header.delimiter
        kept: dict[int, str] = {}
        for _, group in groupby(self._satellites(), lambda record: record[1][_TIME]):
            epoch = list(group)
            if (number := _sign_of_differences(epoch)) is not None:
                self._refuse(number, "these residuals are those of a relative or precise solution")
            for number, cells in epoch:
                quoted = (f'"{c}"' if delimiter in c else c for c in cells[: len(_FIELDS)])
                kept[number] = delimiter.join(quoted) + "\n"
            if len(kept) >= _CHUNK:
                yield Chunk(np.array([*kept]), "".join(kept.values()))
                kept = {}
        if kept:
            yield Chunk(np.array([*kept]), "".join(kept.values()))

    def _satellites(self) -> Iterator[_Record]:
        """Those records, whole. What the others say of them is noted on the way."""
        solution = _SINGLE_POINT[0]
        for chunk in super()._chunks():
            for number, line in zip(chunk.numbers.tolist(), chunk.lines, strict=True):
                if line.count("$") > 1:  # a record broke off, and the next was written after it
                    line = line[line.rindex("$") :]
                    self._notes.setdefault("joined", f"A record breaks off in line {number}.")
                if not (record := _RECORD.match(line)):
                    continue
                cells = [c.strip() for c in split(line.lstrip("\ufeff"), self.header.delimiter)]
                if record[1] == "POS":
                    solution = cells[_SOLUTION] if len(cells) > _SOLUTION else solution
                elif record[1] == "CLK":
                    self._has_qzss_clock |= not _is_zero(cells, _QZSS_CLOCK)
                elif len(cells) > _ID and cells[_FREQUENCY : _FREQUENCY + 1] in ([], [""], ["1"]):
                    if len(cells) <= len(_FIELDS):
                        self._unusable[number] = f"{self.path}, line {number}: it is cut off"
                    elif solution not in _SINGLE_POINT:
                        self._refuse(number, f"the solution is of kind {short(solution)}")
                    if cells[_ID].startswith("J") and not _is_zero(cells, _RESIDUAL):
                        self._has_qzss_residuals = True
                    time = re.sub(r"\.0*$|(\.\d*?)0+$", r"\1", cells[_TIME].replace(",", "."))
                    cells[_TIME] = f"{cells[1]}:{time}"
                    yield number, cells

    def _refuse(self, number: int, cause: str) -> None:
        self._unusable.setdefault(
            number,
            f"{self.path}, line {number}: {cause}. Only single-point residuals can be tested, as "
            "from rnx2rtkp -p 0",
        )


def _is_zero(cells: list[str], field: int) -> bool:
    return len(cells) <= field or bool(_ZERO.fullmatch(cells[field]))


def _sign_of_differences(epoch: list[_Record]) -> int | None:
    """A line which shows that the residuals are not those of a single-point solution.

    If a better solution fails, $POS says "single" while $SAT keeps the failed one's residuals.
    Those of the carrier are then not 0. Without a carrier, the highest satellite of a
    constellation is the reference of its double differences, and alone has a residual of 0.
    """
    for number, cells in epoch:
        if not _is_zero(cells, _CARRIER):
            return number
    whole = [record for record in epoch if len(record[1]) > _CARRIER]
    zeros = [record for record in whole if _is_zero(record[1], _RESIDUAL)]
    for number, own in zeros if len(zeros) < len(whole) / 2 else ():
        letter = constellation(own[_ID])
        others = [c for _, c in whole if c is not own and constellation(c[_ID]) == letter]
        if others and all(
            _elevation(c) <= _elevation(own) and not _is_zero(c, _RESIDUAL) for c in others
        ):
            return number
    return None


def _elevation(cells: list[str]) -> float:
    try:
        return float(cells[_ELEVATION].replace(",", "."))
    except ValueError:
        return np.nan
