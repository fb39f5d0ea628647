"""The decision for each epoch of a log."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gqrref
from gqrref.arrays import Array

from ..codes import Status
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

_FIRST_TEST = ("statistic", "dof", "critical_value", "error_bound")


@dataclass
class Decisions:
    """One entry an epoch. The test and w are from before any exclusion, the rest from after.

    `undetermined` has what `free` found, and `misfits` and `without_datum` why some epochs failed.
    """

    epochs: Epochs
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
    undetermined: dict[int, tuple[tuple[int, ...], ...]] = field(default_factory=dict)
    misfits: int = 0
    without_datum: int = 0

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
                record["absent"] = list(compress(record["ids"], self.epochs.absent[rows]))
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


def decide_epochs(engine: Any, epochs: Epochs, settings: Settings) -> Decisions:
    """Run `dia` on every epoch. One that fails gets a message, and the rest go on."""
    count, n = len(epochs), epochs.A.shape[1]

    def blank(*shape: int) -> Array:
        return np.full((count, *shape), np.nan)

    decisions = Decisions(
        epochs,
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
    )
    together = isinstance(engine, Kernel) and not settings.free  # each has a datum of its own
    for index in _in_one_batch(engine, decisions) if together else range(count):
        if index not in decisions.errors:
            _singly(engine, decisions, index)
    return decisions


def _in_one_batch(kernel: Kernel, decisions: Decisions) -> list[int]:
    """Returns the epochs that failed, for which a single call has the better message."""
    epochs = decisions.epochs
    std = epochs.std * decisions.settings.scale_sigma
    batch = kernel.dia_batch(epochs.A, epochs.y, std=std, sizes=epochs.sizes, strict=False)
    for name in (*_FIRST_TEST, "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[:] = getattr(batch, name)
    decisions.w[:, : batch.w.shape[1]] = batch.w
    decisions.verdict = batch.verdict.tolist()
    for index in np.flatnonzero(batch.excluded_count).tolist():
        ids = epochs.ids[epochs.rows(index)]
        decisions.excluded[index] = [ids[row] for row in batch.excluded[index] if row >= 0]
    return np.flatnonzero(batch.status != Status.OK).tolist()


def _singly(engine: Any, decisions: Decisions, index: int) -> None:
    epochs, settings = decisions.epochs, decisions.settings
    rows = np.r_[epochs.rows(index)]
    if isinstance(engine, Kernel) and engine.marshal.misfit(len(rows)):
        rows = epochs.measured(index) if epochs.counts[index] else rows[:1]
        if problem := engine.marshal.misfit(len(rows)):
            decisions.errors[index] = problem
            decisions.misfits += 1
            return
    try:
        model = gqrref.Model(epochs.A[rows], std=epochs.std[rows] * settings.scale_sigma)
        model = freed(model, epochs.y[rows], settings.level) if settings.free else model
        result = engine.dia(model, epochs.y[rows])
    except gqrref.ModelError as error:
        decisions.errors[index] = str(error)
        decisions.without_datum += needs_datum(error)
        return
    for name in _FIRST_TEST:
        getattr(decisions, name)[index] = getattr(result.steps[0], name)
    for name in ("verdict", "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[index] = getattr(result, name)
    decisions.w[index, rows - epochs.rows(index).start] = result.w
    decisions.excluded[index] = [epochs.ids[rows[row]] for row in result.excluded]
    if model.undetermined:
        decisions.undetermined[index] = model.undetermined
