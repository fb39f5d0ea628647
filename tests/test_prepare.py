"""A prepared model: against the oracle, against the plain calls, and as a value in C."""

import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import families
import gqrgen
import gqrref
import measures
import structured
import support
from gqrgen.codes import Status
from support import example, format_of, seeds

ALL = ("snoop", "dia", "prepare")
# Each kind of noise and each path, in few kernels.
KERNELS = {
    ("diagonal", "float32"): {"detection": "either"},
    ("diagonal", "float64"): {"optimize": "size"},
    ("triangular", "float32"): {},
    ("triangular", "float64"): {"detection": "snooping", "search": "greedy"},
    ("general", "float32"): {"search": "subsets", "max_exclusions": 2},
}
ENGINES = [*KERNELS, *((noise, "reference") for noise in support.NOISES)]
each_engine = pytest.mark.parametrize(("noise", "precision"), ENGINES)
each_kernel = pytest.mark.parametrize(("noise", "precision"), KERNELS)


def engine(noise, precision):
    keys = KERNELS.get((noise, precision), {})
    return support.engine(
        noise, precision, functions=ALL, max_constraints=3, max_fault_dimension=1, **keys
    )


def outcome(call, *arguments):
    """Every field of the result to the bit, or else the error."""
    try:
        with np.printoptions(floatmode="unique"):
            return repr(dataclasses.asdict(call(*arguments)))
    except gqrref.ModelError as error:
        return type(error), str(error)


def assert_as_plain(tested, model, *data):
    fixed = tested.prepare(model)
    for y in data:
        assert outcome(fixed.snoop, y) == outcome(tested.snoop, model, y)
        assert outcome(fixed.dia, y) == outcome(tested.dia, model, y)


def assert_accurate(tested, p, precision):
    truth = measures.Truth(p.rounded(format_of(precision)), format_of(precision))
    y = truth.p.y[: p.m]
    try:
        fixed = tested.prepare(truth.model)
    except gqrref.RankError:  # test_accuracy.py says when the plain calls may refuse
        with pytest.raises(gqrref.RankError):
            tested.snoop(truth.model, y)
        return
    snoop, dia = fixed.snoop(y), fixed.dia(y)
    computed = {
        "overall": np.array([snoop.statistic, dia.steps[0].statistic]),
        "w": np.array([snoop.w, dia.w])[:, truth.checked],
        "x": np.array([snoop.x, *[dia.x] * (len(dia.steps) == 1)]) * truth.units,
        "residuals": snoop.residuals,
    }
    for key, values in computed.items():
        assert measures.ratio(values, *truth.tests[key], truth.u) <= measures.LARGEST_RATIO, key
    for test in (snoop, dia.steps[0]):
        assert abs(test.statistic - truth.tests["overall"][0]) <= test.error_bound
    assert_as_plain(tested, truth.model, y)


def with_signal(p, rng, size, weight):
    """Two rows are `weight` times as precise, and all share a signal of `size` sigmas."""
    p = families.scale_noise(p, rng.choice(p.m, 2, replace=False), 1 / weight)
    typical = np.median(
        np.abs(p.A / np.abs(p.A).max(axis=0))[: p.m].sum(axis=1) / p.model().row_std
    )
    x = rng.standard_normal(p.A.shape[1]) * size / typical / np.abs(p.A).max(axis=0)
    return dataclasses.replace(p, y=p.A @ x + p.B @ rng.standard_normal(p.B.shape[1]))


@each_engine
@given(st.data(), seeds, st.sampled_from([0, 1, 100, 1e4]), st.sampled_from([1, 1, 5, 1e3]))
def test_accuracy_with_heavy_rows_and_a_common_signal(noise, precision, data, seed, size, weight):
    p = data.draw(measures.problems(noise))
    p = with_signal(p, np.random.default_rng(seed), size, weight) if size else p
    assert_accurate(engine(noise, precision), p, precision)


@each_engine
def test_accuracy_on_every_family(noise, precision):
    cases = [(families, family, (10, 4, 1)) for family in families.families_for(noise)]
    cases += [(structured, family, (14, 4, 1)) for family in structured.FAMILIES]
    cases += [(structured, family, (14, 4, 1)) for family in structured.CONSTRAINED]
    for seed, (source, family, sizes) in enumerate(cases):
        p = source.draw(family, seed, *sizes, correlated=noise != "diagonal")
        p = with_signal(p, np.random.default_rng(seed), 1e4, 1 if seed % 2 else 1e3)
        assert_accurate(engine(noise, precision), p, precision)


@pytest.mark.slow
@each_engine
@given(seeds, st.integers(0, 2), st.integers(0, 2), st.sampled_from([1.0, 0.3, None]))
def test_a_stream_with_faults_gets_the_plain_results(
    noise, precision, seed, constraints, absent, sigma0
):
    """Among them is a y that the shortcut declines, and one that fails. None leaves a trace."""
    m = 9 + seed % 6
    model, y, rng = example(seed, noise, m, 3, constraints, sigma0=sigma0)
    model = model.without(rng.choice(m, absent, replace=False))
    y = np.where(model.absent, np.nan, y)
    faults = [np.isin(range(m), rng.choice(m, k)) * 10 ** rng.uniform(1, 6) for k in (1, 2, 4)]
    lost = np.where(np.arange(m) == rng.integers(m), rng.choice([np.nan, np.inf]), 0)
    tested = engine(noise, precision)
    if sigma0 is not None or "optimize" not in KERNELS.get((noise, precision), {}):
        assert_as_plain(tested, model, y, *(y + each for each in faults), 0 * y, y + lost, y)


@each_engine
def test_sparse_models_get_the_plain_results(noise, precision):
    tested = engine(noise, precision)
    A = np.column_stack([np.ones(6), np.zeros(6), np.arange(6) == 5])
    y = np.array([1.1, 0.9, 1.0, 9.0, 1.2, 4.0])
    assert_as_plain(tested, gqrref.Model(A, std=0.1), y, np.ma.masked_greater(y, 8))
    assert_as_plain(tested, gqrref.Model(np.eye(3)), y[:3], y)
    # Excluding both rows of the last point cuts it loose.
    pairs = [(0, 1), (1, 2), (2, 0), (0, 1), (1, 2), (2, 0), (0, 3), (1, 3)]
    net = gqrref.Model([np.eye(4)[b] - np.eye(4)[a] for a, b in pairs], std=0.01).free()
    assert_as_plain(tested, net, np.zeros(8) + 0.001, np.eye(8)[6], np.eye(8)[0])


@pytest.mark.parametrize("noise", support.NOISES)
@pytest.mark.parametrize("sigma0", [1.0, None])
def test_data_that_overflow_fail_as_in_the_plain_calls(noise, sigma0):
    kernel, (model, y, rng) = engine(noise, "float32"), example(7, noise)
    B = 1e-20 * support.noise_factor(rng, noise, 12)
    model = gqrref.Model(model.A, cov_factor=B, sigma0=sigma0)
    stream = [1e-20 * y, 1e4 * y, 1e24 * y, 1e-20 * y]  # first the statistic overflows, then a row
    assert_as_plain(kernel, model, *stream)
    for each in stream[1:3]:
        with pytest.raises(gqrref.RangeError):
            kernel.prepare(model).dia(each)


@pytest.mark.parametrize("precision", ["reference", "float32"])
def test_in_the_place_of_a_model_it_says_what_to_pass(precision):
    tested, (model, y, _) = engine("diagonal", precision), example(8, "diagonal")
    fixed = tested.prepare(model)
    for call in (lambda: tested.dia(fixed, y), lambda: tested.prepare(fixed), lambda: fixed.A):
        with pytest.raises(AttributeError, match=r"pass its \.model"):
            call()


@each_engine
def test_a_model_that_cannot_be_solved_is_refused_at_once(noise, precision):
    with pytest.raises(gqrref.RankError, match="column 1 depends on column 0"):
        engine(noise, precision).prepare(gqrref.Model(np.ones((5, 2))))


@each_engine
def test_a_later_change_to_the_model_does_not_reach_it(noise, precision):
    model, y, _ = example(1, noise)
    fixed = engine(noise, precision).prepare(model)
    before = outcome(fixed.dia, y)
    model.sigma0 = fixed.model.sigma0 = 100.0
    assert outcome(fixed.dia, y) == before


@pytest.mark.parametrize(
    "copied", [lambda each: each, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_no_copy_of_a_model_has_arrays_to_change_beneath_it(copied):
    constrained = example(1, "triangular", constraints=1)[0]
    balance = gqrref.Model.from_conditions([1, -1, -1], [2.0], std=0.1)
    for model, names in ((constrained, "A B E d absent"), (balance, "std offset")):
        for name in names.split():
            with pytest.raises(ValueError, match="read-only"):
                getattr(copied(model), name)[0] = 1


def test_the_reference_takes_the_settings_of_dia():
    model, y, _ = example(2, "diagonal")
    y[:2] += 50
    settings = {"alpha": 0.01, "max_exclusions": 1, "detection": "either", "search": "greedy"}
    fixed = pickle.loads(pickle.dumps(gqrref.prepare(model, **settings)))
    assert outcome(fixed.dia, y) == outcome(lambda: gqrref.dia(model, y, **settings))
    assert fixed.snoop(y).critical_value == gqrref.critical_value(0.01, 9)


def test_the_spec_says_what_is_missing():
    model, y, _ = example(0, "diagonal", 6)
    with pytest.raises(gqrgen.SpecError, match='add "prepare"'):
        support.kernel().prepare(model)
    with pytest.raises(gqrgen.SpecError, match='needs "snoop" or "dia"'):
        support.spec(functions=["glr", "prepare"])
    with pytest.raises(gqrgen.SpecError, match='add "snoop"'):
        gqrgen.build(support.ROOT / "examples" / "gyros.toml").prepare(model).snoop(y)


@each_kernel
def test_threads_share_one(noise, precision):
    model, y, rng = example(3, noise)
    fixed = engine(noise, precision).prepare(model)
    stream = [y + 40 * (rng.random(12) < 0.1) for _ in range(200)]
    with ThreadPoolExecutor(4) as pool:
        together = [result.x for result in pool.map(fixed.dia, stream)]
    np.testing.assert_array_equal(together, [fixed.dia(each).x for each in stream])


@each_kernel
@pytest.mark.parametrize("name", ["snoop", "dia"])
@pytest.mark.parametrize("constraints", [0, 1])
def test_a_batch_with_one_design_is_prepared(noise, precision, name, constraints, monkeypatch):
    kernel, (model, y, rng) = engine(noise, precision), example(4, noise, constraints=constraints)
    Y = y + 40 * (rng.random((60, 12)) < 0.05)
    Y[7, 3] = np.nan
    absent = (rng.random(Y.shape) < 0.02) | (np.arange(12) == 5)
    options = {"std": model.std} if noise == "diagonal" else {"cov_factor": model.B}
    options |= {"absent": absent, "constraints": (model.E, model.d)}
    singly = getattr(kernel, f"{name}_batch")(np.array([model.A] * 60), Y, **options)
    made, new = [], kernel.marshal.pointer
    monkeypatch.setattr(kernel.marshal, "pointer", lambda kind: made.append(kind) or new(kind))
    batch = getattr(kernel, f"{name}_batch")(model.A, Y, **options)
    assert "prepared" in made
    assert batch.status[7] == Status.NOT_FINITE
    for field in ("status", "verdict", "statistic", "error_bound", "x", "w"):
        np.testing.assert_array_equal(getattr(batch, field), getattr(singly, field))


class InC:
    """The C functions themselves, on memory that starts as garbage."""

    def __init__(self, kernel):
        self.kernel, self.ffi = kernel, kernel.library.ffi

    def new(self, kind, content=None):
        pointer = self.ffi.new(self.kernel.marshal.pointer(kind))
        self.ffi.buffer(pointer)[:] = content or b"\xff" * self.ffi.sizeof(pointer[0])
        return pointer

    def bytes_of(self, pointer):
        return self.ffi.buffer(pointer)[:]

    def prepare(self, model, value):
        return self.kernel.function("prepare").call(model, self.new("workspace"), value)

    def call(self, name, *inputs):
        function, kind = self.kernel.function(name)
        ws, result = self.new("workspace"), self.new(kind.item.cname.removeprefix("unit_"))
        status = function(*inputs, ws, result)
        fields = np.frombuffer(self.bytes_of(result), self.kernel.marshal.dtype(kind.item))
        with np.printoptions(floatmode="unique"):
            return Status(status), ws.culprit, repr(fields)


@each_kernel
@pytest.mark.parametrize("constraints", [0, 2])
def test_the_value_is_whole_and_only_read(noise, precision, constraints):
    kernel, (model, y, _) = engine(noise, precision), example(5, noise, constraints=constraints)
    c, marshal = InC(kernel), kernel.marshal
    stream = [y, y + 30 * np.eye(12)[2], y + 30 * (np.arange(12) < 3), 0 * y, y * np.nan]
    loaded, value = marshal.model(model), c.new("prepared")
    stream = [marshal.measurements(each) for each in stream]
    plain = [(c.call("snoop", loaded, y), c.call("dia", loaded, y, c.ffi.NULL, 0)) for y in stream]

    def results(value):
        return [tuple(c.call(f"{name}_prepared", value, y) for name in ALL[:2]) for y in stream]

    assert c.prepare(loaded, value) == Status.OK
    c.ffi.buffer(loaded)[:] = c.bytes_of(c.new("model"))
    before = c.bytes_of(value)
    assert results(value) == plain
    assert c.bytes_of(value) == before
    moved = c.new("prepared", before)
    c.ffi.buffer(value)[:] = c.bytes_of(c.new("prepared"))
    assert results(moved) == plain
    assert c.bytes_of(moved) == before


@each_kernel
def test_only_a_value_that_was_prepared_is_taken(noise, precision):
    kernel, (model, y, _) = engine(noise, precision), example(6, noise)
    c, marshal = InC(kernel), kernel.marshal
    data, loaded = marshal.data(model, y), marshal.model(model)
    refused = {"snoop": c.call("snoop", c.ffi.NULL, data)}
    refused["dia"] = c.call("dia", c.ffi.NULL, data, c.ffi.NULL, 0)
    values = [c.ffi.NULL, c.new("prepared"), c.ffi.new(marshal.pointer("prepared"))]
    spoiled = marshal.model(model)
    spoiled.A[3][0] = np.nan
    for other, status in ((spoiled, Status.NOT_FINITE), (c.ffi.NULL, Status.BAD_ARGUMENT)):
        values.append(value := c.new("prepared"))
        assert c.prepare(loaded, value) == Status.OK
        assert c.prepare(other, value) == status
    assert c.prepare(loaded, c.ffi.NULL) == Status.BAD_ARGUMENT
    for name, expected in refused.items():
        assert expected[0] == Status.BAD_ARGUMENT
        assert all(c.call(f"{name}_prepared", value, data) == expected for value in values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "m", "n", "most"),
    [("diagonal", 6, 3, 450), ("diagonal", 24, 5, 1900), ("triangular", 30, 10, 9000)],
)
def test_on_cortex_m4f_the_bits_are_the_hosts_and_the_instructions_few(noise, m, n, most):
    support.need("arm-none-eabi-gcc", "qemu-system-arm")
    sizes = {"measurements": m, "parameters": n, "max_fault_dimension": 1}
    chosen = support.spec(noise, functions=ALL, **sizes)
    result = gqrgen.verify(chosen, "cortex-m4f", problems=3000 // (m * n), worst_case=m == 6)
    assert (result.failures, result.warnings, result.bit_identical) == ([], [], True)
    assert result.instructions["dia_prepared"] <= most
