"""The oracle's answers for large problems, by Gram-Schmidt in 32 digits.

A number is the unevaluated sum of two floats, so NumPy does the work. The error is about 1e-32
times the condition of the whitened design. Shares no code with the product.
"""

from decimal import Decimal

import numpy as np
from scipy.linalg import solve_triangular

from oracle import Solved


def halves(a):
    """Two floats of 26 bits each, whose products are exact (Dekker)."""
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


class Pair:
    """An array of numbers high + low."""

    def __init__(self, high, low=None):
        self.high, self.low = high, np.zeros_like(high) if low is None else low

    @staticmethod
    def normalized(large, small):
        high = large + small
        return Pair(high, small - (high - large))

    def __getitem__(self, index):
        return Pair(self.high[index], self.low[index])

    def __setitem__(self, index, value):
        self.high[index], self.low[index] = value.high, value.low

    def __add__(self, other):
        total = self.high + other.high
        part = total - self.high
        lost = (self.high - (total - part)) + (other.high - part)
        return self.normalized(total, lost + (self.low + other.low))

    def __sub__(self, other):
        return self + Pair(-other.high, -other.low)

    def __mul__(self, other):
        (a, b), (c, d), product = halves(self.high), halves(other.high), self.high * other.high
        lost = ((a * c - product) + a * d + b * c) + b * d
        return self.normalized(product, lost + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other):
        first = self.high / other.high
        return self.normalized(first, (self - other * Pair(first)).high / other.high)

    def sum(self):
        """Along the last axis. The parts above a common grid add up exactly, twice over."""
        count, rest, total = self.high.shape[-1], self.high, Pair(self.low.sum(axis=-1))
        for _ in range(2):
            grid = np.ldexp(1.0, np.frexp(4 * count * np.abs(rest).max(axis=-1, keepdims=True))[1])
            coarse = (rest + grid) - grid
            rest, total = rest - coarse, total + Pair(coarse.sum(axis=-1))
        return total + Pair(rest.sum(axis=-1))

    def decimal(self):
        return Decimal(float(self.high)) + Decimal(float(self.low))


def whiten(B, columns, diagonal):
    """inv(B) times each column; the columns are stored as rows."""
    steps = np.arange(len(B.high))
    columns = columns / B[steps, steps]
    if not diagonal:
        unit = B / B[steps, steps][:, None]
        for i in steps[:-1]:
            columns[:, i + 1 :] -= columns[:, i : i + 1] * unit[i + 1 :, i]
    return columns


def solve(A, C, B, y, inverse=False):
    """What `oracle.solve` gives for the designs A and [A C]. B is lower triangular and regular."""
    A, C, B, y = (a if isinstance(a, Pair) else Pair(a) for a in (A, C, B, y))
    (m, n), k = A.high.shape, A.high.shape[1] + C.high.shape[1]
    diagonal = np.count_nonzero(B.high) == m
    faults = np.eye(m if inverse and not diagonal else 0, m)
    columns = Pair(
        np.vstack([A.high.T, C.high.T, y.high, faults]),
        np.vstack([A.low.T, C.low.T, y.low, 0 * faults]),
    )
    # Beside each column stands the combination of the design's columns that was added to it.
    work = Pair(np.eye(len(columns.high), m + k, m))
    work[:, :m] = whiten(B, columns, diagonal)
    squares, solutions = Pair(np.zeros(k)), []
    for j in range(k):
        products = (work[j:, :m] * work[j, :m]).sum()
        squares[j] = products[0]
        work[j + 1 :, : m + j + 1] -= (products[1:] / products[0])[:, None] * work[j, : m + j + 1]
        if j + 1 in (n, k):
            t, x = work[k, :m], -work.high[k, m : m + j + 1]
            l = solve_triangular(B.high, t.high, lower=True, trans="T")
            solved = Solved((t * t).sum().decimal(), l, x, t.high.copy())
            if inverse:
                basis, rest = work[: j + 1, : m + j + 1], work[k + 1 :, : m + j + 1]
                if diagonal:
                    solved.inverse = diagonal_inverse(np.diag(B.high), basis, squares[: j + 1])
                else:
                    solved.l = (rest[:, :m] * t).sum().high
                    solved.inverse = correlated_inverse(basis, squares[: j + 1], rest)
            solutions.append(solved)
    return solutions


def correlated_inverse(basis, squares, faults):
    """`faults` holds each whitened unit vector less its projection, and minus its estimate."""
    m = len(faults.high)
    M = faults.high[:, :m] @ faults.high[:, :m].T
    np.fill_diagonal(M, (faults[:, :m] * faults[:, :m]).sum().high)
    F, gain = basis.high[:, m:].T / np.sqrt(squares.high), -faults.high[:, m:].T
    return np.block([[M, gain.T], [gain, -F @ F.T]])


def diagonal_inverse(std, basis, squares):
    m = len(std)
    shares = basis[:, :m] * basis[:, :m] / squares[:, None]
    Q, F = np.split((basis.high / np.sqrt(squares.high)[:, None]).T, [m])
    projector = -Q @ Q.T
    np.fill_diagonal(projector, (Pair(np.ones(m)) - Pair(shares.high.T, shares.low.T).sum()).high)
    gain = F @ Q.T / std
    combinations = Pair(basis.high[:, m:].T, basis.low[:, m:].T)
    for i in np.flatnonzero(np.diag(projector) < 0.01):  # the gain of a heavy row cancels
        gain[:, i] = (combinations * (basis[:, i] / squares)).sum().high / std[i]
    return np.block([[projector / np.outer(std, std), gain.T], [gain, -F @ F.T]])
