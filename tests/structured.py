"""Designs with the structure of real problems, which random matrices never have."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline

from families import Problem, in_units, scale_noise, some

SPARE_ROWS = 5  # in the families whose number of rows follows from n


def smoother_rows(n):
    """States of size 2, each observed, and each step between them. Elimination grows (Wright)."""
    F = np.exp(-0.05) * np.array([[np.cosh(0.3), np.sinh(0.3)], [np.sinh(0.3), np.cosh(0.3)]])
    steps = np.eye(n + 2, k=2) - np.kron(np.eye(n // 2 + 2), F)[: n + 2, : n + 2]
    return np.vstack([np.eye(n), steps[: max(n - 2, 0), :n]])


def growth_rows(n):
    """1 on the diagonal and -1 below, which doubles at each step of an elimination (Wilkinson)."""
    last = np.arange(n) == n - 1
    more = [-np.ones(n), last / 2, np.where(last, 0.5, -1.0)]
    return np.vstack([np.eye(n) - np.tri(n, k=-1), *more])


def autoregressive(m, rho):
    """The lower triangular factor of the correlations rho^lag."""
    B = np.tril(rho ** np.abs(np.subtract.outer(np.arange(m), np.arange(m))))
    B[:, 1:] *= np.sqrt(1 - rho**2)
    return B


def smoother(rng, m, n, hard):
    return np.resize(smoother_rows(n), (m, n))


def growth(rng, m, n, hard):
    return np.resize(growth_rows(n), (n + SPARE_ROWS, n))


def quadrature(rng, m, n, hard):
    """A Volterra equation by the trapezoid rule, on which elimination grows too (Foster)."""
    weights = np.tri(n) - np.eye(n) / 2
    weights[:, 0] -= 0.5
    equations = np.eye(n) - (0.1 + 0.55 * hard) * weights
    equations[:, -1] -= 1 / 6
    return np.resize(np.vstack([equations, np.eye(n) / 2]), (m, n))


def splines(rng, m, n, hard):
    degree = min(3, n - 1)
    knots = np.pad(np.linspace(0, 1, n - degree + 1), degree, mode="edge")
    points = (np.arange(m) + 0.5 + hard * rng.uniform(-0.4, 0.4, m)) / m
    return BSpline.design_matrix(points, knots, degree).toarray()


def peaks(rng, m, n, hard):
    """Gaussian peaks on a sloping base. Their tails run down to the smallest numbers there are."""
    t, count = np.arange(m)[:, None], max(n - 2, 1)
    centres = (np.arange(count) + rng.uniform(0.3, 0.7, count)) * m / count
    width = max(m / count * 0.3 * 0.08**hard, 0.7)
    return np.hstack([t**0, t / m, np.exp(-(((t - centres) / width) ** 2) / 2)])[:, -n:]


def decays(rng, m, n, hard):
    """Pulses that set in one after another and die away, on a constant base."""
    t, count = np.arange(m)[:, None], max(n - 1, 1)
    age = t - np.arange(count) * (m - 1) // count
    rates = rng.uniform(0.5, 1, count) * 3 * (count / m) ** (1 - hard)
    return np.hstack([t**0, (age >= 0) * np.exp(-np.abs(age) * rates)])[:, -n:]


def levelling_line(rng, m, n, hard):
    """A line between two fixed points, its first few sections levelled twice."""
    return np.resize(np.eye(n + 1, n) - np.eye(n + 1, n, -1), (n + SPARE_ROWS, n))


def dense(rng, m, n, hard):
    return rng.standard_normal((m, n))


def heavy_rows(rng, p, hard):
    return scale_noise(p, some(rng, p, rng.integers(1, 4)), 10 ** (-4 * hard))


def constraints(rng, p, hard):
    """Up to three. Some are sparse, and one with a single entry fixes its parameter."""
    (m, n), q = p.A.shape, p.C.shape[1]
    count = rng.integers(1, min(3, n) + 1)
    E = rng.standard_normal((count, n)) * (rng.random((count, n)) < rng.choice([0.3, 1]))
    E[np.arange(count), rng.choice(n, count, replace=False)] = rng.uniform(1, 2, count) * count
    B = np.zeros((m + count, m + count))
    B[:m, :m] = p.B
    return replace(p, A=np.vstack([p.A, E]), B=B, C=np.vstack([p.C, np.zeros((count, q))]))


def wild_units(rng, p, hard):
    return in_units(p, 10 ** (hard * rng.uniform(-7, 7, p.A.shape[1])))


DESIGNS = (smoother, growth, quadrature, splines, peaks, decays, levelling_line, dense)
FAMILIES = {design.__name__: (design,) for design in DESIGNS} | {
    "peaks_with_heavy_rows": (peaks, heavy_rows),
    "heavy_rows_in_wild_units": (dense, heavy_rows, wild_units),
    "decays_in_wild_units": (decays, wild_units),
}
CONSTRAINED = {
    "constraints_in_wild_units": (dense, constraints, wild_units),
    "peaks_with_constraints": (peaks, constraints, wild_units),
    "constraints_and_heavy_rows": (dense, heavy_rows, constraints, wild_units),
}


def with_data(rng, p):
    x = rng.standard_normal(p.A.shape[1]) / p.units
    return replace(p, y=p.A @ x + p.B @ rng.standard_normal(len(p.B)))


def draw(family, seed, m=20, n=6, q=1, correlated=True, hard=1.0):
    """As `families.draw`. m is at least 2 n and n + SPARE_ROWS; some designs take fewer."""
    rng = np.random.default_rng(seed)
    design, *changes = (FAMILIES | CONSTRAINED)[family]
    A = design(rng, m, n, hard)
    m = len(A)
    B = autoregressive(m, rng.uniform(0.2, 0.7)) if correlated else np.eye(m)
    std = rng.uniform(0.5, 2, (m, 1)) ** (1 - hard)  # equal weights leave the structure whole
    p = Problem(A, std * B, rng.standard_normal((m, q)), np.zeros(m))
    for change in changes:
        p = change(rng, p, hard)
    return with_data(rng, p)


def inflation(Z):
    """The sum of G_kk inv(G)_kk for G = Z'Z, which the shortcut's certificate limits."""
    G = Z.T @ Z
    return np.diag(G) @ np.diag(np.linalg.inv(G))


def least_redundancy(Z):
    return 1 - (np.linalg.qr(Z)[0] ** 2).sum(axis=1).max()


def shaped(rng, m, n, wanted_inflation, wanted_redundancy):
    """A matrix with about these two measures, or a lower redundancy if it has few rows."""
    Z = rng.standard_normal((m, n))
    for _ in range(2):
        others = Z[1:].T @ Z[1:]
        Z[0] *= np.sqrt((1 / wanted_redundancy - 1) / (Z[0] @ np.linalg.solve(others, Z[0])))
    Q, right = np.linalg.qr(Z)[0], np.linalg.qr(rng.standard_normal((n, n)))[0]
    grades = np.linspace(0, 1, n) ** rng.choice([0.2, 1, 20])  # one large value, or one small
    low, high = 0.0, 4.0
    for _ in range(16):
        decades = (low + high) / 2
        Z = Q * 10 ** (-decades * grades) @ right
        low, high = (decades, high) if inflation(Z) < wanted_inflation else (low, decades)
    return Z


def near_the_certificate(seed, m, n, q, inflated, redundancy, signal, rho):
    """A problem whose whitened [A C] has the given inflation and least redundancy.

    With q = 0 they are those of A, and C is a column at random. `signal` is the length of the
    whitened A x over that of the residuals, and `rho` the correlation of neighbouring rows.
    """
    rng = np.random.default_rng(seed)
    Z = shaped(rng, m, n + q, inflated, redundancy)
    Z = rng.permutation(Z / np.linalg.norm(Z, axis=0)) * np.sqrt(m)
    faults, Z = Z[:, n:] if q else rng.standard_normal((m, 1)), Z[:, :n]
    B = rng.uniform(0.5, 2, (m, 1)) * autoregressive(m, rho)
    noise, Q = rng.standard_normal(m), np.linalg.qr(Z)[0]
    residuals = noise - Q @ (Q.T @ noise)
    fitted = rng.choice([Z @ rng.standard_normal(n), Q @ rng.standard_normal(n)])
    fitted *= signal * np.linalg.norm(residuals) / np.linalg.norm(fitted)
    return Problem(B @ Z, B, B @ faults, B @ (fitted + residuals))
