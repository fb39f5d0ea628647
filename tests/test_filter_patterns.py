"""A time step with patterns gives what a dense one does, and reads nothing that they fix."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings

import gqrgen
import gqrref
import inertial
import support
from filter_oracle import Batch
from gqrgen.codes import Status
from gqrgen.host.transitions import fitted_noise
from gqrgen.patterns import order_advice
from random_specs import any_patterns
from support import assert_close, rounded, seeds


@cache
def patterned(seed):
    """One has more sources than a reflector takes, and one has rolled loops."""
    n = (5, 3, 7, 14, 6, 4)[seed % 6]
    keys = {("max_parameters" if seed % 3 == 2 else "parameters"): n, **any_patterns(seed, n)}
    keys["optimize"] = "size" if seed % 6 == 4 else "speed"
    precision = support.PRECISIONS[seed % 6 == 5]
    return gqrgen.build(
        support.spec(precision=precision, functions=["sequential"], max_fault_dimension=1, **keys)
    )


def filled(rng, pattern, n):
    marks = np.array([list(row) for row in pattern or ["x" * n] * n])
    return rounded(np.where(marks == "x", rng.standard_normal(marks.shape), marks == "1"))


@pytest.mark.parametrize("which", range(6 if settings().derandomize else 60))
@settings(max_examples=12)
@given(seed=seeds)
def test_any_pattern_gives_the_dense_oracles_answer(which, seed):
    kernel, rng = patterned(which), np.random.default_rng(seed)
    spec, n = kernel.spec, kernel.spec.parameters or rng.integers(1, kernel.spec.n + 1)
    S = np.triu(rng.standard_normal((n, n))) * 10.0 ** rng.uniform(-3, 3, n)
    S, x = rounded(S * (rng.random(n) < 0.85)), rounded(rng.standard_normal(n))
    estimate, batch = kernel.Sequential.from_prior(x, cov_factor=S), Batch(x, S)
    terms, x_terms = np.linalg.norm(S, axis=1), abs(x)
    for _ in range(2):
        F = filled(rng, spec.transition_pattern, spec.n)[:n, :n]
        G = filled(rng, spec.noise_pattern, spec.n)[:n]
        G, shift = G[:, : rng.integers(G.shape[1] + 3)], rounded(rng.standard_normal(n))
        estimate.predict(F, G, shift)
        batch.predict(F, G, shift)
        terms = abs(F) @ terms + np.linalg.norm(G, axis=1) + 1e-30
        x_terms = abs(F) @ x_terms + abs(shift)
    exact_x, cov = batch.solution()
    assert_close((estimate.x - exact_x) / x_terms, 0 * x, spec.precision, 8, 1)
    error = (estimate.covariance.matrix - cov) / np.outer(terms, terms)
    assert_close(error, 0 * cov, spec.precision, 32, 1)


@pytest.mark.parametrize("which", [0, 1, 2, 4])
def test_the_c_never_reads_what_a_pattern_fixes(which):
    kernel, rng = patterned(which), np.random.default_rng(0)
    ffi, view, pointer = kernel.library.ffi, kernel.marshal.view, kernel.marshal.pointer
    spec, ws, results = kernel.spec, ffi.new(kernel.binding.workspace_type), []
    patterns = {"F": spec.transition_pattern, "G": spec.noise_pattern}
    matrices = {name: filled(rng, pattern, spec.n) for name, pattern in patterns.items()}
    for spoiled in (False, True):
        step, estimate = ffi.new(pointer("transition")), ffi.new(pointer("estimate"))
        step.noise_columns = matrices["G"].shape[1]
        if spec.max_parameters:
            step.parameters = spec.n
        for name, matrix in matrices.items():
            free = np.array([[c == "x" for c in row] for row in patterns[name] or "x"])
            view(getattr(step, name))[:] = np.nan
            view(getattr(step, name))[:, : matrix.shape[1]] = np.where(
                free | (not spoiled), matrix, np.nan
            )
        view(estimate.U)[:] = view(estimate.R)[:] = np.eye(spec.n)
        assert kernel.library.lib.unit_predict(step, estimate, ws, estimate) == Status.OK
        results.append(ffi.buffer(estimate)[:])
    assert results[0] == results[1]
    step.noise_columns += 1
    assert kernel.library.lib.unit_predict(step, estimate, ws, estimate) == Status.BAD_ARGUMENT


@cache
def receiver():
    return gqrgen.build(inertial.pseudoranges().spec())


def test_python_refuses_a_matrix_that_contradicts_its_pattern():
    p = inertial.pseudoranges()
    estimate = receiver().Sequential.from_prior(np.zeros(8), std=1)
    for given_, words in (
        ({"F": p.F.T}, r"F\[0, 4\] is 0, but its pattern has '1' there: change transition_pattern"),
        ({"F": p.F, "G": p.G.T}, r"G\[0, 4\] is .* '\.' there: change noise_pattern"),
        ({"F": p.F, "G": np.c_[p.G, np.ones(8)]}, r"G\[0, 8\] is 1"),
        ({"F": p.F, "Q": np.eye(8) + 0.1}, "no triangular factor of Q fits"),
    ):
        with pytest.raises(gqrref.LimitError, match=words):
            estimate.predict(**given_)
    assert (estimate.covariance.std == 1).all()


@pytest.mark.parametrize("columns", [range(8), range(4), [1, 5, 6], []])
def test_a_covariance_finds_its_place_in_the_pattern(columns):
    p = inertial.pseudoranges()
    Q = p.G[:, columns] @ p.G[:, columns].T
    estimate = receiver().Sequential.from_prior(np.zeros(8), std=0)
    estimate.predict(p.F, Q=Q)
    assert_close(estimate.covariance.matrix, Q, "float32", 8)


def test_pattern_of():
    assert gqrgen.pattern_of([[1, 0.1], [0, 1]], [[1, 0], [0, 0.9]]) == ("1x", ".x")
    assert gqrgen.pattern_of([0, 0.5]) == (".", "x")
    for samples in ((), (np.eye(2), np.eye(3)), (np.ones((2, 2, 2)),)):
        with pytest.raises(gqrgen.InputError):
            gqrgen.pattern_of(*samples)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"transition_pattern": ["1x"]}, "has 1 rows; it needs one for each of 2"),
        ({"transition_pattern": ["1x", "1"]}, "row 1 of transition_pattern has 1 entries"),
        ({"transition_pattern": ["1x", "01"]}, "has '0'; write . for 0"),
        ({"noise_pattern": ["xxx", "xxx"]}, "3 columns; G may have 1 to 2"),
        ({"noise_pattern": "x."}, "noise_pattern"),
    ],
)
def test_a_bad_pattern_is_refused(keys, words):
    with pytest.raises(gqrgen.SpecError, match=words):
        support.spec(parameters=2, functions=["sequential"], **keys)


def test_generate_names_an_order_that_is_much_cheaper(tmp_path):
    p = inertial.inertial(15)
    assert order_advice(p.spec().envelope) is None
    assert order_advice(p.spec(patterns=False).envelope) is None
    backwards = p.reordered(list(range(15))[::-1])
    (tmp_path / "nav.toml").write_text(backwards.spec().to_toml())
    said = support.cli("generate", tmp_path / "nav.toml", "-o", tmp_path / "nav").stdout
    order = [int(word) for word in said.split("order ")[1].split(", ")[:15]]
    assert sorted(order) == list(range(15))
    assert not np.tril(backwards.reordered(order).F, -1).any()


def test_a_covariance_fits_a_pattern_with_a_one():
    G = np.diag([1, 0.1])
    assert_close(fitted_noise(G[:, ::-1], gqrgen.pattern_of(G)), G, "float64", 4)
