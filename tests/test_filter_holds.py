"""Held parameters, limits on standard deviations, innovations, and the update in place."""

import numpy as np
import pytest
from hypothesis import given, settings

import gqrref
from gqrgen.codes import Status
from support import assert_close, each_engine, filtering, noise_factor, rounded, seeds


def correlated(tested, rng, n=5):
    x = rounded(rng.standard_normal(n))
    S = rounded(np.eye(n) + 0.5 * np.triu(rng.standard_normal((n, n)), 1))
    return tested.Sequential.from_prior(x, cov_factor=S), x, S @ S.T


def schmidt(x, P, A, V, y, hold):
    """The gain of the held parameters is zero, and Joseph's form holds for any gain."""
    K = np.linalg.solve(A @ P @ A.T + V, A @ P).T
    K[hold] = 0
    rest = np.eye(len(x)) - K @ A
    return x + K @ (y - A @ x), rest @ P @ rest.T + K @ V @ K.T


@each_engine()
@settings(max_examples=15)
@given(seed=seeds)
def test_held_parameters_match_schmidts_formulas(noise, precision, seed):
    rng, m = np.random.default_rng(seed), 2 + seed % 11
    estimate, x, P = correlated(filtering(noise, precision), rng)
    A, hold = rounded(rng.standard_normal((m + 1, 5))), np.flatnonzero(rng.random(5) < 0.4)
    B = rounded(noise_factor(rng, noise, m))
    y = A @ (x + 0.3 * rng.standard_normal(5))
    y = rounded(y + np.append(0.5 * B @ rng.standard_normal(B.shape[1]), 0))
    constrained, faulty = seed % 3 == 0, seed % 2 and m > 6
    y[0] += 1000 * faulty
    model = gqrref.Model(A[:m], cov_factor=B, constraints=(A[m:], y[m:]) if constrained else None)
    free = estimate.test(model, y[:m])
    if faulty:
        result = estimate.dia(model, y[:m], hold=hold)
        assert (result.excluded, result.steps[0].statistic) == ((0,), free.statistic)
    else:
        assert estimate.add(model, y[:m], hold=hold).statistic == free.statistic
    rows, V = np.arange(int(faulty), m + constrained), np.pad(B @ B.T, (0, 1))
    expected = schmidt(x, P, A[rows], V[np.ix_(rows, rows)], y[rows], hold)
    assert_close(estimate.x, expected[0], precision, 200)
    assert_close(estimate.covariance.matrix, expected[1], precision, 200, P.max())
    assert (estimate.x[hold] == x[hold]).all()


@each_engine(["diagonal"])
def test_a_hold_beside_a_new_parameter(noise, precision):
    estimate = filtering(noise, precision).Sequential.from_prior([1, 0], std=2)
    estimate.reset(1)
    model = gqrref.Model([[1, 1], [1, 0], [9, 9]], absent=[2])
    for hold, error in (([1], gqrref.RankError), ([2], gqrref.ModelError)):
        with pytest.raises(error, match=r"parameter 1 is held|parameter numbers from 0 to 1"):
            estimate.add(model, [5, 2, 0], hold=hold)
    test = estimate.add(model, [5, 2, 0], hold=[True, False])
    assert_close(test.innovations, [4, 1, np.nan], precision)
    assert_close(test.innovation_std, [np.inf, 5**0.5, np.nan], precision)
    assert_close(np.r_[estimate.x, estimate.covariance.std**2], [1, 3.2, 4, 1.8], precision)


@each_engine(["diagonal"])
def test_limits(noise, precision):
    estimate, x, P = correlated(filtering(noise, precision), np.random.default_rng(0))
    estimate.reset(4)
    P, std = P[:4, :4], np.sqrt(np.diag(P))[:4]
    estimate.limit(least=[3, 0, 0, 0.1, 1], most=[np.inf, 0.5, 0, 9, 2])
    shrink = np.array([1, 0.5 / std[1], 0, 1])
    expected = P * np.outer(shrink, shrink) + np.diag([9 - P[0, 0], 0, 0, 0])
    assert_close(estimate.covariance.matrix[:4, :4], expected, precision, 8)
    assert_close(estimate.x, [*x[:4], np.nan], precision, 0)
    estimate.limit(1, 1)
    estimate.limit()
    assert_close(estimate.covariance.std, [1, 1, 1, 1, np.nan], precision, 8)
    for limits, words in (
        ((2, 1), "parameter 0 has the limits 2 and 1"),
        ((-1,), "0 <= least"),
        ((None, np.nan), "most is nan"),
        (([1, 2],), "expected 5 values"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            estimate.limit(*limits)


def test_the_c_refuses_bad_limits():
    kernel = filtering("diagonal", "float32")
    ffi, lib = kernel.library.ffi, kernel.library.lib
    ws, estimate = ffi.new(kernel.binding.workspace_type), ffi.new("unit_estimate *")
    assert lib.unit_reset(estimate, 0, 1, 2, ws, estimate) == Status.OK
    before = ffi.buffer(estimate)[:]
    for least, most, status in (
        (np.nan, 1, Status.NOT_FINITE),
        (0, np.nan, Status.NOT_FINITE),
        (2, 1, Status.BAD_ARGUMENT),
        (-1, 1, Status.BAD_ARGUMENT),
    ):
        assert lib.unit_limit(estimate, [0] * 5 + [least], [1] * 5 + [most], ws, estimate) == status
        assert ws.culprit == 5
    assert lib.unit_limit(estimate, ffi.NULL, ffi.NULL, ws, estimate) == Status.OK
    assert ffi.buffer(estimate)[:] == before


@pytest.mark.parametrize("call", ["sequential", "sequential_dia"])
@pytest.mark.parametrize("faults", [[0], [50], [50, 90, -70, 200, 400], [np.nan]], ids=str)
@pytest.mark.parametrize("foreign", [False, True])
def test_an_update_in_place_gives_the_same_bits(call, faults, foreign):
    kernel, rng = filtering("diagonal", "float32"), np.random.default_rng(0)
    ffi, marshal = kernel.library.ffi, kernel.marshal
    update, result_type = kernel.binding.function(call)
    ws, prior = ffi.new(kernel.binding.workspace_type), ffi.new("unit_estimate *")
    marshal.view(prior.U)[:] = np.eye(6) + 0.25 * foreign * np.eye(6, k=1)
    marshal.view(prior.R)[:] = np.triu(np.full((6, 6), 0.25))
    model = marshal.model(gqrref.Model(rng.standard_normal((8, 6))))
    model.hold[2] = True
    y = faults + [0.5] * (8 - len(faults))
    apart, in_place = ffi.new(result_type), ffi.new(result_type, {"estimate": prior[0]})
    status = update(model, y, prior, ws, apart)
    assert update(model, y, ffi.addressof(in_place, "estimate"), ws, in_place) == status
    assert status == (Status.NOT_FINITE if np.isnan(faults[0]) else Status.OK)
    if status != Status.OK:
        apart.estimate = prior[0]
    assert ffi.buffer(in_place)[:] == ffi.buffer(apart)[:]
