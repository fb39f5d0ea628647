"""Triangular factors of a singular covariance, in which rounding errors do not pass for noise."""

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array, norms
from ..algebra.householder import factor_by_rows
from ..algebra.rank import dependencies, rank_tolerance
from ..testing.covariances import upper_factor


def lower_echelon(B: Array) -> Array:
    """A square lower triangular factor of B B', in which a dependent row has no column."""
    m, noisy = len(B), B.any(axis=1)
    if B.shape[1] <= m and not np.triu(B, 1).any() and (np.diag(B) != 0).sum() == noisy.sum():
        square = np.pad(B, ((0, 0), (0, m - B.shape[1])))
        if not square[:, ~noisy].any():
            return square
    rows = np.flatnonzero(noisy)
    dependent = dependencies(B[rows].T) if rows.size else {}
    own = np.delete(rows, list(dependent))
    order, factored = factor_by_rows(B[own].T, pivoting=False)
    L = np.zeros((m, m))
    L[:, own] = factored.apply(B.T[order], transposed=True)[: len(own)].T
    L = np.tril(L)
    for row, partners in dependent.items():
        L[rows[row]] = _as_combination(L[rows[row]], L[rows[partners]])
    return L


def upper_echelon(F: Array) -> Array:
    """The same for an upper triangular factor. Only a nearly singular one has its rank tested."""
    R = upper_factor(F)
    sizes = norms(R, axis=1)
    if (np.diag(R) >= np.sqrt(ROUNDOFF) * sizes).all():
        return R
    L = lower_echelon(F[::-1])
    return np.asarray(L * np.where(np.diag(L) < 0, -1.0, 1.0))[::-1, ::-1].copy()


def _as_combination(row: Array, others: Array) -> Array:
    """A row formed anew from those that it depends on, so that it cancels when they do."""
    size = norms(row[None], axis=1)[0]
    others = others / norms(others, axis=1)[:, None]
    weights = np.linalg.lstsq(others.T, row, rcond=None)[0]
    combined, terms = weights @ others, np.abs(weights) @ np.abs(others)
    tolerance = rank_tolerance(len(row))
    combined[np.abs(combined) <= tolerance * terms] = 0.0
    return np.asarray(combined if np.abs(combined - row).max() <= tolerance * size else row)
