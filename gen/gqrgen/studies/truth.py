"""The true answers: from the reference where its own bound allows, and else from mpmath."""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

import gqrref
from gqrref.algebra.arrays import Array

_MOST_CORRELATED = 80  # rows; mpmath takes minutes beyond


@dataclass(frozen=True)
class Truth:
    """The overall statistic, then that against C if there is one; and how far off they may be."""

    statistics: Array
    bounds: Array
    w: Array
    x: Array
    source: str


def find_truth(model: gqrref.Model, y: Array, C: Array | None, accuracy: float = 2.0**-28) -> Truth:
    """The reference will do if its bounds are within `accuracy` of max(statistic, 1)."""
    overall = gqrref.snoop(model, y)
    tests = [overall] if C is None else [overall, gqrref.glr(model, y, C)]
    statistics, bounds = np.array([(test.statistic, test.error_bound) for test in tests]).T
    # Data that must meet a relation exactly do so only up to their own rounding.
    rigid = overall.dof < model.m + len(model.d) - np.isfinite(overall.x).sum()
    too_large = model.B is not None and model.m > _MOST_CORRELATED
    if (bounds <= accuracy * np.maximum(statistics, 1)).all() or rigid or too_large:
        return Truth(statistics, bounds, overall.w, overall.x, "reference")
    observed = np.isfinite(overall.x)
    with mpmath.workdps(150):
        A = np.vstack([model.A, model.E])[:, observed]
        data = np.concatenate([y, model.d])
        squares, x, w = _solve(model, A, data)
        exact = [squares]
        if C is not None:
            exact.append(
                squares
                - _solve(model, np.hstack([A, np.pad(C, ((0, len(model.d)), (0, 0)))]), data)[0]
            )
    full = overall.x.copy()
    full[observed] = x
    return Truth(
        np.array(exact, float),
        0 * statistics,
        np.where(np.isnan(overall.w), np.nan, w),
        full,
        "mpmath",
    )


def _exactly(array: Array) -> Any:
    return np.vectorize(mpmath.mpf, otypes=[object])(array)


def _inverse(matrix: Any) -> Any:
    return np.array((mpmath.matrix(matrix.tolist()) ** -1).tolist(), object)


def _solve(model: gqrref.Model, X: Array, y: Array) -> tuple[Any, Array, Array]:
    """The normal equations, which many digits make safe. A trace of noise stands in for none."""
    m, X, y = model.m, _exactly(X), _exactly(y)
    trace, scale = mpmath.mpf(10) ** -50, mpmath.mpf(model.noise_scale)
    floor = trace * ((X * X).sum(axis=1) + trace)
    variances = np.concatenate([(scale * _exactly(model.row_std)) ** 2, 0 * floor[m:]])
    diagonal = 1 / np.where(variances == 0, floor, variances)
    weighted = diagonal[:, None] * np.column_stack([X, y])
    if model.B is not None:
        B = scale * _exactly(model.B)
        weights = _inverse(
            B @ B.T + np.diag(np.where(variances == 0, floor, trace * variances)[:m])
        )
        weighted[:m], diagonal[:m] = weights @ np.column_stack([X, y])[:m], np.diag(weights)
    cov = _inverse(X.T @ weighted[:, :-1])
    x = cov @ (X.T @ weighted[:, -1])
    multipliers = weighted[:, -1] - weighted[:, :-1] @ x
    information = diagonal - ((weighted[:, :-1] @ cov) * weighted[:, :-1]).sum(axis=1)
    w = [
        l / mpmath.sqrt(g) if g > 0 else mpmath.nan
        for l, g in zip(multipliers[:m], information[:m], strict=True)
    ]
    return (y - X @ x) @ multipliers, x.astype(float), np.array(w, float)
