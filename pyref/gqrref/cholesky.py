"""From a covariance matrix V to a factor B with V = B B', equation (4.1)."""

import numpy as np
from scipy.linalg import lapack, qr

from .arrays import ROUNDOFF, Array, first_entry
from .errors import NoiseError

# A matrix computed in single precision is symmetric to about this, in units of correlation.
_ASYMMETRY = 1e-6


def covariance_factor(V: Array) -> Array:
    """A lower triangular B if V is definite; otherwise an m x rank B, by diagonal pivoting.

    Decisions are taken on the correlation matrix, so the units of the rows do not matter.
    """
    m = len(V)
    variances = np.diag(V)
    if (variances < 0).any():
        raise NoiseError(
            f"cov is indefinite: {first_entry('the variance', variances, variances < 0)}"
        )
    std = np.sqrt(variances)
    allowed = np.outer(std, std)
    lopsided = np.abs(V - V.T) > _ASYMMETRY * allowed
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        raise NoiseError(
            f"cov is not symmetric: {V[i, j]:g} in row {i}, column {j}, "
            f"but {V[j, i]:g} in row {j}, column {i}"
        )
    excessive = np.abs(V) > (1 + _ASYMMETRY) * allowed
    if excessive.any():
        raise NoiseError(
            f"cov is indefinite: {first_entry('it', V, excessive)}, more than the variances allow"
        )
    unit = np.where(std > 0, std, 1.0)
    correlation = V / unit[:, None] / unit
    correlation = (correlation + correlation.T) / 2

    tolerance = 8 * (m + 2) * ROUNDOFF
    packed, pivots, rank, _ = lapack.dpstrf(correlation, tol=tolerance, lower=1)
    B = np.empty((m, rank))
    B[pivots - 1] = np.tril(packed)[:, :rank]
    if rank == m:
        L, failed = lapack.dpotrf(correlation, lower=1)
        return np.asarray(std[:, None] * (lower_factor(B) if failed else L))
    rest = pivots[rank:] - 1
    remainder = np.abs(correlation[np.ix_(rest, rest)] - B[rest] @ B[rest].T).max(axis=1)
    if remainder.max() > 16 * tolerance:
        raise NoiseError(
            f"cov is indefinite: row {rest[remainder.argmax()]} is left with a negative variance. "
            "If it is singular and was rounded, give its factor as cov_factor"
        )
    return np.asarray(std[:, None] * B)


def lower_factor(B: Array) -> Array:
    """A square lower triangular L with L L' = B B', by an orthogonal transformation."""
    m = len(B)
    L = np.zeros((m, m))
    if B.size:
        R = qr(B.T, mode="r", check_finite=False)[0][:m]
        L[:, : len(R)] = R.T * np.where(np.diag(R) < 0, -1.0, 1.0)
    return L
