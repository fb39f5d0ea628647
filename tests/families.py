"""Random problems, each family hard in its own way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import ortho_group

import gqrref


@dataclass(frozen=True)
class Problem:
    A: np.ndarray
    B: np.ndarray  # lower triangular; rows of zeros at its end stand for constraints
    C: np.ndarray
    y: np.ndarray
    units: np.ndarray | float = 1.0  # powers of two; A over these has columns of like size

    @property
    def m(self):
        return int(self.B.any(axis=1).sum())

    def rounded(self, precision):
        arrays = {name: getattr(self, name).astype(precision).astype(float) for name in "ABCy"}
        return replace(self, **arrays)

    def model(self, **options):
        m = self.m
        pair = (self.A[m:], self.y[m:]) if m < len(self.A) else None
        return gqrref.Model(self.A[:m], cov_factor=self.B[:m, :m], constraints=pair, **options)


def with_singular_values(rng, m, values):
    n = len(values)
    right = ortho_group.rvs(n, random_state=rng) if n > 1 else np.eye(1)
    return ortho_group.rvs(m, random_state=rng)[:, :n] * values @ right


def lower(B):
    return np.linalg.qr(B.T, mode="r").T


def scale_noise(p, rows, factor):
    B = p.B.copy()
    B[rows] *= factor
    return replace(p, B=B)


def in_units(p, units):
    return replace(p, A=p.A * units, units=2 ** np.round(np.log2(units)))


def some(rng, p, count):
    return rng.choice(len(p.A), min(count, len(p.A)), replace=False)


def well_conditioned(rng, p, hard):
    return p


def graded_noise(rng, p, hard):
    m = len(p.A)
    values = np.logspace(0, -5 * hard, m)
    if np.count_nonzero(p.B) == m:
        return replace(p, B=np.diag(rng.permutation(values)))
    return replace(p, B=lower(with_singular_values(rng, m, values)))


def nearly_singular_noise(rng, p, hard):
    m, n = p.A.shape
    values = np.ones(m)
    values[-min(2, n) :] = 10 ** (-7 * hard)
    return replace(p, B=lower(with_singular_values(rng, m, values)))


def fault_near_range(rng, p, hard):
    inside = p.A @ rng.standard_normal((p.A.shape[1], p.C.shape[1]))
    return replace(p, C=inside + 10 ** (-4 * hard) * p.C)


def ill_conditioned_design(rng, p, hard):
    m, n = p.A.shape
    return replace(p, A=with_singular_values(rng, m, np.logspace(0, -4 * hard, n)))


def two_heavy_rows(rng, p, hard):
    return scale_noise(p, some(rng, p, 2), 10 ** (-6 * hard))


def two_light_rows(rng, p, hard):
    return scale_noise(p, some(rng, p, 2), 10 ** (4 * hard))


def row_units(rng, p, hard):
    units = 10 ** (hard * rng.uniform(-3, 3, (len(p.A), 1)))
    return Problem(p.A * units, p.B * units, p.C * units, p.y)


def column_units(rng, p, hard):
    return in_units(p, 10 ** (hard * rng.uniform(-8, 8, p.A.shape[1])))


def many_heavy_rows(rng, p, hard):
    return scale_noise(p, some(rng, p, p.A.shape[1] + 2), 10 ** (-4 * hard))


def sparse_heavy_rows(rng, p, hard):
    """Constraints faked by tiny variances, with a small entry where the first pivot would be."""
    n = p.A.shape[1]
    chosen = some(rng, p, max(n // 2, 1))
    A = p.A.copy()
    A[chosen] = np.eye(n)[::-1][: len(chosen)]
    A[chosen, 0] += 10 ** (-5 * hard)
    return scale_noise(replace(p, A=A), chosen, 10 ** (-6 * hard))


def levelling(rng, p, hard):
    m, n = p.A.shape
    A = np.zeros((m, n + 1))
    for i in range(m):
        ends = [i, (i + 1) % (n + 1)] if i <= n else rng.choice(n + 1, 2, replace=False)
        A[i, ends] = 1, -1
    B = p.B * 10 ** (hard * rng.uniform(-1.5, 1.5, (m, 1)))
    return replace(p, A=rng.permutation(A[:, 1:]), B=B)


def satellites(rng, p, hard):
    m, n = p.A.shape
    A = rng.standard_normal((m, n))
    A[:, 0] = np.abs(A[:, 0]) + 3 * hard
    A /= np.linalg.norm(A[:, : max(n - 1, 2)], axis=1, keepdims=True)
    A[:, -1] = 1
    return replace(p, A=A)


def strong_correlation(rng, p, hard):
    lag = np.abs(np.subtract.outer(*2 * [np.arange(len(p.A))]))
    return replace(p, B=np.linalg.cholesky((1 - 10 ** (-5 * hard) / 2) ** lag))


def single_outlier(rng, p, hard):
    return replace(p, C=np.eye(len(p.A))[:, some(rng, p, p.C.shape[1])])


def large_y(rng, p, hard):
    return p


def large_fault(rng, p, hard):
    return p


FAMILIES = {
    family.__name__: family
    for family in (
        well_conditioned,
        graded_noise,
        nearly_singular_noise,
        fault_near_range,
        ill_conditioned_design,
        two_heavy_rows,
        two_light_rows,
        row_units,
        column_units,
        many_heavy_rows,
        sparse_heavy_rows,
        levelling,
        satellites,
        strong_correlation,
        single_outlier,
        large_y,
        large_fault,
    )
}
CORRELATED_ONLY = ("nearly_singular_noise", "strong_correlation")


def families_for(noise):
    return [name for name in FAMILIES if noise != "diagonal" or name not in CORRELATED_ONLY]


def draw(family, seed, m=10, n=4, q=1, correlated=True, hard=1.0):
    """A problem whose data follow its model. `hard` runs from 0 to the family's full strength."""
    rng = np.random.default_rng(seed)
    std = rng.uniform(0.5, 2, m)
    B = lower(with_singular_values(rng, m, std)) if correlated else np.diag(std)
    p = Problem(rng.standard_normal((m, n)), B, rng.standard_normal((m, q)), np.zeros(m))
    p = FAMILIES[family](rng, p, hard)
    x = rng.standard_normal(n) * (10 ** (4 * hard) if family == "large_y" else 1)
    if family == "column_units":
        x /= np.abs(p.A).max(axis=0)
    bias = rng.standard_normal(q) * (10 ** (4 * hard) if family == "large_fault" else 0)
    return replace(p, y=p.A @ x + p.B @ rng.standard_normal(m) + p.C @ bias)
