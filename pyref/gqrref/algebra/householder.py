"""A QR factorization that keeps its orthogonal factor as Householder reflectors."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, qr, solve_triangular

from .arrays import Array


class Householder:
    """X[:, order] = Q [R; 0]. Q is applied, never formed."""

    def __init__(self, X: Array, *, pivoting: bool = False) -> None:
        self.order = np.arange(X.shape[1])
        self.R = np.zeros((0, X.shape[1]))
        self._tau = np.zeros(0)
        if X.size:
            (vectors, self._tau), self.R, *order = qr(
                X, mode="raw", pivoting=pivoting, check_finite=False
            )
            self._vectors = vectors[:, : len(self._tau)]
            if pivoting:
                self.order = order[0]

    def apply(self, Y: Array, *, transposed: bool = False) -> Array:
        """Q Y, or Q' Y."""
        if not (Y.size and self._tau.size):
            return Y.copy()
        work = 64 * (Y.shape[1] + 65)
        product = lapack.dormqr("L", "T" if transposed else "N", self._vectors, self._tau, Y, work)
        return np.asarray(product[0])


def factor_by_rows(X: Array, *, pivoting: bool = True) -> tuple[NDArray[np.intp], Householder]:
    """An order of the rows of X, and their QR, which keeps each row's error small beside that row.

    Each column's largest entry is its pivot (Powell and Reid). LAPACK's QR pivots no rows, so their
    order comes from an LU factorization. Without `pivoting` the columns keep their order, and a
    row stays accurate only if the larger rows have no tiny leading entries.
    """
    rows = np.argsort(-np.abs(X).max(axis=1, initial=0.0), kind="stable")
    if not X.size:
        return rows, Householder(X)
    columns = Householder(X[rows], pivoting=True).order if pivoting else np.arange(X.shape[1])
    for k, pivot in enumerate(lapack.dgetrf(X[np.ix_(rows, columns)])[1]):
        rows[[k, pivot]] = rows[[pivot, k]]
    factored = Householder(X[np.ix_(rows, columns)])
    factored.order = columns
    return rows, factored


def substitute(R: Array, Y: Array, *, transposed: bool = False) -> Array:
    """Solve R X = Y, or R' X = Y, for upper triangular R."""
    if Y.size == 0:
        return Y.copy()
    return np.asarray(solve_triangular(R, Y, trans=int(transposed), check_finite=False))
