"""The decision for each epoch of a log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gqrref
from gqrref.arrays import Array

from ..codes import Status
from ..files.logs import Epochs
from ..host.kernel import Kernel

_FIRST_TEST = ("statistic", "dof", "critical_value", "error_bound")


@dataclass
class Decisions:
    """One entry an epoch. The test and w are from before any exclusion, the rest from after."""

    epochs: Epochs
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
        sizes = self.epochs.sizes.tolist()
        for index, values in enumerate(zip(self.epochs.labels, *columns, strict=True)):
            record = dict(zip(("epoch", *names), values, strict=True))
            record["w"] = record["w"][: sizes[index]]
            record["ids"] = self.epochs.ids[self.epochs.rows(index)]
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


def decide_epochs(engine: Any, epochs: Epochs) -> Decisions:
    """Run `dia` on every epoch. One that fails gets a message, and the rest go on."""
    count, n = len(epochs), epochs.A.shape[1]

    def blank(*shape: int) -> Array:
        return np.full((count, *shape), np.nan)

    decisions = Decisions(
        epochs,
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
    for index in _in_one_batch(engine, decisions) if isinstance(engine, Kernel) else range(count):
        if index not in decisions.errors:
            _singly(engine, decisions, index)
    return decisions


def _in_one_batch(kernel: Kernel, decisions: Decisions) -> list[int]:
    """Returns the epochs that failed, for which a single call has the better message."""
    epochs = decisions.epochs
    batch = kernel.dia_batch(epochs.A, epochs.y, std=epochs.std, sizes=epochs.sizes, strict=False)
    for name in (*_FIRST_TEST, "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[:] = getattr(batch, name)
    decisions.w[:, : batch.w.shape[1]] = batch.w
    decisions.verdict = batch.verdict.tolist()
    for index in np.flatnonzero(batch.excluded_count).tolist():
        ids = epochs.ids[epochs.rows(index)]
        decisions.excluded[index] = [ids[row] for row in batch.excluded[index] if row >= 0]
    return np.flatnonzero(batch.status != Status.OK).tolist()


def _singly(engine: Any, decisions: Decisions, index: int) -> None:
    epochs = decisions.epochs
    rows = epochs.rows(index)
    try:
        result = engine.dia(gqrref.Model(epochs.A[rows], std=epochs.std[rows]), epochs.y[rows])
    except gqrref.ModelError as error:
        decisions.errors[index] = str(error)
        return
    for name in _FIRST_TEST:
        getattr(decisions, name)[index] = getattr(result.steps[0], name)
    for name in ("verdict", "x", "variance_factor", "ambiguous", "uncertain"):
        getattr(decisions, name)[index] = getattr(result, name)
    decisions.w[index, : len(result.w)] = result.w
    decisions.excluded[index] = [epochs.ids[rows][row] for row in result.excluded]
