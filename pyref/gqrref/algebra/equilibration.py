"""Row and column scales that remove the units of a matrix, and that tiny entries do not skew."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq

from .arrays import ROUNDOFF, Array, norms, unit_columns
from .householder import Householder, substitute

_BALANCING_SWEEPS = 4
_MOST_FITS = 40
_MOST_RESCALINGS = 6
# The rest are in bits, that is, logarithms to base 2.
_STRONGEST_PULL = 4.0  # Huber's threshold: an entry further below its fit counts no more
_SETTLED_FIT = 0.5
_SETTLED_SCALES = 4.0
_HEAVY = 6.0  # a row is heavy if it is this much more precise than the others' prediction of it
# A heavy row keeps this much of its excess weight. Otherwise a tiny entry of an exact row, if only
# it and the heavy row observe a parameter, would look as large as the others and could be a pivot.
_WEIGHT_LEFT = 5.0
_EXACT_ROW_WEIGHT = 10.0  # an exact row starts out as one that is this heavy


def balanced_forms(X: Array, std: Array | None = None) -> Iterator[Array]:
    """X with columns of length 1 and rows of like length, in up to two ways.

    The first goes by the entries alone, so no weight misleads it. The second starts from the
    rows divided by `std`, so no number of tiny entries does. Both are the same in any units.
    """
    logs = _logs(X)
    yield _balance(X, logs, _fit_to_entries(logs))
    if std is not None and (std > 0).any():
        yield _balance(X, logs, _fit_to_noise(logs, std))


def parameter_scales(A: Array, std: Array, unchecked: list[int]) -> tuple[Array, Array]:
    """log2 of the units in which a pivoted QR of the weighted A should take the parameters.

    They are about the standard deviations that the parameters would have if the rows were
    uncorrelated, and no row were much more precise than the others' prediction of it. Tiny entries
    do not affect them, and in these units a heavy or exact row is large where it is heavy.

    The second result has the standard deviations with the heavy rows at their full weight.
    """
    logs, noisy = _logs(A), std > 0
    column = _fit_to_noise(logs, std)
    exact_row = _EXACT_ROW_WEIGHT - _row_sizes(logs, column)
    row = np.where(noisy, -np.log2(np.where(noisy, std, 1.0)), exact_row)
    actual = column.copy()
    for rescaling in range(_MOST_RESCALINGS if A.size else 0):
        order = np.argsort(-(row + _row_sizes(logs, column)), kind="stable")
        scaled = _scale(A, row, column)[order]
        factored = Householder(scaled, pivoting=True)
        change = _log_spreads(factored.R)
        if not np.isfinite(change).all():
            break
        column[factored.order] += change
        actual = actual if rescaling else column.copy()
        excess = _excess_weights(factored, scaled.shape)
        excess[np.isin(order, unchecked)] = 0.0
        row[order] -= excess
        if np.ptp(change) <= _SETTLED_SCALES and not excess.any():
            break
    return column, np.minimum(actual, column)


def _log_spreads(R: Array) -> Array:
    """log2 of the length of each row of inv(R). Rounding may have made the last pivots zero."""
    pivots = np.diag(R)
    pivots = np.where(pivots != 0, pivots, ROUNDOFF * np.abs(pivots[pivots != 0]).min())
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = substitute(np.triu(R, 1) + np.diag(pivots), np.eye(len(R)))
        return np.asarray(np.log2(norms(inverse, axis=1)))


def _excess_weights(factored: Householder, shape: tuple[int, ...]) -> Array:
    """For each heavy row, by how many bits it is too heavy; 0 for the others."""
    m, n = shape
    leverage = (factored.apply(np.eye(m, n)) ** 2).sum(axis=1)
    suspects = np.flatnonzero(leverage > 1 - 4**-_HEAVY)
    rest = factored.apply(unit_columns(m, suspects), transposed=True)[n:]
    excess = np.zeros(m)
    excess[suspects] = -np.log2(np.maximum(norms(rest, axis=0), ROUNDOFF)) - _WEIGHT_LEFT
    return excess


def _logs(X: Array) -> Array:
    return np.asarray(np.log2(np.abs(X), out=np.full(X.shape, -np.inf), where=X != 0))


def _row_sizes(logs: Array, column: Array) -> Array:
    """log2 of the largest entry of each row, and 0 for a row of zeros."""
    size = (logs + column).max(axis=1, initial=-np.inf)
    return np.where(np.isfinite(size), size, 0.0)


def _scale(X: Array, row: Array, column: Array) -> Array:
    """X times 2 to the power of both, with no overflow on the way."""
    whole_row, whole_column = np.ceil(row)[:, None], np.ceil(column)
    scaled = X * np.exp2(row[:, None] - whole_row) * np.exp2(column - whole_column)
    return np.asarray(np.ldexp(scaled, (whole_row + whole_column).astype(int)))


def _fit_to_entries(logs: Array) -> Array:
    """The column scales of Curtis and Reid, which bring the logarithms closest to zero.

    The fit is Huber's on the low side, by reweighting, so that a tiny entry has bounded influence.
    """
    nonzero = np.isfinite(logs)
    column = np.zeros(logs.shape[1])
    if not nonzero.any():
        return column
    weights, logs = nonzero.astype(float), np.where(nonzero, logs, 0.0)
    for fit in range(_MOST_FITS):
        totals = weights.sum(axis=1, keepdims=True)
        shares = weights / np.where(totals > 0, totals, 1.0)
        laplacian = np.diag(weights.sum(axis=0)) - weights.T @ shares
        misfit = logs + column
        misfit -= (shares * misfit).sum(axis=1, keepdims=True)
        step = lstsq(laplacian, (weights * misfit).sum(axis=0), cond=1e-10, check_finite=False)[0]
        column -= step
        misfit += (shares @ step)[:, None] - step
        if (fit and np.ptp(step) <= _SETTLED_FIT) or misfit[nonzero].min() >= -_STRONGEST_PULL:
            break
        weights = nonzero * (_STRONGEST_PULL / np.maximum(-misfit, _STRONGEST_PULL))
    return column


def _fit_to_noise(logs: Array, std: Array) -> Array:
    """Column scales that make 1 the largest entry of each column, over its row's noise."""
    noisy = std > 0
    column = -(logs[noisy] - np.log2(std[noisy])[:, None]).max(axis=0, initial=-np.inf)
    seen = np.isfinite(column)
    if not seen.all():  # only the exact rows relate these columns to the others
        by_entries = _fit_to_entries(logs[~noisy])
        tied = seen & np.isfinite(logs[~noisy]).any(axis=0)
        offset = np.median((column - by_entries)[tied]) if tied.any() else 0.0
        column = np.where(seen, column, by_entries + offset)
    return np.asarray(column)


def _balance(X: Array, logs: Array, column: Array) -> Array:
    row = -_row_sizes(logs, column)
    scaled = _scale(X, row, -_row_sizes(logs.T, row))
    for _ in range(_BALANCING_SWEEPS):
        for axis in (1, 0):
            size = np.linalg.norm(scaled, axis=axis, keepdims=True)
            scaled /= np.where(size > 0, size, 1.0)
    return scaled
