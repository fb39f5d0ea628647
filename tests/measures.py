"""Errors as ratios to what the rounding of the inputs alone can cause."""

import mpmath
import numpy as np
import oracle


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
        alt = oracle.Solved(null.squares - type(null.squares)(exact**2), l, np.append(x, bias), t, None)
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
