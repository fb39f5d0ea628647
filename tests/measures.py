"""Errors as ratios to what the rounding of the inputs alone can cause."""

import mpmath
import numpy as np
from hypothesis import strategies as st

import families
import oracle
from support import seeds


@st.composite
def problems(draw, noise):
    n = draw(st.integers(1, 6))
    m = draw(st.integers(n + 2, 16))
    q = draw(st.integers(1, min(4, m - n)))
    family = draw(st.sampled_from(families.families_for(noise)))
    return families.draw(family, draw(seeds), m, n, q, noise != "diagonal", draw(st.floats(0, 1)))


def accuracy_ratios(engine, p, precision, number=mpmath.mpf):
    """The ratios of `glr` and `snoop` on a problem that is already rounded to the precision."""
    u, model = oracle.ROUNDOFF[precision], p.model()
    null = oracle.solve(p.A, p.B, p.y, number, inverse=True)
    alt = oracle.solve(np.hstack([p.A, p.C]), p.B, p.y, number, inverse=True)
    glr, snoop = engine.glr(model, p.y, p.C), engine.snoop(model, p.y)

    def ratio(computed, exact, kappa):
        return float(np.max(np.abs(computed - exact) / (u * kappa)))

    kappa_x = oracle.estimate_sensitivity([p.A], p.B, p.y, null)
    kappa_alt = oracle.estimate_sensitivity([p.A, p.C], p.B, p.y, alt)
    return {
        "glr": ratio(glr.statistic, *oracle.against(p.A, p.B, p.y, p.C, null, alt)),
        "overall": ratio(snoop.statistic, *oracle.overall(p.A, p.B, p.y, null)),
        "w": w_ratio(snoop.w, p, null, u),
        "x": max(ratio(glr.x, null.x, kappa_x), ratio(snoop.x, null.x, kappa_x)),
        "x_alt": ratio(np.concatenate([glr.x_alt, glr.bias]), alt.x, kappa_alt),
    }


def w_ratio(w, p, null, u):
    """w_i is the root of the statistic against C = e_i, whose solution is a rank-one change."""
    m = len(w)
    worst = 0.0
    for i, exact in enumerate(oracle.w_tests(null)):
        bias = null.l[i] / null.inverse[i, i]
        l, x = null.l - bias * null.inverse[:m, i], null.x - bias * null.inverse[m:, i]
        t = null.t - bias * (p.B.T @ null.inverse[:m, i])
        alt = oracle.Solved(null.squares - type(null.squares)(exact**2), l, np.append(x, bias), t)
        _, kappa = oracle.against(p.A, p.B, p.y, np.eye(m)[:, [i]], null, alt)
        worst = max(worst, abs(w[i] - exact) * 2 * abs(exact) / (u * kappa))
        if np.isnan(w[i]):
            return np.inf
    return worst


def bound_usage(engine, p, precision, seed, number=mpmath.mpf):
    """For `glr` and `snoop`: the error over the bound, and the bound over u kappa.

    The truth is that of inputs with more digits than the precision holds.
    """
    u, rng = oracle.ROUNDOFF[precision], np.random.default_rng(seed)

    def unrounded(a):
        slip = rng.uniform(-0.5, 0.5, a.shape) * np.spacing(a) * (a != 0)
        return oracle.exactly(a, number) + oracle.exactly(slip, number)

    A, B, C, y = (unrounded(a) for a in (p.A, p.B, p.C, p.y))
    null, alt = oracle.solve(A, B, y, number), oracle.solve(np.hstack([A, C]), B, y, number)
    model = p.model()
    pairs = (
        (engine.glr(model, p.y, p.C), oracle.against(p.A, p.B, p.y, p.C, null, alt)),
        (engine.snoop(model, p.y), oracle.overall(p.A, p.B, p.y, null)),
    )
    return [
        (abs(result.statistic - T) / result.error_bound, result.error_bound / (u * kappa))
        for result, (T, kappa) in pairs
    ]


def backward_error(p, x, statistic, precision, number=mpmath.mpf):
    """The smallest change of the inputs for which both x and the overall statistic are exact.

    It is the root of the sum of the squared relative changes of all rows, over the roundoff.
    """
    null = oracle.solve(p.A, p.B, p.y, number, inverse=True)
    m = len(p.y)
    gain, cov = null.inverse[m:, :m], null.inverse[m:, m:]
    blocks = []
    for i, l in enumerate(null.l):
        by_y = np.append(gain[:, i], 2 * l)
        by_A = -np.outer(by_y, null.x) - l * np.vstack([cov, np.zeros(len(cov))])
        by_B = -np.outer(by_y, null.t) - l * np.vstack([gain @ p.B, np.zeros(m)])
        sizes = abs(p.y[i]), np.linalg.norm(p.A[i]), np.linalg.norm(p.B[i])
        blocks += [by_y[:, None] * sizes[0], by_A * sizes[1], by_B * sizes[2]]
    J = np.hstack(blocks)
    errors = oracle.exactly(np.append(x, statistic), number) - np.append(null.exact_x, null.squares)
    scale = np.linalg.norm(J, axis=1)
    change = np.linalg.lstsq(J / scale[:, None], errors.astype(float) / scale, rcond=1e-15)[0]
    return np.linalg.norm(change) / oracle.ROUNDOFF[precision]
