"""Whether the rows of an update overrule its prediction, and how far that is then widened."""

from ..adaptation.procedure import dia
from ..adaptation.thresholds import Criteria
from ..algebra.arrays import Array, Mask
from ..filtering.estimate import Estimate, widened
from ..filtering.update import Offer, Update
from ..results import TestResult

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


def least_widening(prior: Estimate, offer: Offer) -> float:
    """The least power of two by which the errors must grow for the rows to fit, or else 0.

    They fit if the prediction adds to their statistic no more than it does on average. One that
    barely passed a test would leave the rates too sure, and lock out again.
    """
    own, failing = _alone(offer), 0
    for bit in reversed(range(DOUBLING_BITS)):
        test = Update(widened(prior, 2.0 ** (failing + 2**bit - 1)), offer).test(0.5)
        failing += 0 if test.statistic - own.statistic <= test.dof - own.dof else 2**bit
    return 2.0**failing if failing < 2**DOUBLING_BITS - 1 else 0.0


def _alone(offer: Offer) -> TestResult:
    """The test of some rows without the prediction."""
    return dia(offer.model.free(), offer.y, max_exclusions=0).steps[0]
