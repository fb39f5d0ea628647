"""Covariances in the factored form of (4.25), for singular noise too.

U is the identity on the observed parameters. Each row of R then belongs to one parameter, and is
accurate beside that parameter's standard deviation in any units.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, norms
from ..algebra.householder import factor_by_rows
from ..algebra.rank import rank_tolerance, unchecked_rows
from ..factorization.gqr import Gqr
from ..models.model import Model
from ..results import Covariance
from .alternative import Alternative
from .error_bound import TOLERATED_SHARE, relative_bound


def covariance(model: Model, C: ArrayLike | None = None) -> Covariance:
    """The covariance of x, or with C that of x_alt and of the bias."""
    gqr = Gqr(model)
    if C is None:
        return with_bound(gqr, null_covariance(gqr))
    alternative = Alternative(gqr, gqr.stack(model.faults(C))).require_full_rank()
    F = alternative.bias_factor
    sigma0 = model.noise_scale
    bias = Covariance(np.eye(len(F)), upper_factor(F) / sigma0, sigma0)
    more = alternative.x_factor
    if not alternative.C[gqr.std == 0].any():
        more[_fixed(gqr)] = 0.0
    return with_bound(gqr, _factored(gqr, more, bias), alternative)


def with_bound(
    gqr: Gqr,
    spread: Covariance,
    alternative: Alternative | None = None,
    shifts: Array | None = None,
) -> Covariance:
    """The covariance with its `relative_bound`, which that of its bias shares."""
    bound = relative_bound(gqr, spread.std[gqr.observed], alternative, shifts)
    uncertain = bound > TOLERATED_SHARE
    bias = spread.bias and replace(spread.bias, error_bound=bound, uncertain=uncertain)
    return replace(spread, bias=bias, error_bound=bound, uncertain=uncertain)


def null_covariance(gqr: Gqr) -> Covariance:
    """(4.25), without a bound."""
    return _factored(gqr, np.zeros((gqr.n, 0)), None)


def x_factor(gqr: Gqr) -> Array:
    """F with cov(x) = F F'. What is known without noise gets no variance from rounding."""
    F, faint = gqr.to_parameters(gqr.R_A), gqr.checks.faint
    if faint and gqr.model.factor().any(axis=0).sum() < gqr.n + gqr.redundancy:
        uncorrelated = norms(gqr.to_parameters(np.eye(gqr.n)), axis=1)
        rounding = rank_tolerance(gqr.rows, gqr.model.cov_rounding.roundoff)
        F[norms(F, axis=1) <= min(4 * rounding, faint) * uncorrelated] = 0.0
    F[_fixed(gqr)] = 0.0
    return F


def _fixed(gqr: Gqr) -> list[int]:
    """The parameters that the exact rows determine."""
    return unchecked_rows(gqr.exact_rows.T, np.ones(gqr.n)) if len(gqr.exact_rows) else []


def _factored(gqr: Gqr, more: Array, bias: Covariance | None) -> Covariance:
    """The covariance whose factor is that of the null model, with `more` columns."""
    n, sigma0 = gqr.model.n, gqr.model.noise_scale
    R = np.zeros((n, n))
    R[np.ix_(gqr.observed, gqr.observed)] = upper_factor(np.hstack([x_factor(gqr), more])) / sigma0
    return Covariance(np.diag(gqr.observed.astype(float)), R, sigma0, bias)


def upper_factor(F: Array) -> Array:
    """An upper triangular R with R R' = F F'. Small columns of F are not lost in large ones."""
    T = factor_by_rows(F[::-1].T, pivoting=False)[1].R
    L = np.zeros((len(F), len(F)))
    L[:, : len(T)] = T.T * np.where(np.diag(T) < 0, -1.0, 1.0)
    return L[::-1, ::-1].copy()
