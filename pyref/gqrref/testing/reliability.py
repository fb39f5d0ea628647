"""Internal and external reliability (Teunissen, Testing Theory, sections 4.5 and 4.6)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..distributions import noncentrality
from ..errors import LimitError
from ..factorization.gqr import Gqr
from ..models.model import Model
from ..models.noise import MAX_CORRELATED
from ..results import Reliability, mahalanobis
from .alternative import Alternative
from .covariances import null_covariance, with_bound


def reliability(
    model: Model, C: ArrayLike | None = None, *, alpha: float = 0.001, power: float = 0.8
) -> Reliability:
    """What the tests can detect, from the design alone. An unknown sigma0 counts as 1."""
    gqr = Gqr(model)
    m = gqr.m
    length, pinned = gqr.w_norms[:m], gqr.sensitivities[1][:m] != 0
    checked = ~np.isnan(length)
    mdb = np.where(pinned, 0.0, np.inf)
    detectable_w = math.sqrt(noncentrality(alpha, power, 1))
    mdb[checked] = detectable_w / length[checked]
    size = np.where(np.isinf(mdb), 0.0, mdb)
    overall_mdb = mdb * math.sqrt(
        noncentrality(alpha, power, max(gqr.dof, 1)) / noncentrality(alpha, power, 1)
    )

    # The effect of each row's mdb on z_A - R_A3 w, from which U_A gives the effect on x.
    effect = gqr.influence() * size
    ratio = np.where(np.isinf(mdb), np.inf, _bias_to_noise(gqr, effect, size))
    shifts = gqr.to_parameters(effect)
    x_shift = gqr.expand(shifts).T
    x_shift[np.isinf(mdb)] = np.nan

    if model.B is None:
        redundancy = np.where(checked, length * gqr.std[:m], 0.0) ** 2
    else:
        B = gqr.stack(model.B * model.noise_scale)
        redundancy = np.where(np.isinf(mdb), 0.0, (B * gqr.multipliers(gqr.solve(B).w)).sum(1)[:m])

    axes = alternative = None
    if C is not None:
        alternative = Alternative(gqr, gqr.stack(model.faults(C))).require_full_rank()
        scale = math.sqrt(noncentrality(alpha, power, max(alternative.p, 1)))
        axes = principal_axes(scale * alternative.bias_factor)
    covariance = with_bound(gqr, null_covariance(gqr), alternative, shifts / detectable_w)
    return Reliability(
        gqr.by_row(mdb),
        gqr.by_row(redundancy, absent=0.0),
        gqr.by_row(ratio),
        gqr.by_row(x_shift),
        covariance,
        axes,
        overall_mdb=gqr.by_row(overall_mdb),
        error_bound=covariance.error_bound,
        uncertain=covariance.uncertain,
        _parameters=model.parameter_labels,
    )


def _bias_to_noise(gqr: Gqr, effect: Array, size: Array) -> Array:
    """shift' inv(cov x) shift. The first rows of U_A come from exact rows, without variance."""
    exact = len(gqr.exact_rows)
    ratio = mahalanobis(gqr.R_A[exact:], effect[exact:])
    return np.where((gqr.std[: len(size)] == 0) & (size > 0), np.inf, ratio)


def principal_axes(F: Array) -> Array:
    """The semi-axes, as columns, of the ellipsoid F z with norm(z) = 1."""
    left, values, _ = np.linalg.svd(np.hstack([F, np.zeros((len(F), len(F)))]), False)
    return np.asarray(left * values)


def w_correlation(model: Model, *, constraints: bool = False) -> Array:
    """The correlations of the w-tests, or of the constraints' normalized multipliers."""
    gqr = Gqr(model)
    rows = np.arange(gqr.m, gqr.rows) if constraints else np.arange(gqr.m)
    if len(rows) > MAX_CORRELATED:
        raise LimitError(f"correlations of {len(rows):,} tests; the limit is {MAX_CORRELATED:,}")
    exists = ~np.isnan(gqr.w_norms[rows])
    g = gqr.directions(rows[exists])
    correlation = np.full((len(rows), len(rows)), np.nan)
    correlation[np.ix_(exists, exists)] = g.T @ g
    return correlation if constraints else gqr.by_row(gqr.by_row(correlation).T)
