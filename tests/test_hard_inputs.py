"""Inputs that break other programs: the right answer, or an error that names the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gqrref
import support
from support import assert_close, each_engine, engine, example, seeds

SNOOPERS = [
    *(
        pytest.param(n, lambda n=n, p=p: engine(n, p), p, id=f"{n}-{p}")
        for n in support.NOISES
        for p in ("reference", *support.PRECISIONS)
    ),
    *(
        pytest.param("diagonal", lambda p=p: support.smallest(p), p, id=f"smallest-{p}")
        for p in support.PRECISIONS
    ),
    pytest.param(
        "diagonal", lambda: support.kernel(optimize="size", fma=False), "float32", id="size"
    ),
]
each_snooper = pytest.mark.parametrize(("noise", "make", "precision"), SNOOPERS)


def rebuilt(model, A):
    return gqrref.Model(A, cov_factor=model.factor())


@each_snooper
def test_no_redundancy(noise, make, precision):
    model, y, _ = example(0, noise, m=3, n=3)
    with pytest.raises(gqrref.UntestableError):
        make().snoop(model, y)
    with pytest.raises(gqrref.RankError, match="2 rows for 3 parameters"):
        make().snoop(gqrref.Model(model.A[:2]), y[:2])


@each_snooper
@given(seed=seeds, places=st.lists(st.integers(0, 3), min_size=1, max_size=3))
def test_columns_of_zeros_are_left_out(noise, make, precision, seed, places):
    model, y, _ = example(seed, noise, m=5)
    A = np.insert(model.A, places, 0.0, axis=1)
    result, expected = make().snoop(rebuilt(model, A), y), gqrref.snoop(model, y)
    assert result.dof == 2
    assert_close(result.x, np.insert(expected.x, places, np.nan), precision, 1000)
    assert_close(result.residuals, expected.residuals, precision, 100, least_size=abs(y).max())


@each_snooper
def test_a_design_of_zeros_tests_the_data_alone(noise, make, precision):
    result = make().snoop(gqrref.Model(np.zeros((3, 2)), std=2), [2, 4, 4])
    assert (result.dof, result.statistic) == (3, 9)
    assert np.isnan(result.x).all()


@each_snooper
@given(seed=seeds, pair=st.permutations(range(4)), decades=st.floats(0, 8))
def test_columns_equal_up_to_rounding(noise, make, precision, seed, pair, decades):
    model, y, rng = example(seed, noise, n=4)
    A = model.A.copy()
    A[:, pair[0]] = A[:, pair[1]] * (
        1 + np.finfo(support.format_of(precision)).eps * rng.uniform(-1, 1, 12)
    )
    with pytest.raises(gqrref.RankError, match="column"):
        make().snoop(rebuilt(model, A * 10 ** rng.uniform(-decades, decades, 4)), y)


@each_engine()
@given(seed=seeds)
def test_a_fault_inside_the_range_of_the_design(noise, precision, seed):
    model, y, rng = example(seed, noise)
    inside, outside = model.A @ rng.standard_normal(3), rng.standard_normal(12)
    for C in (
        inside,
        model.A[:, 1],
        np.zeros(12),
        np.column_stack([outside, 0.3 * outside + inside]),
    ):
        with pytest.raises(gqrref.RankError, match="of C"):
            engine(noise, precision).glr(model, y, C)


@each_snooper
@given(seed=seeds, mixed=st.booleans())
def test_a_measurement_that_nothing_checks_has_no_w(noise, make, precision, seed, mixed):
    model, y, rng = example(seed, noise, n=4)
    A = model.A.copy()
    A[:, 2] = np.arange(12) == 7
    if mixed:  # no zero gives it away
        A = A @ np.linalg.qr(rng.standard_normal((4, 4)))[0]
    assert np.flatnonzero(np.isnan(make().snoop(rebuilt(model, A), y).w)).tolist() == [7]


@each_snooper
@given(seed=seeds)
def test_the_bridge_of_a_levelling_network_has_no_w(noise, make, precision, seed):
    rng = np.random.default_rng(seed)
    lines = rng.permutation(
        [(0, 1), (1, 2), (2, 0), (0, 1), (2, 3), (3, 4), (4, 5), (5, 6), (6, 3), (4, 6)]
    )
    A = (np.eye(7)[lines[:, 0]] - np.eye(7)[lines[:, 1]])[:, rng.permutation(6) + 1]
    result = make().snoop(
        gqrref.Model(A, std=10 ** rng.uniform(-1, 1, 10)), rng.standard_normal(10)
    )
    assert lines[np.isnan(result.w)].tolist() == [[2, 3]]


@each_snooper
@pytest.mark.parametrize("std", [1e-6, 1e-12])
def test_a_very_precise_measurement_keeps_its_w(noise, make, precision, std):
    result = make().snoop(gqrref.Model(np.ones((5, 1)), std=[1, 1, std, 1, 1]), [1, 1, 0, 1, 1])
    share = std**2 / (1 + 4 * std**2)  # the leverage of each other row
    others = (1 - 4 * share) / np.sqrt(1 - share)
    assert_close(
        result.w, [others, others, -2 / np.sqrt(1 + 4 * std**2), others, others], precision
    )


@each_snooper
@given(
    seed=seeds, reach=st.floats(-1, 1), part=st.sampled_from(["whole", "column", "design", "row"])
)
def test_scales_near_overflow_and_underflow(noise, make, precision, seed, reach, part):
    model, y, _ = example(seed, noise)
    scale = 2.0 ** round(reach * (np.finfo(support.format_of(precision)).maxexp - 6))
    rows = np.where((part == "whole") | (part == "row") & (np.arange(12) == 4), scale, 1.0)
    columns = np.where((part == "design") | (part == "column") & (np.arange(3) == 1), scale, 1.0)
    scaled = gqrref.Model(
        rows[:, None] * model.A * columns, cov_factor=rows[:, None] * model.factor()
    )
    try:
        result = make().snoop(scaled, rows * y)
    except gqrref.RangeError:
        assert abs(reach) > 0.75
    else:
        expected = gqrref.snoop(model, y)
        assert_close(result.statistic, expected.statistic, precision)
        assert_close(result.x * columns, expected.x, precision)


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"A": [[1], [np.nan]]}, gqrref.NotFiniteError, "A is nan in row 1, column 0"),
        ({"std": [1, np.inf]}, gqrref.NotFiniteError, "std is inf in row 1"),
        ({"std": [1, -1]}, gqrref.NoiseError, "std is -1 in row 1"),
        ({"cov": [[1, 0.5], [0.2, 1]]}, gqrref.NoiseError, "not symmetric"),
        ({"cov": [[1, 2], [2, 1]]}, gqrref.NoiseError, "indefinite"),
        ({"cov": [[-1, 0], [0, 1]]}, gqrref.NoiseError, "indefinite"),
        ({"A": np.ones((3, 1)), "cov": 1.8 * np.eye(3) - 0.8}, gqrref.NoiseError, "indefinite"),
        ({"std": 1, "cov": np.eye(2)}, gqrref.ModelError, "only one"),
        ({"std": [1, 1, 1]}, gqrref.ModelError, "expected 2 values"),
        ({"A": [[1], [1, 2]]}, gqrref.ModelError, "rectangular"),
        ({"A": [[1j], [1]]}, gqrref.ModelError, "complex"),
        ({"constraints": ([[1, 2]], [1])}, gqrref.ModelError, "E has shape"),
        ({"sigma0": 0}, gqrref.NoiseError, "sigma0"),
        ({"A": np.ones((10_001, 1)), "cov": [[1]]}, gqrref.LimitError, "10,000"),
    ],
)
def test_bad_models(keys, error, words):
    with pytest.raises(error, match=words):
        gqrref.Model(**{"A": [[1], [1]]} | keys)


@pytest.mark.parametrize(
    ("noise", "make"),
    [
        *((n, lambda n=n: support.kernel(n)) for n in support.NOISES),
        ("diagonal", lambda: support.smallest("float32")),
        ("triangular", lambda: support.kernel("triangular", max_constraints=3)),
    ],
)
@given(
    seed=seeds,
    value=st.sampled_from([np.nan, np.inf, -np.inf]),
    where=st.sampled_from("AyBC"),
    m=st.sampled_from([3, 4, 12]),
)
def test_the_c_finds_nan_and_infinity_anywhere(noise, make, seed, value, where, m):
    model, y, rng = example(seed, noise, m=m)
    arrays = {
        "A": model.A * [1, seed % 2, 1],
        "y": y,
        "B": model.factor().copy(),
        "C": rng.standard_normal((m, 1)),
    }
    row = rng.integers(m)
    last = min(row, arrays["B"].shape[1] - 1)
    column = {
        "A": rng.integers(3),
        "B": last if noise == "diagonal" else rng.integers(last + 1),
        "C": 0,
    }
    arrays[where][(row, column[where]) if where != "y" else row] = value
    A, y, B, C = arrays.values()
    options = {"std": np.diag(B)} if noise == "diagonal" else {"cov_factor": B}
    tested = make()
    batches = [tested.snoop_batch(A, [y], **options)] if where != "C" else []
    if "glr" in tested.spec.functions:
        batches.append(tested.glr_batch(A, [y], C, **options))
        batches += [tested.dia_batch(A, [y], **options)] if where != "C" else []
    for batch in batches:
        assert (batch.status[0], batch.verdict[0]) == (support.gqrgen.Status.NOT_FINITE, "failed")


@each_engine()
def test_nan_in_the_data_is_named(noise, precision):
    model, y, _ = example(0, noise)
    y[5] = np.nan
    with pytest.raises(gqrref.NotFiniteError, match="y is nan in row 5"):
        engine(noise, precision).snoop(model, y)


def test_many_independent_measurements_need_no_square_matrix():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200_000, 3))
    result = gqrref.snoop(gqrref.Model(A, std=2.0), A @ [1, 2, 3] + 2 * rng.standard_normal(len(A)))
    assert abs(result.variance_factor - 1) < 0.02
    assert abs(result.w.std() - 1) < 0.01
