"""Every engine against the oracle, as ratios to what rounding the inputs can do."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, target
from hypothesis import strategies as st
from scipy import linalg

import families
import gqrref
import measures
import oracle
import support
from support import each_engine, each_kernel, engine, format_of, seeds

LARGEST_RATIO = 10
# The root of the sum over the rows of their squared relative changes, in roundoffs.
LARGEST_BACKWARD_ERROR = 20


def solved_or_refused(measure, p):
    """float32 may refuse a problem only when rounding its inputs can make [A C] singular."""
    try:
        return measure()
    except gqrref.RankError:
        X = np.hstack([p.A, p.C]) / np.linalg.norm(p.B, axis=1, keepdims=True)
        assert np.linalg.cond(X / np.linalg.norm(X, axis=0)) > 1e5
        return None


@each_engine()
def test_accuracy_ratio_on_every_family(noise, precision):
    for family in families.families_for(noise):
        for seed in range(2):
            p = families.draw(family, seed, correlated=noise != "diagonal").rounded(
                format_of(precision)
            )
            ratios = measures.accuracy_ratios(engine(noise, precision), p, format_of(precision))
            assert max(ratios.values()) <= LARGEST_RATIO, (family, seed, ratios)


@each_engine()
@given(data=st.data())
def test_accuracy_ratio_on_drawn_problems(noise, precision, data):
    p = data.draw(measures.problems(noise)).rounded(format_of(precision))
    ratios = solved_or_refused(
        lambda: measures.accuracy_ratios(engine(noise, precision), p, format_of(precision)), p
    )
    if ratios:
        target(max(ratios.values()))
        assert max(ratios.values()) <= LARGEST_RATIO, ratios


@pytest.mark.parametrize(
    ("noise", "keys"),
    [
        ("diagonal", {"measurements": 10, "parameters": 4, "error_bound": False}),
        ("triangular", {"measurements": 10, "parameters": 4, "error_bound": False}),
        ("diagonal", {"optimize": "size", "fma": False}),
        ("triangular", {"optimize": "size", "fma": False}),
        ("diagonal", {"max_constraints": 3}),
        ("triangular", {"max_constraints": 3}),
    ],
)
def test_accuracy_ratio_with_other_options(noise, keys):
    for family in families.families_for(noise):
        p = families.draw(family, 5, correlated=noise != "diagonal").rounded("float32")
        ratios = measures.accuracy_ratios(support.kernel(noise, **keys), p, "float32")
        assert max(ratios.values()) <= LARGEST_RATIO, (family, ratios)


@pytest.mark.parametrize("precision", support.PRECISIONS)
@given(p=measures.problems("diagonal"))
def test_accuracy_ratio_of_the_smallest_kernel(precision, p):
    p = p.rounded(precision)
    mixed = SimpleNamespace(snoop=support.smallest(precision).snoop, glr=gqrref.glr)
    if ratios := solved_or_refused(lambda: measures.accuracy_ratios(mixed, p, precision), p):
        assert max(ratios["overall"], ratios["w"], ratios["x"]) <= LARGEST_RATIO, ratios


@each_kernel()
@given(data=st.data())
def test_kernels_agree_with_the_reference_within_their_bounds(noise, precision, data):
    p = data.draw(measures.problems(noise))
    if ours := solved_or_refused(lambda: engine(noise, precision).glr(p.model(), p.y, p.C), p):
        theirs = gqrref.glr(p.model(), p.y, p.C)
        assert abs(ours.statistic - theirs.statistic) <= ours.error_bound + theirs.error_bound
        assert ours.dof == theirs.dof
        assert ours.rejected == theirs.rejected or ours.uncertain


@each_kernel()
@given(data=st.data())
def test_backward_error_of_section_5(noise, precision, data):
    p = data.draw(measures.problems(noise)).rounded(precision)
    if result := solved_or_refused(lambda: engine(noise, precision).snoop(p.model(), p.y), p):
        assert (
            measures.backward_error(p, result.x, result.statistic, precision)
            <= LARGEST_BACKWARD_ERROR
        )


def textbook(A, B, y):
    """The normal equations in float32: x and the weighted sum of squares."""
    A, B, y = (a.astype(np.float32) for a in (A, B, y))
    weighted = linalg.lu_solve(linalg.lu_factor(B @ B.T), np.column_stack([A, y]))
    x = linalg.lu_solve(linalg.lu_factor(A.T @ weighted[:, :-1]), A.T @ weighted[:, -1])
    return x, y @ weighted[:, -1] - (A.T @ weighted[:, -1]) @ x


def solved_by_the_textbook(family):
    """Problems on which the textbook formula gives no sign of trouble, with both its solutions."""
    for seed in range(20):
        p = families.draw(family, seed).rounded("float32")
        try:
            with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
                solutions = textbook(p.A, p.B, p.y), textbook(np.hstack([p.A, p.C]), p.B, p.y)
        except linalg.LinAlgWarning:
            continue
        yield p, *solutions


@pytest.mark.parametrize("family", ["graded_noise", "fault_near_range", "two_heavy_rows"])
def test_the_textbook_formula_fails_the_accuracy_ratio(family):
    def ratio(p, null, alternative):
        X = np.hstack([p.A, p.C])
        exact, kappa = oracle.against(
            p.A, p.B, p.y, p.C, oracle.solve(p.A, p.B, p.y), oracle.solve(X, p.B, p.y)
        )
        return abs(float(null[1] - alternative[1]) - exact) / (2.0**-24 * kappa)

    assert any(ratio(*case) > 10 * LARGEST_RATIO for case in solved_by_the_textbook(family))


def test_the_textbook_formula_fails_the_backward_error():
    assert any(
        measures.backward_error(p, *null, "float32") > 10 * LARGEST_BACKWARD_ERROR
        for p, null, _ in solved_by_the_textbook("graded_noise")
    )


@each_engine()
@given(data=st.data(), seed=seeds)
def test_the_error_bound_holds(noise, precision, data, seed):
    p = data.draw(measures.problems(noise))
    usage = solved_or_refused(
        lambda: measures.bound_usage(engine(noise, precision), p, format_of(precision), seed), p
    )
    if usage:
        target(max(used for used, _ in usage))
        assert all(used <= 1 for used, _ in usage)


@each_engine()
def test_the_error_bound_is_not_slack(noise, precision):
    slack = [
        ratio
        for family in families.families_for(noise)
        for p in [families.draw(family, 3, correlated=noise != "diagonal")]
        for _, ratio in measures.bound_usage(engine(noise, precision), p, format_of(precision), 0)
    ]
    assert np.median(slack) <= 30


@each_engine()
@given(seed=seeds)
def test_the_error_bound_holds_where_the_statistic_is_zero(noise, precision, seed):
    p = families.draw("large_y", seed, correlated=noise != "diagonal")
    A = np.round(p.A * 2**20)
    y = A @ np.round(np.random.default_rng(seed).uniform(-99, 99, 4))  # exact in float64
    model, tested = gqrref.Model(A, cov_factor=p.B * 2**20), engine(noise, precision)
    for result in (tested.snoop(model, y), tested.glr(model, y, p.C)):
        assert result.statistic <= result.error_bound < 1e-3


@pytest.mark.parametrize("precision", ["reference", "float64"])
@given(seed=seeds)
def test_the_error_bound_covers_the_rounding_of_a_covariance_matrix(precision, seed):
    p = families.draw("graded_noise", seed)
    V = p.B @ p.B.T
    root = np.array(oracle.mpmath.cholesky(oracle.mpmath.matrix(((V + V.T) / 2).tolist())).tolist())
    result = engine("triangular", precision).snoop(gqrref.Model(p.A, cov=V), p.y)
    assert abs(result.statistic - float(oracle.solve(p.A, root, p.y).squares)) <= result.error_bound


@each_engine()
def test_a_statistic_at_its_threshold_is_uncertain(noise, precision):
    model, y, _ = support.example(0, noise)
    first = gqrref.snoop(model, y)
    for factor, uncertain in ((1.0, True), (1.01, False)):
        scaled = y * factor * np.sqrt(first.critical_value / first.statistic)
        assert engine(noise, precision).snoop(model, scaled).uncertain is uncertain


def test_without_the_bound_there_is_none():
    p = families.draw("well_conditioned", 0, correlated=False)
    result = support.kernel(measurements=10, parameters=4, error_bound=False).snoop(p.model(), p.y)
    assert np.isnan(result.error_bound)
    assert not result.uncertain
