"""Covariances, reliability and F tests against their textbook formulas, on benign models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gqrref
import oracle
from support import (
    assert_close,
    each_engine,
    each_path,
    engine,
    engine_for,
    example,
    roundoff,
    seeds,
)

LAMBDA0 = gqrref.noncentrality(0.001, 0.8)


def blocks(model, C=None):
    """G'G, the map from y to the estimates, and their covariance, from the augmented system."""
    m, rows = model.m, model.m + len(model.d)
    X = model.A if C is None else np.hstack([model.A, C])
    X = np.vstack([X, np.pad(model.E, ((0, 0), (0, X.shape[1] - model.n)))])
    B = np.pad(model.noise_scale * model.factor(), ((0, len(model.d)), (0, 0)))
    inverse = oracle.solve(X, B, np.zeros(rows), inverse=True).inverse
    return inverse[:m, :m], inverse[rows:, :m], -inverse[rows:, rows:]


@each_engine()
@given(seed=seeds, constraints=st.integers(0, 2))
def test_covariances(noise, precision, seed, constraints):
    model, _, rng = example(seed, noise, n=4, constraints=constraints, sigma0=2.0)
    C, tested = rng.standard_normal((12, 2)), engine_for(model, noise, precision)
    null, alt, joint = tested.covariance(model), tested.covariance(model, C), blocks(model, C)[2]
    for result, expected in (
        (null, blocks(model)[2]),
        (alt, joint[:4, :4]),
        (alt.bias, joint[4:, 4:]),
    ):
        assert_close(result.matrix, expected, precision)
        assert_close(result.U @ expected @ result.U.T, 4 * result.R @ result.R.T, precision)
        assert not np.tril(result.U, -1).any()
        assert not np.tril(result.R, -1).any()


@each_engine()
def test_an_unobserved_parameter_has_no_covariance(noise, precision):
    model, _, _ = example(0, noise)
    padded = gqrref.Model(np.insert(model.A, 1, 0, axis=1), cov_factor=model.factor())
    expected = np.insert(np.insert(blocks(model)[2], 1, np.nan, 0), 1, np.nan, 1)
    assert_close(engine(noise, precision).covariance(padded).matrix, expected, precision)


@each_path()
@given(seed=seeds, constraints=st.integers(0, 1))
def test_reliability(noise, precision, shortcut, seed, constraints):
    model, _, rng = example(seed, noise, n=4, constraints=constraints, sigma0=0.5)
    C = rng.standard_normal((12, 2))
    result = engine_for(model, noise, precision, shortcut).reliability(model, C)
    information, gain, cov = blocks(model)
    mdb = np.sqrt(LAMBDA0 / np.diag(information))
    V = 0.25 * model.factor() @ model.factor().T
    assert_close(result.mdb, mdb, precision)
    assert_close(result.redundancy, np.diag(V @ information), precision)
    assert_close(result.x_shift, (gain * mdb).T, precision)
    if noise == "general":  # a bias moves x along a direction in which noise does not
        assert (result.bias_to_noise > 1e6).mean() > 0.8
    else:
        shift = gain * mdb
        assert_close(
            result.bias_to_noise, (shift * (np.linalg.pinv(cov, 1e-12) @ shift)).sum(0), precision
        )
    on_the_ellipsoid = result.mdb_axes.T @ C.T @ information @ C @ result.mdb_axes
    assert_close(on_the_ellipsoid, gqrref.noncentrality(0.001, 0.8, 2) * np.eye(2), precision)


@each_engine()
def test_an_unchecked_measurement_has_no_reliability(noise, precision):
    result = engine(noise, precision).reliability(gqrref.Model([[1, 0], [1, 0], [1, 0], [1, 1]]))
    assert (result.mdb[3], result.redundancy[3], result.bias_to_noise[3]) == (np.inf, 0, np.inf)
    assert np.isnan(result.x_shift[3]).all()


@pytest.mark.slow
@each_path()
@given(seed=seeds, constraints=st.integers(0, 1))
def test_uncorrelated_residuals(noise, precision, shortcut, seed, constraints):
    model, _, rng = example(seed, noise, constraints=constraints, sigma0=3.0)
    model = gqrref.Model(
        model.A, cov_factor=model.factor(), constraints=(model.E, 0 * model.d), sigma0=3.0
    )
    tested = engine_for(model, noise, precision, shortcut)
    for C, dof in ((None, 9 + constraints), (rng.standard_normal((12, 2)), 7 + constraints)):
        response = np.array(
            [tested.uncorrelated_residuals(model, column, C) for column in model.factor().T]
        )
        assert_close(response.T @ response, np.eye(dof), precision)


@each_path()
@given(seed=seeds, outlier=st.sampled_from([0, 1000]))
def test_an_unknown_variance_factor(noise, precision, shortcut, seed, outlier):
    known, y, rng = example(seed, noise)
    y[3] += outlier
    model = gqrref.Model(known.A, cov_factor=known.factor() / 7, sigma0=None)
    tested, B, C = engine(noise, precision, shortcut), known.factor(), rng.standard_normal((12, 2))
    total = oracle.solve(model.A, B, y).squares

    def ratio(C):
        rest = oracle.solve(np.hstack([model.A, C]), B, y).squares
        return float((total - rest) / rest) * (9 - C.shape[1]) / C.shape[1]

    result = tested.glr(model, y, C)
    assert abs(result.statistic - ratio(C)) <= result.error_bound
    assert result.error_bound < 1e5 * roundoff(precision) * max(result.statistic, 1)
    assert result.critical_value == pytest.approx(gqrref.critical_value(0.001, 2, 7), rel=1e-6)
    assert result.p_value == pytest.approx((1 + 2 * ratio(C) / 7) ** -3.5, rel=1e-3)
    snoop = tested.snoop(model, y)
    assert (snoop.verdict, snoop.rejected) == ("untestable", False)
    assert_close(snoop.variance_factor, 49 * float(total) / 9, precision)
    studentized = np.sqrt([ratio(np.eye(12)[:, [i]]) for i in (2, 3)])
    assert_close(abs(snoop.w[2:4]), studentized, precision, 500 + 5 * outlier, least_size=1.0)
