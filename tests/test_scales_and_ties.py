"""Many exact or heavy rows, extreme units, and long sums of like terms."""

import contextlib
import itertools

import numpy as np
import pytest

import gqrref
import oracle
import support
from support import (
    assert_close,
    each_engine,
    each_kernel,
    each_path,
    engine,
    engine_for,
    example,
    format_of,
)


def tied(noise="diagonal"):
    """A kernel with room for about as many constraints as parameters."""
    functions = ("snoop", "covariance")
    return support.kernel(noise, max_parameters=12, max_constraints=14, functions=functions)


def single(array):
    return np.float32(array).astype(float)


@pytest.mark.parametrize("std", [0, 1e-4])
def test_the_bound_follows_errors_from_one_heavy_row_to_the_next(std):
    """One parameter is large, and a late, small pivot magnifies what its terms left behind."""
    for seed in range(250):
        rng = np.random.default_rng(seed)
        n = rng.integers(3, 10)
        p, m = n - rng.integers(2), rng.integers(3, 6)
        A = rng.standard_normal((m + p, n))
        A[m:] *= (rng.random((p, n)) < 0.6) | np.eye(p, n, dtype=bool)
        x = rng.standard_normal(n) * np.where(np.arange(n) == rng.integers(n), 1e3, 1)
        sigmas = single([1] * m + [std] * p)
        A, y = single(A), single(A @ x + sigmas * rng.standard_normal(m + p))
        model = gqrref.Model(A[:m], constraints=(A[m:], y[m:]))
        model = gqrref.Model(A, std=sigmas) if std else model
        result = tied().snoop(model, y[: model.m])
        exact = float(oracle.solve(A, np.diag(sigmas), y).squares)
        assert abs(result.statistic - exact) <= result.error_bound, seed


def test_redundant_constraints_in_any_units():
    unvouched = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        E = rng.integers(-4, 5, (9, 12)) * (rng.random((9, 12)) < 0.3) + 5.0 * np.eye(9, 12)
        A, x = single(rng.standard_normal((8, 12))), rng.integers(-9, 10, 12)
        y = single(A @ x + rng.standard_normal(8))
        expected = gqrref.snoop(gqrref.Model(A, constraints=(E, E @ x)), y)
        F = rng.permutation(np.vstack([E, rng.integers(-2, 3, (4, 9)) @ E]))
        F, columns = F * 2.0 ** rng.integers(-15, 16, (13, 1)), 2.0 ** rng.integers(-15, 16, 12)
        result = tied().snoop(gqrref.Model(A * columns, constraints=(F * columns, F @ x)), y)
        assert result.dof == expected.dof
        assert abs(result.statistic - expected.statistic) <= min(result.error_bound, 0.01)
        unvouched += np.isinf(result.error_bound)
    assert unvouched <= 4


def test_a_constraint_that_is_dropped_with_something_of_its_own_is_not_vouched_for():
    model = gqrref.Model(np.eye(3), constraints=([[1, 1, 0], [1, 1 + 2.0**-20, 0]], [0, 0]))
    result = tied().snoop(model, [3, -3, 0])
    assert (result.dof, round(result.statistic)) == (2, 18) or result.error_bound == np.inf


@pytest.mark.parametrize("precision", support.PRECISIONS)
def test_a_wide_singular_factor(precision):
    """Row 0 repeats row 1, noise and all."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, B = rng.standard_normal((5, 2)), rng.standard_normal((5, 9))
        A[0], B[0] = A[1], B[1]
        y, tested = B @ rng.standard_normal(9), engine("general", precision)
        model, exact = (
            gqrref.Model(A, cov_factor=B),
            oracle.solve(A[1:], B[1:], y[1:], inverse=True),
        )
        result = tested.snoop(model, y)
        assert result.dof == 2
        assert abs(result.statistic - float(exact.squares)) <= result.error_bound < 0.01
        assert_close(tested.covariance(model).matrix, -exact.inverse[4:, 4:], precision, 200)


@each_path(precisions=support.PRECISIONS)
@pytest.mark.parametrize(("of_A", "of_C"), [(0, -0.6), (0, 0.6), (0.55, -0.6)])
def test_faults_whose_products_leave_the_range(noise, precision, shortcut, of_A, of_C):
    model, y, rng = example(0, noise)
    C, tested = rng.standard_normal((12, 2)), engine(noise, precision, shortcut)
    a, c = (2.0 ** round(share * np.finfo(precision).maxexp) for share in (of_A, of_C))
    scaled = gqrref.Model(model.A * a, cov_factor=model.factor())
    result, expected = tested.glr(scaled, y, C * c), gqrref.glr(model, y, C)
    assert abs(result.statistic - expected.statistic) <= result.error_bound < 0.01
    assert_close(result.x_alt * a, expected.x_alt, precision, 200)
    assert_close(result.bias * c, expected.bias, precision, 200)
    spread, exact = tested.covariance(scaled, C * c), gqrref.covariance(model, C)
    assert_close(spread.std * a, exact.std, precision, 200)
    assert_close(spread.bias.std * c, exact.bias.std, precision, 200)


@each_kernel(["diagonal"])
@pytest.mark.parametrize("share", [-0.6, 0.6])
def test_constraint_tests_in_extreme_units(noise, precision, share):
    model, y, _ = example(0, noise, n=4, constraints=2)
    unit = 2.0 ** round(share * np.finfo(precision).maxexp)
    scaled = gqrref.Model(model.A, std=model.std, constraints=(model.E * unit, model.d * unit))
    result = engine(noise, precision, max_constraints=3).constraint_tests(scaled, y)
    expected = gqrref.constraint_tests(model, y)
    assert abs(result.statistic - expected.statistic) <= result.error_bound < 0.01
    assert_close(result.multipliers * unit, expected.multipliers, precision, 200)


@each_path(["diagonal"])
def test_proportional_constant_columns_in_many_rows(noise, precision, shortcut):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        m = rng.choice([32, 200, 1000, 1024])
        A = np.ones((m, 1)) * rng.uniform(0.1, 10, 2).astype(format_of(precision))
        model = gqrref.Model(A, std=rng.uniform(0.1, 10))
        with pytest.raises(gqrref.RankError):
            engine_for(model, noise, precision, shortcut).snoop(model, rng.standard_normal(m))


def test_rotations_among_subnormal_numbers_stay_orthogonal():
    """The tails of a decay, carried through the rotations of a triangular factor."""
    t = np.arange(24)[:, None]
    A = single(np.hstack([t**0, np.exp(-7.0 * np.abs(t - [2, 9, 15, 21]))]))
    B = single(np.tril(0.5 ** np.abs(t - t.T)))
    y = single(B @ np.random.default_rng(0).standard_normal(24))
    result = engine("triangular", "float32", False).snoop(gqrref.Model(A, cov_factor=B), y)
    assert abs(result.statistic - float(oracle.solve(A, B, y).squares)) <= result.error_bound < 0.01


def right_or_out_of_range(compute, expected, precision, must_answer):
    try:
        assert_close(compute(), expected, precision, 100)
    except gqrref.RangeError:
        assert not must_answer


@each_engine()
@pytest.mark.parametrize("share", [0.25, 0.55, 0.6, 0.7])
def test_a_filters_gain_does_not_vanish_between_distant_units(noise, precision, share):
    """The second state is the first and as much noise again, in a far smaller unit than the row."""
    unit = 2.0 ** round(share * np.finfo(support.format_of(precision)).minexp)

    def shift():
        first = gqrref.Model([[1, 0], [1, -1 / unit]])
        estimate = support.filtering(noise, precision).Sequential(first, [0, 0])
        estimate.add(gqrref.Model([[1 / unit, 0]], std=1 / unit), [2 / unit])
        return estimate.x / [1, unit]

    right_or_out_of_range(shift, [1, 1], precision, share < 0.5 or precision == "reference")


@each_engine()
@pytest.mark.parametrize("share", [0.1, 0.35, 0.375])
def test_a_heavy_rows_studentized_w_is_free_of_the_datas_unit(noise, precision, share):
    """The others have the mean 3 and the variance 1."""
    lowest = np.finfo(support.format_of(precision)).minexp
    model = gqrref.Model(np.ones((4, 1)), std=[2.0 ** round(0.78 * lowest), 1, 1, 1], sigma0=None)
    y = np.array([1, 2, 3, 4]) * 1.1 * 2.0 ** round(share * lowest)
    snoop, must_answer = (
        support.engine(noise, precision).snoop,
        share < 0.2 or precision == "reference",
    )
    right_or_out_of_range(lambda: snoop(model, y).w[0], -2 * 3**0.5, precision, must_answer)


@pytest.mark.parametrize("noise", support.NOISES)
@pytest.mark.parametrize("exponent", [0, 120, 123, 124])
def test_a_constraints_multiplier_does_not_overflow_unnoticed(noise, exponent):
    """Four readings of 32, against a constraint to 0."""
    model = gqrref.Model(np.full((4, 1), 2.0**exponent), constraints=([[1]], [0]))
    tests = support.kernel(noise, max_constraints=3).constraint_tests
    right_or_out_of_range(
        lambda: abs(tests(model, [32] * 4).normalized), 64, "float32", not exponent
    )


@each_engine()
@pytest.mark.parametrize("share", [0.2, 0.6, -0.6])
def test_dia_does_not_pass_over_an_alternative_in_distant_units(noise, precision, share):
    """The first two readings share a bias."""
    unit = 2.0 ** round(share * np.finfo(support.format_of(precision)).minexp)
    model = gqrref.Model(np.full((6, 1), unit), std=max(unit, 1.0))
    y = np.array([20, 20, 0, 0, 0, 0]) * max(unit, 1.0)
    alternatives = [np.eye(6)[0], np.array([1, 1, 0, 0, 0, 0]) / unit]
    dia, must_answer = support.engine(noise, precision).dia, share == 0.2
    try:
        assert dia(model, y, alternatives).steps[0].identified == 1
    except (gqrref.RangeError, gqrref.RankError):
        assert not must_answer


@each_engine(["general"])
@pytest.mark.parametrize("exact", ["constraint", "row", "biased row"])
@pytest.mark.parametrize("share", [0.2, 0.6, -0.6])
def test_dia_does_not_pass_over_such_an_alternative_beside_an_exact_row(
    noise, precision, exact, share
):
    """The first two readings share a bias, and only the exact row sees the second parameter."""
    unit = 2.0 ** round(share * np.finfo(support.format_of(precision)).minexp)
    A, std = np.array([[unit, 0]] * 6 + [[0, 1]]), np.array([max(unit, 1.0)] * 6 + [0])
    y = np.array([20, 20, 0, 0, 0, 0, 0]) * std
    alternatives = np.array([np.eye(7)[0], [1 / unit, 1 / unit, 0, 0, 0, 0, exact == "biased row"]])
    if exact == "constraint":
        model = gqrref.Model(A[:6], std=std[:6], constraints=(A[6:], [0]))
        dia = support.engine("diagonal", precision, max_constraints=3).dia
    else:
        model, dia = gqrref.Model(A, std=std), support.engine(noise, precision).dia
    try:
        assert dia(model, y[: model.m], list(alternatives[:, : model.m])).steps[0].identified == 1
    except (gqrref.RangeError, gqrref.RankError):
        assert share != 0.2


@each_engine(["general"])
@pytest.mark.parametrize("rows", [[6, 7], [8, 9], [0, 1, 2, 3, 4, 5, 7]])
def test_an_alternative_that_exact_rows_take_up_has_not_underflowed(noise, precision, rows):
    """It moves a parameter that no noise sees, upsets a check, or is a column of A."""
    A = np.eye(3)[[0] * 6 + [1, int(rows == [6, 7]), 2, 2]]
    model = gqrref.Model(A, std=[1] * 6 + [0] * 4)
    column = np.isin(np.arange(10), rows) * np.array([1] * 9 + [-1])
    result = support.engine(noise, precision).dia(
        model, 20 * np.eye(10)[0], [column, np.eye(10)[0]]
    )
    assert result.steps[0].identified == 1


@each_engine()
def test_an_alternative_in_rows_without_redundancy_has_not_underflowed(noise, precision):
    model = gqrref.Model(np.eye(3)[[0, 1] + [2] * 6])
    alternatives = [np.eye(8)[0] + np.eye(8)[1], np.eye(8)[2]]
    result = support.engine(noise, precision).dia(model, 20 * np.eye(8)[2], alternatives)
    assert result.steps[0].identified == 1


@each_engine(["general"])
@pytest.mark.parametrize("share", [0.2, 0.9])
def test_dia_does_not_pass_over_an_alternative_in_exact_rows(noise, precision, share):
    """Its bias may be too small to hold, and the other alternative fits worse."""
    small = 2.0 ** round(share * np.finfo(support.format_of(precision)).minexp)
    model = gqrref.Model([[1]] * 3 + [[0]] * 2, std=[1, 1, 1, 0, 0])
    y = np.array([0, 0, 0, small, small])
    alternatives = [np.array([0, 0, 0, 1, 1]) / small**0.5, y + 3 * np.eye(5)[2]]
    try:
        assert support.engine(noise, precision).dia(model, y, alternatives).x == [0]
    except gqrref.RangeError:
        assert share != 0.2


@each_engine(["general"])
def test_an_exact_rows_overflow_does_not_excuse_its_miss(noise, precision):
    small = 2.0 ** round(0.6 * np.finfo(support.format_of(precision)).minexp)
    model = gqrref.Model([[small], [1], [1]], std=[0, 1, 1], constraints=([[1]], [0]))
    snoop = support.engine(noise, precision, max_constraints=3).snoop
    with contextlib.suppress(gqrref.RangeError, gqrref.InconsistentError):
        assert snoop(model, [1 / small, 0, 0]).verdict == "rejected"


@each_engine(["general"])
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_an_exact_row_does_not_lose_a_parameter_in_a_distant_unit(noise, precision, share):
    units = 2.0 ** (
        np.array([1, -1]) * round(share * np.finfo(support.format_of(precision)).minexp)
    )
    A = np.array([[1, 1], [1, 0], [0, 1], [1, 2], [2, 1]])
    model = gqrref.Model(A * units, std=[0, 0, 1, 1, 1])
    snoop = support.engine(noise, precision).snoop
    right_or_out_of_range(
        lambda: snoop(model, A @ [2, 3]).x * units, [2, 3], precision, share < 0.5
    )


@each_engine(["general"])
def test_a_fault_in_exact_rows_is_explained_whatever_the_columns_units(noise, precision):
    """It upsets several checks, and the data hide their miss of some in rounding errors."""
    engine = support.engine(noise, precision, max_constraints=3)
    A = np.array([[0, -1, -1], [-1, 1, 0], [0, 0, 1], [3, 0, 0], [1, -1, 3], [1, 0, 2], [0, 2, 3]])
    E, x, C = np.array([[2, 1, 1]]), np.array([3, 0, 1]), np.array([0, 0, 0, -1, 0, 2, 1])
    for exponents in itertools.product((-10, -9, 0, 10), repeat=3):
        units = 2.0 ** np.array(exponents)
        model = gqrref.Model(A * units, std=[0] * 5 + [1] * 2, constraints=(E * units, E @ x))
        assert_close(engine.glr(model, A @ x + 8 * C, C).x_alt * units, x, precision, 1000)
        steps = engine.dia(model, A @ x + 8 * C, [np.ones(7), C]).steps
        assert [step.identified for step in steps] == [1, None]


@each_engine(["general"])
@pytest.mark.parametrize("seeds", [(9661, 15843, 18677), range(400)], ids=["hard", "any"])
def test_two_faults_in_exact_rows_are_solved_whatever_the_columns_units(noise, precision, seeds):
    """Sparse small integers, so that the data are exact."""
    engine = support.engine(noise, precision, max_constraints=3)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 5)
        m = n + rng.integers(1, 4) + 3

        def draw(*shape, density=0.6, rng=rng):
            return rng.choice([1, 1, -1, 2, 3], shape) * (rng.random(shape) < density)

        A, E, C = draw(m, n), draw(rng.integers(2), n), draw(m, 2, density=0.3)
        if np.linalg.matrix_rank(np.c_[A, C]) < n + 2 or not E.any(axis=1).all():
            continue
        span = rng.choice([0, 5, 10, 20, 20])
        units, x = 2.0 ** rng.integers(-span, span + 1, n), draw(n)
        constraints = (E * units, E @ x) if len(E) else None
        model = gqrref.Model(A * units, std=[0] * (m - 3) + [1] * 3, constraints=constraints)
        result = engine.glr(model, A @ x + C @ [8, -4], C)
        assert_close(np.r_[result.x_alt * units, result.bias], [*x, 8, -4], precision, 1000)


def test_the_reference_takes_a_bias_from_the_check_that_resolves_it():
    """The first reading is checked by a small one, and by the difference of two large ones."""
    A, C = np.array([[1, 0], [1, 0], [1, 1], [0, 1], [0, 1]]), np.eye(5)[0]
    y = A @ [0, 2.0**50] + C
    for order in itertools.permutations(range(4)):
        rows = [*order, 4]
        result = gqrref.glr(gqrref.Model(A[rows], std=[0, 0, 0, 0, 1]), y[rows], C[rows])
        assert result.bias == pytest.approx([1]) or result.statistic < np.inf


@each_engine()
def test_a_perfect_fit_with_unknown_variance_has_not_underflowed(noise, precision):
    engine = support.engine(noise, precision)
    for std in (1, 10, [100, 0.01, 3]):
        model = gqrref.Model([[0], [1], [-1]], std=std, sigma0=None)
        result = engine.glr(model, [0, -1, 1], [1, 0, 0])
        assert_close(result.x, [-1], precision, 10)
        assert result.verdict == "untestable" or result.uncertain
    model = gqrref.Model([[-1, 0], [1, 1], [0, 2], [-1, 1]], std=[1e-6, 1e6, 3, 1e6], sigma0=None)
    assert_close(engine.snoop(model, [-1, 1, 0, -1]).x, [1, 0], precision, 10)


@each_engine()
def test_reliability_is_the_same_with_unknown_variance(noise, precision):
    A, std = [[1, 1], [0, 1], [0, 2], [0, 0]], [3, 1e6, 1e-6, 1e-6]
    mdb = support.engine(noise, precision).reliability(gqrref.Model(A, std=std, sigma0=None)).mdb
    assert mdb / [1, 1e6, 2e6, 1e-6] == pytest.approx([np.inf, 4.132148, 4.132148, 4.132148])


@pytest.mark.parametrize("exponent", [-100, -121, -124])
def test_a_protection_level_does_not_shrink_in_a_tiny_unit(exponent):
    kernel = support.kernel(functions=("protection",))
    A, threats = support.rounded(example(0, "diagonal")[0].A), gqrref.Threats()
    usual, tiny = (
        kernel.protection(gqrref.Model(A / unit), np.zeros(len(A)), threats).levels / unit
        for unit in (1.0, 2.0**exponent)
    )
    assert (tiny > 0.998 * usual).all()
    assert np.isfinite(tiny).all() or exponent < -100
