"""Covariances in factored form, (4.25) to (4.27), for singular noise too."""

import numpy as np
from numpy.typing import ArrayLike

from .alternative import Alternative
from .arrays import Array, fault_matrix, norms
from .cholesky import lower_factor
from .gqr import Gqr
from .householder import Householder
from .model import Model
from .rank import rank_tolerance
from .results import Covariance


def covariance(model: Model, C: ArrayLike | None = None) -> Covariance:
    """The covariance of x, or with C that of x_alt and of the bias."""
    gqr = Gqr(model)
    if C is None:
        return null_covariance(gqr)
    alternative = Alternative(gqr, gqr.stack(fault_matrix(C, model.m))).require_full_rank()
    F = alternative.bias_factor
    sigma0 = model.noise_scale
    bias = Covariance(np.eye(len(F)), _upper_factor(F) / sigma0, sigma0)
    return _factored(gqr, alternative.x_factor, bias)


def null_covariance(gqr: Gqr) -> Covariance:
    """(4.25)."""
    return _factored(gqr, np.zeros((gqr.n, 0)), None)


def _factored(gqr: Gqr, more: Array, bias: Covariance | None) -> Covariance:
    """Make U triangular again in the parameters' own order, by the rotations of (4.27)."""
    U_A = gqr.U_A_in_model_units()
    R_A = np.hstack([gqr.R_A / np.abs(np.diag(gqr.U_A))[:, None], U_A @ more])
    G_1 = Householder(U_A)
    n, sigma0 = gqr.model.n, gqr.model.noise_scale
    U, R = np.zeros((n, n)), np.zeros((n, n))
    observed = np.ix_(gqr.observed, gqr.observed)
    U[observed] = G_1.R
    R_A = G_1.apply(R_A, transposed=True)
    if gqr.exact_rank:  # what exact rows determine must not pick up a variance from rounding
        spread = norms(R_A, axis=1)
        R_A[spread <= rank_tolerance(gqr.n) * spread.max()] = 0.0
    R[observed] = _upper_factor(R_A) / sigma0
    return Covariance(U, R, sigma0, bias)


def _upper_factor(F: Array) -> Array:
    return lower_factor(F[::-1])[::-1, ::-1]
