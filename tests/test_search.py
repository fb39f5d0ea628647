"""Several faults at once, groups, and what is detected, against a search that solves every set."""

import csv
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gqrgen
import gqrref
import skies
import support
from support import example, real_data, seeds

PENALTY = stats.chi2.isf(0.001, 1)
ENGINES = [("diagonal", each) for each in ("reference", "float32", "float64")]
ENGINES += [("triangular", "float32"), ("general", "float32")]
each_engine = pytest.mark.parametrize(("noise", "precision"), ENGINES)


def dia(noise, precision, **keys):
    """`dia` of an engine with these settings."""
    if precision == "reference":
        return lambda *given, **more: gqrref.dia(*given, **keys, **more)
    return support.kernel(noise, precision, functions=("dia",), max_groups=4, **keys).dia


def left_by(model, y, rows):
    """The statistic without some rows, by the textbook's formula."""
    keep = np.delete(np.arange(model.m), list(rows))
    B = model.factor()[keep]
    null = np.linalg.svd(model.A[keep])[0][:, model.n :]
    misclosures = null.T @ y[keep]
    return misclosures @ np.linalg.solve(null.T @ B @ B.T @ null, misclosures)


def costs_of(model, y, depth):
    sets = (s for size in range(1, depth + 1) for s in combinations(range(model.m), size))
    return {frozenset(s): left_by(model, y, s) + PENALTY * len(s) for s in sets}


def faulty(seed, noise, m, sizes):
    model, y, rng = example(seed, "triangular" if noise == "general" else noise, m=m)
    y[rng.choice(m, len(sizes), replace=False)] += sizes * rng.choice([-1, 1], len(sizes))
    return model, y


fault_sizes = st.lists(st.floats(0.7, 5).map(lambda power: 10**power), min_size=1, max_size=3)


@each_engine
@given(seed=seeds, m=st.integers(7, 10), sizes=fault_sizes)
def test_subsets_finds_the_cheapest_set_and_its_rivals(noise, precision, seed, m, sizes):
    model, y = faulty(seed, noise, m, sizes)
    result = dia(noise, precision, search="subsets")(model, y)
    if result.verdict == "adapted" and not result.uncertain:
        costs = costs_of(model, y, 3)
        best = min(costs, key=costs.get)
        assert set(result.excluded) == best
        margin = min(c for s, c in costs.items() if not (s <= best or s >= best)) - costs[best]
        assert result.ambiguous == (margin <= 7) or abs(margin - 7) < 0.01


@each_engine
@given(seed=seeds, m=st.integers(6, 12), sizes=fault_sizes)
def test_pairs_is_greedy_unless_one_exclusion_is_not_enough(noise, precision, seed, m, sizes):
    model, y = faulty(seed, noise, m, sizes)
    result, greedy = dia(noise, precision)(model, y), gqrref.dia(model, y, search="greedy")
    if result.uncertain:
        return
    if greedy.verdict != "rejected" and len(greedy.excluded) < 2:
        assert (result.excluded, result.ambiguous) == (greedy.excluded, greedy.ambiguous)
    elif result.excluded:
        costs = costs_of(model, y, 2)
        best = min(costs, key=costs.get)
        assert set(result.excluded[: len(best)]) == best
        if result.verdict == "adapted":
            chosen = frozenset(result.excluded)
            costs = costs_of(model, y, max(len(chosen), 2))
            least = min(c for s, c in costs.items() if not (s <= chosen or s >= chosen))
            assert result.ambiguous or least > costs[chosen] + 6.99


SETTINGS = [{}, {"search": "subsets", "detection": "either"}]
SETTINGS += [{"search": "greedy", "detection": "snooping"}]


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "precision"), ENGINES[1:])
@pytest.mark.parametrize("keys", SETTINGS, ids=lambda keys: "-".join(keys.values()))
@given(seed=seeds, m=st.integers(5, 12), sizes=fault_sizes, known=st.booleans(), data=st.data())
def test_kernels_decide_as_the_reference_does(noise, precision, keys, seed, m, sizes, known, data):
    model, y, rng = example(seed, noise, m=m, sigma0=1.0 if known else None)
    y[rng.choice(m, len(sizes), replace=False)] += sizes
    model = model.without(rng.choice(m, data.draw(st.integers(0, 1))))
    rows = st.lists(st.integers(0, m - 1), unique=True, max_size=3)
    groups = data.draw(st.lists(rows | rows.map(gqrref.SharedBias), max_size=2))
    ours = dia(noise, precision, **keys)(model, y, groups=groups)
    theirs = gqrref.dia(model, y, groups=groups, **keys)
    if not (ours.uncertain or theirs.uncertain):
        for name in ("verdict", "excluded", "groups", "ambiguous"):
            assert getattr(ours, name) == getattr(theirs, name), name
        for our, their in zip(ours.steps, theirs.steps, strict=True):
            assert (our.verdict, our.identified) == (their.verdict, their.identified)
            support.assert_close(our.w_critical_value, their.w_critical_value, precision, 20)
        support.assert_close(ours.x, theirs.x, precision, 1000, least_size=max(sizes))


@pytest.mark.slow
@each_engine
@pytest.mark.parametrize("keys", SETTINGS, ids=lambda keys: "-".join(keys.values()))
@given(seed=seeds, size=st.sampled_from([30, 1e3, 1e5]), more=st.integers(0, 2))
def test_a_tie_goes_to_the_lower_row_and_is_ambiguous(noise, precision, keys, seed, size, more):
    """Two rows that alone observe a parameter cannot be told apart, whatever else is faulty."""
    model, _, rng = example(seed, "triangular" if noise == "general" else noise, m=20)
    first, second, *others = rng.choice(20, 2 + more, replace=False)
    A = np.column_stack([model.A, np.isin(np.arange(20), [first, second])])
    y = 0.1 * model.factor() @ rng.standard_normal(20)
    y[[first, *others]] += size * np.array([1, -2, 4][: 1 + more])
    result = dia(noise, precision, **keys)(gqrref.Model(A, cov_factor=model.factor()), y)
    if keys.get("search") != "greedy" or not more:
        assert set(result.excluded) == {min(first, second), *others}
        assert result.ambiguous
    assert max(first, second) not in result.excluded


@each_engine
@pytest.mark.parametrize("keys", SETTINGS, ids=lambda keys: "-".join(keys.values()))
def test_equal_faults_are_no_rivals(noise, precision, keys):
    result = dia(noise, precision, **keys)(gqrref.Model(np.ones((12, 1))), [0] * 9 + [50] * 3)
    assert (result.excluded, result.ambiguous) == ((9, 10, 11), False)


@each_engine
def test_a_gross_fault_does_not_hide_the_small_one_beside_it(noise, precision):
    model, y = faulty(1, noise, 20, [])
    y[[11, 4]] += 1e12, 15
    for keys in SETTINGS:
        result = dia(noise, precision, **keys)(model, y)
        assert (result.excluded, result.ambiguous) == ((11, 4), False)


@pytest.mark.parametrize("precision", ["reference", "float32"])
def test_two_faults_in_exact_rows(precision):
    model = gqrref.Model(np.ones((9, 1)), std=[0] * 5 + [1] * 4)
    result = dia("general", precision)(model, [5, 7, 5, 5, 9, 5.5, 4, 5, 6])
    assert (result.verdict, result.excluded, result.x[0]) == ("adapted", (1, 4), pytest.approx(5))


@each_engine
def test_alternatives_are_searched_like_rows(noise, precision):
    model, y = faulty(15, noise, 7, np.array([30, 30]))
    tested = dia(noise, precision)
    by_rows, listed = tested(model, y), tested(model, y, list(np.eye(7)))
    assert by_rows.excluded != gqrref.dia(model, y, search="greedy").excluded or noise != "diagonal"
    assert (listed.excluded, listed.ambiguous) == (by_rows.excluded, by_rows.ambiguous)


@each_engine
@pytest.mark.parametrize("keys", SETTINGS, ids=lambda keys: "-".join(keys.values()))
def test_groups(noise, precision, keys):
    model, y = faulty(4, noise, 16, [])
    model = gqrref.Model(np.column_stack([model.A, np.arange(16) < 4]), cov_factor=model.factor())
    groups = {"R": range(4), "base": [6, 7, 8], "G01": gqrref.SharedBias(np.arange(16) >= 9)}
    tested, rows = dia(noise, precision, **keys), np.eye(16)
    for fault, chosen, excluded in (
        (1e4 * rows[7], (), {7}),
        (rows[:4].T @ [60, -90, 30, 140], ("R",), {0, 1, 2, 3}),
        (rows[6:9].T @ [60, -70, 50] + 40 * rows[12], ("base",), {6, 7, 8, 12}),
        (50.0 * rows[9:].sum(axis=0), ("G01",), set()),
    ):
        result = tested(model, y + fault, groups=groups)
        assert (result.verdict, result.groups, set(result.excluded)) == (
            "adapted",
            chosen,
            excluded,
        )
        assert not result.ambiguous
        assert np.isnan(result.x[3]) == (chosen == ("R",))
    assert result.steps[0].identified == 16 + 2
    result = tested(model.without([7]), y + 60 * (rows[6] - rows[8]), groups=[[6, 7, 8]])
    assert (result.groups, result.excluded) == ((0,), (6, 8))


def test_what_is_refused():
    keys = {"name": "k", "precision": "float32", "noise": "diagonal", "max_parameters": 4}
    with pytest.raises(gqrgen.SpecError, match="4,598,478 sets of up to 6 among 40"):
        gqrgen.Spec(**keys, max_measurements=40, search="subsets", max_exclusions=6)
    with pytest.raises(gqrgen.SpecError, match="b_method"):
        gqrgen.Spec(**keys, max_measurements=40, detection="either", b_method=True)
    gqrgen.Spec(**keys, max_measurements=1024, max_exclusions=64, max_alternatives=65536)
    model, y = gqrref.Model(np.ones((40, 1))), np.zeros(40)
    with pytest.raises(gqrref.LimitError, match="4,598,478 sets"):
        gqrref.dia(model, y, search="subsets", max_exclusions=6)
    with pytest.raises(ValueError, match="expected greedy, pairs or subsets"):
        gqrref.dia(model, y, search="all")
    with pytest.raises(ValueError, match="expected overall, snooping or either"):
        gqrref.dia(model, y, detection="w")
    model, y = gqrref.Model(np.ones((8, 1))), np.zeros(8)
    for precision in ("reference", "float32"):
        tested = dia("diagonal", precision, **SETTINGS[1])
        with pytest.raises(gqrref.LimitError, match="among 40 hypotheses"):
            tested(model, y, [y + 1] * 40)
        with pytest.raises(gqrref.ModelError, match="either alternatives or groups"):
            tested(model, y, [y + 1], groups=[[0]])
        with pytest.raises(gqrref.ModelError, match="group 0 is one number"):
            tested(model, y, groups=[0, 1])
    with pytest.raises(gqrref.LimitError, match="max_measurements"):
        tested(gqrref.Model(np.ones((30, 1))), np.zeros(30), groups=[[0]])
    with pytest.raises(gqrref.LimitError, match="max_groups = 5"):
        tested(model, y, groups=[[0]] * 5)
    with pytest.raises(gqrref.LimitError, match="'all' has 5 rows: set max_fault_dimension = 5"):
        tested(model, y, groups={"all": range(5)})


def test_among_too_many_rows_for_pairs_the_reference_is_greedy():
    y = np.zeros(3000)
    y[[5, 2000]] = 100, 200
    assert gqrref.dia(gqrref.Model(np.ones((3000, 1))), y).excluded == (2000, 5)


def kernel(**keys):
    return support.kernel(functions=("dia",), max_groups=4, **keys)


def test_the_double_faults_of_a_real_receiver():
    (log,) = gqrgen.read_log(real_data("gnss/ublox.csv"))
    with real_data("gnss/ublox.injected.csv").open() as file:
        faults = [fault for fault in csv.DictReader(file) if " " in fault["ids"]]
    rows = [log.rows(log.labels.index(fault["epoch"])) for fault in faults]
    A, y, std = (np.array([values[r] for r in rows]) for values in (log.A, log.y, log.std))
    bad = np.array(
        [np.isin(log.ids[r], f["ids"].split()) for r, f in zip(rows, faults, strict=True)]
    )
    y += bad * np.array([float(fault["bias_m"]) for fault in faults])[:, None]
    for keys in SETTINGS[:2]:
        shares = skies.outcomes(kernel(**keys).dia_batch(A, y, std=std), bad)
        assert (shares["right"], shares["silent"]) == (1, 0)


@pytest.mark.parametrize(("keys", "silent"), [({}, 0.1), ({"search": "subsets"}, 0.02)])
def test_two_faults_among_seven_to_nine_real_satellites(keys, silent):
    (log,) = gqrgen.read_log(real_data("gnss/geonet_0759.csv"))
    A, std, absent = skies.padded(log, 20_000)
    y, bad = skies.measure(np.random.default_rng(0), std, absent, [80, 80])
    shares = skies.outcomes(kernel(**keys).dia_batch(A, y, std=std, absent=absent), bad)
    assert shares["silent"] <= silent
    assert shares["right"] > 0.8


def within_chance(count, trials, probability):
    low, high = stats.binom.interval(1 - 1e-6, trials, probability)
    return low <= count <= high


@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
def test_each_detection_finds_its_own_mdb_with_the_stated_power(noise):
    model, _, rng = example(0, noise, m=24, n=5)
    reliability, trials = support.kernel(noise).reliability(model), 20_000
    y = rng.standard_normal((trials, 24)) @ model.factor().T
    given = {"std": model.std} if noise == "diagonal" else {"cov_factor": model.B}
    fault = np.eye(24)[3]
    overall = kernel(noise=noise).dia_batch(model.A, y + reliability.overall_mdb * fault, **given)
    assert within_chance(overall.rejected.sum(), trials, 0.8)
    snooping = kernel(noise=noise, **SETTINGS[2])
    batch = snooping.dia_batch(model.A, y + reliability.mdb * fault, **given)
    assert within_chance((np.abs(batch.w[:, 3]) > batch.w_critical_value).sum(), trials, 0.8)
    assert (batch.rejected == (np.abs(batch.w).max(axis=1) > batch.w_critical_value)).all()


@pytest.mark.parametrize("m", [7, 24])
@pytest.mark.parametrize("sigma0", [1.0, None])
def test_either_keeps_its_false_alarms_within_alpha(m, sigma0):
    model, _, rng = example(0, "diagonal", m=m, n=4)
    trials = 400_000
    y = rng.standard_normal((trials, m)) * model.std * (1 if sigma0 else 7)
    alarms = kernel(**SETTINGS[1]).dia_batch(model.A, y, std=model.std, sigma0=sigma0).rejected
    assert 0.0004 * trials < alarms.sum() <= stats.binom.isf(1e-3, trials, 0.001)


@pytest.mark.parametrize("precision", ["reference", "float32"])
def test_either_finds_one_fault_among_a_thousand_rows(precision):
    rng = np.random.default_rng(0)
    model, y = gqrref.Model(rng.standard_normal((1000, 100))), rng.standard_normal(1000)
    y[617] += 10
    assert gqrref.snoop(model, y).verdict == "accepted"
    keys = {"max_measurements": 1000, "max_parameters": 100, "unknown_variance": False}
    tested = dia(
        "diagonal", precision, detection="either", **keys if precision == "float32" else {}
    )
    result = tested(model, y)
    assert (result.verdict, result.excluded) == ("adapted", (617,))
    assert result.steps[0].w_critical_value == pytest.approx(stats.norm.isf(0.001 / 4000), 1e-6)


@each_engine
@pytest.mark.parametrize("keys", SETTINGS[1:], ids=lambda keys: "-".join(keys.values()))
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_without_sigma0_a_fault_is_found_by_its_studentized_w(noise, precision, keys, unit):
    model, y, _ = example(3, "triangular" if noise == "general" else noise, m=14, sigma0=None)
    y[9] += 150
    result = dia(noise, precision, **keys)(model, unit * y)
    assert (result.verdict, result.excluded, result.uncertain) == ("adapted", (9,), False)
    assert result.steps[0].largest_w == pytest.approx(abs(gqrref.snoop(model, y).w[9]), 1e-3)
    assert abs(result.w[9]) == pytest.approx(result.steps[0].largest_w, 1e-3)
    level = 0.001 / (14 if keys["detection"] == "either" else 1)
    assert result.steps[0].w_critical_value == pytest.approx(stats.t.isf(level / 2, 10), 1e-6)
    assert result.variance_factor == pytest.approx(unit**2 * left_by(model, y, [9]) / 10, rel=1e-3)


@each_engine
def test_without_sigma0_rounding_errors_are_not_studentized(noise, precision):
    A = np.column_stack([np.ones(9), np.arange(9) / 7])
    y = A @ [0.3, 1.1] + 5 * np.eye(9)[2]
    result = dia(noise, precision, **SETTINGS[1])(gqrref.Model(A, sigma0=None), y)
    assert (result.verdict, result.excluded) == ("adapted", (2,))


@pytest.mark.parametrize("precision", ["reference", *support.PRECISIONS])
def test_the_steps_after_an_exclusion_that_made_the_data_possible(precision):
    line = gqrref.Model(np.column_stack([np.ones(7), np.arange(7)]), std=[0, 1, 1, 1, 0, 1, 0])
    result = dia("general", precision)(line, [40, -1, 33, 0, 0, -1, 10])
    assert (result.verdict, sorted(result.excluded)) == ("adapted", [0, 2, 6])
    decide = dia("general", precision, detection="either")
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, B = rng.standard_normal((9, 2)), rng.standard_normal((9, 6))
        y = B @ rng.standard_normal(6) + 30 * np.eye(9)[0]
        result = decide(gqrref.Model(A, cov_factor=B), y)
        kept = np.delete(np.arange(9), result.excluded[0])
        rest = gqrref.snoop(gqrref.Model(A[kept], cov_factor=B[kept]), y[kept])
        assert result.steps[1].largest_w == pytest.approx(abs(rest.w).max(), rel=1e-2)


@each_engine
def test_offering_a_group_changes_no_comparison_of_rows(noise, precision):
    A = np.array([[1, 0], [1, 0.02], *[[0, 1]] * 6, [0.1, 0]])
    decide, flags = dia(noise, precision, search="greedy"), set()
    for fault in np.linspace(7, 16, 60):
        given = gqrref.Model(A), fault * np.eye(9)[0]
        flags.add(alone := decide(*given).ambiguous)
        assert decide(*given, groups=[[2, 3]]).ambiguous == alone
    assert flags == {True, False}
