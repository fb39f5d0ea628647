"""Reads a log: a table with one row a measurement, grouped into epochs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gqrref.algebra.arrays import Array

from ..errors import InputError
from . import sky
from .frames import FrameLog
from .header import role_of
from .labels import Codes, EpochIndex, Label
from .rows import LogFile, Rows
from .rtklib import ELEVATION_MODEL, StatusFile, is_status_file
from .text import PathLike

_LEAST_PIECE = 1000  # rows; smaller ones would only be slow


@dataclass(frozen=True)
class Epochs:
    """Some epochs of a log, with their rows stacked as the batch calls take them.

    `errors` says, by the index of the epoch, what is wrong with its rows; a row that cannot be
    read holds NaN. Without an id column, a row's id is its index in its epoch. A row without a y
    is `absent`. If there is one, A, y and std are masked arrays, which every call takes as such.

    If A was made from azimuths and elevations, `parameters` names its columns. `signals` has the
    cells of a signal column. `columns` names the log's column for each of epoch, period, id,
    system and signal that it has, and `ignored` those that were not read. `notes` says what else
    the reader assumed.
    """

    labels: list[Label]
    sizes: NDArray[np.int64]
    ids: list[str | int]
    A: Array
    y: Array
    std: Array
    errors: dict[int, str]
    absent: NDArray[np.bool_]
    parameters: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    signals: list[str] | None = None
    columns: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, index: int) -> slice:
        """The rows of one epoch."""
        return slice(self._starts[index], self._starts[index + 1])

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """How many rows of each epoch are not absent."""
        return np.add.reduceat(~self.absent, self._starts[:-1], dtype=np.int64)

    def measured(self, index: int) -> NDArray[np.intp]:
        """The rows of one epoch that are not absent."""
        rows = self.rows(index)
        return np.asarray(rows.start + np.flatnonzero(~self.absent[rows]))

    def without_absent_rows(self) -> "Epochs":
        """The same epochs with those rows deleted."""
        kept = ~self.absent
        A, y, std = (np.ma.getdata(array)[kept] for array in (self.A, self.y, self.std))
        ids, signals = [*compress(self.ids, kept)], [*compress(self.signals or (), kept)] or None
        rest = replace(self, sizes=self.counts, ids=ids, signals=signals, absent=self.absent[kept])
        return replace(rest, A=A, y=y, std=std)

    @cached_property
    def epoch_of(self) -> NDArray[np.intp]:
        """The index of each row's epoch."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *np.cumsum(self.sizes).tolist()]


def read_log(
    path: PathLike | Any,
    *,
    encoding: str | None = None,
    elevation_model: tuple[float, float] | None = None,
    block_rows: int = 50_000,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Epochs]:
    """Yield a log's epochs in blocks, in the order in which they first appear.

    A first pass finds where each epoch ends, so only the rows of unfinished epochs are held.

    Args:
        path: That of a table or of RTKLIB's solution status file; or a pandas DataFrame.
        elevation_model: For RTKLIB's file, a and b of the variance a^2 + (b / sin(elevation))^2.
        encoding: The file's encoding, if labels come out wrong without it.
        block_rows: About how many rows a block has.
        progress: Called with the share of the work that is done.
    """
    log, report = _open(path, encoding, elevation_model), progress or (lambda _: None)
    index, header = _index(log, report), log.header
    parameters = 4 if header.sky else len(header.numbers) - 2
    guessed = header.epoch is not None and role_of(header.names[header.epoch]) != "epoch"
    if guessed and index.rows <= parameters * len(index.labels):
        # These times group too few rows to test: they are those of one model's rows.
        labels = {role: c for role, c in header.labels.items() if role not in ("epoch", "period")}
        log.header = replace(header, labels=labels)
        index = _index(log, report)

    held: list[tuple[Rows, Codes]] = []
    count = horizon = 0
    for rows in _in_pieces(log.rows(), max(block_rows, _LEAST_PIECE)):
        codes = index.codes(rows, log)
        held.append((rows, codes))
        count += len(codes)
        # After a row that the horizon has not passed, every epoch so far is complete.
        horizons = np.maximum.accumulate(np.maximum(index.last_lines[codes], horizon))
        horizon = int(horizons.max(initial=horizon))
        complete = np.flatnonzero(horizons <= rows.lines)
        if count >= block_rows and complete.size and (cut := int(complete[-1]) + 1) < len(codes):
            held[-1] = _part(rows, slice(cut)), codes[:cut]
            yield _epochs(held, index, log)
            held, count = [(_part(rows, slice(cut, None)), codes[cut:])], len(codes) - cut
        report(0.2 + 0.8 * log.share_read)
    if not count:
        raise InputError(
            f"{log.path}: there are no rows below the header in line {log.header.line}"
        )
    yield _epochs(held, index, log)


def _index(log: LogFile, report: Callable[[float], None]) -> EpochIndex:
    index = EpochIndex()
    for lines, cells, ids in log.labels():
        index.note(lines, cells, ids if log.header.sky else ids[:0])
        report(0.2 * log.share_read)
    return index


def _open(source: Any, encoding: str | None, model: tuple[float, float] | None) -> LogFile:
    if not hasattr(source, "columns"):
        path = Path(source)
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{source}: a log is read twice, so it must be a file and not a pipe")
        if is_status_file(source, encoding):
            return StatusFile(source, encoding, ELEVATION_MODEL if model is None else model)
    if model is not None:
        raise InputError("an elevation model is for RTKLIB's .stat file; this log has its sigmas")
    return FrameLog(source) if hasattr(source, "columns") else LogFile(source, encoding)


def _in_pieces(parts: Iterator[Rows], size: int) -> Iterator[Rows]:
    for rows in parts:
        yield from (_part(rows, slice(i, i + size)) for i in range(0, len(rows.lines), size))


def _part(rows: Rows, which: slice) -> Rows:
    labels = rows.epochs[which], rows.ids[which], rows.signals[which]
    return Rows(rows.lines[which], *labels, rows.values[which], rows.absent[which], rows.problems)


def _epochs(held: list[tuple[Rows, Codes]], index: EpochIndex, log: LogFile) -> Epochs:
    codes = np.concatenate([part for _, part in held])
    in_order = (codes[1:] >= codes[:-1]).all()
    order = slice(None) if in_order else np.argsort(codes, kind="stable")
    sizes = np.bincount(codes - codes.min())
    present, sizes = codes.min() + np.flatnonzero(sizes), sizes[sizes > 0]
    values = np.concatenate([rows.values for rows, _ in held])[order]
    errors: dict[int, str] = {}
    for rows, part in held:
        for at in np.flatnonzero(np.isin(rows.lines, list(rows.problems))) if rows.problems else ():
            errors.setdefault(
                int(np.searchsorted(present, part[at])), rows.problems[rows.lines[at]]
            )
    ids: list[str | int]
    if log.header.id is None:
        ids = (np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)).tolist()
    else:
        ids = np.concatenate([rows.ids for rows, _ in held])[order].tolist()
    y, std, A = (np.ascontiguousarray(part) for part in (values[:, 0], values[:, 1], values[:, 2:]))
    absent = np.concatenate([rows.absent for rows, _ in held])[order]
    parameters = None
    if log.header.sky:
        A, parameters = _sky_design(A, ids, absent, index.letters or {""}, log)
        for row in np.flatnonzero(~absent & ~A[:, 3:].any(axis=1)):
            epoch = int(np.searchsorted(np.cumsum(sizes), row, "right"))
            errors.setdefault(epoch, f"{log.path}: a row has no id, so its clock is unknown")
            A[row] = np.nan
    if absent.any():
        y, std = np.ma.array(y, mask=absent), np.ma.array(std, mask=absent)
        A = np.ma.array(A, mask=np.repeat(absent, A.shape[1]))
    labels = [index.labels[code] for code in present.tolist()]
    header, signals = log.header, None
    if "signal" in header.labels:
        signals = np.concatenate([rows.signals for rows, _ in held])[order].tolist()
    columns = {role: header.names[place] for role, place in header.labels.items()}
    ignored = [name for place, name in enumerate(header.names) if name and place not in header.used]
    reading = log.notes, signals, columns, ignored
    return Epochs(labels, sizes, ids, A, y, std, errors, absent, parameters, *reading)


def _sky_design(
    angles: Array, ids: list[str | int], absent: NDArray[np.bool_], letters: set[str], log: LogFile
) -> tuple[Array, list[str]]:
    """A, and the names of its columns."""
    sizes = np.abs(angles[~absent & np.isfinite(angles).all(axis=1)])
    if len(sizes) >= 4 and (sizes <= (6.29, 1.58)).all():
        raise InputError(f"{log.path}: azimuth and elevation look like radians; give degrees")
    clocks, own = sky.in_usual_order(map(log.clock_of, letters)), sky.constellations(ids)
    served = ([letter for letter in letters if log.clock_of(letter) == clock] for clock in clocks)
    members = np.column_stack([np.isin(own, each) for each in served])
    return sky.design(angles[:, 0], angles[:, 1], members), sky.parameter_names(clocks)
