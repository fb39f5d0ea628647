"""The thresholds by which `dia` detects a fault, and weighs one explanation against another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from ..distributions import b_method_alpha, check_probability, critical_value

Detection = Literal["overall", "snooping", "either"]
Search = Literal["greedy", "pairs", "subsets"]

# A set whose cost is within this of the chosen one's is a rival: about a thirtieth as likely.
RIVAL_MARGIN = 7.0


def check_choice(name: str, value: str, choices: object) -> None:
    """Refuse a value that is none of a `Literal`'s."""
    if value not in (words := get_args(choices)):
        raise ValueError(f"{name} is {value!r}; expected {', '.join(words[:-1])} or {words[-1]}")


def check_search(search: Search, max_exclusions: int) -> None:
    """Refuse settings that describe no search."""
    if max_exclusions < 0:
        raise ValueError(f"max_exclusions is {max_exclusions}; it cannot be negative")
    check_choice("search", search, Search)


@dataclass(frozen=True)
class Criteria:
    """The settings of the tests. `known` is false if they estimate sigma0."""

    alpha: float
    power: float
    b_method: bool
    detection: Detection
    known: bool = True

    def __post_init__(self) -> None:
        check_probability("alpha", self.alpha)
        check_choice("detection", self.detection, Detection)
        if self.b_method and self.detection == "either":
            raise ValueError(
                'detection "either" keeps its false alarms within alpha, and b_method does not: '
                "choose one"
            )

    @property
    def least_dof(self) -> int:
        """The degrees of freedom that an adaptation must leave, for a test to confirm it."""
        return 1 if self.known else 2

    def level(self, dof: int) -> float:
        """The alpha of a test with so many degrees of freedom."""
        return b_method_alpha(self.alpha, self.power, dof) if self.b_method and dof else self.alpha

    def overall_level(self, dof: int) -> float:
        return self.alpha / 2 if self.detection == "either" else self.level(dof)

    def w_squared_critical(self, dof: int, rank: int) -> float:
        """The threshold for the square of the largest w. NaN if there is no such test.

        No more than dof + rank rows can have a w, and "either" shares its alpha among that many.
        """
        if self.detection == "overall" or dof < self.least_dof:
            return math.nan
        alpha = self.alpha
        if self.detection == "either":
            alpha /= (dof + rank) * (2 if self.known else 1)
        return critical_value(alpha, 1, None if self.known else dof - 1)

    def needed(self, dimension: int, rest: float, rest_dof: int) -> float:
        """By how much a hypothesis must lower the statistic, to `rest`, to be significant."""
        if self.known:
            return critical_value(self.level(dimension), dimension)
        return rest * dimension * critical_value(self.alpha, dimension, rest_dof) / rest_dof

    def price(self, sizes: Iterable[tuple[int, int]]) -> tuple[float, float]:
        """(a, b) for which a set that leaves the statistic T costs a T + b.

        A member then lowers the cost if its own test is significant, and not otherwise.
        """
        needed = [self.needed(dimension, 1.0, dof) for dimension, dof in sizes]
        return (1.0, sum(needed)) if self.known else (math.prod(1 + each for each in needed), 0.0)

    def with_margin(self, cost: float, dof: int) -> float:
        """The most that a rival may cost."""
        return cost + RIVAL_MARGIN if self.known else cost * math.exp(RIVAL_MARGIN / dof)
