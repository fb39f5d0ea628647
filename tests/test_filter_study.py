"""The study of a filter. All tests share one spec."""

import copy
import gc
import sys
from functools import partial

import numpy as np
import pytest

import gqrgen
import gqrref
import support
from gqrgen.files.reports import SIGNATURE
from gqrgen.studies.filters_record import BINS, History

SPEC = support.spec(functions=("sequential",), max_constraints=3)
SINGLE = support.roundoff("float32")
FAR = 6e6
# Two positions, and their rates.
DRIFT, G = np.kron([[1, 0.1], [0, 1]], np.eye(2)), np.kron([[0.005], [0.1]], np.eye(2))
TURN = DRIFT.copy()
TURN[:2, :2] = [[np.cos(0.01), np.sin(0.01)], [-np.sin(0.01), np.cos(0.01)]]


def track(kernel, offset=0.0, prior=1.0, F=DRIFT, innovations=False, extended=False, steps=6):
    """A user's loop, with a faulty row now and then."""
    rng, truth, results = np.random.default_rng(1), np.array([offset, 0.7 * offset, 1, 1]), []
    estimate = kernel.Sequential.from_prior(truth, std=prior)
    for step in range(steps):
        truth = F @ truth + G @ rng.standard_normal(2)
        A = np.pad(rng.standard_normal((5, 2)), ((0, 0), (0, 2)))
        y = A @ truth + rng.normal(0, 0.1, 5) + 2 * np.eye(5)[0] * (step % 5 == 3)
        estimate.predict(F, G, x=F @ estimate.x if extended else None)
        y -= A @ estimate.x * innovations
        results.append(estimate.dia(kernel.Model(A, std=0.1), y, innovations=innovations))
    return estimate, results


def studied(loop=track, **options):
    study = gqrgen.FilterStudy(SPEC)
    loop(study, **options)
    return study


def cures(study):
    """The first words of each sentence that offers one."""
    offers = (each for each in study.advice if each.startswith(("Cure", "Or")))
    return [each.split(".")[0].split(",")[0] for each in offers]


def test_the_loop_gets_what_float32_gives_and_the_errors_are_those_against_float64():
    study = gqrgen.FilterStudy(SPEC)
    kernels = study, *(support.filtering("diagonal", each) for each in support.PRECISIONS)
    (ours, results), (single, expected), (_, exact) = (track(k, offset=1e3) for k in kernels)
    assert repr(results) == repr(expected) and results[3].excluded == (0,)
    assert np.array_equal(ours.x, single.x)
    assert np.array_equal(ours.covariance.R, single.covariance.R)
    step, parameter = study._record.tally.x[1:]
    std = track(kernels[2], offset=1e3, steps=step // 2 + 1)[0].covariance.std
    error = abs(expected[step // 2].x - exact[step // 2].x) / std
    assert step % 2 and study.x_error == pytest.approx(error[parameter])
    assert study.sufficient is True and study.steps == 12 and study.advice == []
    assert 0 < study.std_error < 50 * SINGLE and study.decision_flips == 0
    assert str(study).startswith("Float32 is sufficient for this run of 12 steps")
    assert study.spec == SPEC and study.ModelError is gqrref.ModelError


def test_a_filters_spec_in_the_study_of_epochs_is_sent_here():
    with pytest.raises(gqrgen.InputError, match="FilterStudy"):
        gqrgen.study(support.ROOT / "examples" / "inertial.toml")


def test_tolerances_specs_and_a_study_without_steps(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.replace(precision="float64").to_toml())
    for tolerance in ("x_tolerance", "std_tolerance"):
        study = gqrgen.FilterStudy(tmp_path / "spec.toml", **{tolerance: SINGLE / 100})
        study.Sequential.from_prior([0.0], std=1)
        assert "steps=0" in str(study)
        with pytest.raises(gqrgen.InputError, match="no step"):
            _ = study.sufficient
        with pytest.raises(gqrgen.InputError, match="no step"):
            study.report(tmp_path / "report.html")
        track(study, steps=2)
        assert study.sufficient is False and cures(study) == ["Cure: go to float64"]
        with pytest.raises(gqrgen.InputError, match="positive"):
            gqrgen.FilterStudy(SPEC, **{tolerance: np.nan})


def test_innovations_or_a_local_origin_cure_a_large_y():
    study = studied(offset=FAR)
    assert study.x_error > 1 and not study.sufficient
    assert cures(study) == ["Cure: innovations", "Or: count x and y from a local origin"]
    assert studied(offset=FAR, innovations=True).sufficient
    assert studied(offset=0.0).sufficient


def test_x_low_cures_a_large_state_that_turns():
    assert cures(studied(offset=FAR, F=TURN)) == ["Cure: innovations and x_low"]
    assert not studied(offset=FAR, F=TURN, innovations=True).sufficient
    cured = studied(offset=FAR, F=TURN, innovations=True, extended=True)
    assert cured.sufficient and "into x_low" in cured.advice[0]


def test_a_smaller_prior_cures_a_huge_one():
    study = studied(prior=1e8)
    assert study.std_error > 0.1 and cures(study) == ["Cure: a smaller prior"]
    assert studied(prior=50.0).sufficient
    assert studied(prior=1e20, steps=3).advice[0].startswith("Float64 may be no truth")
    both = studied(prior=1e8, offset=FAR)
    assert cures(both) == ["Cure: innovations and a smaller prior"]
    assert studied(prior=50.0, offset=FAR, innovations=True).sufficient


def test_a_start_from_large_rows_needs_a_prior():
    model, y = gqrref.Model([[1.0]] * 3, std=0.01), FAR + np.array([0.11, 0.12, 0.13])
    study = studied(lambda kernel: kernel.Sequential(model, y))
    assert cures(study) == ["Cure: innovations and a smaller prior"]
    cured = gqrgen.FilterStudy(SPEC)
    cured.Sequential.from_prior([FAR], std=5).add(model, y - FAR, innovations=True)
    assert cured.sufficient


def test_only_float64_cures_rows_that_are_nearly_dependent():
    def loop(kernel, d=2.0**-22):
        estimate = kernel.Sequential.from_prior(np.zeros(3), std=1)
        estimate.add(gqrref.Model([[1, 1, 1], [1, 1, 1 + 1.3 * d]], std=d), [0, 0])
        return estimate.covariance.std

    assert cures(studied(loop)) == ["Cure: go to float64"]
    double = loop(support.filtering("diagonal", "float64"))
    support.assert_close(double, loop(gqrref), "float64", 2**26)


@pytest.mark.parametrize("constrained", [False, True])
def test_new_states_and_innovations_are_carried_over_to_the_twin(constrained):
    """Float32 is put far off. The twin must still be the plain float64 filter."""
    rng, study = np.random.default_rng(2), gqrgen.FilterStudy(SPEC)
    x, ours, plain = np.array([FAR, -FAR, 1, 1]), study, support.filtering("diagonal", "float64")
    ours, plain = (kernel.Sequential.from_prior(x, std=1) for kernel in (ours, plain))
    for estimate in (ours, plain):
        estimate.add(gqrref.Model(np.eye(4), std=0.1), x + 0.2)
    assert study.x_error > 1
    for _ in range(3):
        A, E = rng.standard_normal((3, 4)), rng.standard_normal((int(constrained), 4))
        ours.predict(TURN, G, x=TURN @ ours.x + 1)
        plain.predict(TURN, G, np.ones(4))
        y, d = np.ma.array(A @ plain.x + 0.3, mask=[0, 1, 0]), E @ plain.x + 0.01
        model = partial(gqrref.Model, A, std=1)
        ours.add(model(constraints=(E, d - E @ ours.x)), y - A @ ours.x, innovations=True)
        plain.add(model(constraints=(E, d)), y)
        support.assert_close(ours._double.x, plain.x, "float64")
    assert abs(ours.x - plain.x).max() > 1e4 * FAR * support.roundoff("float64")


@pytest.mark.parametrize("call", ["dia", "add", "test"])
@pytest.mark.parametrize("side", [-1, 1])
def test_after_a_flip_both_take_the_same_rows(call, side):
    """Rounding y carries the statistic across the critical value, either way."""
    study, design = gqrgen.FilterStudy(SPEC), [[1.0], [1.0], [1.0]]
    estimate = study.Sequential.from_prior([0.0], std=1)
    unit = gqrref.Sequential.from_prior([0.0], std=1).test(gqrref.Model(design), [1, 0, 0])
    edge = np.sqrt(unit.critical_value / unit.statistic)
    options = {"unless_rejected": True} if call == "add" else {}
    for scale in np.linspace(1, 2, 40):
        y = [scale * edge * (1 + side * SINGLE / 100), 0, 0]
        model = gqrref.Model(design, std=[scale] * 3)
        estimate = study.Sequential.from_prior([0.0], std=scale)
        getattr(estimate, call)(model, y, **options)
        if study.decision_flips:
            break
    assert (study.decision_flips, study.unflagged_flips) == (1, 0)
    estimate.add(model, [0, 0, 0])
    assert study.sufficient and max(study.x_error, study.std_error) < 50 * SINGLE


def test_a_flip_without_a_flag_is_not_sufficient():
    """The bound takes the estimate as exact, so it knows nothing of an earlier error."""

    def loop(kernel):
        estimate, model = kernel.Sequential.from_prior([1e4], std=1), gqrref.Model([[1.0]])
        estimate.add(model, [1e4 + 0.0004])  # which float32 takes for 1e4
        edge = np.sqrt(1.5 * estimate.test(model, [0], innovations=True).critical_value)
        assert estimate.test(model, [edge + 0.0001], innovations=True).rejected

    study, lenient = studied(loop), gqrgen.FilterStudy(SPEC, max_unflagged_flips=1)
    loop(lenient)
    assert study.unflagged_flips == 1 and study.x_error < 0.01
    assert not study.sufficient and lenient.sufficient


def test_a_call_that_fails_in_one_precision_or_in_both():
    study = gqrgen.FilterStudy(SPEC)
    estimate = study.Sequential.from_prior([1, 2], std=1)
    with pytest.raises(gqrref.ModelError, match="F has shape"):
        estimate.predict(np.eye(3), x=[1, 2])
    with pytest.raises(gqrref.NotFiniteError):
        estimate.dia(gqrref.Model(np.eye(2)), [np.nan, 0], innovations=True)
    with pytest.raises(gqrref.ModelError, match="prior"):
        study.Sequential.from_prior([1, 2])
    assert study.steps == 0
    with pytest.raises(gqrref.RangeError):
        estimate.predict(1e50 * np.eye(2))
    with pytest.raises(gqrref.RangeError):
        study.Sequential.from_prior([1e50], std=1)
    estimate.predict(np.eye(2), [1, 1])
    assert study.unflagged_flips == 2 and study.x_error == 0 and not study.sufficient


def test_float64_goes_on_from_float32_if_it_alone_fails():
    study = gqrgen.FilterStudy(SPEC)
    estimate = study.Sequential.from_prior([1, 0], std=[0, 1])
    # Only float64 sees that the constraint contradicts what is known.
    estimate.add(gqrref.Model([[0, 1]], constraints=([[1, 0]], [1 + SINGLE / 2])), [1])
    estimate.add(gqrref.Model([[0, 1]]), [2])
    assert study.decision_flips == 1 and study.x_error < 50 * SINGLE
    support.assert_close(estimate.x, [1, 1], "float32")


def test_unobserved_and_exactly_known_parameters():
    study = gqrgen.FilterStudy(SPEC)
    estimate = study.Sequential(gqrref.Model([[1, 0, 0], [1, 1, 0], [0, 1, 0]]), [0.1, 0.4, 0.2])
    estimate.predict(np.eye(3), [0.1, 0.1, 0], x=estimate.x + 0.1)
    assert np.isnan(estimate.x[2])
    estimate.dia(gqrref.Model([[1, 0, 1], [0, 1, 1]]), [0.3, 0.4], innovations=True)
    estimate.reset(2, 0.1, std=0)
    estimate.add(gqrref.Model([[1, 0, 0]], constraints=([[0.3, 0.7, 0]], [0])), [0.2])
    estimate.predict([[0.3, 0.7, 0], [0, 1, 0], [0, 0, 1.1]])  # leaves rounding for a zero
    estimate.predict(np.eye(3))
    estimate.reset(1)
    study.Sequential.from_prior([0.3, 0.1], std=0).predict([[1, -3], [0, 1]])
    assert study.sufficient and max(study.x_error, study.std_error) < 50 * SINGLE


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_and_loaded_estimates_go_their_own_way_in_one_study(duplicate, tmp_path):
    study = gqrgen.FilterStudy(SPEC)
    first = track(study, steps=1)[0]
    first.save(tmp_path / "state.json")
    second, third, x = duplicate(first), study.Sequential.load(tmp_path / "state.json"), first.x
    second.predict(2 * DRIFT)
    first.predict(np.eye(4))
    third.predict(2 * DRIFT)
    assert np.array_equal(first.x, x) and np.array_equal(second.x, third.x)
    assert isinstance(second, study.Sequential) and study.steps == 5 and study.sufficient


def test_unknown_methods_and_keywords_reach_both_precisions(monkeypatch):
    predict = gqrref.Sequential.predict

    def inflate(self, by):
        predict(self, by * np.eye(len(self.x)))
        return by

    def faster(self, F, G=None, shift=None, *, speed=1, **more):
        predict(self, speed * F, G, shift, **more)

    monkeypatch.setattr(gqrref.Sequential, "inflate", inflate, raising=False)
    monkeypatch.setattr(gqrref.Sequential, "predict", faster)
    study = gqrgen.FilterStudy(SPEC)
    estimate = study.Sequential.from_prior([1.0], std=1)
    assert estimate.inflate(2) == 2 and estimate.inflate(by=2) == 2
    estimate.predict(np.eye(1), speed=2)
    assert estimate.x == 8 and study.steps == 3 and study.sufficient
    assert not hasattr(estimate, "deflate")


def test_memory_does_not_grow():
    study = gqrgen.FilterStudy(SPEC)
    estimate, model = study.Sequential.from_prior([FAR], std=1), gqrref.Model([[1.0]], std=0.01)

    def held_after(steps):
        """The bytes of all data that the study and the estimate can reach."""
        for _ in range(steps // 2):
            estimate.add(model, [FAR + 0.1])
            with pytest.raises(gqrref.RangeError):
                estimate.predict([[1e50]])
        seen, pending = {}, [study._record, estimate]
        while pending:
            if id(item := pending.pop()) not in seen and not callable(item):
                seen[id(item)] = item
                pending += gc.get_referents(item)
        return sum(sys.getsizeof(item) + getattr(item, "nbytes", 0) for item in seen.values())

    early, late = held_after(60), held_after(2 * BINS)
    assert study.unflagged_flips > BINS and study._record.history.width == 4
    assert late - early < 2 * BINS  # under a byte a step, as the counts outgrow the shared integers


def test_bins_keep_maxima_and_counts():
    values, history = np.random.default_rng(0).random(5 * BINS), History()
    for step, value in enumerate(values):
        place = history.bin(step)
        history.errors[0, place] = max(history.errors[0, place], value)
        history.flips[0, place] += 1
    expected = values.reshape(-1, 8).max(axis=1)
    assert np.array_equal(history.errors[0], np.pad(expected, (0, BINS - len(expected))))
    assert history.flips.sum() == len(values)


def test_the_report_replaces_only_a_report(tmp_path):
    path, study = tmp_path / "report.html", studied(offset=FAR, steps=12)
    path.write_text(SIGNATURE)
    study.report(path)
    page = path.read_text()
    assert "Float32 is not sufficient" in page and "Cure: innovations." in page
    assert SIGNATURE in page and "<svg" in page
    assert page.count('<td class="text">dia</td>') == study.decision_flips > 0
    path.write_text("mine")
    with pytest.raises(gqrgen.InputError, match="not written by gqrgen"):
        study.report(path)
    assert path.read_text() == "mine"
