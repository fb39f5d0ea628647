"""A result depends on its call's inputs alone, and what it has no use for is padding."""

import numpy as np
import pytest

import families
import gqrref
import support
from gqrgen.codes import Status, Verdict
from support import example

each_path = support.each_path(precisions=["float32"])
COUNTS = ("dof", "count", "step_count", "excluded_count", "group_count")
ZEROS = ("verdict", "uncertain", "ambiguous", "suspect", *COUNTS)
LEVELS = ("levels", "hpl", "vpl", "emt")


def leaves(record):
    """Every field of C structures, however deep, with its own name."""
    for name in record.dtype.names:
        yield from leaves(record[name]) if record[name].dtype.names else [(name, record[name])]


def assert_same(one, other):
    for (name, first), (_, second) in zip(leaves(one), leaves(other), strict=True):
        assert first.tobytes() == second.tobytes(), name


def assert_padding(record):
    for name, values in leaves(record):
        number = np.inf if name in LEVELS else np.nan
        padding = 0 if name in ZEROS else number if values.dtype.kind == "f" else -1
        np.testing.assert_array_equal(values, padding, name)


def assert_decision_is_padded(decision, m):
    assert np.isnan(decision["w"][m:]).all()
    assert_padding(decision["steps"][decision["step_count"] :])
    for name, count in (("excluded", "excluded_count"), ("groups", "group_count")):
        if name in decision.dtype.names:
            assert (decision[name][: decision[count]] >= 0).all()
            assert (decision[name][decision[count] :] == -1).all()


class Caller:
    """Makes each call after the one before it, and again on memory that holds other garbage."""

    def __init__(self, kernel):
        self.binding, self.marshal, self.ffi = kernel.binding, kernel.marshal, kernel.marshal.ffi
        self.workspace, self.results = self.ffi.new(self.binding.workspace_type), {}
        self.statuses, self.rng = set(), np.random.default_rng(0)

    def __call__(self, name, model, *inputs):
        """The result of a call that succeeds, or else None."""
        function, result_type = self.binding.function(name)
        result = self.results.setdefault(name, self.ffi.new(result_type))
        loaded = self.ffi.NULL if model is None else self.marshal.model(model)
        outcomes = []
        for garbage in (None, b"\0", b"\xff", b"\x01", self.rng.bytes(997)):
            for memory in map(self.ffi.buffer, (self.workspace, result) if garbage else ()):
                memory[:] = (garbage * (len(memory) // len(garbage) + 1))[: len(memory)]
            status = function(loaded, *inputs, self.workspace, result)
            outcomes.append((status, self.workspace.culprit, self.read(result)))
            assert outcomes[-1][:2] == outcomes[0][:2]
            assert_same(outcomes[-1][2], outcomes[0][2])
        self.statuses.add(Status(status))
        if status != Status.OK:
            assert_padding(self.read(result))
        return self.read(result) if status == Status.OK else None

    def read(self, result):
        dtype = self.marshal.dtype(self.ffi.typeof(result).item)
        return np.frombuffer(self.ffi.buffer(result)[:], dtype)[0]

    def data(self, y):
        return self.ffi.new(f"unit_real[{self.binding.spec.m}]", list(y))


def epochs(noise, constraints=0):
    """Models and data of falling size: faulty, sound, hard, and failing at every stage."""
    for m, faults in ((24, 3), (17, 2), (12, 1), (9, 0)):
        model, y, _ = example(m, noise, m=m, constraints=constraints)
        y[:faults] += [90, -70, 50][:faults]
        yield model, y
    yield model.without([1, 8]), y
    yield example(0, noise, m=8, constraints=constraints, sigma0=None)[:2]
    yield model, np.where(np.arange(9) == 4, np.nan, y)
    yield model, 1e30 * y
    yield gqrref.Model(1e-30 * model.A, cov_factor=1e12 * model.factor()), 1e12 * y
    yield gqrref.Model(model.A[:, [0, 1, 1]], cov_factor=model.factor()), y
    yield gqrref.Model(model.A[:3]), y[:3]
    for family in ("two_heavy_rows", "ill_conditioned_design"):
        p = families.draw(family, 0, correlated=noise != "diagonal")
        yield p.model(), p.y + 1e3 * p.B[:, 0]


def check_every_function(call, model, y):
    m, n, data, none = model.m, model.n, call.data(y), call.ffi.NULL
    faults = np.cos(np.outer(np.arange(m) ** 2, [1, 2]))
    if (result := call("snoop", model, data)) is not None:
        assert np.isnan([*result["x"][n:], *result["w"][m:], *result["residuals"][m:]]).all()
    for listed in (None, [np.eye(m)[0], faults]):
        if (result := call("dia", model, data, *call.marshal.alternatives(m, listed))) is not None:
            assert_decision_is_padded(result, m)
    for C in (None, faults, np.eye(m)[0], model.A[:, 0]):
        fault, q = (none, 0) if C is None else call.marshal.optional_alternative(model, C)
        if (result := call("glr", model, data, fault)) is not None:
            assert np.isnan([*result["x"][n:], *result["x_alt"][n:], *result["bias"][q:]]).all()
        if (result := call("reliability", model, fault)) is not None:
            for name in ("mdb", "overall_mdb", "redundancy", "bias_to_noise", "x_shift"):
                assert np.isnan(result[name][m:]).all(), name
        if (result := call("uncorrelated_residuals", model, data, fault)) is not None:
            assert np.isnan(result["residuals"][result["count"] :]).all()
        call("covariance", model, fault)


@each_path
def test_the_functions_of_a_model(noise, precision, shortcut):
    call = Caller(support.engine(noise, precision, shortcut))
    for model, y in epochs(noise):
        check_every_function(call, model, y)
    assert {status.name for status in call.statuses} >= {
        *("OK", "BAD_ARGUMENT", "NOT_FINITE", "OUT_OF_RANGE"),
        *("RANK_DEFICIENT", "FAULT_NOT_TESTABLE", "NO_REDUNDANCY"),
    }


@support.each_kernel()
def test_the_functions_of_a_model_with_constraints(noise, precision):
    call = Caller(support.engine(noise, precision, max_constraints=3))
    for model, y in epochs(noise, constraints=2):
        check_every_function(call, model, y)
        if (result := call("constraint_tests", model, call.data(y), call.ffi.NULL)) is not None:
            for name in ("multipliers", "normalized", "studentized"):
                assert np.isnan(result[name][len(model.d) :]).all(), name


@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
def test_calls_that_the_shortcut_declines_late(noise):
    """It takes the model, and gives up at the last row's test, or at the last hypothesis."""
    call, (model, y, _) = Caller(support.kernel(noise)), example(0, noise, m=16)
    y[[2, 5]] += 90, -70
    listed = [*np.eye(16), model.A[:, 0]]
    for count, stays in ((16, True), (17, False)):
        result = call("dia", model, call.data(y), *call.marshal.alternatives(16, listed[:count]))
        assert call.workspace.factorization.on_shortcut == stays
        assert sorted(result["excluded"][:2]) == [2, 5]
        assert_decision_is_padded(result, 16)
    lonely = gqrref.Model(np.column_stack([model.A, np.eye(16)[15]]), cov_factor=model.factor())
    for name, stays in (("covariance", True), ("reliability", False)):
        assert call(name, lonely, call.ffi.NULL) is not None
        assert call.workspace.factorization.on_shortcut == stays
    check_every_function(call, lonely, y)


def test_groups():
    call, chosen = Caller(support.kernel(functions=("dia",), max_groups=4)), set()
    groups = call.ffi.new("unit_group[]", [{"member": [True] * 3}])
    for model, y in epochs("diagonal"):
        if (result := call("dia_groups", model, call.data(y), groups, 1)) is not None:
            assert_decision_is_padded(result, model.m)
            chosen.add(result["group_count"])
    assert chosen == {0, 1}


@pytest.mark.parametrize("shortcut", [True, False])
def test_protection(shortcut):
    call = Caller(support.kernel(functions=("protection",), max_groups=3, shortcut=shortcut))
    for model, y in epochs("diagonal"):
        for prior in (1e-5, 2.0):
            threats = call.ffi.new("unit_threats *", {"row_prior": [prior] * model.m})
            call("protection", model, call.data(y), threats, True)
    assert call.statuses >= {Status.OK, Status.BAD_ARGUMENT, Status.BAD_THREAT, Status.NOT_FINITE}


def vague_prior(call):
    eye = np.diag([1.0] * 3 + [0.0] * 3)
    return call.ffi.new("unit_estimate *", {"U": eye.tolist(), "R": (3 * eye).tolist()})


@support.each_kernel()
def test_updates(noise, precision):
    call = Caller(support.filtering(noise, precision))
    for model, y in [*epochs(noise), *epochs(noise, constraints=1)]:
        for prior in (vague_prior(call), call.ffi.NULL):
            call("sequential", model, call.data(y), prior)
            if (result := call("sequential_dia", model, call.data(y), prior)) is not None:
                assert_decision_is_padded(result["decision"], model.m)
    assert call.statuses >= {Status.OK, Status.BAD_ARGUMENT, Status.NOT_FINITE}


@support.each_kernel(["diagonal"])
@pytest.mark.parametrize("name", ["sequential", "sequential_dia"])
def test_a_refused_update_keeps_a_prior_that_is_its_own_result(noise, precision, name):
    call, (model, y, _) = Caller(support.filtering(noise, precision)), example(0, noise)
    function, result_type = call.binding.function(name)
    inputs, result = (call.marshal.model(model), call.data(y)), call.ffi.new(result_type)
    assert function(*inputs, vague_prior(call), call.workspace, result) == Status.OK
    before, own = call.read(result), call.ffi.addressof(result, "estimate")
    inputs[1][0] = np.nan
    assert function(*inputs, own, call.workspace, result) == Status.NOT_FINITE
    assert_same(call.read(result)["estimate"], before["estimate"])
    assert_padding(call.read(result)["test" if name == "sequential" else "decision"])
    assert_padding(call.read(result)["innovations"])


@pytest.mark.parametrize("noise", ["triangular", "general"])
def test_a_failed_cholesky_leaves_no_part_of_a_factor(noise):
    call = Caller(support.kernel(noise))
    for last in (np.nan, -1.0):
        model = call.marshal.model(example(0, noise, m=4)[0])
        V = call.ffi.new("unit_covariance_matrix *", {"V": np.diag([1, 1, 1, last]).tolist()})
        assert call.binding.function("cholesky").call(V, call.workspace, model) != Status.OK
        assert np.isnan(call.marshal.read_matrix(model.B, 4, 4)).all()


@support.each_kernel(["diagonal"])
@pytest.mark.parametrize("name", ["snoop", "dia"])
def test_a_batch_has_the_padding_of_single_calls(noise, precision, name):
    """Four like epochs go through the lanes. Of the others one is too long, and one fails."""
    kernel, sizes = support.kernel(noise, precision), [12] * 8 + [30, 9, 7]
    call, ends, rng = Caller(kernel), np.cumsum(sizes), np.random.default_rng(0)
    A, y = rng.standard_normal((ends[-1], 3)), rng.standard_normal(ends[-1])
    y[[15, -9]] = 50, np.nan
    batch = getattr(kernel, f"{name}_batch")(A, y, sizes=sizes, strict=False)
    assert np.flatnonzero(~batch.ok).tolist() == [8, 9]
    assert_padding(batch._raw[~batch.ok])
    for e in np.flatnonzero(batch.ok):
        rows = slice(ends[e] - sizes[e], ends[e])
        more = (call.ffi.NULL, 0) if name == "dia" else ()
        assert_same(batch._raw[e], call(name, gqrref.Model(A[rows]), call.data(y[rows]), *more))


def test_a_batch_names_no_row_of_an_abandoned_attempt():
    """Two faults among ten satellites, of which two have a clock of their own."""
    rng, count = np.random.default_rng(0), 10_000
    sight = rng.standard_normal((count, 10, 3))
    sight[..., 2] = np.abs(sight[..., 2])
    clocks = np.broadcast_to(np.repeat(np.eye(2), [8, 2], axis=0), (count, 10, 2))
    A = np.concatenate([sight / np.linalg.norm(sight, axis=2, keepdims=True), clocks], axis=2)
    faults = rng.permuted(np.tile(np.arange(10) < 2, (count, 1)), axis=1)
    y = rng.standard_normal((count, 10)) + faults * rng.uniform(-100, 100, (count, 10))
    batch = support.kernel().dia_batch(A, y)
    places, steps = np.arange(batch.excluded.shape[1]), np.arange(batch.steps.shape[1])
    assert ((batch.excluded >= 0) == (places < batch.excluded_count[:, None])).all()
    unused = batch.steps["test"]["verdict"] == Verdict.FAILED
    assert (unused == (steps >= batch.step_count[:, None])).all()


def test_the_epoch_that_showed_a_stale_exclusion():
    case = support.real_data("decisions.json")["stale_exclusion"]
    batch = support.kernel().dia_batch(case["A"], [case["y"]], std=case["std"])
    assert sorted(batch.excluded[0, :2]) == case["right"]
    assert (batch.excluded[0, 2:] == -1).all()


@pytest.mark.parametrize(
    ("name", "option", "cure"),
    [
        ("dia", "groups", r"call dia\(model, y, groups=...\) for each epoch"),
        ("dia", "alternatives", r"call dia\(model, y, alternatives=...\) for each epoch"),
        ("snoop", "cov", "pass its factor as cov_factor"),
        ("snoop", "alpha", "set it in the spec"),
        ("dia", "sigma", "its options are sizes, std, cov_factor, absent, constraints, sigma0"),
    ],
)
def test_a_batch_says_what_it_cannot_take(name, option, cure):
    with pytest.raises(TypeError, match=f"{name}_batch cannot take {option}: {cure}"):
        getattr(support.kernel(), f"{name}_batch")(np.ones((4, 1)), np.ones((2, 4)), **{option: 1})
