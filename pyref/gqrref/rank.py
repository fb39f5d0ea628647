"""Rank decisions that depend on the roundoff but on neither row nor column units."""

import numpy as np
from scipy.linalg import lstsq, qr, solve_triangular

from .arrays import ROUNDOFF, Array

_BALANCING_SWEEPS = 4


def equilibrate(X: Array) -> tuple[Array, Array]:
    """Scale X to a form that is the same in any units. Returns it and log2 of the column scales.

    The scaling of Curtis and Reid, which brings the logarithms of the nonzero entries closest
    to zero, removes the units. Normalizing rows and columns then undoes the pull of stray
    tiny entries.
    """
    nonzero = X != 0
    pattern = nonzero.astype(float)
    logs = np.log2(np.abs(X), out=np.zeros(X.shape), where=nonzero)
    counts = np.maximum(pattern.sum(axis=1, keepdims=True), 1)
    laplacian = np.diag(pattern.sum(axis=0)) - pattern.T @ (pattern / counts)
    centred = logs - pattern * (logs.sum(axis=1, keepdims=True) / counts)
    column = (
        -lstsq(laplacian, centred.sum(axis=0), cond=1e-10)[0] if X.size else np.zeros(X.shape[1])
    )
    row = -np.where(nonzero, logs + column, -np.inf).max(axis=1, initial=-np.inf, keepdims=True)
    row[~np.isfinite(row)] = 0.0
    whole_row, whole_column = np.rint(row), np.rint(column)
    scaled = np.ldexp(X, (whole_row + whole_column).astype(int))
    scaled *= np.exp2(row - whole_row) * np.exp2(column - whole_column)
    for _ in range(_BALANCING_SWEEPS):
        for axis in (1, 0):
            size = np.linalg.norm(scaled, axis=axis, keepdims=True)
            size[size == 0] = 1.0
            scaled /= size
        column -= np.log2(size[0])
    return scaled, column


def rank_tolerance(rows: int) -> float:
    """The distance from dependence, between columns of length 1, that counts as none."""
    return float((12 + 2 * np.sqrt(rows)) * ROUNDOFF)


def dependencies(X: Array) -> dict[int, list[int]]:
    """Map each column of X that depends on earlier ones, up to rounding, to those columns."""
    scaled, _ = equilibrate(X)
    tolerance = rank_tolerance(len(X))
    kept = list(range(X.shape[1]))
    found: dict[int, list[int]] = {}
    R = qr(scaled, mode="r", check_finite=False)[0][: len(kept)] if X.size else scaled
    while kept:
        count = len(kept)
        R = np.vstack([R[:count], np.zeros((max(count - len(R), 0), count))])
        pivots = np.maximum(np.abs(np.diag(R)), tolerance**2)
        # Column j of Z combines the columns up to j into what remains of column j.
        unit = R / np.copysign(pivots, np.diag(R))[:, None]
        Z = solve_triangular(unit, np.eye(count), unit_diagonal=True, check_finite=False)
        with np.errstate(over="ignore", invalid="ignore"):
            independent = pivots > tolerance * np.linalg.norm(Z, axis=0)
        if independent.all():
            break
        j = int(independent.argmin())
        partners = np.abs(Z[:j, j]) > np.sqrt(tolerance) * np.abs(Z[:, j]).max()
        found[kept[j]] = [kept[i] for i in np.flatnonzero(partners)]
        del kept[j]
        if kept:
            R = qr(np.delete(R, j, axis=1), mode="r", check_finite=False)[0]
    return found


def unchecked_rows(X: Array) -> list[int]:
    """The rows without which X, of full column rank, would lose rank."""
    if X.shape[1] == 0:
        return []
    scaled, _ = equilibrate(X)
    P, R = qr(scaled, mode="economic", check_finite=False)
    unchecked = []
    for i in np.flatnonzero((P**2).sum(axis=1) > 0.5):
        z = solve_triangular(R, P[i], check_finite=False)
        rest = scaled @ z
        rest[i] -= 1
        rest -= P @ (P.T @ rest)
        if np.linalg.norm(rest) <= rank_tolerance(len(X)) * np.linalg.norm(z):
            unchecked.append(int(i))
    return unchecked
