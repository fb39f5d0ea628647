"""The bounded search: its instructions, its worst case, and what its budget may change."""

from functools import cache

import numpy as np
import pytest

import gqrgen
import gqrref
import skies
import support
from slow_epochs import KINDS, MILLISECOND, SPEC, epoch, epochs_of, instructions, sky, with_faults
from support import need, real_data, rounded


@cache
def verified(spec):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    result = gqrgen.verify(spec, "cortex-m4f", problems=5)
    assert result.passed, result.failures
    return result


HARD = [epochs_of(kind, 1)[0] for kind in list(KINDS)[3:]]


@pytest.mark.slow
def test_no_ordinary_bad_epoch_is_slow_and_good_ones_pay_nothing():
    result = verified(SPEC)
    assert max(instructions([e for kind in KINDS for e in epochs_of(kind, 10)], "dia")[0]) < 600_000
    assert result.instructions["dia"] <= 4237
    assert result.instructions["dia_one_exclusion"] <= 10_700
    assert result.flash <= 29_664


@pytest.mark.slow
@pytest.mark.parametrize(("call", "steps"), [("dia", 300), ("snoop", 1000)])
def test_a_search_for_slow_inputs_comes_near_the_worst_case_but_not_past_it(call, steps):
    counts = verified(SPEC).instructions
    stated = counts["dia_worst_case_without_alternatives" if call == "dia" else "snoop_worst_case"]
    assert stated / 4 < max(instructions(HARD, call, steps=steps)[1]) < stated <= 1_500_000


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 31, 99, 256])
def test_the_worst_case_for_the_alternatives_that_are_passed(count):
    """Among 31 alternatives all triples are compared, among 99 all pairs, and among 256 none."""
    result = verified(SPEC)
    stated = next(each for each in result.by_alternatives if count <= each.up_to).at(count)
    start = [epoch(np.random.default_rng(0), 0, altitude=0.01)]
    found = max(instructions(start, "dia", listed=count, steps=900 // (count + 6))[1])
    assert stated / 8 < found < stated <= result.instructions["dia_worst_case"]


@pytest.mark.slow
def test_the_worst_case_with_groups():
    spec = SPEC.replace(functions=["dia"], max_groups=2, max_fault_dimension=3)
    stated = verified(spec).instructions["dia_groups_worst_case"]
    assert (
        stated / 8
        < max(instructions(HARD, "dia_groups", spec=spec, listed=2, steps=50)[1])
        < stated
    )


def kernel(**keys):
    return support.kernel(functions=("dia",), max_groups=4, **keys)


def outcome(result):
    return result.verdict, set(result.excluded), set(result.groups)


@pytest.mark.parametrize(("m", "n"), [(10, 4), (12, 5), (24, 5)])
def test_faults_of_any_size_are_excluded_as_by_the_reference(m, n):
    rng, others, flagged = np.random.default_rng(m), 0, 0
    for _ in range(trials := 1200 // m):
        given = with_faults(rng, *sky(rng, m, n), rng.integers(2, 4))
        ours, theirs = kernel().dia(*given), gqrref.dia(*given)
        others += outcome(ours) != outcome(theirs)
        flagged += ours.ambiguous and not theirs.ambiguous
        assert ours.ambiguous or (outcome(ours), False) == (outcome(theirs), theirs.ambiguous)
    assert others <= 0.005 * trials
    assert flagged <= 0.01 * trials


@pytest.mark.parametrize("budget", [1, 4])
def test_what_a_small_budget_changes_is_flagged(budget):
    rng, changed = np.random.default_rng(0), 0
    tight = support.kernel(functions=("dia",), max_fault_dimension=1, search_budget=budget)
    for _ in range(300):
        given = with_faults(rng, *sky(rng, 9, 4), rng.integers(1, 4))
        ours, whole = tight.dia(*given), kernel().dia(*given)
        assert ours.ambiguous or (outcome(ours), False) == (outcome(whole), whole.ambiguous)
        assert len(ours.steps) > 2 or ours.ambiguous == whole.ambiguous
        changed += ours.ambiguous != whole.ambiguous
    assert changed


def test_a_clock_left_in_y_does_not_make_a_worse_pair_win():
    rng, epochs = np.random.default_rng(0), 2000
    A, std = map(np.array, zip(*(sky(rng, 10, 4) for _ in range(epochs)), strict=True))
    y, faulty = skies.measure(rng, std, std < 0, rng.uniform(50, 150, (2, epochs)))
    assert skies.outcomes(kernel().dia_batch(A, y + MILLISECOND, std=std), faulty)["right"] > 0.99


@pytest.mark.parametrize("rows", [24, 100])
def test_groups_among_many_rows_do_not_use_up_the_budget(rows):
    """One is a constellation with a clock of its own, so its columns are dependent."""
    rng, second = np.random.default_rng(rows), np.arange(rows) >= rows - 4
    tested = kernel(max_measurements=rows)
    groups = {"R": second, "base": [0, 1, 2], "G01": gqrref.SharedBias(range(3, 12))}
    for trial in range(24):
        A, std = sky(rng, rows, 4)
        y, chosen = std * rng.standard_normal(rows) / 2, [["R"], ["base"], ["G01"], []][trial % 4]
        size, faulty = 10 ** rng.uniform(2, 4), [13, 17] if trial % 4 == 3 else [13]
        for name in chosen:
            y[getattr(groups[name], "rows", groups[name])] += size * rng.uniform(1, 1.0001)
        y[[1, -2]] -= 3 * size * np.isin(["base", "R"], chosen)
        y[[2, -3, -4]] += np.array([2, 5, -6]) * size * np.isin(["base", "R", "R"], chosen)
        y[faulty] += 10 ** rng.uniform(1.5, 6, len(faulty))
        result = tested.dia(gqrref.Model(np.column_stack([A, second]), std=std), y, groups=groups)
        assert (result.verdict, list(result.groups), result.ambiguous) == ("adapted", chosen, False)
        assert set(faulty) <= set(result.excluded)


def test_lines_in_series_do_not_use_up_the_budget():
    """Each two of a traverse's nine lines are dependent. The faults are in other lines."""
    rng, point = np.random.default_rng(0), np.eye(10)[:, 1:]
    A = np.array([*np.diff(point, axis=0), *[point[9]] * 12])
    tested = kernel(max_parameters=9)
    for _ in range(20):
        y, faulty = rng.standard_normal(21) / 2, 9 + rng.choice(12, 3, replace=False)
        y[faulty] += 10 ** rng.uniform(1.5, 6, 3)
        result = tested.dia(gqrref.Model(A), y)
        assert (set(result.excluded), result.ambiguous) == (set(faulty), False)


@pytest.mark.parametrize("noise", ["diagonal", "triangular"])
def test_an_update_with_gross_faults_stays_within_the_budget(noise):
    rng = np.random.default_rng(0)
    for _ in range(20):
        model, y = with_faults(rng, *sky(rng, 16, 5), 3)
        ours, theirs = (
            engine.Sequential.from_prior(np.zeros(5), std=10).dia(model, y)
            for engine in (support.filtering(noise, "float32"), gqrref)
        )
        assert (outcome(ours), ours.ambiguous) == (outcome(theirs), theirs.ambiguous)


@pytest.mark.parametrize("precision", ["reference", "float32"])
def test_a_wide_bound_does_not_hide_the_cheapest_set(precision):
    case = real_data("decisions.json")["cheapest_set"]
    decide = gqrref.dia if precision == "reference" else kernel(**case["spec"]).dia
    keys = case["spec"] if precision == "reference" else {}
    result = decide(
        gqrref.Model(case["A"], std=case["std"]), case["y"], groups=case["groups"], **keys
    )
    assert (result.verdict, sorted(result.excluded)) == ("adapted", case["right"])


def tipping_point(decide, low, high):
    """The two results on either side of where the exclusions change."""
    before = outcome(decide(low))
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if outcome(decide(middle)) == before else (low, middle)
    return decide(low), decide(high)


@pytest.mark.parametrize("precision", ["reference", *support.PRECISIONS])
@pytest.mark.parametrize("other_fault", [0, 500])
def test_a_group_that_nearly_ties_with_its_own_row_is_uncertain(precision, other_fault):
    engine = gqrref if precision == "reference" else kernel(precision=precision)

    def decide(small, large=20):
        y = [large, small, -small, *[0] * 12, other_fault]
        return engine.dia(gqrref.Model(np.ones((16, 1))), y, groups=[[0, 1, 2]])

    row, group = tipping_point(decide, 0, 10)
    assert (row.groups, group.groups, row.uncertain, group.uncertain) == ((), (0,), True, True)
    assert not any(decide(*each).uncertain for each in ([0], [10], [0.5, 1e7]))


@pytest.mark.parametrize("large", [200, 300, 600, 3000])
def test_a_gross_fault_in_a_row_does_not_silently_hide_its_group(large):
    model = gqrref.Model(np.ones((24, 1)))
    for small in np.linspace(3, 8, 26):
        given = model, [large, small, *[0] * 22]
        ours, theirs = (engine.dia(*given, groups=[[0, 1, 2]]) for engine in (kernel(), gqrref))
        assert ours.uncertain or outcome(ours) == outcome(theirs)


@pytest.mark.parametrize("search", ["pairs", "subsets"])
@pytest.mark.parametrize("precise", [0.1, 1e-3, 1e-4, 1e-5])
def test_two_precise_rows_with_one_error_are_not_silently_missed(search, precise):
    """They agree with each other, so neither looks faulty by itself."""
    rng, right = np.random.default_rng(0), 0
    single, double = (kernel(precision=each, search=search) for each in support.PRECISIONS)
    for trial in range(60):
        A, std = sky(rng, 12, 4)
        A, std = rounded(np.vstack([A, [[0, 0, 1, 0]] * 2])), rounded([*3 * std, precise, precise])
        y = std * rng.standard_normal(14) - np.r_[A[:12, 2] * rng.uniform(25, 60), 0, 0]
        y[3] += 200 * (trial % 2)
        given = gqrref.Model(A, std=std), rounded(y)
        ours, theirs = single.dia(*given), double.dia(*given)
        assert ours.ambiguous or ours.uncertain or outcome(ours) == outcome(theirs)
        right += set(theirs.excluded) == {12, 13}
    assert right >= 20


def test_with_singular_noise_the_budget_leaves_no_worse_set_than_the_greedy_one():
    rng = np.random.default_rng(0)
    greedy, pairs = (
        kernel(noise="general", precision="float64", search=s) for s in ("greedy", "pairs")
    )
    for _ in range(40):
        A, B = rng.standard_normal((24, 5)), rng.standard_normal((24, 18))
        y = B @ rng.standard_normal(18)
        y[faulty := rng.choice(24, 2, replace=False)] += 1e5, 100
        given = gqrref.Model(A, cov_factor=B), y
        if set(greedy.dia(*given).excluded) == set(faulty):
            assert set(pairs.dia(*given).excluded) == set(faulty)


def test_a_budget_is_at_least_one():
    with pytest.raises(gqrgen.SpecError, match="search_budget is 0"):
        SPEC.replace(search_budget=0)
