"""Models as people have them: without a datum, in pandas, or sparse."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import gqrref
import support
from support import assert_close, each_engine, engine, example, real_data, seeds


@each_engine()
@given(seed=seeds, defect=st.integers(0, 2), decades=st.sampled_from([0, 3]))
def test_a_free_model_has_the_shortest_x_and_the_tests_of_any_datum(
    noise, precision, seed, defect, decades
):
    fixed, y, rng = example(seed, noise)
    mix = np.hstack([np.eye(3), rng.uniform(0.5, 2, (3, defect))])[:, rng.permutation(3 + defect)]
    mix = mix * 10 ** rng.uniform(-decades, decades, 3 + defect)
    model = gqrref.Model(fixed.A @ mix, cov_factor=fixed.factor()).free()
    assert len(model.undetermined) == len(model.d) == defect
    ours = engine(noise, precision, max_constraints=3).snoop(model, y)
    theirs = gqrref.snoop(fixed, y)
    assert ours.dof == theirs.dof
    assert abs(ours.statistic - theirs.statistic) <= ours.error_bound + theirs.error_bound
    if not decades:
        assert_close(ours.w, theirs.w, precision, 2000)
        assert_close(ours.x, np.linalg.pinv(mix) @ theirs.x, precision, 2000, least_size=1)


def test_free_keeps_given_constraints_and_unobserved_parameters():
    A = np.array([[1, -1, 0, 0, 0], [1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 1, -1, 0, 0]])
    model = gqrref.Model(A, constraints=([1, 0, 0, 0, 0], [7]), absent=[3]).free()
    assert model.undetermined == model.free().undetermined == ((2, 3),)
    np.testing.assert_allclose(gqrref.snoop(model, [1, 1, 4, 0]).x, [7, 6, 2, -2, np.nan])


def test_a_design_that_was_written_with_six_decimals_is_still_free():
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((20, 4)) @ rng.standard_normal((4, 6)) / 2).round(6)
    assert len(gqrref.Model(A).free().d) == 2
    assert len(gqrref.Model(A).free(tolerance=0).d) == 0


def survey_engine(precision):
    sizes = {"max_measurements": 39, "max_parameters": 16, "max_constraints": 3}
    return engine("diagonal", precision, functions=support.FUNCTIONS[:5], **sizes)


@pytest.mark.parametrize("precision", ["reference", "float32", "float64"])
@pytest.mark.parametrize(("name", "defect"), [("niemeier_free", 1), ("hoepke_free", 3)])
def test_gamas_free_networks(precision, name, defect):
    data = real_data(f"networks/{name}.json")
    model, gama = gqrref.Model(data["A"], cov=data["V"]).free(), data["expected"]
    result = survey_engine(precision).snoop(model, data["y"])
    assert len(model.undetermined) == defect
    np.testing.assert_allclose(result.variance_factor, gama["variance_factor"], rtol=1e-5)
    standardized = gama.get("standardized_residuals") or gama["std_residual"]
    np.testing.assert_allclose(abs(result.w) / result.variance_factor**0.5, standardized, atol=6e-4)
    # Gama's datum is the shortest x of some of the points, which is ours after a shift.
    E = np.array(data.get("datum_constraint", data)["E"])
    shifted = result.x - model.E.T @ np.linalg.solve(E @ model.E.T, E @ result.x)
    given = gqrref.Model(data["A"], cov=data["V"], constraints=(E, np.zeros(defect)))
    np.testing.assert_allclose(shifted, gqrref.snoop(given, data["y"]).x, atol=2e-5)
    if name == "niemeier_free":  # the other's x is no more than the rounding of its coordinates
        np.testing.assert_allclose(shifted, gama["x"], atol=2e-5)


@pytest.mark.parametrize("precision", ["reference", "float32", "float64"])
@pytest.mark.parametrize(("name", "q"), [("jag3d_baumann", 1), ("jag3d_baselines", 3)])
def test_jag3d(precision, name, q):
    data = real_data(f"networks/{name}.json")
    A, y, std, jag3d = data["A"], data["y"], data["std"], data["expected"]["NONE"]
    tested, model = survey_engine(precision), gqrref.Model(A, std=std)

    def close(ours, key, rows=slice(None), **tolerance):
        expected = np.array(jag3d[key], ndmin=1)[rows]
        np.testing.assert_allclose(ours, expected, **{"rtol": 2e-4, "atol": 1e-5} | tolerance)

    step = tested.dia(model, y).steps[0]
    close(step.statistic, "omega")
    close(step.critical_value, "critical")
    close(tested.reliability(model).redundancy, "redundancy")
    baarda = gqrref.dia(model, y, b_method=True).steps[0].critical_value
    assert baarda == pytest.approx(data["expected"]["BAARDA_METHOD"]["critical"], rel=1e-6)
    for rows in np.arange(model.m).reshape(-1, q):
        C = np.eye(model.m)[:, rows]
        test = tested.glr(model, y, C)
        close(test.statistic / q, "Tprio", rows)
        close(tested.glr(gqrref.Model(A, std=std, sigma0=None), y, C).statistic, "Tpost", rows)
        np.testing.assert_allclose(abs(test.bias), np.abs(jag3d["gross_error"])[rows], atol=1e-3)
        on_the_ellipsoid = np.linalg.solve(
            tested.reliability(model, C).mdb_axes, np.array(jag3d["mdb"])[rows]
        )
        assert np.linalg.norm(on_the_ellipsoid) == pytest.approx(1, rel=1e-4)


NAMES = [f"G{i:02}" for i in range(12)]


@pytest.mark.parametrize("precision", ["reference", "float32"])
def test_pandas_inputs_in_another_order_are_refused(precision):
    plain, values, _ = example(0, "diagonal")
    tested, swap = engine("diagonal", precision), [0, 1, 2, 7, 4, 5, 6, 3, 8, 9, 10, 11]
    A = pd.DataFrame(plain.A, NAMES, list("enu"))
    y, std = pd.Series(values, NAMES), pd.Series(plain.std, NAMES)
    V = pd.DataFrame(np.diag(std**2), NAMES, NAMES)
    model = gqrref.Model(A, std=std)
    for same in (y, y.to_frame(), values, pd.Series(values)):
        assert tested.snoop(model, same).statistic == tested.snoop(plain, values).statistic
    for name, call in {
        "y": lambda: tested.dia(model, y.iloc[swap]),
        "C": lambda: tested.glr(model, y, y.iloc[swap]),
        "std": lambda: gqrref.Model(A, std=std.iloc[swap]),
        "cov": lambda: gqrref.Model(A, cov=V.iloc[swap, swap]),
        "the columns of cov": lambda: gqrref.Model(plain.A, cov=V.iloc[:, swap]),
        "absent": lambda: gqrref.Model(A, absent=y.iloc[swap] > 9),
        "group 0": lambda: tested.dia(model, y, groups=[y.iloc[swap] > 9]),
    }.items():
        with pytest.raises(
            gqrref.ModelError, match=f"row 3 is labelled 'G07' in {name}, but 'G03'"
        ):
            call()
    with pytest.raises(gqrref.ModelError, match="row 3 is labelled 7 in y, but 3 in A"):
        tested.snoop(gqrref.Model(pd.DataFrame(plain.A)), pd.Series(values).iloc[swap])
    with pytest.raises(gqrref.ModelError, match="parameter 0 is labelled 'n' in E"):
        gqrref.Model(A, constraints=(A[list("neu")][:1], [0]))
    with pytest.raises(gqrref.ModelError, match="parameter 0 is labelled 'n' in the new A"):
        support.filtering("diagonal", precision).Sequential(model, y).add(
            gqrref.Model(A[list("neu")]), y
        )
    if precision != "reference":
        with pytest.raises(gqrref.ModelError, match="row 3 is labelled 'G07' in y"):
            tested.dia_batch(A, y.iloc[swap], sizes=[12])
        with pytest.raises(gqrref.ModelError, match="row 3 is labelled 'G07' in y"):
            tested.dia_batch(A, pd.DataFrame([y.iloc[swap]] * 2))


@pytest.mark.parametrize("sparse", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_sparse_inputs_are_taken_as_dense_within_the_limits(sparse):
    plain, y, _ = example(0, "triangular")
    V, C = (plain.B @ plain.B.T).astype(np.float32), np.eye(12)[:, :2]
    dense, model = gqrref.Model(plain.A, cov=V), gqrref.Model(sparse(plain.A), cov=sparse(V))
    ours, theirs = gqrref.glr(model, y, sparse(C)), gqrref.glr(dense, y, C)
    assert (ours.statistic, ours.error_bound) == (theirs.statistic, theirs.error_bound)
    assert support.kernel().snoop_batch(sparse(plain.A), [y]).dof.tolist() == [9]
    with pytest.raises(gqrref.LimitError, match="1,000,000,000,000 entries"):
        gqrref.Model(sparse((10**6, 10**6)))


def test_a_free_network_that_loses_a_point_gets_a_new_datum():
    lines = [(0, 1), (1, 2), (2, 0), (0, 1), (0, 3), (1, 3)]
    A = np.array([np.eye(4)[b] - np.eye(4)[a] for a, b in lines])
    y, model = A @ [0, 1, 2, 3], gqrref.Model(A).free()
    for each in (model.without([4, 5]), model.without([4, 5]).free()):
        np.testing.assert_allclose(gqrref.snoop(each, y).x, [-1, 0, 1, np.nan], atol=1e-14)
    assert np.isnan(gqrref.snoop(model, np.ma.array(y, mask=A[:, 3] != 0)).x[3])


def test_labels_are_never_taken_for_places():
    model, y, _ = example(0, "diagonal")
    A, y = pd.DataFrame(model.A, columns=list("abc")), pd.Series(y)
    swapped, E = [1, 0, *range(2, 12)], pd.DataFrame([[1.0, 0, 0]], columns=list("cab"))
    kernel = support.kernel(max_constraints=3)
    for call, words in (
        (lambda: gqrref.Model(A.iloc[swapped]).without(A.index[[0]]), "pandas Index"),
        (lambda: kernel.dia_batch([A, A], [y, y.iloc[swapped]]), "in y of epoch 1"),
        (lambda: kernel.dia_batch([A, A[list("bac")]], [y, y]), "in A of epoch 1"),
        (lambda: kernel.dia_batch(A, y.to_numpy()[None], constraints=(E, [3])), "'c' in E"),
        (lambda: kernel.reliability(gqrref.Model(A)).shift(E), "'c' in functions"),
        (lambda: gqrref.reliability(gqrref.Model(A)).shift(E), "'c' in functions"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            call()
    assert gqrref.Model(A).without(A.index[[3]]).absent[3]
    groups = pd.Series({"first": [0, 1], "second": [2, 3]})
    assert gqrref.dia(gqrref.Model(A), y + 50 * (y.index < 2), groups=groups).groups == ("first",)


def test_pandas_own_missing_value_is_nan():
    A = pd.DataFrame(np.eye(3) + 0.5).convert_dtypes()
    A.iloc[0, 1] = pd.NA
    assert gqrref.Model(A, absent=[0]).A[1, 1] == 1.5
    with pytest.raises(gqrref.NotFiniteError, match="row 0, column 1"):
        gqrref.Model(A)
