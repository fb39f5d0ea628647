"""Sequential updates against the batch solution and Borchers' formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import gqrref
import oracle
import support
from support import assert_close, each_engine, engine, noise_factor, seeds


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
    estimate = tested.Sequential(*blocks[0])
    tests = [estimate.add(*new) for new in blocks[1:]]
    model, y = batch_of(blocks)
    first, whole = gqrref.dia(*blocks[0], max_exclusions=0).steps[0], gqrref.snoop(model, y)
    assert_close(estimate.x, whole.x, precision, 1e5)
    assert_close(
        estimate.covariance.matrix + 1, gqrref.covariance(model).matrix + 1, precision, 1e5
    )
    if precision == "reference":
        assert_close(estimate.x, whole.x, precision)
        assert_close(estimate.covariance.matrix, gqrref.covariance(model).matrix, precision)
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
        engine(noise, precision), [block(rng, noise, m, x) for m in (start, *sizes)], precision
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
    assert_equals_batch(engine(noise, precision), blocks, precision)
    estimate = engine(noise, precision).Sequential(*blocks[0])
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
    tested = engine(noise, precision, max_constraints=3)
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
    estimate = engine(noise, precision).Sequential(old, y_old)
    before = estimate.x
    estimate.add(new, y_new)
    assert_close(estimate.x, bracket @ (before + cov @ F.T @ (y_new / new.std)), precision)
    assert_close(estimate.covariance.matrix, bracket @ cov, precision)


@each_engine(["diagonal"])
def test_rows_can_be_turned_down_and_the_state_saved(noise, precision, tmp_path):
    rng = np.random.default_rng(0)
    tested = engine(noise, precision)
    estimate = tested.Sequential(*block(rng, noise, 8, np.ones(3)))
    before, (new, y) = estimate.x, block(rng, noise, 2, np.ones(3))
    assert estimate.test(new, y + 50).rejected
    assert estimate.add(new, y + 50, unless_rejected=True).rejected
    np.testing.assert_array_equal(estimate.x, before)
    estimate.save(tmp_path / "state.json")
    resumed = tested.Sequential.load(tmp_path / "state.json")
    assert resumed.add(new, y).statistic == estimate.add(new, y).statistic
    np.testing.assert_array_equal(resumed.x, estimate.x)


def assert_same_estimate(estimate, model, y, roundoffs):
    """x and the covariance, in standard deviations of the batch solution."""
    exact = oracle.solve(model.A, model.factor(), y, inverse=True)
    cov = -exact.inverse[model.m :, model.m :]
    std, tolerance = np.sqrt(np.diag(cov)), roundoffs * oracle.ROUNDOFF["float64"]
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


@pytest.mark.parametrize("prior", [1e3, 1e7, 1e20])
@pytest.mark.parametrize("n", [1, 3])
def test_the_reference_forgets_a_vague_prior(prior, n):
    rng = np.random.default_rng(0)
    A, y = np.vstack([np.eye(n), rng.standard_normal((9, n))]), rng.standard_normal(n + 9)
    std = np.where(np.arange(n + 9) < n, prior, 0.1)
    estimate = gqrref.Sequential(gqrref.Model(A[:n], std=prior), y[:n])
    for row in range(n, n + 9):
        assert estimate.add(gqrref.Model(A[[row]], std=0.1), y[[row]]).dof == 1
    assert_same_estimate(estimate, gqrref.Model(A, std=std), y, 100)


def test_the_reference_keeps_a_small_variance_beside_a_large_one():
    model = gqrref.Model(np.eye(2), std=[10, 1e-9])
    estimate = gqrref.Sequential(model, [0, 0])
    test = estimate.add(model, [0, 2e-9])
    assert (test.statistic, test.dof, estimate.x[1] * 1e9) == pytest.approx((2, 2, 1), rel=1e-14)
    estimate = gqrref.Sequential(gqrref.Model(np.eye(2), std=[1e9, 1e-9]), [0, 0])
    test = estimate.add(gqrref.Model([[1, 0]], constraints=([0, 1], [2e-9])), [0])
    assert (test.statistic, test.dof) == pytest.approx((4, 2), rel=1e-14)


@given(seed=seeds, decades=st.sampled_from([0, 7]))
def test_the_reference_knows_what_constraints_fix_between_them(seed, decades):
    rng = np.random.default_rng(seed)
    units, x = 10 ** rng.uniform(-decades, decades, 3), rng.standard_normal(3)
    A = rng.standard_normal((8, 3))
    y = A @ x + rng.standard_normal(8)

    def rows(constraint):
        return gqrref.Model(A * units, constraints=(constraint * units, np.dot(constraint, x))), y

    estimate = gqrref.Sequential(*rows([1, 1, 1]))
    assert estimate.add(*rows([0, 1, 1])).dof == 9
    assert estimate.covariance.std[0] == 0
    assert estimate.add(*rows([1, 0, 0])).dof == 8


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


def test_float32_keeps_its_covariance_over_100000_updates():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100_004, 4)) + 2
    y = A @ [1, -2, 3, 0.5] + rng.standard_normal(len(A))
    estimate = support.kernel().Sequential(gqrref.Model(A[:4]), y[:4])
    for row in range(4, len(A)):
        estimate.add(gqrref.Model(A[[row]]), y[[row]])
    exact = gqrref.covariance(gqrref.Model(A))
    ratios = np.linalg.svd(
        np.linalg.solve(exact.factor, estimate.covariance.factor), compute_uv=False
    )
    assert abs(ratios - 1).max() < 0.01
    assert (abs(estimate.x - gqrref.snoop(gqrref.Model(A), y).x) / exact.std).max() < 0.01
