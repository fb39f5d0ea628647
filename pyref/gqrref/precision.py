"""Covariances in the factored form of (4.25), for singular noise too.

U is the identity on the observed parameters. Each row of R then belongs to one parameter, and is
accurate beside that parameter's standard deviation in any units.
"""

import numpy as np
from numpy.typing import ArrayLike

from .alternative import Alternative
from .arrays import Array
from .gqr import Gqr
from .householder import factor_by_rows
from .model import Model
from .results import Covariance


def covariance(model: Model, C: ArrayLike | None = None) -> Covariance:
    """The covariance of x, or with C that of x_alt and of the bias."""
    gqr = Gqr(model)
    if C is None:
        return null_covariance(gqr)
    alternative = Alternative(gqr, gqr.stack(model.faults(C))).require_full_rank()
    F = alternative.bias_factor
    sigma0 = model.noise_scale
    bias = Covariance(np.eye(len(F)), upper_factor(F) / sigma0, sigma0)
    return _factored(gqr, alternative.x_factor, bias)


def null_covariance(gqr: Gqr) -> Covariance:
    """(4.25)."""
    return _factored(gqr, np.zeros((gqr.n, 0)), None)


def _factored(gqr: Gqr, more: Array, bias: Covariance | None) -> Covariance:
    """The covariance whose factor is that of the null model, with `more` columns."""
    n, sigma0 = gqr.model.n, gqr.model.noise_scale
    R = np.zeros((n, n))
    R[np.ix_(gqr.observed, gqr.observed)] = upper_factor(np.hstack([gqr.x_factor, more])) / sigma0
    return Covariance(np.diag(gqr.observed.astype(float)), R, sigma0, bias)


def upper_factor(F: Array) -> Array:
    """An upper triangular R with R R' = F F'. Small columns of F are not lost in large ones."""
    T = factor_by_rows(F[::-1].T, pivoting=False)[1].R
    L = np.zeros((len(F), len(F)))
    L[:, : len(T)] = T.T * np.where(np.diag(T) < 0, -1.0, 1.0)
    return L[::-1, ::-1].copy()
