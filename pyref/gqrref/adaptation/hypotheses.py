"""What `dia` may adapt for, and the model once it has."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, Mask, unit_columns
from ..algebra.rank import dependencies
from ..errors import ModelError
from ..factorization.gqr import Gqr, Solution
from ..models.model import Model
from ..testing.error_bound import overall_bound
from ..testing.likelihood_ratio import w_tests


@dataclass(frozen=True)
class SharedBias:
    """A group whose rows all have one bias, as double differences have from their reference."""

    rows: ArrayLike


Groups = Mapping[Any, ArrayLike | SharedBias] | Sequence[ArrayLike | SharedBias]


@dataclass(frozen=True)
class Group:
    """A checked group. Its name is its key, or its place in a list."""

    name: Hashable
    members: Mask
    shared: bool


def checked_groups(model: Model, groups: Groups | None, alternatives: object) -> list[Group]:
    """The groups, each with its rows that are present."""
    if groups is None:
        return []
    if alternatives is not None:
        raise ModelError("give either alternatives or groups")
    if isinstance(groups, SharedBias):
        raise ModelError("groups is one SharedBias; put it in a list or a dict")
    checked = []
    for name, group in groups.items() if hasattr(groups, "items") else enumerate(groups):
        rows = group.rows if isinstance(group, SharedBias) else group
        if isinstance(rows, int | np.integer):
            raise ModelError(f"group {name!r} is one number; groups holds a list of rows for each")
        members = model.rows(f"group {name!r}", rows) & ~model.absent
        checked.append(Group(name, members, isinstance(group, SharedBias)))
    return checked


class Hypotheses:
    """The alternatives; or else the groups and then the single rows, numbered in that order."""

    def __init__(
        self, root: "Adapted", alternatives: Sequence[ArrayLike] | None, groups: Groups | None
    ) -> None:
        self._gqr = gqr = root.gqr
        self._groups = checked_groups(gqr.model, groups, alternatives)
        self.has_rows = alternatives is None
        matrices = [gqr.model.faults(C) for C in (() if alternatives is None else alternatives)]
        for group in self._groups:
            units = unit_columns(gqr.model.m, np.flatnonzero(group.members))
            matrices.append(units.sum(axis=1, keepdims=True) if group.shared else units)
        self._matrices = [gqr.stack(C) for C in matrices]
        self.listed = len(matrices)
        self.count = self.listed + root.m * self.has_rows

    def columns(self, index: int) -> Array:
        """The matrix C."""
        if index < self.listed:
            return self._matrices[index]
        return unit_columns(self._gqr.rows, [index - self.listed])

    def covers(self, outer: int, inner: int) -> bool:
        """Whether two are the same, or the first is a group that excludes the second's row."""
        if outer < len(self._groups) and inner >= self.listed:
            group = self._groups[outer]
            return not group.shared and group.members[self._gqr.present[inner - self.listed]]
        return outer == inner

    def nested(self, first: int, second: int) -> bool:
        return self.covers(first, second) or self.covers(second, first)

    def number(self, index: int) -> int:
        """What the caller knows a hypothesis by."""
        if index >= self.listed:
            return int(self._gqr.present[index - self.listed])
        return index + int(self._gqr.model.m) * self.has_rows

    def group_names(self, indices: Sequence[int]) -> tuple[Hashable, ...]:
        return tuple(self._groups[index].name for index in indices if index < len(self._groups))


@dataclass(frozen=True)
class Adapted:
    """The model adapted for some hypotheses, its members, and its solution.

    The first `m` rows that are present are measurements, and may be excluded.
    `sizes` has for each member the columns that it added and the degrees of freedom that it left.
    `lost` are the parameters that the members leave undetermined.
    """

    gqr: Gqr
    y: Array
    C: Array
    m: int
    members: tuple[int, ...] = ()
    sizes: tuple[tuple[int, int], ...] = ()
    excluded: tuple[int, ...] = ()
    lost: tuple[int, ...] = ()

    @cached_property
    def null(self) -> Solution:
        return self.gqr.solve_data(self.y)

    @cached_property
    def w(self) -> Array:
        """The w of the measurements that are present."""
        return w_tests(self.gqr, self.null)[: self.m]

    @property
    def possible(self) -> bool:
        """Whether the data meet every check."""
        return not self.null.z_4.any()

    @property
    def squares(self) -> float:
        return float((self.null.w**2).sum())

    @cached_property
    def bound(self) -> float:
        return overall_bound(self.gqr, self.null)

    def taking_in(self, index: int, C: Array) -> "Adapted":
        """The model with one more hypothesis. A column with one nonzero entry excludes its row."""
        gqr, model = self.gqr, self.gqr.model
        dependent = dependencies(np.hstack([gqr.A, C]), gqr.std)
        added = np.delete(C, [j - gqr.n for j in dependent if j >= gqr.n], axis=1)
        parameters = np.flatnonzero(gqr.observed[: model.n]).tolist()
        lost = [parameters[j] for each in dependent.values() for j in each if j < len(parameters)]
        lone = gqr.present[np.argmax(C[: gqr.m, np.count_nonzero(C, axis=0) == 1] != 0, axis=0)]
        excluded = tuple(dict.fromkeys([*self.excluded, *lone.tolist()]))
        y = self.y.copy()
        y[list(excluded)] = 0.0  # however gross the error was, it must not round the others away
        C = np.hstack([self.C, added])
        gqr = Gqr(model, C)
        sizes = (*self.sizes, (added.shape[1], gqr.dof))
        members = (*self.members, index)
        return Adapted(gqr, y, C, self.m, members, sizes, excluded, (*self.lost, *lost))
