"""Critical values, power and p-values."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import cython_special  # quicker than a ufunc for one number

from .algebra.arrays import Array, real_array

_BLOCK = 1_000_000  # random numbers in memory at once


def check_probability(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} is {value}; it must lie strictly between 0 and 1")


def _check_dof(dof: float) -> None:
    if not dof > 0:
        raise ValueError(f"dof is {dof}; it must be positive")


def critical_value(alpha: float, dof: int, denominator_dof: int | None = None) -> float:
    """The value that chi-square, or F with a `denominator_dof`, exceeds with chance alpha."""
    check_probability("alpha", alpha)
    _check_dof(dof)
    if denominator_dof is None:
        return float(special.chdtri(dof, alpha))
    _check_dof(denominator_dof)
    tail = special.betaincinv(denominator_dof / 2, dof / 2, alpha)
    return float(denominator_dof / dof * (1 - tail) / tail)


def p_value(statistic: float, dof: int, denominator_dof: int | None = None) -> float:
    """The chance that chi-square, or F, exceeds the statistic."""
    if denominator_dof is None:
        return float(cython_special.chdtrc(float(dof), float(statistic)))
    return float(special.fdtrc(dof, denominator_dof, statistic))


def log_p_value(statistic: float, dof: int) -> float:
    """The logarithm of the chi-square p-value, also where the p-value itself underflows."""
    p = p_value(statistic, dof)
    if p > 1e-280:
        return math.log(p)
    a, x = dof / 2, statistic / 2
    series = 1 + np.cumprod((a - np.arange(1, 40)) / x).sum()
    return float((a - 1) * math.log(x) - x - math.lgamma(a) + math.log(series))


def power(alpha: float, dof: int, noncentrality: float) -> float:
    """The chance that the chi-square test rejects, at the given noncentrality."""
    if not noncentrality >= 0:
        raise ValueError(f"noncentrality is {noncentrality}; it cannot be negative")
    return float(1 - special.chndtr(critical_value(alpha, dof), dof, noncentrality))


def noncentrality(alpha: float, power: float, dof: int = 1) -> float:
    """The noncentrality at which the chi-square test has the given power."""
    check_probability("power", power)
    threshold = critical_value(alpha, dof)
    if power <= alpha:
        raise ValueError(f"power is {power}; it must exceed alpha, which is {alpha}")
    return float(special.chndtrinc(threshold, dof, 1 - power))


def b_method_alpha(alpha: float, power: float, dof: int) -> float:
    """Baarda's level for a test with `dof`: it has the w-test's power at the same noncentrality."""
    _check_dof(dof)
    threshold = special.chndtrix(1 - power, dof, noncentrality(alpha, power, 1))
    return p_value(threshold, dof)


def sidak_critical_value(alpha: float, count: int, dof: int | None = None) -> float:
    """The threshold for the largest of `count` independent |w|; studentized ones with `dof`."""
    return math.sqrt(critical_value(-math.expm1(math.log1p(-alpha) / count), 1, dof))


def extreme_critical_value(
    correlation: ArrayLike,
    alpha: float = 0.001,
    *,
    method: Literal["monte_carlo", "sidak", "bonferroni"] = "monte_carlo",
    dof: int | None = None,
    samples: int = 2_000_000,
    seed: int = 0,
) -> float:
    """The value that the largest |w|, or |normalized multiplier|, exceeds with chance alpha.

    Args:
        correlation: The correlation matrix of the statistics, as `w_correlation` gives it.
            A statistic with NaN on the diagonal does not exist and is left out.
        dof: For externally studentized statistics, their degrees of freedom: the model's less one.
    """
    check_probability("alpha", alpha)
    matrix = np.asarray(correlation, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"correlation has shape {matrix.shape}; expected a square matrix")
    exists = ~np.isnan(np.diag(matrix))
    matrix = real_array("correlation", matrix[np.ix_(exists, exists)])
    if not (matrix.size and np.allclose(np.diag(matrix), 1) and np.allclose(matrix, matrix.T)):
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    if method == "bonferroni":
        return math.sqrt(critical_value(alpha / len(matrix), 1, dof))
    if method == "sidak":
        return sidak_critical_value(alpha, len(matrix), dof)
    if method != "monte_carlo":
        raise ValueError(f"method is {method!r}; expected monte_carlo, sidak or bonferroni")
    if samples * alpha < 10:
        raise ValueError(f"{samples} samples are too few for alpha {alpha}; give {10 / alpha:.0f}")
    return float(np.quantile(_simulate_extremes(matrix, dof, samples, seed), 1 - alpha))


def _simulate_extremes(correlation: Array, dof: int | None, samples: int, seed: int) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-6:
        raise ValueError("correlation is indefinite")
    keep = values > 1e-9
    factor = vectors[:, keep] * np.sqrt(values[keep])
    rank = factor.shape[1]
    if dof is not None and dof + 1 < rank:
        raise ValueError(f"dof is {dof}, but this correlation needs at least {rank - 1}")
    random = np.random.default_rng(seed)
    extremes = np.empty(samples)
    for block in np.array_split(extremes, 1 + samples * len(factor) // _BLOCK):
        t = random.standard_normal((len(block), rank))
        block[:] = np.abs(t @ factor.T).max(axis=1)
        if dof is not None:
            total = (t**2).sum(axis=1) + random.gamma((dof + 1 - rank) / 2, 2.0, len(block))
            block /= np.sqrt((total - block**2) / dof)
    return extremes
