"""The decision for each epoch of a log."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gqrref
from gqrref.algebra.arrays import Array, Mask

from ..files.logs import Epochs
from ..host.kernel import Kernel
from .advice import (
    UNUSABLE,
    chance_of_largest_w,
    flag_that_finds,
    freed,
    is_overlooked,
    needs_datum,
)
from .engines import Settings
from .signals import Numbers, Satellites

_FIRST_TEST = ("statistic", "dof", "critical_value", "error_bound")


@dataclass
class Decisions:
    """One entry an epoch. The test and w are from before any exclusion, the rest from after.

    `undetermined` has what `free` found, and `misfits` and `without_datum` why some epochs failed.
    `is_excluded` has an entry a row.
    """

    satellites: Satellites
    settings: Settings
    statistic: Array
    dof: NDArray[np.int64]
    critical_value: Array
    error_bound: Array
    w: Array
    verdict: list[str]
    excluded: list[list[str | int]]
    x: Array
    variance_factor: Array
    ambiguous: NDArray[np.bool_]
    uncertain: NDArray[np.bool_]
    errors: dict[int, str]
    is_excluded: Mask
    undetermined: dict[int, tuple[tuple[int, ...], ...]] = field(default_factory=dict)
    misfits: int = 0
    without_datum: int = 0

    @property
    def epochs(self) -> Epochs:
        return self.satellites.epochs

    @cached_property
    def missing(self) -> Mask:
        """The rows without a y."""
        return self.epochs.absent & ~self.satellites.barred

    @cached_property
    def unchecked(self) -> dict[int, list[str | int]]:
        """By epoch, the ids of the rows that nothing checks, though it has a test."""
        epochs, found = self.epochs, dict[int, list[str | int]]()
        epoch = epochs.epoch_of
        place = np.arange(len(epoch)) - np.searchsorted(epoch, epoch)
        tested = (np.isfinite(self.statistic) & (self.dof > 0))[epoch]
        noisy = np.ma.filled(epochs.std, 0) > 0
        for row in np.flatnonzero(tested & noisy & np.isnan(self.w[epoch, place])).tolist():
            found.setdefault(int(epoch[row]), []).append(epochs.ids[row])
        return found

    def note_excluded(self, index: int, rows: list[int]) -> None:
        self.is_excluded[rows] = True
        self.excluded[index] = self.named(rows)

    def named(self, rows: Iterable[int]) -> list[str | int]:
        """The signals of a satellite that has one id for all are named once."""
        ids, number = self.epochs.ids, self.satellites.number
        named = {(ids[row], -1 if number[row] >= 0 else row): None for row in rows}
        return [name for name, _ in named]

    @cached_property
    def w_chance(self) -> Array:
        return chance_of_largest_w(self.w)

    @cached_property
    def overlooked(self) -> list[int]:
        """The epochs that were accepted with a significant w."""
        found = is_overlooked(self.verdict, self.w_chance, self.settings.level)
        return np.flatnonzero(found).tolist()

    def flag_for(self, index: int) -> str:
        """The option under which an overlooked w is found."""
        settings = self.settings
        return flag_that_finds(self.w_chance[index], settings.level, settings.rules["detection"])

    def records(self) -> Iterator[dict[str, Any]]:
        """What `--json` prints."""
        names = (
            *_FIRST_TEST,
            "w",
            "verdict",
            "excluded",
            "x",
            "variance_factor",
            "ambiguous",
            "uncertain",
        )
        columns = [_with_nulls(getattr(self, name)) for name in names]
        sizes, counts = self.epochs.sizes.tolist(), self.epochs.counts.tolist()
        warnings = {
            index: f"a w is significant for so many rows; {self.flag_for(index)} finds it"
            for index in self.overlooked
        }
        for index, values in enumerate(zip(self.epochs.labels, *columns, strict=True)):
            record = dict(zip(("epoch", *names), values, strict=True))
            record["w"] = record["w"][: sizes[index]]
            rows = self.epochs.rows(index)
            record["ids"], record["absent"] = self.epochs.ids[rows], []
            if counts[index] < sizes[index]:
                record["absent"] = list(compress(record["ids"], self.missing[rows]))
            record["unchecked"] = self.unchecked.get(index, [])
            if clocks := self.satellites.clocks:
                record["x"], further = record["x"][: -len(clocks)], record["x"][-len(clocks) :]
                record["signal_clocks"] = dict(zip(clocks, further, strict=True))
            if self.epochs.signals:
                record["signals"] = self.epochs.signals[rows]
            if self.settings.free:
                record["undetermined"] = self.undetermined.get(index, ())
            if warning := UNUSABLE if record["verdict"] == "rejected" else warnings.get(index):
                record["warning"] = warning
            if index in self.errors:
                record |= {"dof": None, "error": self.errors[index]}
            yield record


def _with_nulls(column: Any) -> Any:
    if not isinstance(column, np.ndarray):
        return column
    finite = np.isfinite(column)
    if not finite.all():
        column = column.astype(object)
        column[~finite] = None
    return column.tolist()


def decide_epochs(engine: Any, satellites: Satellites, settings: Settings) -> Decisions:
    """Run `dia` on every epoch. One that fails gets a message, and the rest go on."""
    epochs = satellites.epochs
    count, n = len(epochs), epochs.A.shape[1]

    def blank(*shape: int) -> Array:
        return np.full((count, *shape), np.nan)

    decisions = Decisions(
        satellites,
        settings,
        blank(),
        np.zeros(count, np.int64),
        blank(),
        blank(),
        blank(int(epochs.sizes.max())),
        ["failed"] * count,
        [[] for _ in range(count)],
        blank(n),
        blank(),
        np.zeros(count, bool),
        np.zeros(count, bool),
        dict(epochs.errors),
        np.zeros(len(epochs.ids), bool),
    )
    together = isinstance(engine, Kernel) and not settings.free  # each has a datum of its own
    for index in _in_one_batch(engine, decisions) if together else range(count):
        if index not in decisions.errors:
            _singly(engine, decisions, index)
    return decisions


def _in_one_batch(kernel: Kernel, decisions: Decisions) -> list[int]:
    """Returns the epochs that need a single call.

    That has the better message for one that failed, and can exclude whole satellites.
    """
    epochs = decisions.epochs
    std = epochs.std * decisions.settings.scale_sigma
    batch = kernel.dia_batch(epochs.A, epochs.y, std=std, sizes=epochs.sizes, strict=False)
    has_signals = np.zeros(len(epochs), bool)
    has_signals[epochs.epoch_of[decisions.satellites.number >= 0]] = True
    done = batch.ok & ~(has_signals & batch.rejected)
    for name in (*_FIRST_TEST, "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[done] = getattr(batch, name)[done]
    decisions.w[done, : batch.w.shape[1]] = batch.w[done]
    decisions.verdict = np.where(done, batch.verdict, "failed").tolist()
    for index in np.flatnonzero(done & (batch.excluded_count > 0)).tolist():
        rows = batch.excluded[index, : batch.excluded_count[index]]
        decisions.note_excluded(index, (epochs.rows(index).start + rows).tolist())
    return np.flatnonzero(~done).tolist()


def rows_for(engine: Any, epochs: Epochs, index: int) -> Numbers:
    """The rows of an epoch, less the absent ones if a kernel has no room for them."""
    rows: Numbers = np.r_[epochs.rows(index)]
    if isinstance(engine, Kernel) and engine.marshal.misfit(len(rows)):
        return epochs.measured(index) if epochs.counts[index] else rows[:1]
    return rows


def model_of(epochs: Epochs, rows: Numbers, settings: Settings) -> gqrref.Model:
    model = gqrref.Model(epochs.A[rows], std=epochs.std[rows] * settings.scale_sigma)
    return freed(model, epochs.y[rows], settings.level) if settings.free else model


def _singly(engine: Any, decisions: Decisions, index: int) -> None:
    epochs, settings = decisions.epochs, decisions.settings
    rows = rows_for(engine, epochs, index)
    if isinstance(engine, Kernel) and (problem := engine.marshal.misfit(len(rows))):
        decisions.errors[index] = problem
        decisions.misfits += 1
        return
    try:
        model = model_of(epochs, rows, settings)
        result = engine.dia(model, epochs.y[rows], decisions.satellites.hypotheses(rows))
    except gqrref.ModelError as error:
        decisions.errors[index] = str(error)
        decisions.without_datum += needs_datum(error)
        return
    for name in _FIRST_TEST:
        getattr(decisions, name)[index] = getattr(result.steps[0], name)
    for name in ("verdict", "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[index] = getattr(result, name)
    decisions.w[index, rows - epochs.rows(index).start] = result.w
    decisions.note_excluded(index, rows[list(result.excluded)].tolist())
    if model.undetermined:
        decisions.undetermined[index] = model.undetermined
