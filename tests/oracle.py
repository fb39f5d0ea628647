"""Exact answers from the augmented system, in many digits. Shares no code with the product."""

import decimal
from dataclasses import dataclass

import mpmath
import numpy as np

mpmath.mp.dps = 90
decimal.getcontext().prec = 90
ROUNDOFF = {"float32": 2.0**-24, "float64": 2.0**-53}


def exactly(array, number=mpmath.mpf):
    """The same values in many digits. `decimal.Decimal` is the faster kind of number."""
    array = np.asarray(array)
    if array.dtype == object:
        return array
    return np.array([number(float(v)) for v in array.ravel()], object).reshape(array.shape)


def eliminate(K, rhs):
    work = np.hstack([K, rhs])
    n = len(K)
    for k in range(n):
        pivot = k + int(np.argmax(np.abs(work[k:, k])))
        work[[k, pivot]] = work[[pivot, k]]
        work[k, k:] = work[k, k:] / work[k, k]
        rows = [i for i in range(n) if i != k and work[i, k] != 0]
        work[rows, k:] -= np.outer(work[rows, k], work[k, k:])
    return work[:, n:]


@dataclass
class Solved:
    squares: object
    l: np.ndarray
    x: np.ndarray
    t: np.ndarray
    inverse: np.ndarray | None = None
    exact_x: np.ndarray | None = None


def solve(X, B, y, number=mpmath.mpf, inverse=False, ridge=0):
    """[V X; X' 0] [l; x] = [y; 0], with t = B' l. A ridge on V approaches a singular case."""
    X, B, y = (exactly(a, number) for a in (X, B, y))
    m, n = X.shape
    V = B @ B.T + exactly(np.eye(m) * ridge, number)
    K = np.block([[V, X], [X.T, exactly(np.zeros((n, n)), number)]])
    rhs = np.concatenate([y, exactly(np.zeros(n), number)])[:, None]
    if inverse:
        rhs = np.hstack([rhs, exactly(np.eye(m + n), number)])
    z = eliminate(K, rhs)
    t = B.T @ z[:m, 0]
    values = z.astype(float)
    return Solved(t @ t, values[:m, 0], values[m:, 0], t.astype(float), values[:, 1:], z[m:, 0])


def rows(matrix):
    return np.linalg.norm(np.asarray(matrix, float), axis=1)


def overall(A, B, y, null):
    """The overall statistic and its sensitivity kappa."""
    l, size = np.abs(null.l), np.linalg.norm
    terms = np.abs(np.asarray(y, float)) + size(null.x) * rows(A) + size(null.t) * rows(B)
    return float(null.squares), float(null.squares) + 2 * l @ terms


def against(A, B, y, C, null, alt):
    """The statistic against C and its sensitivity kappa."""
    n = A.shape[1]
    T = float(null.squares - alt.squares)
    terms = (
        np.abs(null.l - alt.l) * np.abs(np.asarray(y, float))
        + rows(np.outer(null.l, null.x) - np.outer(alt.l, alt.x[:n])) * rows(A)
        + rows(np.outer(alt.l, alt.x[n:])) * rows(C)
        + rows(np.outer(null.l, null.t) - np.outer(alt.l, alt.t)) * rows(B)
    )
    return T, T + 2 * terms.sum()


def estimate_sensitivity(blocks, B, y, solved):
    """How far each estimate moves, to first order, for a relative change of 1 in each row."""
    m = len(y)
    gain, cov = solved.inverse[m:, :m], solved.inverse[m:, m:]
    l = np.abs(solved.l)
    moved = np.abs(y) + np.linalg.norm(solved.t) * rows(B)
    total = np.abs(solved.x) + rows(gain @ B) * (l @ rows(B))
    start = 0
    for block in blocks:
        part = slice(start, start + block.shape[1])
        moved = moved + np.linalg.norm(solved.x[part]) * rows(block)
        total = total + rows(cov[:, part]) * (l @ rows(block))
        start = part.stop
    return total + np.abs(gain) @ moved


def w_tests(null):
    """Every w, from a solution that has its inverse."""
    m = len(null.l)
    with np.errstate(divide="ignore", invalid="ignore"):
        return null.l / np.sqrt(np.diag(null.inverse[:m, :m]))
