"""Rank decisions that depend on the roundoff but on neither row nor column units.

Columns that are dependent up to rounding are so in every scaling, while a poor scaling makes
independent ones look alike. So independence in any one balanced form settles the question.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from .arrays import ROUNDOFF, Array
from .equilibration import balanced_forms


def rank_tolerance(rows: int, roundoff: float = ROUNDOFF) -> float:
    """The distance from dependence, between columns of length 1, that counts as none."""
    return float((12 + 2 * np.sqrt(rows)) * roundoff)


def dependencies(X: Array, std: Array | None = None, least: float = 0.0) -> dict[int, list[int]]:
    """Map each column of X that depends on earlier ones, up to rounding, to those columns.

    `std` is the noise of the rows, if they have any. `least` raises the tolerance.
    """
    findings = []
    for scaled in balanced_forms(X, std):
        findings.append(_dependencies(scaled, least))
        if not findings[-1]:
            break
    return min(findings, key=len)


def unchecked_rows(X: Array, std: Array | None = None) -> list[int]:
    """The rows without which X, of full column rank, would lose rank."""
    unchecked = list(range(len(X) if X.shape[1] else 0))
    forms = balanced_forms(X, std)
    while unchecked and (scaled := next(forms, None)) is not None:
        if not _dependencies(scaled):
            unchecked = _unchecked_among(scaled, unchecked)
    return unchecked


def condition(X: Array, std: Array | None = None) -> float:
    """The condition number of X in its best balanced form."""
    return min(float(np.linalg.cond(form)) for form in balanced_forms(X, std)) if X.size else 1.0


def _dependencies(X: Array, least: float = 0.0) -> dict[int, list[int]]:
    tolerance = max(rank_tolerance(len(X)), least)
    kept = list(range(X.shape[1]))
    found: dict[int, list[int]] = {}
    R = qr(X, mode="r", check_finite=False)[0][: len(kept)] if X.size else X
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


def _unchecked_among(X: Array, rows: list[int]) -> list[int]:
    P, R = qr(X, mode="economic", check_finite=False)
    unchecked = []
    for i in np.array(rows)[(P[rows] ** 2).sum(axis=1) > 0.5]:
        z = solve_triangular(R, P[i], check_finite=False)
        rest = X @ z
        rest[i] -= 1
        rest -= P @ (P.T @ rest)
        if np.linalg.norm(rest) <= rank_tolerance(len(X)) * np.linalg.norm(z):
            unchecked.append(int(i))
    return unchecked
