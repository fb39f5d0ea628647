"""Inputs on which a plausible method is wrong without a warning, each with its right value."""

import numpy as np
import pytest

import gqrref
import measures
import oracle
import structured
from families import Problem
from support import PRECISIONS, each_engine, each_path, engine, engine_for, format_of


def with_unit_noise(A, seed, precision):
    rng, m = np.random.default_rng(seed), len(A)
    p = Problem(A, np.eye(m), rng.standard_normal((m, 1)), np.zeros(m))
    return structured.with_data(rng, p).rounded(format_of(precision))


def assert_accurate_and_bounded(tested, p, precision):
    truth = measures.Truth(p, format_of(precision))
    ratios, result = truth.accuracy_ratios(tested), tested.snoop(truth.model, p.y)
    assert max(ratios.values()) <= measures.LARGEST_RATIO, ratios
    assert abs(result.statistic - float(truth.null.squares)) <= result.error_bound
    assert result.error_bound <= 300 * truth.u * truth.tests["overall"][1]


@each_path()
@pytest.mark.parametrize("states", [32, 64])
def test_a_smoother_on_which_elimination_grows(noise, precision, shortcut, states):
    p = with_unit_noise(structured.smoother_rows(2 * states), 0, precision)
    model = p.model()
    tested = engine_for(model, noise, precision, shortcut)
    assert_accurate_and_bounded(tested, p, precision)
    for row in range(9, model.m - 9, model.m // 5):
        result = tested.dia(model, p.y + 20 * (np.arange(model.m) == row))
        assert (result.excluded, result.uncertain) == ((row,), False)


@each_path()
@pytest.mark.parametrize("n", [12, 16, 24])
def test_the_matrix_on_which_elimination_grows_most(noise, precision, shortcut, n):
    p = with_unit_noise(structured.growth_rows(n), 0, precision)
    assert_accurate_and_bounded(engine_for(p.model(), noise, precision, shortcut), p, precision)


def peak_on_a_slope(centre, width):
    t = np.arange(200)
    return np.column_stack([t**0, t / 200, np.exp(-(((t - centre) / width) ** 2) / 2)])


@each_path()
def test_the_covariance_of_a_peak_with_tiny_tails(noise, precision, shortcut):
    model = gqrref.Model(peak_on_a_slope(40, 5))
    tested = engine_for(model, noise, precision, shortcut)
    assert tested.covariance(model).std[2] == pytest.approx(0.37158, abs=5e-6)
    for centre, width in ((10, 2), (100, 3), (150, 8), (195, 6)):
        p = with_unit_noise(peak_on_a_slope(centre, width), 0, precision)
        ratios = measures.Truth(p, format_of(precision)).design_ratios(tested)
        assert max(ratios.values()) <= measures.largest_design_ratio(200), (centre, ratios)


@each_path()
@pytest.mark.parametrize("heavy", [1, 1e-6])
@pytest.mark.parametrize("tiny_rows", [1, 2, 3, 7])
def test_tiny_entries_cost_neither_rank_nor_a_w_test(noise, precision, shortcut, heavy, tiny_rows):
    rng = np.random.default_rng(tiny_rows)
    A, std = rng.standard_normal((10, 4)), np.where(np.arange(10) == 9, heavy, 1.0)
    A[:tiny_rows, 1] *= 1e5 * float(np.finfo(format_of(precision)).tiny)
    p = Problem(A, np.diag(std), rng.standard_normal((10, 1)), np.zeros(10))
    p = structured.with_data(rng, p).rounded(format_of(precision))
    assert_accurate_and_bounded(engine(noise, precision, shortcut), p, precision)


def quartic_with_common_noise(common):
    """Unit noise on top of a huge one that all rows share, and that the constant term absorbs."""
    rng = np.random.default_rng(0)
    A, y = np.vander(np.linspace(0, 1, 20), 5), rng.standard_normal(20) + 15 * (np.arange(20) == 7)
    exact = float(oracle.solve(A, np.eye(20), y).squares)
    return A, np.column_stack([np.full(20, common), np.eye(20)]), y, exact


def assert_right_or_not_vouched_for(result, exact):
    if result.error_bound == np.inf:
        assert result.uncertain
    else:
        assert (result.dof, result.verdict) == (15, "rejected")
        assert abs(result.statistic - exact) <= result.error_bound


@each_engine(["general"])
def test_faint_noise_is_kept_or_the_result_not_vouched_for(noise, precision):
    tested = engine(noise, precision)
    for common in (1e2, 1e3, 1e4, 5e4) if precision == "float32" else (5e4, 1e9, 1e11, 1e12, 1e13):
        A, B, y, exact = quartic_with_common_noise(common)
        for factor in (B, np.linalg.qr(B.T, mode="r").T):
            result = tested.snoop(gqrref.Model(A, cov_factor=factor), y)
            assert_right_or_not_vouched_for(result, exact)


def test_a_faint_variance_is_kept_or_the_result_not_vouched_for():
    for dtype, common in ((np.float64, 1e7), (np.float64, 1e3), (np.float32, 500), (np.float32, 9)):
        A, B, y, exact = quartic_with_common_noise(common)
        result = gqrref.snoop(gqrref.Model(A, cov=(B @ B.T).astype(dtype)), y)
        assert_right_or_not_vouched_for(result, exact)


@pytest.mark.parametrize(
    ("precision", "dtype"),
    [("reference", "float32"), ("reference", "float16"), *((p, "float32") for p in PRECISIONS)],
)
def test_the_rank_of_a_covariance_goes_by_its_dtype(precision, dtype):
    centring = np.eye(12) - 1 / 12
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, std = rng.standard_normal((12, 3)), rng.uniform(0.7, 1.4, 12) ** (seed % 2)
        y, B = A @ rng.standard_normal(3) + std * rng.standard_normal(12), centring * std
        exact = oracle.solve(np.column_stack([A, np.ones(12)]), np.diag(std), y).squares
        V = B.astype(dtype) @ B.astype(dtype).T if seed % 3 else (B @ B.T).astype(dtype)
        model = gqrref.Model(centring @ A, cov=V)
        result = engine("general", precision).snoop(model, centring @ y)
        assert (model.B.shape[1], result.dof) == (11, 8)
        assert abs(result.statistic - float(exact)) <= result.error_bound
        assert dtype == "float16" or result.error_bound < 1e4 * 2.0**-24 * result.statistic


@each_engine(["triangular", "general"])
def test_the_error_bound_covers_the_rounding_of_a_float32_covariance(noise, precision):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, B = rng.standard_normal((12, 3)), structured.autoregressive(12, 0.999)
        y = B @ rng.standard_normal(12)
        result = engine(noise, precision).snoop(gqrref.Model(A, cov=np.float32(B @ B.T)), y)
        assert result.dof == 9
        assert abs(result.statistic - float(oracle.solve(A, B, y).squares)) <= result.error_bound


def test_a_long_float32_covariance_keeps_its_small_variances():
    B = structured.autoregressive(600, 0.9999)
    assert gqrref.Model(np.ones((600, 1)), cov=np.float32(B @ B.T)).triangular


@each_path()
def test_a_dependence_that_no_pivot_shows(noise, precision, shortcut):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        L = np.eye(14, 8) + np.tril(rng.uniform(-1, 1, (14, 8)), -1)
        U = np.diag(np.arange(8) < 7) - np.diag(np.arange(9, 2, -1) * rng.uniform(0.9, 1.1, 7), 1)
        model = gqrref.Model(L @ U)
        with pytest.raises(gqrref.RankError):
            engine_for(model, noise, precision, shortcut).snoop(model, rng.standard_normal(14))


@each_path()
def test_a_huge_outlier_with_an_unknown_variance_is_certain(noise, precision, shortcut):
    tested = engine(noise, precision, shortcut)
    for size in (1e3, 1e5, 1e7) if precision == "float32" else (1e5, 1e14, 1e17):
        p = with_unit_noise(np.random.default_rng(1).standard_normal((12, 4)), 0, precision)
        C = np.arange(12) == 5
        result = tested.glr(p.model(sigma0=None), p.y + size * C, C)
        assert (result.verdict, result.uncertain) == ("rejected", False), size


@each_path()
def test_an_f_statistic_is_uncertain_where_rounding_can_decide(noise, precision, shortcut):
    tested = engine(noise, precision, shortcut)
    p = with_unit_noise(np.random.default_rng(1).standard_normal((12, 4)), 0, precision)
    model, first = p.model(sigma0=None), gqrref.glr(p.model(sigma0=None), p.y, p.C)
    for factor, uncertain in ((0.99, False), (1.0, True), (1.01, False)):
        bias = first.bias * (factor * np.sqrt(first.critical_value / first.statistic) - 1)
        assert tested.glr(model, p.y + p.C @ bias, p.C).uncertain is uncertain
    drowned = p.y + p.A @ np.full(4, 3 / oracle.ROUNDOFF[format_of(precision)])
    assert tested.glr(model, drowned, p.C).uncertain


@each_engine()
def test_standard_deviations_under_constraints_in_wild_units(noise, precision):
    for seed in range(25):
        p = structured.draw("constraints_in_wild_units", seed, 12, 5, 1, noise != "diagonal")
        p = p.rounded(format_of(precision))
        m, model = len(p.A), p.model()
        exact = -oracle.solve(p.A / p.units, p.B, p.y, inverse=True).inverse[m:, m:]
        std = engine_for(model, noise, precision).covariance(model).std * p.units
        u, exact = oracle.ROUNDOFF[format_of(precision)], np.sqrt(np.abs(np.diag(exact)))
        np.testing.assert_allclose(std, exact, rtol=100 * u, atol=20 * u * exact.max())


@each_engine(["diagonal"])
def test_the_w_of_a_row_with_little_redundancy(noise, precision):
    """Row 0 is almost alone in one direction, so its multiplier is divided by a small norm."""
    for seed in (124, 172, 508, 514):  # where that quotient has a ratio of 7 to 9
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((5, 3))
        A[1:, 0] *= 0.01
        p = with_unit_noise(A @ np.linalg.qr(rng.standard_normal((3, 3)))[0], seed, precision)
        truth = measures.Truth(p, format_of(precision))
        w = engine(noise, precision).snoop(truth.model, p.y).w[truth.checked]
        assert measures.ratio(w, *truth.tests["w"], truth.u) <= measures.LARGEST_RATIO, seed
