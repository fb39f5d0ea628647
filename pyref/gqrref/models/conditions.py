"""The design of a model that is given by conditions F' E{y} = f."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..algebra.arrays import ROUNDOFF, Array, Mask, norms


def design_of(F: Array, absent: Mask) -> Array:
    """A basis of the null space of F', in the rows that are present.

    Eliminating an absent row takes one condition. If none holds that row, a column is zero.
    """
    A = np.zeros((len(F), len(F) - F.shape[1]))
    F = _eliminate(F, absent)
    # Keep the zeros exact: an observation outside every condition is checked by nothing.
    tied = np.asarray(F.any(axis=1))
    size, count = norms(F[tied], axis=1)[:, None], tied.sum() - F.shape[1]
    if tied.any():
        A[tied, :count] = qr(F[tied] / size)[0][:, F.shape[1] :] / size
    free = np.flatnonzero(~tied & ~absent)
    A[free, count + np.arange(len(free))] = 1.0
    return A


def particular_solution(F: Array, f: Array) -> Array:
    """One E{y} that meets the conditions."""
    size = norms(F, axis=1)
    size[size == 0] = 1.0
    P, R = qr(F / size[:, None], mode="economic")
    return np.asarray(P @ solve_triangular(R, f, trans="T") / size)


def _eliminate(F: Array, absent: Mask) -> Array:
    """The combinations of the conditions that have no absent row.

    A row that cancels to half its digits becomes zero, as F may have been computed.
    """
    if absent.any():
        F = F / norms(F, axis=0)
    least = np.sqrt(ROUNDOFF) * norms(F, axis=1)
    for row in np.flatnonzero(absent):
        if F[row].any():
            pivot = int(np.argmax(np.abs(F[row])))
            F = np.delete(F - np.outer(F[:, pivot], F[row] / F[row, pivot]), pivot, axis=1)
            F[norms(F, axis=1) <= least] = 0.0
    return F
