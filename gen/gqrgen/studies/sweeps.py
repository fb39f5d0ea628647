"""Digits lost in float32 as one thing about a problem gets worse."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.models.cholesky import lower_factor

from ..host.kernel import Kernel, build
from ..spec import Spec
from .cases import Case
from .rivals import RIVALS, rival_statistic
from .truth import find_truth

OURS, INPUTS, EXACT = "gqrgen", "rounding the inputs alone", "gqrgen, exact constraints"
ALL_DIGITS = math.log10(2.0**24)
_Parts = dict[str, Array]
_Random = np.random.Generator


@dataclass(frozen=True)
class Sweep:
    """For each method, the median of the digits lost at each value. A breakdown loses all."""

    title: str
    axis: str
    values: list[float]
    digits_lost: dict[str, list[float]]


def _graded(random: _Random, rows: int, values: Array) -> Array:
    left, right = (
        np.linalg.qr(random.standard_normal((size, len(values))))[0] for size in (rows, len(values))
    )
    return np.asarray(left * values @ right.T)


def benign_parts(random: _Random, m: int, n: int, correlated: bool) -> _Parts:
    """The pieces of a well-conditioned problem."""
    std = random.uniform(0.5, 2, m)
    B = lower_factor(_graded(random, m, std)) if correlated else np.diag(std)
    return {
        "A": random.standard_normal((m, n)),
        "B": B,
        "C": random.standard_normal((m, 1)),
        "x": random.standard_normal(n),
    }


def as_case(label: object, parts: _Parts, random: _Random) -> Case:
    """Draw data that follow the model."""
    A, B = parts["A"], parts["B"]
    y = A @ parts["x"] + B @ random.standard_normal(len(B))
    return Case(label, gqrref.Model(A, cov_factor=B), y, parts["C"], list(range(len(A))))


def _design(p: _Parts, value: float, random: _Random) -> _Parts:
    m, n = p["A"].shape
    return {"A": _graded(random, m, np.sqrt(m) * np.geomspace(1, 1 / value, n))}


def _fault(p: _Parts, value: float, random: _Random) -> _Parts:
    return {"C": p["A"] @ random.standard_normal((p["A"].shape[1], 1)) + p["C"] / value}


def _covariance(p: _Parts, value: float, random: _Random) -> _Parts:
    m, n = p["A"].shape
    return {
        "B": lower_factor(_graded(random, m, np.where(np.arange(m) < min(n, 2), value**-0.5, 1.0)))
    }


def _weights(p: _Parts, value: float, random: _Random) -> _Parts:
    return {"B": p["B"] * random.permutation(np.geomspace(1, value, len(p["B"])))[:, None]}


def _size(p: _Parts, value: float, random: _Random) -> _Parts:
    return {"x": p["x"] * value / np.linalg.norm(p["x"])}


def _tiny(p: _Parts, value: float, random: _Random) -> _Parts:
    m, n = p["A"].shape
    return {"B": p["B"] * np.where(np.arange(m) >= m - min(n, 2), 1 / value, 1.0)[:, None]}


# The title, the axis, the last power of ten, and what to change.
_SWEEPS: tuple[tuple[str, str, int, Callable[[_Parts, float, _Random], _Parts]], ...] = (
    ("Ill-conditioned A", "condition of A", 6, _design),
    ("C close to the range of A", "condition of [A C], roughly", 6, _fault),
    ("Nearly singular V", "condition of V", 14, _covariance),
    ("Uneven weights", "largest over smallest standard deviation", 7, _weights),
    ("Data that were not reduced", "size of y, in standard deviations", 8, _size),
    ("Constraints faked by tiny variances", "ordinary over tiny standard deviation", 8, _tiny),
)


def run_sweeps(
    spec: Spec, seed: int, progress: Callable[[float], None] = lambda _: None
) -> list[Sweep]:
    """All sweeps at the spec's sizes, on the statistic against one column C."""
    n, m = spec.n, min(max(spec.m, spec.n + 2), 1024)
    correlated = spec.noise != "diagonal"
    plain = Spec(
        name=spec.name,
        precision="float32",
        noise=spec.noise,
        max_measurements=m,
        max_parameters=n,
        functions=("glr",),
        optimize=spec.optimize,
        fma=spec.fma,
        error_bound=False,
    )
    kernel, constrained = build(plain), build(plain.replace(max_constraints=2))
    any_covariance = kernel if correlated else build(plain.replace(noise="triangular"))
    repeats = 15 if m <= 60 else 5 if m <= 200 else 1
    sweeps = []
    for number, (title, axis, last, change) in enumerate(_SWEEPS):
        values = np.logspace(0, last, last // (1 + last // 10) + 1).tolist()
        lost: dict[str, list[float]] = {}
        for step, value in enumerate(values):
            errors = []
            for repeat in range(repeats):
                random = np.random.default_rng([seed, number, repeat])
                parts = benign_parts(random, m, n, correlated)
                parts |= change(parts, value, random)
                case = as_case(value, parts, random)
                errors.append(
                    _digits_lost(
                        case, parts["B"], any_covariance if change is _covariance else kernel
                    )
                )
                if change is _tiny:
                    errors[-1][EXACT] = _with_exact_rows(case, parts, constrained)
            for method in errors[0]:
                lost.setdefault(method, []).append(
                    float(np.median([each[method] for each in errors]))
                )
            progress((number + (step + 1) / len(values)) / len(_SWEEPS))
        sweeps.append(Sweep(title, axis, values, lost))
    return sweeps


def _lost(statistic: Callable[[], float], exact: float) -> float:
    try:
        error = abs(statistic() - exact) / max(exact, 1)
    except gqrref.ModelError:
        return ALL_DIGITS
    return math.log10(max(error * 2.0**24, 1)) if error < 1 else ALL_DIGITS


def _exact(case: Case) -> float:
    return float(find_truth(case.model, case.y, case.C, accuracy=1e-6).statistics[1])


def _digits_lost(case: Case, B: Array, kernel: Kernel) -> dict[str, float]:
    exact, C = _exact(case), case.C
    assert C is not None
    lost = {OURS: _lost(lambda: kernel.glr(case.model, case.y, C).statistic, exact)}
    for name in RIVALS:
        statistic = rival_statistic(name, case.model.A, B, C, case.y)
        lost[name] = _lost(statistic.__float__, exact)
    return lost | {INPUTS: _lost(lambda: _exact(case.rounded()), exact)}


def _with_exact_rows(case: Case, parts: _Parts, kernel: Kernel) -> float:
    """The rows with tiny variances, as the constraints that they were meant to be."""
    A, keep = parts["A"], case.model.m - min(case.model.n, 2)
    model = gqrref.Model(
        A[:keep], cov_factor=parts["B"][:keep, :keep], constraints=(A[keep:], A[keep:] @ parts["x"])
    )
    y, C = case.y[:keep], parts["C"][:keep]
    return _lost(lambda: kernel.glr(model, y, C).statistic, _exact(Case("", model, y, C, [])))
