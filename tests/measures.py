"""Errors as ratios to what the rounding of the inputs alone can cause.

The yardsticks take each row as a whole, so they are laid on the problem in its natural units. In
wild ones, a row's length times that of x would excuse any error.
"""

from functools import cached_property

import numpy as np
from hypothesis import strategies as st

import families
import gqrref
import large_oracle
import oracle
import structured
from support import seeds

LARGEST_RATIO = 5  # of the statistics, w, the estimates and the residuals
LAMBDA0 = gqrref.noncentrality(0.001, 0.8)


@st.composite
def problems(draw, noise):
    """Small problems of the random and the structured families."""
    n = draw(st.integers(1, 6))
    family = draw(st.sampled_from([*families.families_for(noise), *structured.FAMILIES]))
    source = structured if family in structured.FAMILIES else families
    least = max(2 * n, n + structured.SPARE_ROWS) if source is structured else n + 2
    m = draw(st.integers(least, 16))
    q = draw(st.integers(1, min(4, m - n)))
    return source.draw(family, draw(seeds), m, n, q, noise != "diagonal", draw(st.floats(0, 1)))


@st.composite
def problems_near_the_certificate(draw, noise):
    """Problems on both sides of each limit up to which the shortcut trusts itself."""

    def near(limit):
        return limit * draw(st.floats(0.7, 1.3))

    n, q = draw(st.sampled_from([2, 3, 4, 5, 6, 6, 12, 20])), draw(st.integers(0, 2))
    m = draw(st.integers(2 * (n + q) + 2, max(24, 4 * n)))
    inflated = near(72 + 2 * (n + q))
    redundancy = near(draw(st.sampled_from([1 / 16, 1 / 8, 1 / 8, 1 / 4])))
    signal = near(draw(st.sampled_from([8, 8, 1, 100, 1e4])))
    rho = 0.0 if noise == "diagonal" else draw(st.floats(0.3, 0.97))
    return structured.near_the_certificate(draw(seeds), m, n, q, inflated, redundancy, signal, rho)


def largest_design_ratio(m):
    """For covariances and reliability. They are not refined, so a sum of m like terms shows."""
    return 10 * max(1, m / 64)


def is_large(p):
    return sum(p.A.shape) > 30 and p.m == len(p.A)


def ratio(computed, exact, kappa, u):
    """Infinite for a result that is NaN."""
    error = np.abs(computed - exact)
    worst = np.max(error / np.maximum(u * kappa, np.finfo(float).tiny), initial=0.0)
    return float(np.nan_to_num(worst, nan=np.inf, posinf=np.inf))


class Truth:
    """Every exact result of a problem that is already rounded to the precision, with its kappa."""

    def __init__(self, p, precision):
        self.p, self.u, self.model = p, oracle.ROUNDOFF[precision], p.model()
        self.A = p.A / p.units
        self.X = np.hstack([self.A, p.C])
        self.units = np.broadcast_to(p.units, p.A.shape[1])
        if is_large(p):
            self.null, self.alt = large_oracle.solve(self.A, p.C, p.B, p.y, inverse=True)
        else:
            self.null, self.alt = (
                oracle.solve(X, p.B, p.y, inverse=True) for X in (self.A, self.X)
            )

    @cached_property
    def _null_design(self):
        with np.errstate(divide="ignore", invalid="ignore"):  # a row may have no test
            return oracle.design(self.A, self.p.B, self.null, self.u)

    @cached_property
    def checked(self):
        """The rows that have a w-test, however their inputs were rounded."""
        detectable, kappa = (each[: self.p.m] for each in self._null_design["detectable"])
        return np.flatnonzero(self.u * kappa < detectable / 100)

    @cached_property
    def tests(self):
        A, (B, C, y), null, alt = self.A, (self.p.B, self.p.C, self.p.y), self.null, self.alt
        kappa_x, m = oracle.estimate_sensitivity([A], B, y, null), self.p.m
        with np.errstate(divide="ignore", invalid="ignore"):  # a constraint may have no test
            w = oracle.w_tests(null), oracle.w_sensitivity(A, B, y, null)
        residuals = y - A @ null.x, np.abs(y) + np.abs(A) @ (kappa_x + np.abs(null.x))
        return {
            "glr": oracle.against(A, B, y, C, null, alt),
            "overall": oracle.overall(A, B, y, null),
            "w": [each[self.checked] for each in w],
            "x": (null.x, kappa_x),
            "x_alt": (alt.x, oracle.estimate_sensitivity([A, C], B, y, alt)),
            "residuals": [each[:m] for each in residuals],
        }

    @cached_property
    def design(self):
        m, n, null, checked = self.model.m, self.model.n, self._null_design, self.checked
        with np.errstate(divide="ignore", invalid="ignore"):  # a row may be unchecked beside C
            joint, kappa = oracle.design(self.X, self.p.B, self.alt, self.u)["covariance"]
        joint = joint, kappa + oracle.column_by_column(self.p.B, self.p.C, self.null, self.alt)
        r, kappa_r = (each[checked] for each in null["redundancy"])
        return {
            "covariance": null["covariance"],
            "alt_covariance": [each[:n, :n] for each in joint],
            "bias_covariance": [each[n:, n:] for each in joint],
            "mdb": [np.sqrt(LAMBDA0) * each[checked] for each in null["detectable"]],
            "redundancy": [each[:m] for each in null["redundancy"]],
            "x_shift": [np.sqrt(LAMBDA0) * each[checked] for each in null["shift"]],
        } | (
            {"bias_to_noise": (LAMBDA0 * (1 - r) / r, LAMBDA0 * (kappa_r + r) / r**2)}
            if self.model.B is None
            else {}
        )

    def accuracy_ratios(self, engine):
        """Those of `glr` and `snoop`."""
        y, C = self.p.y[: self.p.m], self.p.C[: self.p.m]
        glr, snoop = engine.glr(self.model, y, C), engine.snoop(self.model, y)
        computed = {
            "glr": glr.statistic,
            "overall": snoop.statistic,
            "w": snoop.w[self.checked],
            "x": np.array([glr.x, snoop.x]) * self.units,
            "x_alt": np.concatenate([glr.x_alt * self.units, glr.bias]),
            "residuals": snoop.residuals,
        }
        return {key: ratio(computed[key], *exact, self.u) for key, exact in self.tests.items()}

    def design_ratios(self, engine):
        """Those of `covariance` and `reliability`."""
        null, alt = (engine.covariance(self.model, C) for C in (None, self.p.C[: self.p.m]))
        reliability, units = engine.reliability(self.model), np.outer(self.units, self.units)
        computed = {
            "covariance": np.array([null.matrix, reliability.covariance.matrix]) * units,
            "alt_covariance": alt.matrix * units,
            "bias_covariance": alt.bias.matrix,
            "mdb": reliability.mdb[self.checked],
            "redundancy": reliability.redundancy,
            "x_shift": reliability.x_shift[self.checked] * self.units,
            "bias_to_noise": reliability.bias_to_noise[self.checked],
        }
        return {key: ratio(computed[key], *exact, self.u) for key, exact in self.design.items()}


def accuracy_ratios(engine, p, precision):
    return Truth(p, precision).accuracy_ratios(engine)


class Unrounded:
    """The statistics of inputs with more digits than float64, which round to p. No constraints."""

    def __init__(self, p, seed):
        rng, self.p, self.model = np.random.default_rng(seed), p, p.model()

        def unrounded(a):
            return large_oracle.Pair(a, rng.uniform(-0.5, 0.5, a.shape) * np.spacing(a) * (a != 0))

        natural = p.A / p.units
        A, B, C, y = (unrounded(a) for a in (natural, p.B, p.C, p.y))
        null, alt = large_oracle.solve(A, C, B, y)
        self.glr = oracle.against(natural, p.B, p.y, p.C, null, alt)
        self.overall = oracle.overall(natural, p.B, p.y, null)

    def bound_usage(self, engine, precision):
        """For `glr` and `snoop`: the error over the bound, and the bound over u kappa."""
        u, y, C = oracle.ROUNDOFF[precision], self.p.y, self.p.C
        pairs = (
            (engine.glr(self.model, y, C), self.glr),
            (engine.snoop(self.model, y), self.overall),
        )
        return [
            (abs(result.statistic - T) / result.error_bound, result.error_bound / (u * kappa))
            for result, (T, kappa) in pairs
        ]


def derivatives(X, B, solved):
    """For each row, the derivatives of x and of the sum of squares by that row of y, X and B."""
    m = len(X)
    gain, cov = solved.inverse[m:, :m], solved.inverse[m:, m:]
    for i, l in enumerate(solved.l):
        by_y = np.append(gain[:, i], 2 * l)
        by_X = -np.outer(by_y, solved.x) - l * np.vstack([cov, np.zeros(len(cov))])
        by_B = -np.outer(by_y, solved.t) - l * np.vstack([gain @ B, np.zeros(m)])
        yield by_y[:, None], by_X, by_B


def least_change(blocks, computed, exact, precision):
    """The length, in roundoffs, of the least change of the inputs that explains the errors."""
    J, errors = np.hstack(blocks), (oracle.exactly(computed) - exact).astype(float)
    scale = np.linalg.norm(J, axis=1)
    change = np.linalg.lstsq(J / scale[:, None], errors / scale, rcond=1e-15)[0]
    return np.linalg.norm(change) / oracle.ROUNDOFF[precision]


def backward_error(p, x, statistic, precision):
    """The smallest change of the inputs for which both x and the overall statistic are exact.

    It is the root of the sum of the squared relative changes of all rows, over the roundoff.
    """
    A = p.A / p.units
    null = oracle.solve(A, p.B, p.y, inverse=True)
    sizes = zip(np.abs(p.y), oracle.rows(A), oracle.rows(p.B), strict=True)
    blocks = [
        by * size
        for row, row_sizes in zip(derivatives(A, p.B, null), sizes, strict=True)
        for by, size in zip(row, row_sizes, strict=True)
    ]
    exact = np.append(null.exact_x, null.squares)
    return least_change(blocks, np.append(x * p.units, statistic), exact, precision)


def normwise_backward_errors(p, result, precision):
    """Section 5's claims for a result of `glr`, with changes relative to the whole of each input.

    x and the statistic are exact for one change of y, A, C and B; x_alt and the bias for another.
    """
    A, n = p.A / p.units, p.A.shape[1]
    X = np.hstack([A, p.C])
    null, alt = (oracle.solve(design, p.B, p.y, inverse=True) for design in (A, X))
    of_y, of_A, of_C, of_B = (np.linalg.norm(a) for a in (p.y, A, p.C, p.B))
    sizes = of_y, np.where(np.arange(X.shape[1]) < n, of_A, of_C), of_B
    first, second = [], []
    for rows in zip(derivatives(A, p.B, null), derivatives(X, p.B, alt), strict=True):
        for under_null, under_alt, size in zip(*rows, sizes, strict=True):
            by = np.pad(under_null, ((0, 0), (0, under_alt.shape[1] - under_null.shape[1])))
            by[-1] -= under_alt[-1]
            first.append(by * size)
            second.append(under_alt[:-1] * size)
    exact = np.append(null.exact_x, null.squares - alt.squares)
    return (
        least_change(first, np.append(result.x * p.units, result.statistic), exact, precision),
        least_change(
            second, np.append(result.x_alt * p.units, result.bias), alt.exact_x, precision
        ),
    )
