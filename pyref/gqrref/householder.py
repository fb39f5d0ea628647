"""A QR factorization that keeps its orthogonal factor as Householder reflectors."""

import numpy as np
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


def substitute(R: Array, Y: Array, *, transposed: bool = False) -> Array:
    """Solve R X = Y, or R' X = Y, for upper triangular R."""
    if Y.size == 0:
        return Y.copy()
    return np.asarray(solve_triangular(R, Y, trans=int(transposed), check_finite=False))
