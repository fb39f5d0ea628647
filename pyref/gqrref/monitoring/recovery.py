"""Whether the rows of an update overrule its prediction, and how far that is then widened."""

from collections.abc import Callable

import numpy as np

from ..adaptation.procedure import dia
from ..adaptation.thresholds import Criteria
from ..algebra.arrays import Array, Mask
from ..filtering.estimate import Estimate, widened
from ..filtering.update import Offer, Update
from ..results import TestResult
from .channels import Memory

DOUBLING_BITS = 5  # so errors grow by up to 2^30


def overruling(
    offer: Offer, used: Mask, out: Array, overdue: Mask, criteria: Criteria, limit: int
) -> Mask | None:
    """The rows that overrule the prediction, if any. `out` is how long each has been left out.

    They agree among themselves, and an overdue one sees what the rows in use do not. A sensor that
    was out before the others need not agree, so up to `limit` times those are dropped.
    """

    def rank(rows: Mask) -> int:
        return int(rows.sum()) - _alone(offer.without(~rows)).dof

    rows, known = ~offer.model.absent, rank(used)
    for _ in range(limit + 1):
        if rank(used | (rows & overdue)) <= known:
            break
        test = _alone(offer.without(~rows))
        if test.statistic <= criteria.needed(test.dof, 0.0, 0) if test.dof else not test.rejected:
            return rows
        rows = rows & (out < out[rows].max())
    return None


def is_refuted(memory: Memory, number: int, present: set[int]) -> bool:
    """Whether sensors of other calls have checked a channel while it waited.

    They must have been in use, with as many rows on its parameters as it has parameters.
    """
    own = memory[number]
    rows = sum(
        other.rows
        for key, other in memory.channels.items()
        if key not in present and other.touches & own.touches
        if other.seen > own.waits_since and not (other.out or other.barred)
    )
    return rows >= max(own.touches.bit_count(), 1)


def least_widening(prior: Estimate, offer: Offer, most: Array) -> tuple[float, float]:
    """The least powers of two by which the errors, and then `most`, must grow for the rows to fit.

    They fit if the prediction adds to their statistic no more than it does on average. One that
    barely passed a test would leave the rates too sure, and lock out again. 0 if they never do.
    """
    own = _alone(offer)

    def least(limits: Callable[[float], tuple[float, Array]]) -> float:
        failing = 0
        for bit in reversed(range(DOUBLING_BITS)):
            trial = widened(prior, *limits(2.0 ** (failing + 2**bit - 1)), offer.hold)
            test = Update(trial, offer).test(0.5)
            failing += 0 if test.statistic - own.statistic <= test.dof - own.dof else 2**bit
        return 2.0**failing if failing < 2**DOUBLING_BITS - 1 else 0.0

    factor = least(lambda trial: (trial, most * np.inf))
    excess = factor and least(lambda trial: (factor, most * trial))
    return (factor, excess) if excess else (0.0, 1.0)


def _alone(offer: Offer) -> TestResult:
    """The test of some rows without the prediction."""
    return dia(offer.model.free(), offer.y, max_exclusions=0).steps[0]
