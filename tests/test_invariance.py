"""Changes of the model that must not change the tests."""

from hypothesis import given
from hypothesis import strategies as st

import gqrref
from support import assert_close, each_engine, each_path, engine, example, roundoff, seeds


def both_tests(tested, A, B, C, y):
    model = gqrref.Model(A, cov_factor=B)
    return tested.glr(model, y, C), tested.snoop(model, y)


def assert_same(before, after, precision):
    for a, b in zip(before, after, strict=True):
        assert abs(a.statistic - b.statistic) <= a.error_bound + b.error_bound
        assert b.error_bound < 3e4 * roundoff(precision) * max(b.statistic, 1)
        assert (a.dof, a.verdict) == (b.dof, b.verdict) or a.uncertain or b.uncertain


def start(seed, noise):
    model, y, rng = example(seed, noise)
    return model.A, model.factor(), rng.standard_normal((12, 2)), y, rng


@each_engine()
@given(seed=seeds)
def test_row_order(noise, precision, seed):
    A, B, C, y, rng = start(seed, noise)
    order, tested = rng.permutation(12), engine(noise, precision)
    before = both_tests(tested, A, B, C, y)
    after = both_tests(
        tested,
        A[order],
        B[order][:, order if noise == "diagonal" else slice(None)],
        C[order],
        y[order],
    )
    assert_same(before, after, precision)
    assert_close(after[1].w, before[1].w[order], precision)


@each_path()
@given(seed=seeds, decades=st.floats(0, 12))
def test_units_of_rows_and_columns(noise, precision, shortcut, seed, decades):
    A, B, C, y, rng = start(seed, noise)
    rows, columns, faults = (10 ** rng.uniform(-decades, decades, size) for size in ((12, 1), 3, 2))
    tested = engine(noise, precision, shortcut)
    before = both_tests(tested, A, B, C, y)
    after = both_tests(tested, rows * A * columns, rows * B, rows * C * faults, rows[:, 0] * y)
    assert_same(before, after, precision)
    assert_close(after[0].x * columns, before[0].x, precision)
    assert_close(after[0].bias * faults, before[0].bias, precision, least_size=1.0)
    assert_close(after[1].w, before[1].w, precision)


@each_engine()
@given(seed=seeds)
def test_adding_a_solution_to_the_data(noise, precision, seed):
    A, B, C, y, rng = start(seed, noise)
    shift, tested = 3 * rng.standard_normal(3), engine(noise, precision)
    before, after = both_tests(tested, A, B, C, y), both_tests(tested, A, B, C, y + A @ shift)
    assert_same(before, after, precision)
    assert_close(after[1].x, before[1].x + shift, precision)


@each_engine()
def test_a_known_variance_factor_scales_the_noise(noise, precision):
    model, y, _ = example(1, noise, sigma0=3.0)
    scaled = gqrref.Model(model.A, cov_factor=3 * model.factor())
    ours, plain = engine(noise, precision).snoop(model, y), gqrref.snoop(scaled, y)
    assert_close(ours.statistic, plain.statistic, precision)
    assert_close(ours.variance_factor, 9 * plain.variance_factor, precision)
