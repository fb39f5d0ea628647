"""The usual ways to compute the statistic, each wholly in float32.

SciPy's LAPACK is used throughout, because numpy.linalg would work in float64.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg

from gqrref.algebra.arrays import Array


def _from_data(X: Array, weights: Array, y: Array) -> Array:
    right = X.T @ weights @ y
    return np.asarray(y @ weights @ y - right @ linalg.inv(X.T @ weights @ X) @ right)


def _from_residuals(X: Array, weights: Array, y: Array) -> Array:
    residuals = y - X @ (linalg.inv(X.T @ weights @ X) @ (X.T @ weights @ y))
    return np.asarray(residuals @ weights @ residuals)


def _textbook(squares: Callable[[Array, Array, Array], Array]) -> Callable[..., Array]:
    def statistic(A: Array, B: Array, C: Array, y: Array) -> Array:
        weights = linalg.inv(B @ B.T)
        return np.asarray(squares(A, weights, y) - squares(np.hstack([A, C]), weights, y))

    return statistic


def _whiten_and_qr(A: Array, B: Array, C: Array, y: Array) -> Array:
    R = linalg.qr(linalg.solve_triangular(B, np.column_stack([A, C, y]), lower=True), mode="r")[0]
    tested = R[A.shape[1] : A.shape[1] + C.shape[1], -1]
    return np.asarray(tested @ tested)


# The first two are those of section 3 of the paper.
RIVALS: dict[str, Callable[..., Array]] = {
    "textbook, from y": _textbook(_from_data),
    "textbook, from residuals": _textbook(_from_residuals),
    "whitening + QR": _whiten_and_qr,
}


def rival_statistic(name: str, A: Array, B: Array, C: Array, y: Array) -> float:
    """The statistic against C, or NaN if the method breaks down. B is lower triangular."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            statistic = RIVALS[name](*(array.astype(np.float32) for array in (A, B, C, y)))
        except (linalg.LinAlgError, ValueError):
            return math.nan
    assert statistic.dtype == np.float32
    return float(statistic)
