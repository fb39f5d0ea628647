"""A model with absent rows gives the results of the model with those rows deleted."""

from itertools import combinations

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import gqrref
import support
from support import assert_close, each_engine, each_kernel, each_path, engine, example, seeds

JUNK = (np.nan, np.inf, 1e300, 0.0, -1.0)


def with_and_without(seed, noise, m, count, constraints=0, form="cov_factor", **options):
    """A model with junk in its absent rows and its y; the same with them deleted; the rows kept."""
    model, y, rng = example(seed, noise, m=m, constraints=constraints, **options)
    absent = rng.permutation(m) < count
    keep, A, B = np.flatnonzero(~absent), model.A.copy(), model.factor().copy()
    common = {"constraints": (model.E, model.d), **options}
    given = {"cov_factor": B, "cov": B @ B.T, "std": np.diag(B).copy()}[form]
    kept = given[np.ix_(keep, keep)] if form == "cov" else given[keep]
    deleted, junk = gqrref.Model(A[keep], **{form: kept}, **common), rng.choice(JUNK)
    A[absent] = given[absent] = y[absent] = junk
    if form == "cov":
        given[:, absent] = junk
    return gqrref.Model(A, **{form: given}, absent=absent, **common), y, deleted, keep


def spread(values, keep, m, fill=np.nan):
    full = np.full((m, *values.shape[1:]), fill)
    full[keep] = values
    return full


def assert_same_test(ours, theirs):
    assert (ours.dof, ours.verdict) == (theirs.dof, theirs.verdict) or ours.uncertain
    assert abs(ours.statistic - theirs.statistic) <= ours.error_bound + theirs.error_bound


@pytest.mark.slow
@each_path()
@given(
    seed=seeds,
    m=st.integers(13, 24),
    count=st.integers(1, 5),
    constraints=st.integers(0, 1),
    from_covariance=st.booleans(),
)
def test_every_call(noise, precision, shortcut, seed, m, count, constraints, from_covariance):
    form = "cov" if from_covariance else "std" if noise == "diagonal" else "cov_factor"
    model, y, deleted, keep = with_and_without(seed, noise, m, count, constraints, form)
    if from_covariance:  # two factors of V round differently, which its condition would magnify
        B, own = model.factor()[keep], deleted.factor()
        assert_close(B @ B.T, own @ own.T, "float64", 20)
        deleted = gqrref.Model(deleted.A, cov_factor=B, constraints=(deleted.E, deleted.d))
    tested = support.engine_for(model, noise, precision, shortcut)
    C = np.random.default_rng(seed + 1).standard_normal((m, 2))
    C[model.absent] = np.nan

    def close(ours, theirs, **options):
        assert_close(ours, theirs, precision, 2000, **options)

    ours, theirs = tested.snoop(model, y), gqrref.snoop(deleted, y[keep])
    assert_same_test(ours, theirs)
    close(ours.x, theirs.x, least_size=1)
    close(ours.w, spread(theirs.w, keep, m))
    close(ours.residuals, spread(theirs.residuals, keep, m))

    ours, theirs = tested.glr(model, y, C), gqrref.glr(deleted, y[keep], C[keep])
    assert_same_test(ours, theirs)
    close(ours.bias, theirs.bias, least_size=1)

    ours, theirs = tested.reliability(model, C), gqrref.reliability(deleted, C[keep])
    for name in ("mdb", "overall_mdb", "bias_to_noise", "x_shift"):
        close(getattr(ours, name), spread(getattr(theirs, name), keep, m))
    close(ours.redundancy, spread(theirs.redundancy, keep, m, 0.0))
    close(ours.bias_to_noise_of(subset=[0]), spread(theirs.bias_to_noise_of(subset=[0]), keep, m))
    close(tested.covariance(model, C).matrix, gqrref.covariance(deleted, C[keep]).matrix)

    ours, theirs = tested.uncorrelated_residuals(model, y), gqrref.snoop(deleted, y[keep])
    assert len(ours) == theirs.dof
    close(ours @ ours, theirs.statistic, least_size=1)
    if constraints:
        ours, theirs = tested.constraint_tests(model, y), gqrref.constraint_tests(deleted, y[keep])
        assert_same_test(ours, theirs)
        close(ours.normalized, theirs.normalized, least_size=1)

    estimate = support.filtering(noise, precision).Sequential(model, y)
    again = gqrref.Model(model.A, cov_factor=model.factor(), absent=model.absent)
    assert estimate.add(again, y).dof == len(keep)
    close(estimate.x, gqrref.snoop(deleted, y[keep]).x, least_size=1)
    close(2 * estimate.covariance.matrix, gqrref.covariance(deleted).matrix)

    y[keep[[1, -1]]] += 60, -35
    ours, theirs = tested.dia(model, y), gqrref.dia(deleted, y[keep])
    if not (ours.uncertain or theirs.uncertain):
        assert (ours.verdict, ours.excluded) == (theirs.verdict, tuple(keep[list(theirs.excluded)]))
        assert [step.dof for step in ours.steps] == [step.dof for step in theirs.steps]
        close(ours.x, theirs.x, least_size=10)


@each_path()
@given(seed=seeds, count=st.integers(1, 3))
def test_without_gives_the_model_after_exclusion(noise, precision, shortcut, seed, count):
    model, y, rng = example(seed, noise, m=20)
    y[rng.choice(20, count, replace=False)] += 1e3 / 3.0 ** np.arange(count)
    tested = engine(noise, precision, shortcut)
    result = tested.dia(model, y)
    after = tested.snoop(model.without(result.excluded), y)
    assert_same_test(after, result.steps[-1])
    assert_close(after.x, result.x, precision, 2000, least_size=1)
    assert np.flatnonzero(np.isnan(after.residuals)).tolist() == sorted(result.excluded)
    assert not model.absent.any()


@each_engine()
def test_an_absent_row_takes_its_degree_of_freedom_along(noise, precision):
    """With a huge std in its place, 16 would be accepted against 20.5."""
    y = [0, 32**0.5, 0, 0, 0, 0]
    result = engine(noise, precision).snoop(gqrref.Model(np.ones((6, 1)), absent=range(2, 6)), y)
    assert (result.verdict, result.dof) == ("rejected", 1)
    assert (result.statistic, result.critical_value) == pytest.approx((16, 10.828), rel=1e-4)


@each_engine()
def test_with_few_rows_or_none_left(noise, precision):
    tested, y = engine(noise, precision), [1.0, 2.0, 3.0]
    model = gqrref.Model(
        [[1, 0], [1, 0], [1, 1]], cov_factor=example(0, noise, m=3, n=1)[0].factor()
    )
    assert np.isnan(tested.dia(model.without([2]), y).x).tolist() == [False, True]
    with pytest.raises(gqrref.UntestableError):
        tested.snoop(model.without([0]), y)
    with pytest.raises(gqrref.RankError):
        tested.dia(model.without([0, 1]), y)
    nothing = model.without([0, 1, 2])
    result = tested.dia(nothing, y)
    assert (result.verdict, np.isnan(result.x).all()) == ("untestable", True)
    estimate = support.filtering(noise, precision).Sequential(model, y)
    before = estimate.x
    assert estimate.add(nothing, y).verdict == "untestable"
    assert_close(estimate.x, before, precision, 2)


@each_engine()
def test_a_fault_in_absent_rows_only_is_no_hypothesis(noise, precision):
    model, y, _ = example(1, noise)
    rows, tested = np.eye(12), engine(noise, precision)
    y[4] += 50
    with pytest.raises(gqrref.RankError, match="of C"):
        tested.glr(model.without([3]), y, rows[3])
    result = tested.dia(model.without([3]), y, [rows[3], rows[3] + rows[4], rows[:, 5:7]])
    assert (result.steps[0].identified, result.excluded) == (1, (4,))


@each_engine()
def test_a_masked_entry_is_absent(noise, precision):
    model, y, _ = example(2, noise)
    tested, mask = engine(noise, precision), np.arange(12) == 7
    expected = tested.snoop(model.without(mask), y)
    B, masked = model.factor(), np.ma.array(y + 1e6 * mask, mask=mask)
    in_A = gqrref.Model(np.ma.array(model.A, mask=np.outer(mask, [0, 1, 0])), cov_factor=B)
    in_V = gqrref.Model(model.A, cov=np.ma.array(B @ B.T, mask=np.diag(mask)))
    for result in (tested.snoop(model, masked), tested.snoop(in_A, y), tested.snoop(in_V, y)):
        assert_close(result.w, expected.w, precision)
    assert tested.dia(model, masked).verdict == "accepted"
    assert tested.glr(model, masked, np.eye(12)[0]).statistic == pytest.approx(
        expected.w[0] ** 2, rel=1e-3
    )
    assert support.filtering(noise, precision).Sequential(model, y).add(model, masked).dof == 11
    with pytest.raises(gqrref.ModelError, match="C is masked in row 7"):
        tested.glr(model, y, masked)


@each_kernel()
@pytest.mark.parametrize("layout", ["alike", "one design", "sizes"])
@pytest.mark.parametrize("by", ["absent", "masked y", "masked A", "masked noise"])
def test_batches(noise, precision, layout, by):
    kernel, epochs, rng = engine(noise, precision), 9, np.random.default_rng(3)
    model, _, _ = example(3, "triangular" if noise == "general" else noise)
    y, C = rng.standard_normal((epochs, 12)), rng.standard_normal(12)
    y[::2, 2] += 40
    absent = rng.random(y.shape) < 0.2 * (np.arange(epochs) >= 4)[:, None]
    key, one = ("std", model.std) if noise == "diagonal" else ("cov_factor", model.B)
    given = {"A": np.tile(model.A, (epochs, 1, 1)), "y": y.copy(), key: np.stack([one] * epochs)}
    for values in given.values():
        values[absent] = 1e300
    if layout == "one design":
        given |= {"A": model.A, key: one}
        by = by if by == "absent" else "masked y"
    if by == "absent":
        given["absent"] = absent
    else:
        name = {"masked y": "y", "masked A": "A", "masked noise": key}[by]
        given[name] = np.ma.masked_equal(given[name], 1e300)
    faults = C
    if layout == "sizes":
        flat = {k: v.reshape(-1, *v.shape[2:]) for k, v in given.items() if k != "cov_factor"}
        given, faults = given | flat | {"sizes": [12] * epochs}, np.tile(C, epochs)
    snoop, dia = kernel.snoop_batch(**given), kernel.dia_batch(**given)
    glr = kernel.glr_batch(C=faults, **given)
    for e in range(epochs):
        single = gqrref.Model(model.A, **{key: one}, absent=absent[e]), y[e]
        assert snoop.dof[e] == 9 - absent[e].sum()
        np.testing.assert_array_equal(snoop.w[e], kernel.snoop(*single).w)
        np.testing.assert_array_equal(dia.x[e], kernel.dia(*single).x)
        assert glr.statistic[e] == kernel.glr(*single, C).statistic


@pytest.mark.parametrize(("noise", "shortcut"), [("diagonal", True), ("diagonal", False)])
def test_the_c_itself_ignores_junk(noise, shortcut):
    """Python blanks the absent rows before the C sees them; firmware does not."""
    for kind in support.NOISES if shortcut else [noise]:
        kernel = engine(kind, "float32", shortcut)
        marshal, (model, y, _) = kernel.marshal, example(4, kind)
        model, y[5] = model.without([0, 7]), y[5] + 50
        for name in ("snoop", "glr", "dia", "reliability", "covariance", "sequential_dia"):
            if name == "sequential_dia":
                kernel = support.filtering(kind, "float32")
                marshal, identity = kernel.marshal, np.eye(3).tolist()
                prior = marshal.ffi.new(marshal.pointer("estimate"), {"U": identity, "R": identity})
            function, result_type = kernel.binding.function(name)
            outputs = []
            for junk in JUNK[:2] + JUNK[3:]:
                loaded, data = marshal.model(model), marshal.data(model, y)
                fault = marshal.alternative(model, y[::-1])
                noise_array = loaded.std if kind == "diagonal" else loaded.B
                for array in (loaded.A, noise_array, data, fault.column[0]):
                    marshal.view(array)[[0, 7]] = junk
                inputs = {
                    "snoop": [data],
                    "glr": [data, fault],
                    "dia": [data, marshal.ffi.NULL, 0],
                }.get(name, [fault])
                inputs = [data, prior] if name == "sequential_dia" else inputs
                result = marshal.ffi.new(result_type)
                assert (
                    function(
                        loaded, *inputs, marshal.ffi.new(kernel.binding.workspace_type), result
                    )
                    == 0
                )
                outputs.append(marshal.ffi.buffer(result)[:])
            assert len(set(outputs)) == 1, (kind, name)


@pytest.mark.parametrize("noise", ["triangular", "general"])
def test_cholesky_in_c_passes_over_absent_rows(noise):
    kernel, B = engine(noise, "float32"), example(5, "triangular")[0].B
    marshal, keep = kernel.marshal, np.delete(np.arange(12), [0, 5])
    loaded = marshal.model(gqrref.Model(np.ones((12, 1)), absent=[0, 5]))
    covariance = marshal.ffi.new(marshal.pointer("covariance_matrix"))
    marshal.view(covariance.V)[:] = np.nan
    marshal.view(covariance.V)[np.ix_(keep, keep)] = B[keep] @ B[keep].T
    assert (
        kernel.binding.function("cholesky")[0](
            covariance, marshal.ffi.new(kernel.binding.workspace_type), loaded
        )
        == 0
    )
    factor = marshal.read_matrix(loaded.B, 12, 12)
    assert_close(factor[keep] @ factor[keep].T, B[keep] @ B[keep].T, "float32", 20)
    assert np.isnan(factor[[0, 5]]).all()


@pytest.mark.parametrize(
    ("absent", "message"),
    [
        ([0, 1, 0, 0], "holds 0 twice. A mask needs dtype bool"),
        ([-1], "holds -1"),
        ([4], "holds 4"),
        ([True, False], r"4 booleans.*shape \(2,\)"),
        ([1.0], "dtype float64"),
        ("G05", "row numbers from 0 to 3"),
    ],
)
def test_a_bad_choice_of_rows(absent, message):
    with pytest.raises(gqrref.ModelError, match=message):
        gqrref.Model(np.ones((4, 1)), absent=absent)


def test_messages_and_correlations_keep_the_callers_numbers():
    model = gqrref.Model(np.ones((5, 1)), std=[1, 1, 1, 0, 0], absent={0})
    with pytest.raises(gqrref.InconsistentError, match="row 3, row 4"):
        gqrref.uncorrelated_residuals(model, [0, 0, 0, 1, 2])
    correlation = gqrref.w_correlation(gqrref.Model(np.ones((4, 1)), absent=[1]))
    np.testing.assert_allclose(correlation[0], [1, np.nan, -0.5, -0.5])


def distance_network(points):
    """All distances among points in the plane, and each row's two points."""
    pairs = list(combinations(range(len(points)), 2))
    A = np.zeros((len(pairs), *points.shape))
    for row, (a, b) in zip(A, pairs, strict=True):
        row[a] = (points[a] - points[b]) / np.linalg.norm(points[a] - points[b])
        row[b] = -row[a]
    return A.reshape(len(pairs), -1), pairs


@each_engine(["diagonal"])
@pytest.mark.parametrize(("axes", "kept"), [(1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("digits", [7, 16])
def test_a_point_that_is_cut_loose_leaves_a_free_net_its_datum(
    noise, precision, axes, kept, digits
):
    """Point 2 loses all its rows; or all but one, which does not fix it in the plane."""
    rng = np.random.default_rng(axes)
    A, pairs = distance_network(rng.uniform(0, 100, (7, axes)))
    A = A.round(digits)
    rows = [row for row, pair in enumerate(pairs) if 2 in pair][kept:]
    y = rng.normal(size=len(A))
    y[rows] += 40 * np.array([1, -2, 3, 2, -3, -1])[kept:]
    sizes = {"max_parameters": 14, "max_fault_dimension": 6, "max_groups": 1, "max_constraints": 3}
    engine = support.engine(noise, precision, functions=("dia",), **sizes)
    result = engine.dia(gqrref.Model(A).free(), y, groups=[rows])
    assert (result.verdict, result.groups) == ("adapted", (0,))
    lost, rest = np.arange(7 * axes) // axes == 2, [2 not in pair for pair in pairs]
    assert np.isnan(result.x).tolist() == lost.tolist()
    shortest = np.linalg.pinv(A[rest][:, ~lost], 1e-6) @ y[rest]
    assert_close(result.x[~lost], shortest, precision if digits > 7 else "float32", 5000)


@each_engine(["diagonal"])
@pytest.mark.parametrize("scale", [1, 0.3])
def test_absent_rows_use_up_conditions(noise, precision, scale):
    F, y = np.array([[1, 1, 1, 0, 0], [0, 0, -1, 1, 1]]).T, np.array([9, 9, 1, 2, 5.0])
    mixed = F @ [[1, scale], [scale / 7, 2]]
    model = gqrref.Model.from_conditions(mixed, mixed.T @ [0, 0, 0, 0, 3])
    for gone in ([0, 1], [0]):
        result = support.engine(noise, precision).snoop(model.without(gone), y)
        assert (result.dof, np.isnan(result.w).tolist()) == (1, [True, True, False, False, False])
        assert_close(result.statistic, (-1 + 2 + 5 - 3) ** 2 / 3, precision)
    with pytest.raises(gqrref.UntestableError):
        gqrref.snoop(model.without([0, 3, 4]), y)


def test_conditions_that_were_computed_give_what_the_parameters_do():
    A, _ = distance_network(np.arange(5.0)[:, None])
    A, y = A[[0, 1, 2, 4, 5, 6, 7, 9], 1:], np.sin(np.arange(8.0))
    model = gqrref.Model.from_conditions(scipy.linalg.null_space(A.T))
    for gone in (rows for count in (1, 2, 3) for rows in combinations(range(8), count)):
        rest, kept = np.delete(A, gone, axis=0), np.delete(y, gone)
        x, _, rank, _ = np.linalg.lstsq(rest, kept, rcond=None)
        result = gqrref.snoop(model.without(gone), y)
        assert result.dof == len(kept) - rank
        assert result.statistic == pytest.approx(((kept - rest @ x) ** 2).sum())


@pytest.mark.parametrize("noise", [{"std": [1, np.inf]}, {"cov": np.diag([1, np.inf])}])
def test_infinite_noise_points_to_absent(noise):
    with pytest.raises(gqrref.NotFiniteError, match="list it in absent"):
        gqrref.Model(np.ones((2, 1)), **noise)


def test_a_loop_that_one_weak_height_holds_names_the_weights_and_the_cure():
    A = np.array([[-1, 1, 0], [0, -1, 1], [1, 0, -1], [1, 0, 0]])
    model, y = gqrref.Model(A, std=[1e-3] * 3 + [1e3]), [1, 2, -3.001, 100]
    kernel = support.kernel(max_constraints=3)
    with pytest.raises(gqrref.RankError, match=r"Weights.*a constraint.*free\(\)"):
        kernel.snoop(model, y)
    assert kernel.snoop(model.without([3]).free(), y).statistic == pytest.approx(1 / 3, rel=1e-2)
