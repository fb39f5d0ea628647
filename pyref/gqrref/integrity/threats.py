"""The threat model, the risk budgets, and the fault modes that a protection level monitors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, Mask, as_vector, finite, first_entry, numbers
from ..errors import ModelError, NoiseError
from ..models.model import Model

# The budgets of LPV-200, for east, north and up.
RISK = (1e-9, 1e-9, 9.8e-8)
FALSE_ALERT = (4.5e-8, 4.5e-8, 3.9e-6)
MAX_UNMONITORED = 8e-8
_LEAST_BUDGET = 1e-12


@dataclass(frozen=True)
class Budgets:
    """The chances, for one sample, that each protected parameter is allowed."""

    risk: tuple[float, ...] = RISK
    false_alert: tuple[float, ...] = FALSE_ALERT
    max_unmonitored: float = MAX_UNMONITORED

    def __post_init__(self) -> None:
        if not self.risk or len(self.risk) != len(self.false_alert):
            raise ValueError(
                f"risk has {len(self.risk)} entries and false_alert {len(self.false_alert)}; "
                "give both one for each protected parameter"
            )
        for name in ("risk", "false_alert"):
            for value in getattr(self, name):
                if not _LEAST_BUDGET <= value < 0.5:
                    raise ValueError(
                        f"{name} holds {value:g}; a budget is at least {_LEAST_BUDGET:g}, "
                        "and under 0.5"
                    )
        if not 0 <= self.max_unmonitored < sum(self.risk):
            raise ValueError(
                f"max_unmonitored is {self.max_unmonitored:g}; it must be at least 0, and under "
                f"the whole risk, which is {sum(self.risk):g}"
            )

    def check_columns(self, n: int) -> None:
        """Refuse a design that has fewer parameters than there are budgets."""
        if n < len(self.risk):
            raise ModelError(
                f"there are budgets for {len(self.risk)} parameters, but A has {n} columns. "
                "By default they are for east, north and up"
            )


@dataclass(frozen=True)
class Threats:
    """The faults and errors that a level must cover. Each value is one for all rows, or one a row.

    Attributes:
        row_prior: The chance that a row is faulty. All faults are independent.
        groups: Pairs (rows, prior) of rows that fail together, such as a constellation's. One may
            lie within another, as the signals of a satellite do.
        nominal_bias: The largest bias of a row that is not faulty, in the units of y.
        accuracy_std: Realistic standard deviations, which set the thresholds. The model's are the
            overbounding ones, and are the default. sigma0 multiplies both.
    """

    row_prior: ArrayLike = 1e-5
    groups: Iterable[tuple[ArrayLike, float]] = ()
    nominal_bias: ArrayLike = 0.0
    accuracy_std: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name in ("row_prior", "nominal_bias"):
            if getattr(self, name) is None:
                raise ModelError(f"{name} is None; give a number, or one a row")
        if not isinstance(self.groups, Iterable):
            raise ModelError(f"groups is {self.groups!r}; give pairs (rows, prior)")
        object.__setattr__(self, "groups", tuple(self.groups))  # an iterator would serve one call

    def checked_groups(self) -> list[tuple[ArrayLike, float]]:
        """The groups, each with its prior as a number."""
        checked = []
        for index, group in enumerate(self.groups):
            if not isinstance(group, tuple | list) or len(group) != 2 or np.ndim(group[1]):
                raise ModelError(f"group {index} must be a pair (rows, prior)")
            prior = numbers("a prior", group[1]).reshape(1)
            check_values(f"the prior of group {index}", prior, 1.0, place=False)
            checked.append((group[0], float(prior[0])))
        return checked


def check_threats(threats: object) -> None:
    """Refuse anything else in their place."""
    if not isinstance(threats, Threats):
        raise ModelError(f"threats is a {type(threats).__name__}; expected gqrref.Threats")


def check_plain(sigma0: float | None, constrained: bool) -> None:
    """Refuse the models that have no level, whatever their noise."""
    if sigma0 is None or constrained:
        raise ModelError("protection needs a known sigma0, and takes no constraints")


def check_values(name: str, values: Array, under: float = math.inf, *, place: bool = True) -> None:
    """Refuse a value that is not from 0 to under a limit."""
    if (wrong := ~((values >= 0) & (values < under))).any():
        entry = first_entry(name, values, wrong) if place else f"{name} is {values[0]:g}"
        raise ModelError(f"{entry}; it must be at least 0, and under {under:g}")


@dataclass(frozen=True)
class RowThreats:
    """Threats that have been checked against a model. An absent row has zeros."""

    row_prior: Array
    nominal_bias: Array
    accuracy_std: Array
    members: Mask
    group_prior: Array

    @classmethod
    def of(cls, threats: Threats, model: Model) -> Self:
        """Refuse a model that has no protection level, and threats that do not fit it."""
        check_threats(threats)
        if model.std is None or not model.triangular:
            kind = "is correlated" if model.std is None else "has an exact row"
            raise NoiseError(f"protection needs diagonal noise, and this {kind}")
        check_plain(model.sigma0, len(model.d) > 0)

        def each_row(name: str, given: ArrayLike, under: float = math.inf) -> Array:
            model.row_labels.checked(name, given)
            values = numbers(name, given)
            values = values.repeat(model.m) if not values.ndim else as_vector(name, values, model.m)
            values = finite(name, values, model.absent)
            check_values(name, values, under, place=bool(np.ndim(given)) or model.has_absent_rows)
            return values

        given = model.std if threats.accuracy_std is None else threats.accuracy_std
        accuracy = each_row("accuracy_std", given) * model.noise_scale
        if (zero := (accuracy == 0) & ~model.absent).any():
            raise NoiseError(f"{first_entry('accuracy_std', accuracy, zero)}; it must be positive")
        groups = threats.checked_groups()
        members = [model.rows(f"group {g}", rows) for g, (rows, _) in enumerate(groups)]
        return cls(
            each_row("row_prior", threats.row_prior, 1.0),
            each_row("nominal_bias", threats.nominal_bias),
            accuracy,
            np.array(members, bool).reshape(-1, model.m) & ~model.absent,
            np.array([prior for _, prior in groups]),
        )


class Events:
    """The independent faults: each row, and then each group. One with a prior of 0 never happens.

    Single events are always monitored. If the unmonitored chance is then too high, combinations
    inside a group are folded into its prior. If it still is, `pairs` are monitored as well.

    Attributes:
        cell: For each event, the outermost group that it is folded into, or else itself.
        folded: Each event's prior as a mode of its own.
        unwatched: The chance of all other combinations.
    """

    def __init__(self, threats: RowThreats, budgets: Budgets, pairs: bool) -> None:
        self.m, self._budgets = len(threats.row_prior), budgets
        self._present = threats.accuracy_std > 0
        self._members = threats.members
        self.prior = np.append(threats.row_prior, threats.group_prior * threats.members.any(axis=1))
        self.groups = (self.m + np.flatnonzero(self.prior[self.m :])).tolist()
        self.cell = np.arange(len(self.prior))
        for group in reversed(self.groups):
            self.cell[group] = self._outermost(group)
            self.cell[: self.m][self.frees(group)] = self.cell[group]

        # The chances of no event, of one, of several in one cell, of two cells with one each, and
        # of the rest. None is ever a difference.
        none, one, inside, two, rest = 1.0, 0.0, 0.0, 0.0, 0.0
        combined = np.zeros(len(self.prior))
        for cell in np.unique(self.cell[self.prior > 0]):
            clear, single, several, total = 1.0, 0.0, 0.0, 0.0
            for p in self.prior[self.cell == cell].tolist():
                clear, single, several = (
                    clear * (1 - p),
                    single * (1 - p) + clear * p,
                    several + single * p,
                )
                combined[cell], total = combined[cell] + p * (total + combined[cell]), total + p
            rest += (two + inside) * (single + several) + one * several
            two, inside = two * clear + one * single, inside * clear + none * several
            one, none = one * clear + none * single, none * clear
        folds = inside + two + rest > budgets.max_unmonitored
        self.pairs = pairs and two + rest > budgets.max_unmonitored
        self.folded = self.prior + combined * folds
        self.unwatched = rest + two * (not self.pairs) + inside * (not folds)

    def _outermost(self, group: int) -> int:
        """The largest group that holds all rows of this one; of equal ones, the first."""
        members = self._members[np.subtract(self.groups, self.m)]
        holds = members[:, self.frees(group)].all(axis=1)
        return int(self.groups[np.argmax(holds * members.sum(axis=1))])

    def frees(self, *events: int) -> Mask:
        """The rows that some events may have made faulty."""
        rows = np.array(self._members[[e - self.m for e in events if e >= self.m]].any(axis=0))
        rows[[e for e in events if e < self.m]] = True
        return rows

    def candidates(self) -> list[int]:
        """What may be excluded: every row, and every group without which there can be a level.

        That is fixed before any data are seen, so each can have an equal share of the risk.
        """

        def left(*events: int) -> int:
            return int((self._present & ~self.frees(*events)).sum())

        protected, risk = len(self._budgets.risk), sum(self._budgets.risk)
        chosen = np.flatnonzero(self.prior[: self.m]).tolist()
        for group in self.groups:
            others = (h for h in self.groups if h != group and left(group, h) < protected)
            if left(group) > protected and sum(self.prior[h] for h in others) < risk:
                chosen.append(group)
        return chosen
