"""An estimate of how far rounding, of the inputs and in the arithmetic, can move a statistic.

With multipliers l_0 and l_a under the two hypotheses, the statistic moves to first order by

    2 (l_0 - l_a)' (dy - dA x_0 - dB u_0)  +  2 l_a' (dC - dA x_C - dB u_C) bias

where x_C and u_C solve the null model for the data C. The bound takes every term at its
worst, adds the square of the change in the residuals, and has a tested constant in front.

Standard deviations and detectable biases are lengths. Their relative error is the angle by which
rounding can rotate their columns, so their bound is a relative one.
"""

import math

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array, norms
from ..factorization.gqr import Gqr, Solution
from .alternative import Alternative, Fit

TOLERATED_SHARE = 0.01  # a relative bound over this makes its result uncertain
_ERROR = 6 * ROUNDOFF
_LARGEST_ANGLE = 0.25  # beyond this rotation of a subspace, first-order theory says nothing


def _reach(gqr: Gqr, x: Array, w_norm: float) -> Array:
    """How far rounding can move each row's equation."""
    noise = gqr.std if gqr.model.terms is None else gqr.stack(gqr.model.terms[1])
    return np.asarray(np.abs(gqr.A) @ (2 * _ERROR * x) + noise * (2 * _ERROR * w_norm))


def _whitened(gqr: Gqr, reach: Array) -> float:
    return float(gqr.sensitivities[0] @ reach)


def turn_of(gqr: Gqr) -> float:
    """The angle by which rounding can rotate the space of the residuals."""
    if gqr.checks.dropped_noise:
        return math.inf
    spread = norms(gqr.to_parameters(gqr.R_A), axis=1)
    angle = _whitened(gqr, _reach(gqr, spread, 1.0))
    return angle + _factoring(gqr, gqr.sensitivities[0], gqr.sensitivities[0])


def _factoring(gqr: Gqr, left: Array, right: Array) -> float:
    """The error that rounding V, rather than B, adds. For several rows of weights, the largest."""
    if not gqr.model.from_covariance:
        return 0.0
    error = max(_ERROR, 2 * gqr.model.cov_rounding.roundoff)
    return error * float(np.max((left @ gqr.std) * (right @ gqr.std), initial=0.0))


def impossible_bound(gqr: Gqr) -> float:
    """The bound for an infinite statistic, which is as sure as the rank of the noise."""
    return math.inf if gqr.checks.dropped_noise else 0.0


def overall_bound(gqr: Gqr, null: Solution) -> float:
    """The bound for the sum of the squared residuals."""
    length = float(norms(null.w, axis=0)[0])
    l = np.abs(gqr.multipliers(null.w)[:, 0])
    reach = _reach(gqr, np.abs(null.x[:, 0]), length)
    if gqr.model.terms is not None:
        reach += 2 * _ERROR * gqr.stack(gqr.model.terms[0])
    angle = turn_of(gqr)
    if not angle < _LARGEST_ANGLE:
        return math.inf
    second = _whitened(gqr, reach) + angle * length
    return float(_ERROR * length**2 + 2 * l @ reach + second * second + _factoring(gqr, l, l))


def _fault_reach(alternative: Alternative, size: Array) -> Array:
    """`_reach` for C times a bias of this size."""
    x = np.abs(alternative.solution.x) @ size
    return _reach(alternative.gqr, x, float(alternative.column_norms @ size))


def _turn_of_faults(alternative: Alternative) -> float:
    """The angle by which rounding can rotate the space of G C."""
    reach = _fault_reach(alternative, norms(alternative.bias_factor, axis=1))
    return _whitened(alternative.gqr, reach)


def alternative_bounds(alternative: Alternative, null: Solution, fit: Fit) -> tuple[float, float]:
    """The bounds for the sums of squares of w_C and of w_3."""
    gqr = alternative.gqr
    length = float(norms(null.w, axis=0)[0])
    l_C, l_a = np.abs(gqr.multipliers(alternative.split(fit))).T
    data = _reach(gqr, np.abs(null.x[:, 0]), length)
    fault = _fault_reach(alternative, np.abs(fit.bias))
    angle = turn_of(gqr) + _turn_of_faults(alternative)
    if not angle < _LARGEST_ANGLE:
        return math.inf, math.inf
    second = _whitened(gqr, data + fault) + angle * length
    second *= second
    tested = _ERROR * fit.w_C @ fit.w_C + 2 * (l_C @ data + l_a @ fault)
    rest = _ERROR * fit.w_3 @ fit.w_3 + 2 * l_a @ (data + fault)
    return (
        float(tested + second + _factoring(gqr, l_C, l_C + 2 * l_a)),
        float(rest + second + _factoring(gqr, l_a, l_a)),
    )


@np.errstate(over="ignore", invalid="ignore")  # an overflow gives an infinite bound
def relative_bound(
    gqr: Gqr, std: Array, alternative: Alternative | None = None, shifts: Array | None = None
) -> float:
    """The bound for the standard deviations `std` of x, and for those of an alternative's bias.

    With `shifts`, it also covers the rows' detectable biases. Column i of that is the x of a fault
    in row i that leaves residuals of length 1.
    """
    spread = std > 0
    gains = np.abs(gqr.to_parameters(gqr.influence(constraints=True)))[spread] / std[spread, None]
    shares = gains @ _reach(gqr, std, 1.0) + _factoring(gqr, gains, gains)
    shares += 2 * _ERROR * gqr.substitution_terms(std)[spread] / std[spread]
    angle = turn_of(gqr) + float(shares.max(initial=0.0))
    if alternative is not None:
        angle += _turn_of_faults(alternative)
    if shifts is not None:
        terms = gqr.sensitivities[0] @ np.abs(gqr.A) @ np.abs(shifts)
        angle += 2 * _ERROR * float(terms.max(initial=0.0))
    return angle if angle < _LARGEST_ANGLE else math.inf
