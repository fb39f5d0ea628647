"""From a statistic to a verdict."""

import math
from typing import Any

from ..distributions import check_probability, critical_value, p_value


def decide(
    statistic: float,
    dof: int,
    bound: float,
    alpha: float,
    denominator_dof: int | None = None,
    ends: tuple[float, float] | None = None,
) -> dict[str, Any]:
    """The fields of a `TestResult`. A denominator with no degrees of freedom tests nothing.

    `ends` are the least and the most that the statistic can be, if not `bound` to either side.
    """
    check_probability("alpha", alpha)
    testable = dof > 0 and denominator_dof != 0 and not math.isnan(statistic)
    certain = math.isinf(statistic) and bound == 0
    threshold = critical_value(alpha, dof, denominator_dof) if testable else math.nan
    rejected = certain or statistic > threshold
    if ends is not None and testable:
        uncertain = ends[0] <= threshold <= ends[1]
    else:
        uncertain = abs(statistic - threshold) <= bound or bound == math.inf
    return {
        "statistic": statistic,
        "dof": dof,
        "critical_value": threshold,
        "p_value": p_value_of_test(statistic, dof, denominator_dof, threshold, rejected),
        "rejected": rejected,
        "error_bound": bound,
        "uncertain": uncertain,
        "verdict": "rejected" if rejected else "accepted" if testable else "untestable",
    }


def p_value_of_test(
    statistic: float, dof: int, denominator_dof: int | None, threshold: float, rejected: bool
) -> float:
    """0 for data that the model cannot have produced, and NaN if nothing could be tested."""
    if statistic == math.inf and rejected:
        return 0.0
    return math.nan if math.isnan(threshold) else p_value(statistic, dof, denominator_dof)


def f_test(
    tested: float, dof: int, rest: float, rest_dof: int, bounds: tuple[float, float], alpha: float
) -> dict[str, Any]:
    """The F test, from two sums of squares and their bounds.

    A denominator that rounding could make zero leaves the statistic without an upper bound. It
    still has a lower bound, and that is all that a rejection needs.
    """
    if dof == 0 or rest_dof == 0 or tested == rest == 0:
        bound = math.inf if math.inf in bounds else math.nan
        return decide(math.nan, dof, bound, alpha, rest_dof)
    scale = rest_dof / dof
    statistic = scale * tested / rest if rest else math.inf
    largest_rest = max(rest + bounds[1], math.ulp(0.0))
    least = scale * (tested - bounds[0]) / largest_rest if tested > bounds[0] else 0.0
    bound = math.inf
    if bounds[1] < rest:
        bound = (scale * bounds[0] + statistic * bounds[1]) / (rest - bounds[1])
    return decide(statistic, dof, bound, alpha, rest_dof, (least, statistic + bound))
