"""Sequential updates against the batch solution and Borchers' formulas."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import filter_contest
import gqrref
import oracle
import support
import tracking
from filter_oracle import Batch
from support import assert_close, each_engine, filtering, noise_factor, seeds


def block(rng, noise, m, x, columns=1.0):
    A = rng.standard_normal((m, len(x))) * columns
    B = noise_factor(rng, "triangular" if noise == "general" and m < 4 else noise, m)
    return gqrref.Model(A, cov_factor=B), A @ x + B @ rng.standard_normal(B.shape[1])


def batch_of(blocks):
    models, data = zip(*blocks, strict=True)
    pair = np.vstack([m.E for m in models]), np.concatenate([m.d for m in models])
    factor = block_diag(*(m.factor() for m in models))
    return gqrref.Model(
        np.vstack([m.A for m in models]), cov_factor=factor, constraints=pair
    ), np.concatenate(data)


def assert_equals_batch(tested, blocks, precision):
    """An estimate is stored between updates, so its rounding goes with the largest that it was."""
    estimate = tested.Sequential(*blocks[0])
    tests, size, spread = [], 0.0, 0.0
    for new in blocks[1:]:
        size = np.fmax(size, abs(estimate.x) + estimate.covariance.std)
        spread = np.fmax(spread, estimate.covariance.std)
        tests.append(estimate.add(*new))
    model, y = batch_of(blocks)
    first, whole = gqrref.dia(*blocks[0], max_exclusions=0).steps[0], gqrref.snoop(model, y)
    assert_close(estimate.x, whole.x, precision, least_size=size.max())
    exact = gqrref.covariance(model)
    error = abs(estimate.covariance.matrix - exact.matrix) / (500 * support.roundoff(precision))
    # Correlations can make a deviation small by cancellation.
    apart = gqrref.Model(model.A, std=model.row_std, constraints=(model.E, model.d))
    allowed = np.outer(np.fmax(spread, gqrref.covariance(apart).std), exact.std)
    np.testing.assert_array_equal(np.isnan(error), np.isnan(allowed + allowed.T))
    assert not (error > allowed + allowed.T).any()
    assert first.dof + sum(test.dof for test in tests) == whole.dof
    assert_close(
        first.statistic + sum(test.statistic for test in tests), whole.statistic, precision, 1e5
    )


@each_engine()
@given(
    seed=seeds, sizes=st.lists(st.integers(1, 5), min_size=1, max_size=3), start=st.integers(4, 7)
)
def test_updates_equal_the_batch(noise, precision, seed, sizes, start):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(4)
    assert_equals_batch(
        filtering(noise, precision), [block(rng, noise, m, x) for m in (start, *sizes)], precision
    )


@each_engine()
@given(seed=seeds)
def test_parameters_that_are_observed_later(noise, precision, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(5)
    blocks = [
        block(rng, noise, m, x, seen)
        for m, seen in ((6, [1, 0, 1, 0, 0]), (2, [1, 0, 0, 0, 0]), (5, [1, 1, 1, 1, 0]))
    ]
    assert_equals_batch(filtering(noise, precision), blocks, precision)
    estimate = filtering(noise, precision).Sequential(*blocks[0])
    with pytest.raises(gqrref.RankError):
        estimate.add(*block(rng, noise, 1, x))


@each_engine()
@given(seed=seeds)
def test_constraints_that_come_later_and_again(noise, precision, seed):
    rng = np.random.default_rng(seed)
    x, E = rng.standard_normal(4), np.vstack([rng.standard_normal(4), [0, 0, 1, 0]])
    kind = "triangular" if noise == "general" else noise
    blocks = [block(rng, kind, m, x) for m in (6, 2, 3)]
    blocks[1:] = [
        (gqrref.Model(m.A, cov_factor=m.factor(), constraints=(E, E @ x)), y) for m, y in blocks[1:]
    ]
    tested = filtering(noise, precision)
    assert_equals_batch(tested, blocks, precision)
    estimate = tested.Sequential(*blocks[1][:1], blocks[1][1])
    contrary = gqrref.Model(blocks[2][0].A, constraints=(E[1], x[2] + 1))
    assert estimate.test(contrary, blocks[2][1]).statistic == np.inf
    with pytest.raises(gqrref.InconsistentError):
        estimate.add(contrary, blocks[2][1])


@each_engine(["diagonal"])
def test_borchers_formulas(noise, precision):
    rng = np.random.default_rng(0)
    (old, y_old), (new, y_new) = (block(rng, noise, m, np.ones(3)) for m in (8, 2))
    E, F = old.A / old.std[:, None], new.A / new.std[:, None]
    cov = np.linalg.inv(E.T @ E)
    bracket = np.eye(3) - cov @ F.T @ np.linalg.inv(np.eye(2) + F @ cov @ F.T) @ F
    estimate = filtering(noise, precision).Sequential(old, y_old)
    before = estimate.x
    estimate.add(new, y_new)
    assert_close(estimate.x, bracket @ (before + cov @ F.T @ (y_new / new.std)), precision)
    assert_close(estimate.covariance.matrix, bracket @ cov, precision)


@each_engine(["diagonal"])
def test_rows_can_be_turned_down_and_the_state_saved(noise, precision, tmp_path):
    rng = np.random.default_rng(0)
    tested = filtering(noise, precision)
    estimate = tested.Sequential(*block(rng, noise, 8, np.ones(3)))
    before, (new, y) = estimate.x, block(rng, noise, 2, np.ones(3))
    assert estimate.test(new, y + 50).rejected
    assert estimate.add(new, y + 50, unless_rejected=True).rejected
    np.testing.assert_array_equal(estimate.x, before)
    estimate.save(tmp_path / "state.json")
    resumed = tested.Sequential.load(tmp_path / "state.json")
    assert resumed.add(new, y).statistic == estimate.add(new, y).statistic
    np.testing.assert_array_equal(resumed.x, estimate.x)


def assert_same_estimate(estimate, model, y, roundoffs, precision="float64"):
    """x and the covariance, in standard deviations of the batch solution."""
    exact = oracle.solve(model.A, model.factor(), y, inverse=True)
    cov = -exact.inverse[model.m :, model.m :]
    std, tolerance = np.sqrt(np.diag(cov)), roundoffs * support.roundoff(precision)
    assert (abs(estimate.x - exact.x) <= tolerance * (std + abs(exact.x))).all()
    assert (abs(estimate.covariance.matrix - cov) <= tolerance * np.outer(std, std)).all()


@pytest.mark.parametrize("decades", [0, 7])
@pytest.mark.parametrize("seed", range(3))
def test_the_reference_equals_the_batch_after_many_single_rows(seed, decades):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((64, 4))
    y = A @ rng.standard_normal(4) + rng.standard_normal(64)
    A *= 10 ** rng.uniform(-decades, decades, 4)
    estimate = gqrref.Sequential(gqrref.Model(A[:4]), y[:4])
    tests = [estimate.add(gqrref.Model(A[[row]]), y[[row]]) for row in range(4, 64)]
    assert_same_estimate(estimate, gqrref.Model(A), y, 100)
    assert sum(test.dof for test in tests) == 60
    whole = gqrref.snoop(gqrref.Model(A), y)
    error = abs(sum(test.statistic for test in tests) - whole.statistic)
    assert error <= whole.error_bound + sum(test.error_bound for test in tests) < 1e-9


@each_engine()
@pytest.mark.parametrize("prior", [1e3, 1e6, 1e7, 1e20, 1e30])
@pytest.mark.parametrize("n", [1, 3])
def test_a_vague_prior_is_forgotten(noise, precision, prior, n):
    rng = np.random.default_rng(0)
    A, y = np.vstack([np.eye(n), rng.standard_normal((9, n))]), rng.standard_normal(n + 9)
    std = np.where(np.arange(n + 9) < n, prior, 0.1)
    estimate = filtering(noise, precision).Sequential(gqrref.Model(A[:n], std=prior), y[:n])
    for row in range(n, n + 9):
        assert estimate.add(gqrref.Model(A[[row]], std=0.1), y[[row]]).dof == 1
    assert_same_estimate(estimate, gqrref.Model(A, std=std), y, 100, precision)


@each_engine()
def test_a_small_variance_is_kept_beside_a_large_one(noise, precision):
    tested, tolerance = filtering(noise, precision), 16 * support.roundoff(precision)
    model = gqrref.Model(np.eye(2), std=[10, 1e-9])
    estimate = tested.Sequential(model, [0, 0])
    test = estimate.add(model, [0, 2e-9])
    assert (test.statistic, test.dof, estimate.x[1] * 1e9) == pytest.approx((2, 2, 1), tolerance)
    for small in (1e-3, 1e-9):
        estimate = tested.Sequential(gqrref.Model(np.eye(2), std=[1 / small, small]), [0, 0])
        test = estimate.add(gqrref.Model([[1, 0]], constraints=([0, 1], [2 * small])), [0])
        assert (test.statistic, test.dof) == pytest.approx((4, 2), tolerance)


@each_engine()
@given(seed=seeds, decades=st.sampled_from([0, 7]))
def test_what_constraints_fix_between_them_is_known(noise, precision, seed, decades):
    rng = np.random.default_rng(seed)
    units, x = 10 ** rng.uniform(-decades, decades, 3), rng.standard_normal(3)
    A = rng.standard_normal((8, 3))
    y = A @ x + rng.standard_normal(8)

    def rows(constraint):
        return gqrref.Model(A * units, constraints=(constraint * units, np.dot(constraint, x))), y

    estimate = filtering(noise, precision).Sequential(*rows([1, 1, 1]))
    assert estimate.add(*rows([0, 1, 1])).dof == 9
    assert estimate.covariance.std[0] == 0
    assert estimate.add(*rows([1, 0, 0])).dof == 8


@pytest.mark.parametrize("decades", [2, 5, 8])
@pytest.mark.parametrize("exact_rows", [False, True])
def test_float32_equals_the_batch_wherever_biermans_update_does(decades, exact_rows, tmp_path):
    ud, managed = filter_contest.HostFilter(filter_contest.UD, 1, 6, tmp_path / "ud"), 0
    for seed in range(24):
        prior, A, std, y = tracking.vague_problem(seed, decades, exact_rows)
        batch, A[~A.any(axis=1), 0] = Batch(np.zeros(6), np.diag(prior)), 1 / prior[0]
        ours = filtering("general" if exact_rows else "diagonal", "float32")
        ours = ours.Sequential.from_prior(np.zeros(6), std=prior)
        ud.start(np.zeros(6), prior)
        for rows in np.arange(30).reshape(30, 1):
            ours.add(gqrref.Model(A[rows], std=std[rows]), y[rows])
            ud.update(A[rows], std[rows], y[rows])
        batch.add(A, np.diag(std), y)
        if meets_the_mark(*ud.read(), *batch.solution()):
            managed += 1
            assert meets_the_mark(ours.x, ours.covariance.std**2, *batch.solution()), seed
    assert managed >= 12


def meets_the_mark(x, variance, exact_x, cov):
    open_ = np.diag(cov) > 0
    std = np.sqrt(np.diag(cov))[open_]
    near = abs(x - exact_x)[open_] < 1e-3 * std
    return (near & (abs(np.sqrt(variance[open_]) / std - 1) < 1e-4)).all()


@each_engine()
@pytest.mark.parametrize("bits", [4, 10, 20])
def test_two_ill_conditioned_problems(noise, precision, bits):
    for problem, growth in ((tracking.dyer_mcreynolds, 2**bits), (tracking.nearly_flat_prior, 1)):
        prior, A, std, exact = problem(2.0**-bits)
        estimate = filtering(noise, precision).Sequential.from_prior(0 * A[0], std=prior)
        estimate.add(gqrref.Model(A, std=std), [0, 0])
        assert_close(estimate.covariance.matrix, exact, precision, 8 * growth)


def test_a_state_of_version_1_opens(tmp_path):
    path = tmp_path / "state.json"
    path.write_text(
        '{"format": "gqrgen-sequential", "version": 1, "alpha": 0.001, "sigma0": 1.0, '
        '"x": [2.0], "U": [[2.0]], "R": [[1.0]]}'
    )
    estimate = gqrref.Sequential.load(path)
    assert (estimate.x[0], estimate.covariance.std[0]) == (2, 0.5)
    path.write_text(path.read_text().replace('"version": 1', '"version": 9'))
    with pytest.raises(gqrref.ModelError, match="version 9"):
        gqrref.Sequential.load(path)


@each_engine(["diagonal"])
def test_a_state_with_any_factors_goes_on(noise, precision, tmp_path):
    U, R = np.array([[2, 1], [0, 0.5]]), np.array([[1, 0], [-2, 3.0]])
    state = {"format": "gqrgen-sequential", "version": 1, "alpha": 0.001, "sigma0": 1, "x": [1, 2]}
    (tmp_path / "state.json").write_text(json.dumps(state | {"U": U.tolist(), "R": R.tolist()}))
    estimate = filtering(noise, precision).Sequential.load(tmp_path / "state.json")
    batch = Batch([1, 2], np.linalg.solve(U, R))
    estimate.add(gqrref.Model([[1, 3]]), [4])
    batch.add([[1, 3]], [[1]], [4])
    for ours, exact in zip((estimate.x, estimate.covariance.matrix), batch.solution(), strict=True):
        assert_close(ours, exact, precision, 16)


def test_float32_keeps_its_covariance_over_100000_updates():
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((100_000, 1, 4)) + 2).astype(np.float32).astype(float)
    y = (A @ [1, -2, 3, 0.5] + rng.standard_normal((len(A), 1))).astype(np.float32)
    x, std = (
        each[-1]
        for each in tracking.run(filtering("diagonal", "float32"), 1e6, A, 1, y, tested=False)
    )
    model = gqrref.Model(A[:, 0])
    assert meets_the_mark(x, std**2, gqrref.snoop(model, y).x, gqrref.covariance(model).matrix)
