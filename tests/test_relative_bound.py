"""A covariance or a reliability that is over 1% off says so, and a benign one does not."""

from dataclasses import replace
from functools import cache

import numpy as np

import families
import gqrref
import oracle
import structured
import support
from measures import LAMBDA0
from support import each_path, engine, engine_for

# A family's full strength is at the edge of float32, and this many times it at that of float64.
STRETCH = {"float32": 1.0, "float64": 2.3}


def exact_lengths(p):
    """The standard deviations of x, of x_alt and of the bias, and the detectable biases."""
    A, (rows, n) = p.A / p.units, p.A.shape
    null, alt = (
        np.sqrt(np.abs(np.diag(oracle.solve(X, p.B, p.y, inverse=True).inverse)))
        for X in (A, np.hstack([A, p.C]))
    )
    with np.errstate(divide="ignore"):
        mdb = np.sqrt(LAMBDA0) / null[: p.m]
    return null[rows:] / p.units, alt[rows : rows + n] / p.units, alt[rows + n :], mdb


def share_off(computed, exact):
    """The oracle's own rounding stands for a length of zero or of infinity, which has no share."""
    proper = (exact > 1e-30) & (exact < 1e30)
    return np.abs(computed[proper] / exact[proper] - 1).max(initial=0.0)


def results_and_errors(tested, p, exact, model=None):
    """Each result that is not refused, with the largest share by which it is off."""
    model, C, (std, std_alt, std_bias, mdb) = model or p.model(), p.C[: p.m], exact
    for function, faults, pairs in (
        (tested.covariance, None, lambda r: [(r.std, std)]),
        (tested.covariance, C, lambda r: [(r.std, std_alt), (r.bias.std, std_bias)]),
        (tested.reliability, None, lambda r: [(r.mdb, mdb), (r.covariance.std, std)]),
        (
            tested.reliability,
            C[:, :1],
            lambda r: [(abs(r.mdb_axes[0]), np.sqrt(LAMBDA0) * std_bias)] * (C.shape[1] == 1),
        ),
    ):
        try:
            result = function(model, faults)
        except gqrref.RankError:
            continue
        yield result, max((share_off(*pair) for pair in pairs(result)), default=0.0)


def assert_bounded(outcomes, label=None):
    """Returns how many are over 1% off."""
    off = 0
    for result, error in outcomes:
        assert error <= result.error_bound, label
        assert result.uncertain == (result.error_bound > 0.01), label
        off += error > 0.01
    return off


@cache
def drawn(family, seed, correlated, hard):
    """The inputs are not rounded to float32, since the bound is to cover that."""
    source = families if family in families.FAMILIES else structured
    p = source.draw(family, seed, 10, 3 + seed % 2, 1 + seed % 2, correlated, hard)
    return p, exact_lengths(p)


@each_path()
def test_the_bound_holds_on_every_family(noise, precision, shortcut):
    stretch, off = STRETCH[support.format_of(precision)], 0
    cases = [(name, hard) for name in families.families_for(noise) for hard in (0.6, 1.3)]
    cases += [(name, 1.0) for name in structured.FAMILIES | structured.CONSTRAINED]
    cases += [("ill_conditioned_design", hard) for hard in np.arange(1.4, 1.7, 0.05)]
    cases += [("fault_near_range", hard) for hard in np.arange(1.2, 1.6, 0.05)]
    for seed, (family, hard) in enumerate(cases):
        stretched = family in families.FAMILIES and family not in families.CORRELATED_ONLY
        p, exact = drawn(family, seed, noise != "diagonal", hard * (stretch if stretched else 1))
        tested = engine_for(p.model(), noise, precision, shortcut)
        off += assert_bounded(results_and_errors(tested, p, exact), (family, hard))
    assert off > 0, "no problem was hard enough"


@each_path()
def test_benign_problems_are_not_uncertain(noise, precision, shortcut):
    """Nor are those that are only heavily weighted, oddly scaled or constrained."""
    names = ["well_conditioned", "row_units", "column_units", "satellites", "levelling"]
    names += ["many_heavy_rows", "sparse_heavy_rows", *structured.FAMILIES, *structured.CONSTRAINED]
    for seed, family in enumerate(names):
        p, exact = drawn(family, seed, noise != "diagonal", 0.6)
        tested = engine_for(p.model(), noise, precision, shortcut)
        outcomes = list(results_and_errors(tested, p, exact))
        assert len(outcomes) == 4
        for result, _ in outcomes:
            assert not result.uncertain, family
            assert "heavy" in family or result.error_bound < 1e4 * support.roundoff(precision), (
                family
            )


@each_path()
def test_a_quadratic_far_from_its_origin(noise, precision, shortcut):
    A = np.vander(np.linspace(100, 101, 12), 3)
    p = families.Problem(A, np.eye(12), np.eye(12)[:, :1], np.zeros(12))
    outcomes = list(results_and_errors(engine(noise, precision, shortcut), p, exact_lengths(p)))
    assert_bounded(outcomes)
    assert [result.uncertain for result, _ in outcomes] == [precision == "float32"] * 4


@each_path()
def test_what_heavy_rows_determine_and_no_residual_sees(noise, precision, shortcut):
    """Two heavy rows fix the first parameter; they are nearly alike, or one drags in the others."""
    tested, off = engine(noise, precision, shortcut), 0
    for small in support.roundoff(precision) * np.array([3, 10, 30, 100, 1e4]):
        for heavy in ([[0.9, 0, 0], [1.1, 0.7, 1.3]], [[0.9, 0.7, 0], [0.9, 0.7 + small, 0]]):
            A = np.vstack([heavy, np.cos(np.arange(6)[:, None] * [0, 1, 2])])
            B = np.diag([small**1.5] * 2 + [1] * 6)
            p = families.Problem(A, B, np.eye(8)[:, 7:], np.zeros(8))
            off += assert_bounded(results_and_errors(tested, p, exact_lengths(p)), small)
    assert off > 0, "no problem was hard enough"


@support.each_engine(["triangular", "general"])
def test_the_bound_covers_the_rounding_of_a_covariance_matrix(noise, precision):
    """V has one faint direction. It lies in the range of A, where the residuals do not see it."""
    off = 0
    for seed, faint in enumerate(np.logspace(-4, -5.5, 6)):
        rng = np.random.default_rng(seed)
        turn = np.linalg.qr(rng.standard_normal((5, 5)))[0]
        B = turn * np.sqrt([faint, 1, 1, 1, 1])
        p = families.Problem(turn[:, :1], B, turn[:, 1:2], np.zeros(5))
        model = gqrref.Model(p.A, cov=(B @ B.T).astype(np.float32))
        outcomes = list(results_and_errors(engine(noise, precision), p, exact_lengths(p), model))
        assert_bounded(outcomes, faint)
        off = max(off, *(error for _, error in outcomes))
    assert off > 1000 * oracle.ROUNDOFF["float32"]


@support.each_engine(["diagonal"])
def test_the_parts_of_a_result_share_its_bound(noise, precision):
    model, y, _ = support.example(0, noise)
    spread, reliable = (
        getattr(engine(noise, precision), name)(model, y) for name in ("covariance", "reliability")
    )
    assert spread.bias.error_bound == spread.error_bound > 0
    assert reliable.covariance.error_bound == reliable.error_bound > 0


def test_without_the_bound_there_is_none():
    p = families.draw("ill_conditioned_design", 0, correlated=False, hard=1.4)
    assert support.kernel().covariance(p.model()).uncertain
    kernel = support.kernel(measurements=10, parameters=4, error_bound=False)
    for result in (kernel.covariance(p.model()), kernel.reliability(p.model())):
        assert np.isnan(result.error_bound)
        assert not result.uncertain


def test_results_that_a_program_makes_itself():
    spread = gqrref.Covariance(np.eye(1), np.eye(1), 1.0)
    made = gqrref.Reliability(*np.ones((3, 2)), np.ones((2, 1)), spread, None)
    assert np.isnan([spread.error_bound, made.error_bound, *made.overall_mdb[[0, 1]]]).all()
    assert not (spread.uncertain or made.uncertain)
    assert replace(made, overall_mdb=np.ones(2)).overall_mdb.tolist() == [1, 1]
