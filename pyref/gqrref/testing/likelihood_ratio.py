"""The likelihood ratio test against one alternative, and the overall test with data snooping."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, norms
from ..errors import InconsistentError, UntestableError
from ..factorization.gqr import Gqr, Solution
from ..models.model import Model
from ..results import GlrResult, SnoopResult
from .alternative import Alternative, Fit
from .error_bound import alternative_bounds, impossible_bound, overall_bound
from .verdicts import decide, f_test


def glr(model: Model, y: ArrayLike, C: ArrayLike, *, alpha: float = 0.001) -> GlrResult:
    """Test y = A x + v against y = A x + C bias + v.

    The statistic is chi-square, or F when sigma0 is unknown. It is infinite, and x is NaN,
    when only the alternative can explain the data.
    """
    model = model.for_data(y)
    y, C = model.measurements(y), model.faults(C)
    gqr = _testable(Gqr(model))
    null = gqr.solve_data(y)
    alternative = Alternative(gqr, gqr.stack(C), null).require_full_rank()
    fit, test = fit_alternative(alternative, y, null, alpha)
    return GlrResult(**test, x=null_estimate(gqr, null), x_alt=gqr.expand(fit.x), bias=fit.bias)


def snoop(model: Model, y: ArrayLike, *, alpha: float = 0.001) -> SnoopResult:
    """Test the model as a whole, and give the w-test of every measurement.

    When sigma0 is unknown the model as a whole cannot be tested, and w is externally studentized.
    """
    model = model.for_data(y)
    y = model.measurements(y)
    return snoop_on(Gqr(model), y, alpha)


def snoop_on(gqr: Gqr, y: Array, alpha: float) -> SnoopResult:
    """`snoop` on a factorization, for measurements that have been checked."""
    model = _testable(gqr).model
    null = gqr.solve_data(y)
    test = overall_test(gqr, null, alpha)
    w = w_tests(gqr, null)
    if model.sigma0 is None:
        w = studentize(gqr, null, w)
    x = null_estimate(gqr, null)
    residuals = gqr.by_row(gqr.data(y) - gqr.A @ x[gqr.observed])
    factor = variance_factor(model, test["statistic"], gqr.dof)
    return SnoopResult(**test, x=x, residuals=residuals, w=gqr.by_row(w), variance_factor=factor)


def uncorrelated_residuals(model: Model, y: ArrayLike, C: ArrayLike | None = None) -> Array:
    """Independent residuals of variance sigma0^2: (4.20), or with C, (4.16).

    They are unique only up to an orthogonal transformation.
    """
    model = model.for_data(y)
    y = model.measurements(y)
    gqr = Gqr(model)
    null = gqr.solve_data(y)
    faults = np.zeros((model.m, 0)) if C is None else model.faults(C)
    fit = Alternative(gqr, gqr.stack(faults), null).require_full_rank().fit(null)
    _require_consistent(gqr, fit)
    return fit.w_3 * model.noise_scale


def fit_alternative(
    alternative: Alternative, y: Array, null: Solution, alpha: float
) -> tuple[Fit, dict[str, Any]]:
    """The algorithm of section 4: solve (4.15), and take the statistic from (4.22)."""
    gqr, p = alternative.gqr, alternative.p
    fit = alternative.fit(null)
    _require_consistent(gqr, fit)
    fit = alternative.refit(y, fit)
    if null.z_4.any():
        return fit, decide(math.inf, p, impossible_bound(gqr), alpha)
    statistic = float(fit.w_C @ fit.w_C)
    bounds = alternative_bounds(alternative, null, fit)
    if gqr.model.sigma0 is not None:
        return fit, decide(statistic, p, bounds[0], alpha)
    return fit, f_test(statistic, p, float(fit.w_3 @ fit.w_3), gqr.dof - p, bounds, alpha)


def overall_test(gqr: Gqr, null: Solution, alpha: float) -> dict[str, Any]:
    """The test against the alternative that leaves every measurement free."""
    if null.z_4.any():
        return decide(math.inf, gqr.dof, impossible_bound(gqr), alpha)
    denominator = 0 if gqr.model.sigma0 is None else None
    return decide(float((null.w**2).sum()), gqr.dof, overall_bound(gqr, null), alpha, denominator)


def null_estimate(gqr: Gqr, null: Solution) -> Array:
    """x under the null hypothesis, which has no solution if it cannot explain the data."""
    return gqr.expand(np.full(gqr.n, np.nan) if null.z_4.any() else null.x[:, 0])


def variance_factor(model: Model, statistic: float, dof: int) -> float:
    """The estimate of sigma0^2 from the overall statistic."""
    return statistic / dof * model.noise_scale * model.noise_scale if dof else math.nan


def w_tests(gqr: Gqr, null: Solution) -> Array:
    """g' w / norm(g), with g = G e_i, for every row and constraint."""
    if null.z_4.any():
        return np.full(gqr.rows, np.nan)
    unit = _unit_of(null)
    w = np.asarray(gqr.multipliers(null.w / unit)[:, 0] / gqr.w_norms * unit)
    rows, directions = gqr.slight_responses  # whose small norms magnify a multiplier's error
    w[rows] = null.w[:, 0] @ directions
    return w


def _unit_of(null: Solution) -> float:
    """A power of two near the residuals' length. In that unit, their products stay in range."""
    return math.ldexp(1.0, math.frexp(float(norms(null.w, axis=0)[0]))[1])


def studentize(gqr: Gqr, null: Solution, w: Array) -> Array:
    """Divide each w by the standard deviation estimated without that row."""
    if gqr.dof < 2:
        return np.full_like(w, np.nan)
    unit = _unit_of(null)
    t, w = null.w / unit, w / unit
    total = float((t**2).sum())
    rest = total - w**2
    for i in np.flatnonzero(rest < total / 4):  # the difference has cancelled
        rest[i] = ((t - gqr.directions(np.array([i])) * w[i]) ** 2).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(w / np.sqrt(rest / (gqr.dof - 1)))


def _testable(gqr: Gqr) -> Gqr:
    if gqr.rows == gqr.n:
        raise UntestableError(
            f"no redundancy: {gqr.rows} rows for {gqr.n} parameters leave nothing to test"
        )
    return gqr


def _require_consistent(gqr: Gqr, fit: Fit) -> None:
    if fit.z_4.any():
        rows = gqr.checks.rows_in(int(np.flatnonzero(fit.z_4)[0]))
        names = ", ".join(
            f"row {gqr.present[i]}" if i < gqr.m else f"constraint {i - gqr.m}" for i in rows[:12]
        )
        raise InconsistentError(
            f"the data are inconsistent: a noise-free relation among {names} fails, "
            "and no hypothesis explains it"
        )
