"""Every engine against the oracle, as ratios to what rounding the inputs can do."""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, target
from hypothesis import strategies as st
from scipy import linalg

import families
import gqrref
import large_oracle
import measures
import oracle
import structured
import support
from measures import LARGEST_RATIO
from support import PRECISIONS, each_path, engine, engine_for, format_of, seeds

# The root of the sum over the rows of their squared relative changes, in roundoffs.
LARGEST_BACKWARD_ERROR = 20
LARGEST_NORMWISE_ERROR = 10
# The families that are also tried at the largest size, which costs the oracle seconds.
AT_THE_LIMITS = ("smoother", "splines", "peaks_with_heavy_rows")


def solved_or_refused(measure, p, precision):
    """Only float32 may refuse a problem, and only when rounding can make [A C] singular."""
    try:
        return measure()
    except gqrref.RankError:
        X = np.hstack([p.A / p.units, p.C])
        assert precision == "float32"
        for sizes in (oracle.rows(p.B), oracle.rows(X)):
            scaled = X / sizes[:, None]
            assert np.linalg.cond(scaled / np.linalg.norm(scaled, axis=0)) > 1e5
        return None


def assert_accurate(tested, truth, label=None):
    """Every output, and the error bound. Returns the largest ratio over its limit."""
    p, limit = truth.p, measures.largest_design_ratio(truth.p.m)
    ratios, design = truth.accuracy_ratios(tested), truth.design_ratios(tested)
    assert max(ratios.values()) <= LARGEST_RATIO, (label, ratios)
    assert max(design.values()) <= limit, (label, design)
    y, C = p.y[: p.m], p.C[: p.m]
    results = {"glr": tested.glr(truth.model, y, C), "overall": tested.snoop(truth.model, y)}
    for key, result in results.items():
        assert abs(result.statistic - truth.tests[key][0]) <= result.error_bound, (label, key)
    return max(max(ratios.values()) / LARGEST_RATIO, max(design.values()) / limit)


def truth_of(source, family, seed, sizes, noise, precision):
    p = source.draw(family, seed, *sizes, correlated=noise != "diagonal")
    return measures.Truth(p.rounded(format_of(precision)), format_of(precision))


def every_path_on(source, family, seed, sizes, correlated, precision):
    """One solution of the oracle serves every engine that computes in one format."""
    noises = support.NOISES[1:] if correlated else support.NOISES[:1]
    truth = truth_of(source, family, seed, sizes, noises[0], precision)
    precisions = [precision] if precision == "float32" else [precision, "reference"]
    for path in support.paths(noises, precisions):
        if path[:2] != ("general", "reference"):
            assert_accurate(engine_for(truth.model, *path), truth, path)


small_truth = cache(truth_of)


@each_path()
def test_accuracy_on_every_family(noise, precision, shortcut):
    kind = "diagonal" if noise == "diagonal" else "triangular"
    cases = [(families, family, (10, 4, 1)) for family in families.families_for(noise)]
    cases += [(structured, family, (16, 6, 2)) for family in structured.FAMILIES]
    for source, family, sizes in cases:
        for seed in range(2):
            truth = small_truth(source, family, seed, sizes, kind, format_of(precision))
            assert_accurate(engine(noise, precision, shortcut), truth, (family, seed))


@support.each_engine()
@pytest.mark.parametrize("family", structured.CONSTRAINED)
def test_accuracy_with_constraints(noise, precision, family):
    kind = "diagonal" if noise == "diagonal" else "triangular"
    for seed in range(8):
        truth = small_truth(
            structured, family, seed, (14, 3 + seed % 4, 2), kind, format_of(precision)
        )
        assert_accurate(engine_for(truth.model, noise, precision), truth, seed)


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("family", structured.FAMILIES)
def test_accuracy_on_long_and_on_wide_problems(family, correlated, precision):
    for sizes in ((100, 5, 1), (80, 36, 3)) if correlated else ((1024, 5, 1), (128, 60, 3)):
        every_path_on(structured, family, 0, sizes, correlated, precision)


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("family", "correlated"),
    [*((family, False) for family in (*AT_THE_LIMITS, "levelling_line")), ("quadrature", True)],
)
def test_accuracy_at_the_limits_of_size(family, correlated, precision):
    rows = support.MOST_ROWS["triangular" if correlated else "diagonal"]
    every_path_on(structured, family, 1, (rows, 128, 2), correlated, precision)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("family", ["two_heavy_rows", "fault_near_range", "row_units"])
def test_the_two_oracles_agree(family, correlated):
    p = families.draw(family, 0, q=2, correlated=correlated)
    truth = measures.Truth(p, "float64")
    other = measures.Truth(p, "float64")
    other.null, other.alt = large_oracle.solve(p.A, p.C, p.B, p.y, inverse=True)
    theirs = other.tests | other.design
    for key, (exact, kappa) in (truth.tests | truth.design).items():
        limit = 1 if key in truth.tests else 3
        assert measures.ratio(theirs[key][0], exact, kappa, truth.u) <= limit, key
        np.testing.assert_allclose(theirs[key][1], kappa, rtol=0.01, err_msg=key)


@each_path()
@given(data=st.data())
def test_accuracy_on_drawn_problems(noise, precision, shortcut, data):
    p = data.draw(measures.problems(noise)).rounded(format_of(precision))
    tested, truth = engine(noise, precision, shortcut), measures.Truth(p, format_of(precision))
    target(solved_or_refused(lambda: assert_accurate(tested, truth), p, precision) or 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
@given(data=st.data())
def test_accuracy_at_the_edge_of_the_certificate(noise, precision, data):
    p = data.draw(measures.problems_near_the_certificate(noise)).rounded(precision)
    truth = measures.Truth(p, precision)
    target(assert_accurate(engine_for(truth.model, noise, precision), truth))


@pytest.mark.parametrize("precision", PRECISIONS)
def test_light_rows_among_many_heavy_ones_that_they_are_correlated_with(precision):
    for seed in range(30):
        p = families.draw("many_heavy_rows", seed).rounded(precision)
        ratios = measures.accuracy_ratios(engine("triangular", precision), p, precision)
        assert max(ratios.values()) <= LARGEST_RATIO, (seed, ratios)


@each_path(["triangular", "general"])
def test_the_redundancy_of_a_heavy_row_that_is_correlated(noise, precision, shortcut):
    p = families.draw("two_heavy_rows", 1_241_838, 14, 3, 2, True, 1.0)
    truth = measures.Truth(p.rounded(format_of(precision)), format_of(precision))
    assert truth.design_ratios(engine(noise, precision, shortcut))["redundancy"] <= LARGEST_RATIO


def test_problems_are_at_the_edge_that_they_aim_for():
    p = structured.near_the_certificate(0, 24, 5, 0, 68, 1 / 16, 8, 0.9)
    Z, z = np.linalg.solve(p.B, p.A), np.linalg.solve(p.B, p.y)
    fitted = Z @ np.linalg.lstsq(Z, z)[0]
    signal = np.linalg.norm(fitted) / np.linalg.norm(z - fitted)
    found = structured.inflation(Z), structured.least_redundancy(Z), signal
    assert found == pytest.approx((68, 1 / 16, 8), rel=0.01)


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
    ratios = solved_or_refused(lambda: measures.accuracy_ratios(mixed, p, precision), p, precision)
    if ratios:
        assert max(ratios["overall"], ratios["w"], ratios["x"]) <= LARGEST_RATIO, ratios


@each_path(precisions=PRECISIONS)
@given(data=st.data())
def test_kernels_agree_with_the_reference_within_their_bounds(noise, precision, shortcut, data):
    p, tested = data.draw(measures.problems(noise)), engine(noise, precision, shortcut)
    if ours := solved_or_refused(lambda: tested.glr(p.model(), p.y, p.C), p, precision):
        theirs = gqrref.glr(p.model(), p.y, p.C)
        assert abs(ours.statistic - theirs.statistic) <= ours.error_bound + theirs.error_bound
        assert ours.dof == theirs.dof
        assert ours.rejected == theirs.rejected or ours.uncertain


@support.each_kernel()
@given(data=st.data())
def test_the_backward_error_of_the_gqr_row_by_row(noise, precision, data):
    p = data.draw(measures.problems(noise)).rounded(precision)
    tested = engine(noise, precision, shortcut=False)
    if result := solved_or_refused(lambda: tested.snoop(p.model(), p.y), p, precision):
        error = measures.backward_error(p, result.x, result.statistic, precision)
        assert error <= LARGEST_BACKWARD_ERROR


@support.each_engine()
@given(data=st.data())
def test_the_normwise_backward_errors_of_section_5(noise, precision, data):
    p = data.draw(measures.problems(noise)).rounded(format_of(precision))
    tested = engine(noise, precision, shortcut=False)
    if result := solved_or_refused(lambda: tested.glr(p.model(), p.y, p.C), p, precision):
        errors = measures.normwise_backward_errors(p, result, format_of(precision))
        assert max(errors) <= LARGEST_NORMWISE_ERROR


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


def test_the_textbook_formula_fails_the_normwise_backward_error():
    def error(p, null, alternative):
        x_alt, bias = np.split(alternative[0], [4])
        result = SimpleNamespace(
            x=null[0], statistic=null[1] - alternative[1], x_alt=x_alt, bias=bias
        )
        return max(measures.normwise_backward_errors(p, result, "float32"))

    cases = solved_by_the_textbook("fault_near_range")
    assert any(error(*case) > 10 * LARGEST_NORMWISE_ERROR for case in cases)


@each_path()
@given(data=st.data(), seed=seeds)
def test_the_error_bound_holds(noise, precision, shortcut, data, seed):
    p, tested = data.draw(measures.problems(noise)), engine(noise, precision, shortcut)
    exact = measures.Unrounded(p, seed)
    if usage := solved_or_refused(
        lambda: exact.bound_usage(tested, format_of(precision)), p, precision
    ):
        target(max(used for used, _ in usage))
        assert all(used <= 1 for used, _ in usage)


@cache
def unrounded(source, family, sizes, correlated):
    return measures.Unrounded(source.draw(family, 3, *sizes, correlated=correlated), 0)


@each_path()
@pytest.mark.parametrize("large", [False, True])
def test_the_error_bound_is_not_slack(noise, precision, shortcut, large):
    source, sizes = (structured, (64, 24)) if large else (families, (10, 4))
    usage = []
    for family in structured.FAMILIES if large else families.families_for(noise):
        exact = unrounded(source, family, sizes, noise != "diagonal")
        tested = engine_for(exact.model, noise, precision, shortcut)
        usage += exact.bound_usage(tested, format_of(precision))
    used, slack = np.transpose(usage)
    assert used.max() <= 1
    assert np.median(slack) <= 30


@each_path()
@given(seed=seeds)
def test_the_error_bound_holds_where_the_statistic_is_zero(noise, precision, shortcut, seed):
    p = families.draw("large_y", seed, correlated=noise != "diagonal")
    A = np.round(p.A * 2**20)
    y = A @ np.round(np.random.default_rng(seed).uniform(-99, 99, 4))  # exact in float64
    model, tested = gqrref.Model(A, cov_factor=p.B * 2**20), engine(noise, precision, shortcut)
    for result in (tested.snoop(model, y), tested.glr(model, y, p.C)):
        assert result.statistic <= result.error_bound
        assert result.error_bound < (1e-3 if precision == "float32" else 1e-3 * 2.0**-58)


@pytest.mark.parametrize("precision", ["reference", "float64"])
@given(seed=seeds)
def test_the_error_bound_covers_the_rounding_of_a_covariance_matrix(precision, seed):
    p = families.draw("graded_noise", seed)
    V = p.B @ p.B.T
    root = np.array(oracle.mpmath.cholesky(oracle.mpmath.matrix(((V + V.T) / 2).tolist())).tolist())
    result = engine("triangular", precision).snoop(gqrref.Model(p.A, cov=V), p.y)
    assert (
        abs(result.statistic - float(oracle.solve(p.A, root, p.y, oracle.mpmath.mpf).squares))
        <= result.error_bound
    )


@each_path()
def test_a_statistic_at_its_threshold_is_uncertain(noise, precision, shortcut):
    model, y, _ = support.example(0, noise)
    first = gqrref.snoop(model, y)
    for factor, uncertain in ((1.0, True), (1.01, False)):
        scaled = y * factor * np.sqrt(first.critical_value / first.statistic)
        assert engine(noise, precision, shortcut).snoop(model, scaled).uncertain is uncertain


def test_without_the_bound_there_is_none():
    p = families.draw("well_conditioned", 0, correlated=False)
    result = support.kernel(measurements=10, parameters=4, error_bound=False).snoop(p.model(), p.y)
    assert np.isnan(result.error_bound)
    assert not result.uncertain
