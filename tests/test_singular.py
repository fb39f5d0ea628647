"""Section 6: singular noise and constraints, against the limit of a vanishing ridge."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gqrref
import oracle
from support import assert_close, each_engine, engine, example, seeds

rank = np.linalg.matrix_rank


@st.composite
def whole_number_problems(draw):
    """Small whole numbers make every dependence exact, and make many by chance."""
    rng = np.random.default_rng(draw(seeds))
    n, p, q = draw(st.integers(1, 4)), draw(st.integers(0, 3)), draw(st.integers(1, 3))
    m = draw(st.integers(n + q, 9))
    k, density = draw(st.integers(0, m + 1)), draw(st.sampled_from([0.4, 0.7, 1.0]))
    A, B, C, E = (
        rng.integers(-3, 4, s) * (rng.random(s) < density) * 1.0
        for s in ((m, n), (m, k), (m, q), (p, n))
    )
    assume(rank(np.block([[A, C], [E, np.zeros((p, q))]])) == n + q)
    x = rng.integers(-3, 4, n)
    y = A @ x + B @ rng.integers(-2, 3, k) + C @ rng.integers(-2, 3, q) * draw(st.booleans())
    return A, B, C, E, E @ x, y, rng


def assert_whole(actual, expected, precision):
    """Results of small whole numbers are either zero or of about their size."""
    assert_close(actual, expected, precision, 1000, least_size=1.0)


def stacked(A, B, C, E, d, y):
    zeros = np.zeros((len(E), B.shape[1] + C.shape[1]))
    B, C = np.hsplit(np.vstack([np.hstack([B, C]), zeros]), [B.shape[1]])
    return np.vstack([A, E]), B, C, np.concatenate([y, d])


@each_engine(["general"])
@pytest.mark.parametrize("decades", [0, 5])
@given(problem=whole_number_problems())
def test_any_factor_with_any_constraints(noise, precision, decades, problem):
    A, B, C, E, d, y, rng = problem
    rows, ties, columns = (
        10 ** rng.uniform(-decades, decades, s) for s in ((len(A), 1), (len(E), 1), A.shape[1])
    )
    model = gqrref.Model(
        rows * A * columns, cov_factor=rows * B, constraints=(ties * E * columns, ties[:, 0] * d)
    )
    result = engine(noise, precision, max_constraints=3).glr(model, rows[:, 0] * y, rows * C)

    A, B, C, y = stacked(A, B, C, E, d, y)
    X = np.hstack([A, C])
    null, alt = (oracle.solve(design, B, y, ridge=1e-40) for design in (A, X))
    assert result.dof == rank(np.hstack([A, B])) - rank(np.hstack([X, B])) + C.shape[1]
    estimates = np.concatenate([result.x_alt * columns, result.bias])
    assert_whole(estimates, alt.x, precision)
    if rank(np.column_stack([A, B, y])) > rank(np.hstack([A, B])):
        assert (result.statistic, result.rejected, result.p_value) == (np.inf, True, 0)
        assert np.isnan(result.x).all()
    else:
        assert (
            abs(result.statistic - float(null.squares - alt.squares)) <= result.error_bound + 1e-30
        )
        assert_whole(result.x * columns, null.x, precision)
        tested = ("accepted", "rejected")[result.rejected]
        assert result.verdict == (tested if result.dof else "untestable")


@each_engine(["general"])
@given(problem=whole_number_problems())
def test_w_and_covariance_with_any_factor(noise, precision, problem):
    A, B, C, E, d, y, _ = problem
    m, model = len(A), gqrref.Model(A, cov_factor=B, constraints=(E, d))
    tested = engine(noise, precision, max_constraints=3)
    A, B, C_stacked, stacked_y = stacked(A, B, C, E, d, y)
    null = oracle.solve(A, B, stacked_y, inverse=True, ridge=1e-40)
    alt = oracle.solve(np.hstack([A, C_stacked]), B, stacked_y, inverse=True, ridge=1e-40)
    n, rows = A.shape[1], len(A)
    under_C, joint = tested.covariance(model, C), -alt.inverse[rows:, rows:]
    assert_whole(tested.covariance(model).matrix, -null.inverse[rows:, rows:], precision)
    assert_whole(under_C.matrix, joint[:n, :n], precision)
    assert_whole(under_C.bias.matrix, joint[n:, n:], precision)
    if rank(np.column_stack([A, B, stacked_y])) == rank(np.hstack([A, B])):
        information = np.diag(null.inverse)[:m]
        has_w = (information > 1e-20) & (information < 1e20)
        w = np.where(has_w, oracle.w_tests(null)[:m], np.nan)
        assert_whole(tested.snoop(model, y).w, w, precision)
        assert len(tested.uncorrelated_residuals(model, y)) == rank(np.hstack([A, B])) - n


@each_engine(["general"])
def test_data_that_no_hypothesis_explains(noise, precision):
    model = gqrref.Model(np.ones((5, 1)), std=[0, 0, 1, 1, 1])
    y, tested = [1, 2, 1, 1, 1], engine(noise, precision)
    with pytest.raises(gqrref.InconsistentError, match="row 0, row 1"):
        tested.glr(model, y, [0, 0, 1, 0, 0])
    explained = tested.glr(model, y, [0, 1, 0, 0, 0])
    assert (explained.statistic, explained.dof, explained.verdict) == (np.inf, 0, "rejected")
    assert_close([*explained.x_alt, *explained.bias], [1, 1], precision)
    assert tested.snoop(model, y).statistic == np.inf
    decision = tested.dia(model, y)
    assert (decision.verdict, decision.excluded) == ("adapted", (1,))


@each_engine(["general"])
@given(seed=seeds, k=st.integers(1, 11))
def test_a_semidefinite_covariance_equals_its_factor(noise, precision, seed, k):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((12, 3)), np.linalg.qr(rng.standard_normal((12, k)))[0]
    y = A @ rng.standard_normal(3) + B @ rng.standard_normal(k)
    expected = gqrref.snoop(gqrref.Model(A, cov_factor=B), y)
    result = engine(noise, precision).snoop(gqrref.Model(A, cov=B @ B.T), y)
    assert result.dof == expected.dof == min(k, 9)
    assert abs(result.statistic - expected.statistic) <= result.error_bound + expected.error_bound


@each_engine()
@given(seed=seeds, p=st.integers(1, 3))
def test_constraints_with_every_noise(noise, precision, seed, p):
    model, y, rng = example(seed, noise, n=4, constraints=p)
    C = rng.standard_normal((12, 2))
    result = engine(noise, precision, max_constraints=3).glr(model, y, C)
    A, B, C, y = stacked(model.A, model.factor(), C, model.E, model.d, y)
    null, alt = oracle.solve(A, B, y), oracle.solve(np.hstack([A, C]), B, y)
    assert abs(result.statistic - float(null.squares - alt.squares)) <= result.error_bound < np.inf
    assert_close(result.x, null.x, precision)


@each_engine()
@given(seed=seeds)
def test_redundant_constraints_work_and_contradictory_ones_are_named(noise, precision, seed):
    model, y, rng = example(seed, noise, n=4, constraints=2)
    mix, tested = rng.uniform(0.5, 2, 2), engine(noise, precision, max_constraints=3)

    def with_third(offset):
        pair = np.vstack([model.E, mix @ model.E]), np.append(model.d, mix @ model.d + offset)
        return gqrref.Model(model.A, cov_factor=model.factor(), constraints=pair)

    expected, result = gqrref.snoop(model, y), tested.snoop(with_third(0), y)
    assert result.dof == expected.dof
    assert_close(result.x, expected.x, precision)
    together = tested.constraint_tests(with_third(0), y)
    assert together.dof == 2
    assert (
        abs(together.statistic - gqrref.constraint_tests(model, y).statistic)
        <= together.error_bound + gqrref.constraint_tests(model, y).error_bound
    )
    assert np.isnan(together.normalized).all()
    with pytest.raises(
        gqrref.InconsistentError, match=r"constraint 2 contradicts constraints 0, 1"
    ):
        tested.snoop(with_third(0.1), y)


@each_engine()
def test_a_datum_constraint_fixes_a_free_network_and_has_no_test(noise, precision):
    A = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    model = gqrref.Model(A, std=[1, 0.7, 1.3, 2], constraints=([1, 1, 1], [30]))
    y, tested = [1.0, 2.1, -3.0, 0.8], engine(noise, precision, max_constraints=3)
    result = tested.snoop(model, y)
    assert result.dof == 2
    assert_close(result.x.sum(), 30, precision)
    each = tested.constraint_tests(model, y)
    assert (each.dof, each.verdict, each.extreme, each.multipliers[0]) == (0, "untestable", None, 0)
    with pytest.raises(gqrref.RankError, match="column 2"):
        tested.snoop(gqrref.Model(A), y)


@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
def test_other_kernels_refuse_an_exact_observation(noise):
    with pytest.raises(gqrref.NoiseError, match=r'row 1.*noise = "general"'):
        engine(noise, "float32").snoop(gqrref.Model(np.ones((3, 1)), std=[1, 0, 1]), [1, 2, 3])


@pytest.mark.parametrize("precision", ["float32", "float64"])
@given(seed=seeds, k=st.integers(1, 10))
def test_the_cholesky_routines(precision, seed, k):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, (10, 1))
    B = np.linalg.qr(rng.standard_normal((10, k)))[0] * rng.uniform(1, 2, k)
    for noise in ("general", "triangular")[: 1 + (k == 10)]:
        found = engine(noise, precision).cholesky(units * (B @ B.T) * units.T) / units
        assert found.shape == (10, k)
        assert_close(found @ found.T, B @ B.T, precision, 100)


@pytest.mark.parametrize("noise", ["triangular", "general"])
@pytest.mark.parametrize(
    "V", [[[1, 2], [2, 1]], [[1, 0.5], [0.1, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 1]]]
)
def test_the_cholesky_routines_refuse_what_is_no_covariance(noise, V):
    with pytest.raises(gqrref.NoiseError):
        engine(noise, "float32").cholesky(V)
