"""Whether the rows of an update overrule its prediction, and how far that is then widened."""

from collections.abc import Callable

import numpy as np

from ..adaptation.procedure import dia
from ..adaptation.thresholds import Criteria
from ..algebra.arrays import Array, Mask
from ..filtering.estimate import Estimate, widened
from ..filtering.update import Offer, Update

MOST_DOUBLINGS = 31


def overruling(
    offer: Offer, used: Mask, out: Array, overdue: Mask, criteria: Criteria, limit: int
) -> Mask | None:
    """The rows that overrule the prediction, if any. `out` is how long each has been left out.

    They agree among themselves, and an overdue one sees what the rows in use do not. A sensor that
    was out before the others need not agree, so up to `limit` times those are dropped.
    """

    def alone(rows: Mask) -> tuple[int, bool]:
        """What the rows determine without the prediction, and whether they agree."""
        test = dia(offer.model.without(~rows).free(), offer.y, max_exclusions=0).steps[0]
        return int(rows.sum()) - test.dof, _passes(test.statistic, test.dof, criteria)

    rows, rank = ~offer.model.absent, alone(used)[0]
    for _ in range(limit + 1):
        if alone(used | (rows & overdue))[0] <= rank:
            break
        if alone(rows)[1]:
            return rows
        rows = rows & (used | (out < out[rows & ~used].max()))
    return None


def least_widening(prior: Estimate, offer: Offer, criteria: Criteria) -> float:
    """The least power of two by which the errors must grow for the rows to fit, or else 0."""

    def fits(doublings: int) -> bool:
        test = Update(widened(prior, 2.0**doublings), offer).test(criteria.alpha)
        return _passes(test.statistic, test.dof, criteria)

    doublings = _first(fits)
    return 2.0**doublings if doublings < MOST_DOUBLINGS else 0.0


def _first(holds: Callable[[int], bool]) -> int:
    """By bisection, one bit at a time."""
    failing = 0
    for bit in reversed(range(MOST_DOUBLINGS.bit_length())):
        failing += 0 if holds(failing + 2**bit - 1) else 2**bit
    return failing


def _passes(statistic: float, dof: int, criteria: Criteria) -> bool:
    return statistic <= criteria.needed(dof, 0.0, 0) if dof else statistic < np.inf
