"""Exact answers from the augmented system, in many digits. Shares no code with the product."""

import decimal
from dataclasses import dataclass

import mpmath
import numpy as np

mpmath.mp.dps = 90
decimal.getcontext().prec = 90
ROUNDOFF = {"float32": 2.0**-24, "float64": 2.0**-53}


def exactly(array, number=decimal.Decimal):
    """The same values in many digits."""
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


def solve(X, B, y, number=decimal.Decimal, inverse=False, ridge=0):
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


def w_sensitivity(A, B, y, null):
    """How far each w moves. It is the root of the statistic against C = e_i, in closed form."""
    m = len(y)
    M, gain = null.inverse[:m, :m], null.inverse[m:, :m]
    l, w, information = null.l[:, None], w_tests(null), np.diag(M)
    x_alt = null.x[:, None] - gain * null.l / information
    by_A = M**2 * rows(x_alt.T) ** 2 + 2 * M * l * (x_alt * gain).sum(0) + (l * rows(gain.T)) ** 2
    by_B = M**2 * np.maximum(float(null.squares) - w**2, 0) + l**2 * information
    moved = (
        np.abs(y) @ np.abs(M) + rows(A) @ np.sqrt(np.abs(by_A)) + rows(B) @ np.sqrt(np.abs(by_B))
    )
    return np.abs(w) / 2 + moved / np.sqrt(information)


def design(X, B, solved, u):
    """What follows from the design alone, each as the exact values and their sensitivities.

    With the gain H and M = G'G, a change moves H by -H dX H + cov dX' M - H dV M, and the
    covariance and M likewise. The `detectable` bias and its `shift` have a noncentrality of 1.
    """
    m = len(X)
    M, H, cov = solved.inverse[:m, :m], solved.inverse[m:, :m], -solved.inverse[m:, m:]
    std, length = np.sqrt(np.abs(np.diag(cov))), np.sqrt(np.abs(np.diag(M)))
    H_X, H_B = np.abs(H) @ rows(X), np.abs(H) @ rows(B)
    M_X, M_B = np.abs(M) @ rows(X), np.abs(M) @ rows(B)

    half = np.outer(H_X, rows(cov)) + np.outer(H_B + std / 2, std)
    reach = H_X * np.linalg.norm(std) + H_B  # of second order: all there is where std is zero
    by_length = 1 + (M_X * rows(H.T) + M_B * length) / length**2
    by_H = np.outer(H_X, rows(H.T)) + np.outer(rows(cov), M_X)
    by_H += np.outer(H_B, length) + np.outer(std, M_B) + np.abs(H) * by_length
    by_H += u * H_X[:, None] / rows(X).max()
    redundancy = (B @ B.T * M).sum(axis=1)
    leftover = np.abs(np.eye(m) - X @ H)
    by_redundancy = leftover @ rows(X) * rows(H.T) + leftover @ rows(B) * length
    by_redundancy += rows(X @ cov) * M_X + (rows(X @ H @ B) + rows(B)) * M_B
    return {
        "covariance": (cov, half + half.T + u * np.outer(reach, reach)),
        "detectable": (1 / length, by_length / length),
        "redundancy": (redundancy, np.abs(redundancy) + by_redundancy),
        "shift": ((H / length).T, (by_H / length).T),
    }


def column_by_column(B, C, null, alt):
    """The further sensitivity of the covariance under C, if each column of C meets its own dB.

    So it does when one factorization serves every hypothesis.
    """
    m, q = C.shape
    lengths = np.sqrt(np.abs((C * (null.inverse[:m, :m] @ C)).sum(axis=0)))
    half = np.outer(np.abs(alt.inverse[m:, :m]) @ rows(B), np.abs(alt.inverse[m:, -q:]) @ lengths)
    return half + half.T


def w_tests(null):
    """Every w, from a solution that has its inverse."""
    m = len(null.l)
    with np.errstate(divide="ignore", invalid="ignore"):
        return null.l / np.sqrt(np.diag(null.inverse[:m, :m]))
