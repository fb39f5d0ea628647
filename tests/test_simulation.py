"""Seeded simulation through float32 C shows the rates that the theory promises."""

import numpy as np
import pytest
from scipy.stats import binom

import gqrref
import support

TRIALS = 200_000


def assert_rate(hits, rate):
    low, high = binom.interval(0.9999, len(hits), rate)
    assert low <= hits.sum() <= high


def simulate(noise, **options):
    model, _, rng = support.example(2, noise, **options)
    B = model.factor()
    y = model.A @ [1, -2, 3] + rng.standard_normal((TRIALS, B.shape[1])) @ B.T
    given = {"std": model.std} if noise == "diagonal" else {"cov_factor": B}
    return model, y, given, rng


@pytest.mark.slow
@pytest.mark.parametrize("noise", support.NOISES)
def test_false_alarms_and_power(noise):
    model, y, given, rng = simulate(noise)
    kernel, C = support.kernel(noise), rng.standard_normal((12, 2))
    clean = kernel.snoop_batch(model.A, y, **given)
    assert_rate(clean.rejected, 0.001)
    assert_rate(kernel.glr_batch(model.A, y, C, **given).rejected, 0.001)
    assert_rate(kernel.glr_batch(model.A, 5 * y, C, sigma0=None, **given).rejected, 0.001)
    np.testing.assert_allclose(clean.w.std(axis=0), 1, atol=0.01)

    reliability, row = kernel.reliability(model, C), np.eye(12)[4]
    assert_rate(kernel.glr_batch(model.A, y + reliability.mdb[4] * row, row, **given).rejected, 0.8)
    on_the_ellipsoid = C @ reliability.mdb_axes @ [0.6, 0.8]
    assert_rate(kernel.glr_batch(model.A, y + on_the_ellipsoid, C, **given).rejected, 0.8)


@pytest.mark.parametrize("noise", support.NOISES)
def test_covariances(noise):
    model, y, given, rng = simulate(noise)
    kernel, C = support.kernel(noise), rng.standard_normal((12, 2))
    batch, under_C = kernel.glr_batch(model.A, y, C, **given), kernel.covariance(model, C)
    for estimates, stated in (
        (batch.x, kernel.covariance(model)),
        (batch.x_alt, under_C),
        (batch.bias, under_C.bias),
    ):
        scale = np.outer(stated.std, stated.std)
        np.testing.assert_allclose(np.cov(estimates.T) / scale, stated.matrix / scale, atol=0.015)


@pytest.mark.parametrize("sigma0", [1.0, None])
def test_the_critical_value_of_the_largest_w(sigma0):
    model, y, given, _ = simulate("triangular")
    w = support.kernel("triangular").snoop_batch(model.A, y, sigma0=sigma0, **given).w
    threshold = gqrref.extreme_critical_value(
        gqrref.w_correlation(model), 0.05, dof=None if sigma0 else 8
    )
    assert_rate(abs(w).max(axis=1) > threshold, 0.05)
