"""Detection, identification and adaptation."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gqrref
import support
from support import assert_close, each_engine, each_kernel, each_path, engine, example, seeds


def without(model, y, rows):
    keep = np.setdiff1d(np.arange(model.m), rows)
    reduced = gqrref.Model(
        model.A[keep], cov_factor=model.factor()[keep], constraints=(model.E, model.d)
    )
    return gqrref.snoop(reduced, y[keep])


@each_path()
@pytest.mark.parametrize("size", [100, 1e15])
@given(seed=seeds, count=st.integers(1, 2), constraints=st.integers(0, 1))
def test_exclusion_equals_solving_without_those_rows(
    noise, precision, shortcut, size, seed, count, constraints
):
    model, y, rng = example(seed, noise, m=20, constraints=constraints)
    rows = rng.choice(20, count, replace=False)
    assume(without(model, y, rows).p_value > 0.002)
    y[rows] += size / 4.0 ** np.arange(count)
    result = support.engine_for(model, noise, precision, shortcut).dia(model, y)
    if count == 1:  # two faults can together make a sound row look worst
        assert (result.verdict, result.excluded) == ("adapted", tuple(rows)) or result.ambiguous
    assume(set(rows) <= set(result.excluded))
    expected = without(model, y, result.excluded)
    assert [step.identified for step in result.steps] == [*result.excluded, None]
    assert result.steps[-1].dof == expected.dof
    assert (
        abs(result.steps[-1].statistic - expected.statistic)
        <= result.steps[-1].error_bound + expected.error_bound
    )
    assert_close(result.x, expected.x, precision)


@each_kernel()
@given(seed=seeds, m=st.integers(4, 12), count=st.integers(0, 4))
def test_kernels_decide_as_the_reference_does(noise, precision, seed, m, count):
    model, y, rng = example(seed, noise, m=m)
    y[rng.choice(m, count, replace=False)] += rng.uniform(-40, 40, count)
    ours, theirs = engine(noise, precision).dia(model, y), gqrref.dia(model, y)
    if not (ours.uncertain or theirs.uncertain):
        assert (ours.verdict, ours.excluded, ours.ambiguous) == (
            theirs.verdict,
            theirs.excluded,
            theirs.ambiguous,
        )
        assert_close(ours.x, theirs.x, precision, 1000)
        assert_close(ours.w, theirs.w, precision, least_size=abs(y).max())


@each_engine()
def test_verdicts_with_little_redundancy(noise, precision):
    tested = engine(noise, precision)
    none = tested.dia(gqrref.Model(np.eye(2)), [1, 2])
    assert (none.verdict, none.x.tolist()) == ("untestable", [1, 2])
    one = tested.dia(gqrref.Model(np.ones((2, 1))), [0, 100])
    assert (one.verdict, one.excluded) == ("rejected", ())
    assert (
        tested.dia(gqrref.Model(np.ones((3, 1)), sigma0=None), [0, 1, 100]).verdict == "untestable"
    )


def two_constellations(noise, second):
    model, y, _ = example(4, noise, m=14)
    A = np.column_stack([model.A, np.arange(14) < second])
    return gqrref.Model(A, cov_factor=model.factor()), y


@each_engine()
def test_a_lone_satellite_is_never_excluded(noise, precision):
    model, y = two_constellations(noise, 1)
    y[0] += 1000
    y[5] += 50
    result = engine(noise, precision).dia(model, y)
    assert (result.excluded, result.ambiguous) == ((5,), False)
    assert np.isnan(result.w[0])


@each_engine()
@pytest.mark.parametrize("size", [50, 1e5])
def test_the_only_two_satellites_of_a_constellation_are_ambiguous(noise, precision, size):
    model, y = two_constellations(noise, 2)
    y[1] += size
    result = engine(noise, precision).dia(model, y)
    assert result.ambiguous
    assert result.excluded in ((0,), (1,))


@pytest.mark.parametrize("noise", support.NOISES)
@pytest.mark.parametrize("gross", [0, 1])
def test_rounding_gives_no_row_a_false_lead(noise, gross):
    """Row 3 has a huge sigma, so the others look almost alike. Row 5 has little redundancy.

    That is so at the first exclusion, or after that of a gross fault in row 0.
    """
    kernel = engine(noise, "float32", functions=("dia",), search="greedy")
    rng, m, sure = np.random.default_rng(0), 6 + gross, 0
    for _ in range(60):
        A = rng.standard_normal((m, 4))
        A[:, 0] *= np.where(np.isin(range(m), [3, 5]), 1, 0.003)
        A = support.rounded(A @ np.linalg.qr(rng.standard_normal((4, 4)))[0])
        std = support.rounded(rng.uniform(0.5, 2, m) * np.where(np.arange(m) == 3, 1e5, 1))
        Y = rng.standard_normal((50, m))
        Y[range(50), rng.integers(gross, m, 50)] += 10 ** rng.uniform(1, 4, 50)
        Y[:, :gross] += 1e7
        Y = support.rounded(Y * std)
        batch = kernel.dia_batch(A, Y, std=std)
        basis = np.linalg.svd((A / std[:, None])[gross:])[0][:, 4:]
        w = np.abs((Y / std)[:, gross:] @ basis @ basis.T) / np.linalg.norm(basis, axis=1)
        named = (batch.verdict == "adapted") & ~batch.ambiguous & ~batch.uncertain
        named &= (batch.excluded[:, gross] >= 0) & (batch.excluded[:, :gross] == 0).all(axis=1)
        assert (batch.excluded[named, gross] == gross + w[named].argmax(axis=1)).all()
        sure += named.sum()
    assert sure > 100


@each_engine(["diagonal"])
def test_two_equal_faults_are_not_ambiguous(noise, precision):
    result = engine(noise, precision).dia(gqrref.Model(np.ones((12, 1))), [50, 50] + [0] * 10)
    assert (sorted(result.excluded), result.ambiguous) == ([0, 1], False)


@each_engine()
def test_alternatives_of_any_dimension(noise, precision):
    model, y = two_constellations(noise, 3)
    rows, tested = np.eye(14), engine(noise, precision)
    alternatives = [rows[:, :3], rows[:, 5], rows[:, 5:7], np.linspace(-1, 1, 14)]
    for fault, chosen, excluded in (
        (40 * rows[5], 1, (5,)),
        (40 * rows[5] - 30 * rows[6], 2, (5, 6)),
        (60 * alternatives[3], 3, ()),
        (50 * rows[0] - 80 * rows[1] + 5 * rows[2], 0, (0, 1, 2)),
    ):
        result = tested.dia(model, y + fault, alternatives)
        assert (result.verdict, result.steps[0].identified, result.excluded) == (
            "adapted",
            chosen,
            excluded,
        )
    assert_close(result.x, without(model, y, [0, 1, 2]).x, precision)
    assert np.isnan(result.x[3])


@each_kernel(["diagonal"])
@given(seed=seeds, size=st.floats(5, 3000))
def test_p_values_compare_alike_in_c(noise, precision, seed, size):
    model, y, rng = example(seed, noise, m=16)
    y[0] += size
    y[1] += rng.uniform(0, 8)
    alternatives = [np.eye(16)[:, :q] for q in (1, 2, 4)]
    results = [gqrref.glr(model, y, C) for C in alternatives]
    scores = sorted(-2 * gqrref.distributions.log_p_value(r.statistic, r.dof) for r in results)
    ours = engine(noise, precision).dia(model, y, alternatives)
    assume(scores[-1] - scores[-2] > 0.1 and not ours.uncertain)
    assert ours.steps[0].identified == gqrref.dia(model, y, alternatives).steps[0].identified


@each_engine(["diagonal"])
def test_the_limit_on_exclusions(noise, precision):
    result = engine(noise, precision).dia(
        gqrref.Model(np.ones((20, 1)), std=0.01), np.arange(20.0) ** 2
    )
    assert (result.verdict, len(result.excluded)) == ("rejected", 3)
    assert result.variance_factor > 100


def test_the_b_method():
    model, y, _ = example(0, "diagonal", m=23)
    expected = gqrref.critical_value(0.1060987, 20)
    for result in (
        gqrref.dia(model, y, b_method=True),
        support.kernel(b_method=True, functions=("dia",)).dia(model, y),
    ):
        assert result.steps[0].critical_value == pytest.approx(expected, rel=1e-6)


def test_unreduced_data_make_float32_uncertain():
    model, y, _ = example(0, "diagonal")
    assert support.kernel().dia(model, y + model.A @ [2e7, 2e7, 2e7]).uncertain
    assert not support.kernel().dia(model, y).uncertain
