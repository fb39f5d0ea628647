"""From a statistic to a verdict."""

import math
from typing import Any

from .distributions import check_probability, critical_value, p_value


def decide(
    statistic: float, dof: int, bound: float, alpha: float, denominator_dof: int | None = None
) -> dict[str, Any]:
    """The fields of a `TestResult`. A denominator with no degrees of freedom tests nothing."""
    check_probability("alpha", alpha)
    testable = dof > 0 and denominator_dof != 0 and not math.isnan(statistic)
    certain = math.isinf(statistic) and bound == 0
    threshold = critical_value(alpha, dof, denominator_dof) if testable else math.nan
    rejected = certain or statistic > threshold
    p = p_value(statistic, dof, denominator_dof) if testable else math.nan
    return {
        "statistic": statistic,
        "dof": dof,
        "critical_value": threshold,
        "p_value": 0.0 if certain else p,
        "rejected": rejected,
        "error_bound": bound,
        "uncertain": abs(statistic - threshold) <= bound,
        "verdict": "rejected" if rejected else "accepted" if testable else "untestable",
    }


def f_ratio(
    tested: float, dof: int, rest: float, rest_dof: int, bounds: tuple[float, float]
) -> tuple[float, float]:
    """The F statistic and its error bound, from two sums of squares and theirs."""
    if dof == 0 or rest_dof == 0 or tested == rest == 0:
        return math.nan, math.nan
    if rest == 0:
        return math.inf, math.inf
    scale = rest_dof / dof
    statistic = scale * tested / rest
    if bounds[1] >= rest:
        return statistic, math.inf
    return statistic, (scale * bounds[0] + statistic * bounds[1]) / (rest - bounds[1])
