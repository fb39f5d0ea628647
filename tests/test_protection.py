"""Protection levels, against an oracle that solves every subset anew, and by simulation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import gqrgen
import gqrref
import protection as benchmark
import protection_oracle as oracle
import support
from gqrgen.codes import Status
from gqrref.integrity.threats import RowThreats
from protection import arguments
from support import real_data, seeds

ENGINES = [("reference", True), ("float32", True), ("float32", False), ("float64", True)]
each_engine = pytest.mark.parametrize(("precision", "shortcut"), ENGINES)
RAISED = {"risk": (1e-3, 1e-3, 4e-3), "false_alert": (1e-3, 1e-3, 4e-3), "max_unmonitored": 2e-3}


def kernel(precision="float32", shortcut=True, **keys):
    keys |= {"functions": ("protection",), "max_groups": 3, "shortcut": shortcut}
    return support.kernel("diagonal", precision, **keys)


def protection(precision, shortcut=True, **keys):
    if precision == "reference":
        return partial(gqrref.protection, **keys)
    return kernel(precision, shortcut, **keys).protection


def assert_just_above(levels, exact, precision):
    assert (levels >= exact).all()
    most = 1 + (1e-8 if precision == "reference" else 0.01)
    assert (levels <= most * exact)[exact < 100].all()


def assert_no_level(result, verdict):
    assert result.verdict == verdict
    assert np.isposinf([*result.levels, result.hpl, result.vpl, result.emt]).all()


@each_engine
def test_the_published_example(precision, shortcut):
    data, protect = real_data("integrity/araim_add_3_1.json"), protection(precision, shortcut)
    model = gqrref.Model(data["A"], std=np.sqrt(data["variance_int"]))
    groups = [(rows, data["group_prior"]) for rows in data["groups"]]
    threats = gqrref.Threats(1e-5, groups, data["nominal_bias"], np.sqrt(data["variance_acc"]))
    result, exact = protect(model, np.zeros(10), threats), data["exact"]
    close = partial(pytest.approx, rel=1e-6 if precision == "reference" else 2e-3)
    assert (*result.levels, result.hpl) == close((*exact["levels"], exact["hpl"]))
    assert (result.emt, result.unmonitored) == close((exact["emt"], exact["unmonitored"]))
    assert round(result.vpl, 1) == data["published"]["vpl"]
    for row, levels in enumerate(data["vpl_hpl_after_excluding_each_row"]["exact"]):
        result = protect(model, 100 * np.eye(10)[row], threats, exclude=True)
        assert (result.verdict, result.excluded) == ("adapted", (row,))
        assert [result.vpl, result.hpl] == close(levels)


@pytest.mark.parametrize("kind", benchmark.KINDS)
def test_no_level_is_below_the_exact_one(kind):
    for seed in range(150):
        sky = oracle.draw(kind, seed)
        exact, worst = oracle.levels(sky)
        assert worst < 1
        for precision, shortcut in ENGINES[bool(seed % 5) :]:
            levels = protection(precision, shortcut)(*arguments(sky)).levels
            assert_just_above(levels, exact, precision)


@each_engine
@pytest.mark.parametrize("row_prior", [2e-5, 6e-5], ids=["folded", "pairs"])
def test_likelier_faults_are_folded_and_then_paired(precision, shortcut, row_prior):
    sizes, protected = set(), 0
    for seed, kind in enumerate(["open", "precise", "fading"] * 2):
        sky = replace(oracle.draw(kind, seed), row_prior=row_prior, group_prior=[1e-8, 1e-4])
        sizes.add(len(oracle.fault_modes(sky, 8e-8)[0]) > len(sky.y) + 2)
        result = protection(precision, shortcut)(*arguments(sky))
        assert_just_above(result.levels, oracle.levels(sky)[0], precision)
        protected += result.verdict == "accepted"
    assert (row_prior > 3e-5) in sizes
    assert protected >= 4
    result = protection(precision, shortcut, protect_pairs=False)(
        *arguments(replace(oracle.draw("open", 0), row_prior=1e-4))
    )
    assert_no_level(result, "untestable")
    assert result.unmonitored > 8e-8


@each_engine
@given(seed=seeds, kind=st.sampled_from(["open", "fading"]), fault=st.floats(0, 25))
def test_alerts_and_exclusions(precision, shortcut, seed, kind, fault):
    sky, protect = oracle.draw(kind, seed), protection(precision, shortcut)
    sky.y[5] += fault * sky.std[5]
    worst = oracle.levels(sky)[1]
    result = protect(*arguments(sky))
    if abs(worst - 1) < 0.01:
        return
    assert (result.verdict == "rejected") == (worst > 1)
    assert np.isinf(result.vpl) or worst < 1
    result = protect(*arguments(sky), exclude=True)
    if result.verdict in ("accepted", "adapted"):
        # A constellation is a candidate only beside one that hardly ever fails.
        shares = 1 + len(sky.y) + (kind == "fading" and bool(sky.groups[1]))
        exact, worst = oracle.levels(sky, result.excluded, shares)
        assert_just_above(result.levels, exact, precision)
        assert worst < 1.01
        x = oracle.estimator(sky, result.excluded) @ sky.y
        support.assert_close(result.x[:3], x, precision, 1e4, least_size=20)


def threats_to_satellites(sky, first):
    """Each is a group, `first` or last among the groups."""
    satellites = [(rows, sky.row_prior) for rows in sky.satellites]
    constellations = list(zip(sky.groups, sky.group_prior, strict=True))
    groups = satellites + constellations if first else constellations + satellites
    return gqrref.Threats(0, groups, sky.bias, sky.accuracy * sky.std)


@pytest.mark.parametrize("precision", ["reference", "float32"])
@pytest.mark.parametrize(
    ("kind", "row_prior", "count"),
    [("open", 1e-5, 6), ("open", 2e-5, 6), ("open", 6e-5, 2), ("fading", 1e-5, 16)],
)
def test_satellites_lie_within_constellations(precision, kind, row_prior, count):
    """A constellation of 2 or 3 has enough rows for a position, but too few directions."""
    sizes = {"max_measurements": 48, "max_parameters": 7, "max_groups": 26}
    engine = support.engine("diagonal", precision, functions=("protection",), **sizes)
    rng, protected = np.random.default_rng(0), 0
    for seed in range(count):
        sky = replace(oracle.draw(kind, seed), row_prior=row_prior, group_prior=[1e-8, 1e-4])
        sky = oracle.with_second_signal(sky, rng, share=(1, 0.6)[seed % 2])
        model, threats = gqrref.Model(sky.A, std=sky.std), threats_to_satellites(sky, seed % 3)
        exact = oracle.levels(sky)[0]
        assert_just_above(engine.protection(model, sky.y, threats).levels, exact, precision)
        protected += np.isfinite(exact).all()
    assert protected == count


@each_engine
def test_a_whole_constellation_is_excluded(precision, shortcut):
    sky = replace(benchmark.timed_sky(20), group_prior=[1e-9, 1e-4])
    second = sorted(sky.groups[1])
    sky.y[second] += sky.A[second, :3] @ [300, -200, 100]
    protect = protection(precision, shortcut)
    assert_no_level(protect(*arguments(sky)), "rejected")
    result = protect(*arguments(sky), exclude=True)
    assert (result.verdict, result.group, list(result.excluded)) == ("adapted", 1, second)
    assert_just_above(result.levels, oracle.levels(sky, second, 22)[0], precision)
    assert np.isnan(result.x[4])


@each_engine
def test_what_has_no_level(precision, shortcut):
    protect, sky = protection(precision, shortcut), benchmark.timed_sky(12)
    model, y, threats = arguments(sky)
    assert_no_level(protect(model.without(sky.groups[1]), y, threats), "untestable")
    assert_no_level(protect(model.without(range(5, 12)), y, gqrref.Threats()), "untestable")
    flat = gqrref.Model(sky.A * [1, 1, 0, 1, 1])
    assert_no_level(protect(flat, y, gqrref.Threats()), "untestable")
    assert_no_level(protect(model, y + 1e3 * (np.arange(12) < 2), threats, True), "rejected")
    with pytest.raises(gqrref.RankError):
        protect(model.without(range(4, 12)), y, threats)


@each_engine
def test_absent_rows_units_and_unreduced_data(precision, shortcut):
    protect, sky = protection(precision, shortcut), benchmark.timed_sky(16)
    model, y, threats = arguments(sky)
    kept = np.arange(16) % 5 > 0
    deleted = replace(sky, A=sky.A[kept], std=sky.std[kept], y=y[kept])
    junk = replace(threats, row_prior=np.where(kept, 1e-5, np.nan))
    result = protect(model, np.ma.array(y, mask=~kept), junk)
    assert_just_above(result.levels, oracle.levels(deleted)[0], precision)

    exact, units = oracle.levels(sky)[0], np.array([1e-9, 1, 1e9, 1, 3e8])
    result = protect(gqrref.Model(sky.A / units, std=sky.std), y, threats)
    assert_just_above(result.levels / units[:3], exact, precision)
    result = protect(model, y + 3e6, threats)
    error = np.abs(result.x[:3] - oracle.estimator(sky, ()) @ y)
    assert (result.levels >= exact + error).all()


@each_engine
@pytest.mark.parametrize("clock", [1e4, 3e5])
def test_a_lone_satellite_with_a_large_clock_raises_no_alert(precision, shortcut, clock):
    for seed in range(10):
        sky = oracle.draw("open", seed)
        A = sky.A.copy()
        A[:, 3:] = np.arange(len(A))[:, None] == 0
        A[:, 3] = 1 - A[:, 4]
        threats = gqrref.Threats(1e-5, [(A[:, 3] > 0, 1e-8), ([0], 1e-4)])
        y = clock + sky.std * np.random.default_rng(seed).normal(size=len(A))
        result = protection(precision, shortcut)(gqrref.Model(A, std=sky.std), y, threats)
        assert result.verdict == "accepted"


def test_groups_from_an_iterator_serve_every_call():
    model, y, threats = arguments(benchmark.timed_sky(10))
    once = replace(threats, groups=iter(threats.groups))
    first, second, listed = (gqrref.protection(model, y, t).hpl for t in (once, once, threats))
    assert first == second == listed


@each_engine
def test_bad_threats_and_models_are_named(precision, shortcut):
    protect, (model, y, threats) = (
        protection(precision, shortcut),
        arguments(benchmark.timed_sky(10)),
    )
    for change, words in (
        ({"row_prior": 1.0}, "row_prior is 1; it must be"),
        ({"row_prior": [1e-5] * 9}, "row_prior has shape"),
        ({"nominal_bias": -np.eye(10)[3]}, "nominal_bias is -1 in row 3"),
        ({"row_prior": None}, "row_prior is None"),
        ({"nominal_bias": None}, "nominal_bias is None"),
        ({"groups": None}, "groups is None"),
        ({"accuracy_std": 0}, "accuracy_std is 0 in row 0"),
        ({"groups": [([0, 1], np.nan)]}, "the prior of group 0 is nan"),
        ({"groups": [[0, 1, 2]]}, r"group 0 must be a pair \(rows, prior\)"),
        ({"groups": [([0, 10], 1e-4)]}, "group 0 must be 10 booleans"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            protect(model, y, replace(threats, **change))
    for other, words in (
        (gqrref.Model(model.A, cov=np.eye(10) + 1), "this is correlated"),
        (gqrref.Model(model.A, std=np.arange(10)), "has an exact row"),
        (gqrref.Model(model.A, sigma0=None), "known sigma0"),
        (gqrref.Model(model.A[:, :2]), "budgets for 3 parameters, but A has 2"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            protect(other, y, threats)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"noise": "triangular"}, 'protection needs noise = "diagonal", and this is "triangular"'),
        ({"risk": [1e-7, 1e-7]}, "risk has 2 entries and false_alert 3"),
        ({"risk": [0, 1e-9, 1e-7]}, "risk holds 0"),
        ({"max_unmonitored": 1e-6}, "under the whole risk"),
        ({"max_parameters": 2}, "budgets for 3 parameters"),
        ({"max_measurements": 500}, "protect_pairs = false"),
    ],
)
def test_a_bad_spec(keys, words):
    with pytest.raises(gqrgen.SpecError, match=words):
        support.spec(**{"functions": ["protection"]} | keys)


def test_the_c_refuses_bad_threats_with_infinite_levels():
    tested, (model, y, threats) = kernel(), arguments(benchmark.timed_sky(10))
    function, result_type = tested.binding.function("protection")
    marshal, checked = tested.marshal, RowThreats.of(threats, model)
    for field, value, culprit in (
        ("row_prior", np.nan, 1),
        ("row_prior", 1, 1),
        ("nominal_bias", -1, 1),
        ("accuracy_std", np.inf, 1),
        ("group_prior", -1e-4, 11),
    ):
        loaded = marshal.threats(checked)
        getattr(loaded, field)[1] = value
        ws, result = marshal.ffi.new(tested.binding.workspace_type), marshal.ffi.new(result_type)
        status = function(marshal.model(model), marshal.data(model, y), loaded, False, ws, result)
        assert (status, ws.culprit, result.verdict) == (Status.BAD_THREAT, culprit, 0)
        assert np.isposinf([*result.levels, result.hpl, result.vpl, result.emt]).all()


def test_a_batch_equals_its_epochs():
    skies = [oracle.draw(kind, seed) for seed in range(3) for kind in benchmark.KINDS]
    skies[1].y[4] += 300
    A, std, y = (np.concatenate([getattr(sky, key) for sky in skies]) for key in ("A", "std", "y"))
    y[-1] = np.nan
    threats = gqrref.Threats(1e-5, [(A[:, 3] > 0, 1e-8), (A[:, 4] > 0, 1e-4)], 0.5, 0.75 * std)
    sizes = [len(sky.y) for sky in skies]
    batch = kernel().protection_batch(A, y, threats, True, std=std, sizes=sizes)
    for epoch, sky in enumerate(skies[:-1]):
        single = kernel().protection(*arguments(replace(sky, group_prior=[1e-8, 1e-4])), True)
        assert (batch.verdict[epoch], *batch.levels[epoch]) == (single.verdict, *single.levels)
    assert (batch.excluded_row[1], batch.verdict[-1], batch.hpl[-1]) == (4, "failed", np.inf)
    with pytest.raises(gqrref.RangeError, match="accuracy_std"):
        kernel().protection_batch(A, y, gqrref.Threats(accuracy_std=1e-50), std=std, sizes=sizes)


@pytest.mark.parametrize("exclude", [False, True])
def test_the_real_risk_and_false_alerts_are_within_raised_budgets(exclude):
    """Each fault is tried at sizes up to three times its threshold, and the worst size counts."""
    sky, tested = benchmark.timed_sky(10), kernel(**RAISED)
    rng, priors = np.random.default_rng(0), [4e-3] * 10 + [4e-3, 1e-5]
    threats = gqrref.Threats(priors[:10], list(zip(sky.groups, priors[10:], strict=True)))

    def shares(bias, trials):
        y = bias + sky.std * rng.standard_normal((trials, 10))
        batch = tested.protection_batch(sky.A, y, threats, exclude, std=sky.std)
        assert batch.ok.all()
        misled = (np.abs(batch.x[:, :3]) > batch.levels).mean(axis=0)
        return misled, (batch.verdict != "accepted").mean()

    risk, alerts = shares(0.0, 100_000)
    assert 0.1 * sum(RAISED["false_alert"]) < alerts <= sum(RAISED["false_alert"])
    along = [*np.eye(10)[:, None], *(sky.A[:, :3].T * clock for clock in sky.A[:, 3:].T)]
    for prior, directions in zip(priors, along, strict=True):
        sizes = np.arange(2, 20, 2.0)[:, None, None] * directions
        risk += prior * np.max([shares(b, 500)[0] for b in sizes.reshape(-1, 10)], axis=0)
    assert (risk <= RAISED["risk"]).all()
    assert exclude or (risk > 0.05 * np.array(RAISED["risk"])).any()


@pytest.mark.parametrize("precision", support.PRECISIONS)
def test_the_table_lies_above_the_normal_tail(precision):
    spec = kernel(precision).spec
    (table,) = (
        each for each in gqrgen.generation.tables.tables(spec) if each.name == "normal_tail"
    )
    entries = np.array(table.values.strip("{}").replace("f", "").split(","), precision)
    z = np.linspace(0, 12, 100_001)
    assert (np.interp(16 * z, np.arange(len(entries)), entries) > special.ndtr(-z)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("m", "most"), [(10, 18_000), (24, 45_000)])
def test_instruction_counts(m, most, tmp_path):
    support.need("arm-none-eabi-gcc", "qemu-system-arm")
    assert benchmark.run_on_chip(benchmark.timed_sky(m), tmp_path / "build").instructions <= most
