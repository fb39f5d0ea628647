"""Time steps, resets, and the tested update of an estimate."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filter_contest
import gqrgen
import gqrref
import inertial
import support
import tracking
from filter_oracle import Batch
from gqrgen.codes import Status
from support import assert_close, each_engine, filtering, noise_factor, rounded, seeds


def receiver(tested, seed=0, noise="diagonal", clock_std=100.0):
    """A position and two clocks, with six satellites of one constellation and three of another."""
    rng = np.random.default_rng(seed)
    sky = rng.standard_normal((9, 3))
    A = np.column_stack(
        [sky / np.linalg.norm(sky, axis=1)[:, None], np.arange(9) < 6, np.arange(9) >= 6]
    )
    B = rounded(noise_factor(rng, "triangular" if noise == "general" else noise, 9))
    std = np.array([2, 2, 2, clock_std, clock_std])
    y = A @ (std * rng.standard_normal(5)) + 0.7 * B @ rng.standard_normal(9)
    estimate = tested.Sequential.from_prior(np.zeros(5), std=std)
    return estimate, Batch(np.zeros(5), np.diag(std)), rounded(A), B, rounded(y)


@each_engine()
@given(seed=seeds, decades=st.sampled_from([0, 2, 4]))
def test_w_and_the_bound_of_an_update(noise, precision, seed, decades):
    estimate, batch, A, B, y = receiver(filtering(noise, precision), seed, noise, 10.0**decades)
    w = batch.w(A, B, y)
    statistic, dof = batch.add(A, B, y)
    result = estimate.dia(gqrref.Model(A, cov_factor=B), y)
    first, terms = result.steps[0], 10 + abs(y).max()
    assert first.dof == dof == 9
    assert abs(first.statistic - statistic) <= first.error_bound
    assert first.error_bound < 5000 * support.roundoff(precision) * terms
    assert_close(result.w, w, precision, 64, least_size=terms)
    variance = A**2 @ np.repeat([4, 100.0**decades], [3, 2]) + (B**2).sum(axis=1)
    assert_close(result.innovation_std / np.sqrt(variance), np.ones(9), precision, 8)
    assert_close(result.innovations, y, precision, 1)


@each_engine()
def test_a_fault_in_a_constellations_first_row_is_found_in_any_order(noise, precision):
    for seed, rows in zip(range(24), permutations([6, 0, 7, 8]), strict=True):
        estimate, batch, A, B, y = receiver(filtering(noise, precision), seed, noise)
        y[6] += 50
        order = np.array([*rows, 1, 2, 3, 4, 5])
        result = estimate.dia(gqrref.Model(A[order], cov_factor=B[np.ix_(order, order)]), y[order])
        assert (result.verdict, *order[list(result.excluded)]) == ("adapted", 6)
        assert (result.suspect, result.parameter) == ("measurements", None)
        batch.add(*(np.delete(each, 6, 0) for each in (A, B, y)))
        x, cov = batch.solution()
        assert_close(result.x, x, precision, 50)
        assert_close(estimate.covariance.matrix, cov, precision, 50)


def test_a_gate_on_each_row_lets_that_fault_in(tmp_path):
    gated = filter_contest.HostFilter(filter_contest.UD, 9, 5, tmp_path / "ud")
    _, batch, A, B, y = receiver(gqrref)
    batch.add(A, B, y)
    gated.start(np.zeros(5), [2, 2, 2, 100, 100])
    gated.update(A, np.diag(B), y + 50 * np.eye(9)[6], tested=True)
    assert gated.read()[0][4] - batch.solution()[0][4] > 40


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"search": "greedy", "detection": "snooping"},
        {"search": "subsets", "detection": "either"},
    ],
    ids=str,
)
@pytest.mark.parametrize("noise", support.NOISES)
@given(seed=seeds, faults=st.integers(0, 4), new=st.booleans(), exact=st.booleans())
def test_a_kernel_decides_as_the_reference_and_as_dia_on_all_rows(
    keys, noise, seed, faults, new, exact
):
    kernel = filtering(noise, "float32", **keys)
    (ours, _, A, B, y), theirs = receiver(kernel, seed, noise), receiver(gqrref, seed, noise)[0]
    rng = np.random.default_rng(seed)
    y[rng.choice(9, faults, replace=False)] += rng.uniform(8, 60, faults)
    B[1] *= not (exact and noise == "general")
    for each in (ours, theirs) * new:
        each.reset(4)
    model = gqrref.Model(A, cov_factor=B, absent=[3] * (seed % 2))
    ours, theirs = ours.dia(model, y), theirs.dia(model, y, **keys)
    if not ours.uncertain:
        for field in ("verdict", "excluded", "ambiguous", "suspect", "parameter"):
            assert getattr(ours, field) == getattr(theirs, field), field
        assert [step.dof for step in ours.steps] == [step.dof for step in theirs.steps]
        assert_close(ours.x, theirs.x, "float32")
        assert_close(ours.w, theirs.w, "float32", least_size=100)

    priors = np.eye(5)[: 5 - new]
    stacked = gqrref.Model(
        np.vstack([A, priors]),
        cov_factor=np.block(
            [[B, np.zeros((9, 5))], [np.zeros((5 - new, 9)), priors * [2, 2, 2, 100, 100]]]
        ),
        absent=np.flatnonzero(model.absent),
    )
    if not keys:
        whole = gqrref.dia(stacked, np.append(y, priors[:, 0] * 0), list(np.eye(stacked.m)[:9]))
        assert (whole.verdict, whole.excluded) == (theirs.verdict, theirs.excluded)


@each_engine()
@pytest.mark.parametrize("jump", [300.0, 3e5])
def test_a_clock_jump_is_blamed_on_the_prediction_and_a_reset_mends_it(noise, precision, jump):
    estimate, batch, A, B, y = receiver(filtering(noise, precision), 1, noise, clock_std=3.0)
    model, y = gqrref.Model(A, cov_factor=B), rounded(y + jump * A[:, 3])
    result = estimate.dia(model, y)
    assert (result.verdict, result.suspect, result.parameter) == ("rejected", "prediction", 3)
    assert not estimate.x.any()
    estimate.reset(result.parameter)
    assert np.isnan(estimate.x).tolist() == [False, False, False, True, False]
    result = estimate.dia(model, y)
    assert (result.verdict, result.suspect, result.steps[0].dof) == ("accepted", "none", 8)
    batch.reset(3, 0.0, np.inf)
    batch.add(A, B, y)
    assert_close(estimate.x, batch.solution()[0], precision, 16)


@each_engine(["diagonal"])
def test_what_else_is_suspected(noise, precision):
    estimate, _, A, B, y = receiver(filtering(noise, precision), 2, clock_std=3.0)
    result = estimate.dia(gqrref.Model(A, cov_factor=B), y + A @ [200, -300, 100, 0, 0])
    assert (result.verdict, result.suspect, result.parameter) == ("rejected", "prediction", None)
    direct = gqrref.Model(np.eye(5)[:3])
    result = estimate.dia(direct, [0, 90, 0])
    assert (result.excluded, result.suspect, result.parameter) == ((1,), "either", 1)
    result = estimate.dia(direct, [70, 90, -80])
    assert (result.verdict, result.suspect, result.parameter) == ("rejected", "either", None)


@each_engine()
def test_an_exact_row_that_contradicts_the_estimate(noise, precision):
    estimate = filtering(noise, precision).Sequential.from_prior([0.3, 1], std=1)
    for value in (0.0, 0.0):
        assert not estimate.add(gqrref.Model([[1, 1]], constraints=([1, 0], [value])), [1]).rejected
        assert estimate.x[0] == estimate.covariance.std[0] == 0
    before = estimate.x
    result = estimate.dia(gqrref.Model(np.ones((3, 2)), constraints=([1, 0], [1e-9])), [1, 1, 1])
    assert (result.verdict, result.steps[0].statistic, result.excluded) == ("rejected", np.inf, ())
    assert (result.suspect, *estimate.x) == ("prediction", *before)
    if noise == "general":
        result = estimate.dia(gqrref.Model([[0, 1], [1, 0], [0, 1]], std=[1, 0, 1]), [1, 5, 1])
        assert (result.verdict, result.excluded) == ("adapted", (1,))


@each_engine(["general"])
@pytest.mark.parametrize(
    ("A", "y", "x", "std", "dof"),
    [
        ([[0, -3, 0], [0, 0, 3]], [-9, -3], [1, 3, -1], [2**0.5, 0, 0], 1),
        ([[0, 0, -1], [0, -3, 0], [2, 3, 1]], [1, -9, 8], [0, 3, -1], [0, 0, 0], 2),
    ],
)
def test_exact_rows_find_no_variance_in_a_singular_priors_rounding(
    noise, precision, A, y, x, std, dof
):
    """The last two parameters err by the same amount, so one exact row fixes both."""
    factor = [[2, 0, 0], [-3, -3, 0], [3, 3, 0]]
    estimate = filtering(noise, precision).Sequential.from_prior([-1, 9, -7], cov_factor=factor)
    result = estimate.add(gqrref.Model(A, std=0), y)
    assert (result.dof, result.uncertain) == (dof, False)
    assert_close(np.r_[estimate.x, estimate.covariance.std], [*x, *std], precision)


@each_engine(["general"])
def test_rows_with_the_same_noise_cost_no_variance_after_an_exclusion(noise, precision):
    """Rows 1 and 4 have one source of noise. In fractions, x is -8/63 with the variance 121/63."""
    A = [[2, 0, 0], [0, 0, 2], [0, 0, 2], [-1, 1, 0], [0, 0, 1], [-3, 0, 0]]
    B = [[-3, 2, 3, 1], [0, 0, 0, 1], [0, -3, 1, -2], [2, 0, 0, -3], [0, 0, 0, 2], [0, 0, 3, 3]]
    estimate = filtering(noise, precision).Sequential.from_prior([1, 4, 2], std=[2, 0, 0])
    assert estimate.dia(gqrref.Model(A, cov_factor=B), [-5, 3, 9, 8, 0, -32]).excluded == (5,)
    assert_close([estimate.x[0], estimate.covariance.std[0] ** 2], [-8 / 63, 121 / 63], precision)


def test_a_fault_in_an_exact_row_is_found_where_x_is_zero():
    kernel = filtering("general", "float32", search="greedy")
    for entry in range(1, 12):
        estimate = kernel.Sequential.from_prior([0], std=0)
        assert estimate.dia(gqrref.Model([[entry], [1]], std=[0, 1]), [64, 0]).excluded == (0,)


@each_engine(["diagonal", "general"])
def test_an_extended_filter_gives_innovations_and_the_new_x(noise, precision):
    rng = np.random.default_rng(0)
    start, F, G = rounded(1e3 * rng.standard_normal(3)), np.triu(np.ones((3, 3))), np.eye(3)[:, 2]
    linear, extended = (
        filtering(noise, precision).Sequential.from_prior(start, std=1) for _ in range(2)
    )
    for step in range(4):
        linear.predict(F, G, [1, 0, 0])
        extended.predict(F, G, x=F @ extended.x + [1, 0, 0])
        A, E = rounded(rng.standard_normal((4, 3))), np.array([[0, 1, 1.0]])
        y, d = A @ linear.x + [0.5, -1, 0, 99 * (step == 2)], E @ linear.x + 0.5
        model = gqrref.Model(A, constraints=(E, d - E @ extended.x))
        ours = extended.dia(model, y - A @ extended.x, innovations=True)
        theirs = linear.dia(gqrref.Model(A, constraints=(E, d)), y)
        assert ours.excluded == theirs.excluded == (3,) * (step == 2)
        assert_close(extended.x, linear.x, precision, 16)
        assert ours.steps[0].error_bound < theirs.steps[0].error_bound / 10


@each_engine(["diagonal"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_time_step_keeps_what_is_known_beside_a_vague_velocity(noise, precision, order):
    F, A = rounded([[1, 0.3], [0, 1]])[np.ix_(order, order)], np.eye(2)[[order.index(0)]]
    estimate = filtering(noise, precision).Sequential.from_prior([0, 0], std=1e8)
    batch = Batch([0, 0], 1e8 * np.eye(2))
    for y in ([1.0], [2.5], [3.0]):
        estimate.add(gqrref.Model(A), y)
        batch.add(A, np.eye(1), y)
        estimate.predict(F)
        batch.predict(F, np.zeros((2, 0)), np.zeros(2))
    for ours, exact in zip((estimate.x, estimate.covariance.matrix), batch.solution(), strict=True):
        assert_close(ours, exact, precision, 16)


@each_engine(["diagonal"])
def test_unobserved_parameters_in_a_time_step(noise, precision):
    estimate = filtering(noise, precision).Sequential(gqrref.Model([[1, 0, 0]]), [2])
    with pytest.raises(gqrref.RankError, match=r"parameter 1 is unobserved.* into parameter 0"):
        estimate.predict(np.triu(np.ones((3, 3))))
    estimate.predict([[1, 0, 0], [1, 1, 0], [3, 0, 0]], np.eye(3), [0, 0, 1])
    np.testing.assert_allclose(estimate.x, [2, np.nan, 7])
    np.testing.assert_allclose(estimate.covariance.std**2, [2, np.nan, 10], rtol=1e-6)


@each_engine(["diagonal"])
def test_bad_input_is_refused_and_changes_nothing(noise, precision):
    estimate = filtering(noise, precision).Sequential.from_prior([1, 2], std=3)
    identity = np.eye(2)
    for call, words in (
        (lambda: estimate.predict(np.eye(3)), r"F has shape \(3, 3\)"),
        (lambda: estimate.predict(identity, np.ones((3, 2))), "G has shape"),
        (lambda: estimate.predict(identity, [1, np.nan]), "G is nan in row 1"),
        (lambda: estimate.predict(identity, shift=[1, 1], x=[1, 1]), "either shift or"),
        (lambda: estimate.predict(1e308 * identity), "overflow"),
        (lambda: estimate.reset(2), "from 0 to 1"),
        (lambda: estimate.reset(0, 5.0), "needs its std"),
        (lambda: estimate.reset(0, std=-1), "at least 0"),
        (lambda: estimate.dia(gqrref.Model(identity, sigma0=None), [1, 2]), "known sigma0"),
        (lambda: estimate.dia(gqrref.Model(identity), [1, np.inf]), "y is inf in row 1"),
        (lambda: type(estimate).from_prior([1, 2]), "error of the prior"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            call()
    assert (*estimate.x, *estimate.covariance.std) == (1, 2, 3, 3)


def test_the_c_refuses_bad_input_and_leaves_its_output_alone():
    kernel = filtering("diagonal", "float32")
    ffi, lib, pointer = kernel.library.ffi, kernel.library.lib, kernel.marshal.pointer
    ws, estimate = ffi.new(kernel.binding.workspace_type), ffi.new(pointer("estimate"))
    step = ffi.new(pointer("transition"), {"parameters": 2, "F": [[1], [0, 1]]})
    for k in range(2):
        assert (
            lib.unit_reset(estimate, k, 1, 2, ws, estimate)
            == lib.unit_predict(step, estimate, ws, estimate)
            == 0
        )
    before = ffi.buffer(estimate)[:]
    for arguments, status in (
        ((6, 1, 1), Status.BAD_ARGUMENT),
        ((0, np.nan, 1), Status.NOT_FINITE),
        ((0, 1, np.nan), Status.NOT_FINITE),
        ((0, 1, -1), Status.BAD_NOISE),
    ):
        assert lib.unit_reset(estimate, *arguments, ws, estimate) == status
    for fields, status in (
        ({"parameters": 7}, Status.BAD_ARGUMENT),
        ({"noise_columns": -1}, Status.BAD_ARGUMENT),
        ({"F": [[0, np.nan], [0, 0]]}, Status.NOT_FINITE),
        ({"G": [[0], [np.inf]], "noise_columns": 1}, Status.NOT_FINITE),
        ({"shift": [np.nan], "extended": True}, Status.NOT_FINITE),
        ({"F": [[3e38]]}, Status.OUT_OF_RANGE),
    ):
        bad = ffi.new(pointer("transition"), {"parameters": 2} | fields)
        assert lib.unit_predict(bad, estimate, ws, estimate) == status
    for i in range(4):
        arguments = [step, estimate, ws, estimate]
        arguments[i] = ffi.NULL
        assert lib.unit_predict(*arguments) == Status.BAD_ARGUMENT
    assert ffi.buffer(estimate)[:] == before
    estimate.R[0][1] = np.nan
    assert lib.unit_predict(step, estimate, ws, estimate) == Status.NOT_FINITE


@each_engine(["diagonal"])
def test_a_large_x_keeps_its_digits_and_a_variance_may_decay(noise, precision):
    estimate = filtering(noise, precision).Sequential.from_prior([6400000.2, 1], std=[1e-4, 1])
    estimate.reset(0, std=1e-4)
    for _ in range(40):
        estimate.predict(np.diag([1, 1e-10]), x=estimate.x)
    test = estimate.add(gqrref.Model([[1, 0]], std=1e-4), [1e-4], innovations=True)
    assert abs(test.statistic - 0.5) <= test.error_bound
    assert estimate.x[0] == pytest.approx(6400000.20005, abs=1e-6)


@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
def test_the_bound_holds_for_sparse_rows_after_a_vague_time_step(noise):
    vouched = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        A = rounded(rng.standard_normal((5, 4)).round(1) * (rng.random((5, 4)) < 0.55))
        estimate = filtering(noise, "float32").Sequential.from_prior(
            np.zeros(4), std=10.0 ** rng.integers(3, 9, 4)
        )
        estimate.predict(np.eye(4) + np.triu(rng.random((4, 4)) < 0.4, 1) * rng.choice([1, 10]))
        batch, y = Batch(np.zeros(4), estimate.covariance.R), rng.integers(-2, 3, 5)
        if A[:, seed % 4].any() and seed % 3:
            estimate.reset(seed % 4)
            batch = Batch(np.zeros(4), estimate.covariance.R)
            batch.reset(seed % 4, 0.0, np.inf)
        B = rounded(noise_factor(rng, noise, 5))
        test = estimate.test(gqrref.Model(A, cov_factor=B), y)
        assert abs(test.statistic - batch.add(A, B, y)[0]) <= test.error_bound + 1e-30, seed
        vouched += test.error_bound < 0.01
    assert vouched > 300


@each_engine(["diagonal"])
@pytest.mark.parametrize("rank", [0, 1, 2, 4])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_time_step_takes_a_covariance_of_any_rank(noise, precision, rank, dtype):
    rng, units = np.random.default_rng(rank), np.array([1e-4, 1, 1, 1e3])
    G = units[:, None] * rng.standard_normal((4, rank))
    estimate = filtering(noise, precision).Sequential.from_prior(np.zeros(4), std=units)
    estimate.predict(np.eye(4), Q=(Q := (G @ G.T).astype(dtype)))
    scale, coarser = np.outer(units, units), "float32" if dtype == np.float32 else precision
    assert_close(estimate.covariance.matrix / scale, np.eye(4) + Q / scale, coarser, 32)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"Q": np.eye(2), "G": np.eye(2)}, "either G or the covariance Q"),
        ({"Q": [1, 1]}, r"Q has shape \(1, 2\)"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is indefinite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"Q": [[1, 0], [0, np.nan]]}, "Q"),
    ],
)
def test_a_bad_covariance_of_a_time_step_is_refused(given, message):
    with pytest.raises(gqrref.ModelError, match=message):
        gqrref.Sequential.from_prior([0, 0], std=1).predict(np.eye(2), **given)


def test_a_filter_may_have_fewer_rows_than_parameters():
    keys = {"name": "k", "precision": "float32", "noise": "diagonal", "measurements": 1}
    with pytest.raises(gqrgen.SpecError, match="cannot determine"):
        gqrgen.Spec(**keys, parameters=3)
    kernel = gqrgen.build(gqrgen.Spec(**keys, parameters=3, functions=["sequential"]))
    estimate = kernel.Sequential.from_prior([0, 0, 0], std=1)
    assert estimate.dia(gqrref.Model([[1, 1, 1]]), [2]).x == pytest.approx([0.5] * 3)


def test_100000_steps_in_float32_stay_beside_float64():
    F, G, A, std, y = tracking.constant_velocity(100_000)
    single, double = (
        tracking.run(filtering("diagonal", each), 1e4, A, std, y, F, G)
        for each in support.PRECISIONS
    )
    assert (abs(single[0] - double[0]) / double[1]).max() < 0.01
    assert abs(single[1] / double[1] - 1).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("m", "n", "kfcore"), [(8, 8, 39_370), (3, 15, 107_929)])
def test_instruction_counts_beside_ud_filters(m, n, kfcore, tmp_path):
    support.need("arm-none-eabi-gcc", "qemu-system-arm")
    ours, ud = (
        sum(
            run.instructions
            for run in filter_contest.run_on_chip(each, "-O2", m, n, tmp_path / each)
        )
        for each in (filter_contest.OURS, filter_contest.UD)
    )
    assert ours <= min(0.42 * kfcore, ud)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "limits"), [(15, (7_100, 13_200, 45_000)), (24, (22_000, 36_000, 71_000))]
)
def test_the_costs_of_an_inertial_filter(n, limits, tmp_path):
    support.need("arm-none-eabi-gcc", "qemu-system-arm")
    p = inertial.inertial(n)
    step, update = filter_contest.run_on_chip(
        filter_contest.OURS, "-O2", *p.A.shape, tmp_path / "ours", sparse=p
    )
    assert (np.array([step.instructions, update.instructions, step.flash]) <= limits).all()
