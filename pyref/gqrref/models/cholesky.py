"""From a covariance matrix V to a factor B with V = B B', equation (4.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, qr

from ..algebra.arrays import ROUNDOFF, Array, first_entry, norms
from ..algebra.householder import substitute
from ..algebra.rank import rank_tolerance
from ..errors import NoiseError

# A matrix computed in single precision is symmetric to about this, in units of correlation.
_ASYMMETRY = 1e-6


@dataclass(frozen=True)
class Rounding:
    """What a factor B inherits from the rounding of V. The defaults are for noise not given as V.

    Attributes:
        roundoff: The relative error of V's entries, which follows its dtype.
        growth: If V is singular, how many roundoffs the rows of B can be from its true range.
        dropped_noise: Whether more variance was taken for zero than rounding can explain.
    """

    roundoff: float = ROUNDOFF
    growth: float = 1.0
    dropped_noise: bool = False


def roundoff_of(V: ArrayLike, variances: Array) -> float:
    """The unit roundoff of the format that V came in, and at least float64's."""
    given = np.asarray(V)
    if given.dtype.kind != "f" or given.dtype.itemsize >= 8:
        return ROUNDOFF
    limits = np.finfo(given.dtype)
    least = float(variances[variances > 0].min(initial=limits.tiny))  # subnormals have fewer digits
    return float(limits.eps) / 2 * float(limits.tiny) / least


def covariance_factor(V: Array, roundoff: float = ROUNDOFF) -> tuple[Array, Rounding]:
    """A lower triangular B if V is definite; otherwise an m x rank B, by diagonal pivoting.

    Decisions are taken on the correlation matrix, so the units of the rows do not matter.
    """
    m = len(V)
    std, correlation = _correlation(V, max(_ASYMMETRY, 16 * roundoff))
    tolerance = 8 * (m + 2) * ROUNDOFF
    packed, pivots, rank, _ = lapack.dpstrf(correlation, tol=tolerance, lower=1)
    order, L = pivots - 1, np.tril(packed)[:, :rank]
    if roundoff > ROUNDOFF:
        rank = _pivots_above_rounding(L, correlation[np.ix_(order[:rank], order[:rank])], roundoff)
    B = np.empty((m, rank))
    B[order] = L[:, :rank]
    if rank == m:
        L, failed = lapack.dpotrf(correlation, lower=1)
        return np.asarray(std[:, None] * (lower_factor(B) if failed else L)), Rounding(roundoff)

    kept, rest = order[:rank], order[rank:]
    remainder = np.abs(correlation[np.ix_(rest, rest)] - B[rest] @ B[rest].T).max(axis=1)
    Z = np.zeros((len(rest), m))
    Z[np.arange(len(rest)), rest] = 1.0
    Z[:, kept] = substitute(B[kept].T, B[rest].T).T
    explained = _variance_from_rounding(Z, correlation, roundoff).max()
    if remainder.max() > max(16 * tolerance, 4 * explained if roundoff > ROUNDOFF else 0.0):
        raise NoiseError(
            f"cov is indefinite: row {rest[remainder.argmax()]} is left with a negative variance. "
            "If it is singular and was rounded, give its factor as cov_factor"
        )
    growth = 1 / float(np.diag(B[kept]).min(initial=1.0))
    return np.asarray(std[:, None] * B), Rounding(
        roundoff, growth, bool(remainder.max() > explained)
    )


def _variance_from_rounding(Z: Array, correlation: Array, roundoff: float) -> Array:
    """How much variance rounding can give to the combination of measurements in each row of Z."""
    return np.asarray(4 * roundoff * (np.abs(Z) @ np.abs(correlation) * np.abs(Z)).sum(axis=1))


def _pivots_above_rounding(L: Array, correlation: Array, roundoff: float) -> int:
    """How many leading pivots of a Cholesky factor are more than the rounding of its matrix."""
    pivots = np.diag(L)
    Z = substitute((L[: len(pivots)] / pivots).T, np.eye(len(pivots))).T
    return int(np.cumprod(pivots**2 > _variance_from_rounding(Z, correlation, roundoff)).sum())


def _correlation(V: Array, asymmetry: float) -> tuple[Array, Array]:
    """The standard deviations and correlations of what may be a covariance matrix."""
    variances = np.diag(V)
    if (variances < 0).any():
        raise NoiseError(
            f"cov is indefinite: {first_entry('the variance', variances, variances < 0)}"
        )
    std = np.sqrt(variances)
    allowed = np.outer(std, std)
    lopsided = np.abs(V - V.T) > asymmetry * allowed
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        raise NoiseError(
            f"cov is not symmetric: {V[i, j]:g} in row {i}, column {j}, "
            f"but {V[j, i]:g} in row {j}, column {i}"
        )
    excessive = np.abs(V) > (1 + asymmetry) * allowed
    if excessive.any():
        raise NoiseError(
            f"cov is indefinite: {first_entry('it', V, excessive)}, more than the variances allow"
        )
    unit = np.where(std > 0, std, 1.0)
    correlation = V / unit[:, None] / unit
    return std, (correlation + correlation.T) / 2


def narrow_factor(B: Array) -> Array:
    """An L with L L' = B B' that has only as many columns as B has rank."""
    sizes = np.where(B.any(axis=1), norms(B, axis=1), 1.0)[:, None]
    R, order = qr((B / sizes).T, mode="r", pivoting=True, check_finite=False)
    rank = int(np.cumprod(np.abs(np.diag(R)) > rank_tolerance(B.shape[1])).sum())
    return np.asarray(sizes * R[:rank, np.argsort(order)].T)


def lower_factor(B: Array) -> Array:
    """A square lower triangular L with L L' = B B', by an orthogonal transformation."""
    m = len(B)
    L = np.zeros((m, m))
    if B.size:
        R = qr(B.T, mode="r", check_finite=False)[0][:m]
        L[:, : len(R)] = R.T * np.where(np.diag(R) < 0, -1.0, 1.0)
    return L
