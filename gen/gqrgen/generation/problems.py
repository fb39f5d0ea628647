"""The problems of a kernel's self-test: the inputs that its C makes from a seed, made in Python."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gqrref.algebra.arrays import Array

from ..patterns import imposed
from ..spec import Spec

DEFECTS = (
    "NO_DEFECT",
    "NAN_ENTRY",
    "EQUAL_COLUMNS",
    "ZERO_COLUMN",
    "EXACT_ROW",
    "UNKNOWN_VARIANCE",
    "ABSENT_ROW",
    "INFINITE_ENTRY",
)
BAD_ENTRIES = {"NAN_ENTRY": math.nan, "INFINITE_ENTRY": math.inf}


@dataclass(frozen=True)
class Problem:
    """The parameters from which the C makes its inputs."""

    seed: int
    m: int
    alike: int = 0
    heavy: int = 0
    faults: int = 0
    units: int = 0
    defect: str = "NO_DEFECT"


def problems_of(spec: Spec) -> list[Problem]:
    """A plain problem, hard ones, and ones that must fail."""
    m = spec.measurements or min(spec.m, max(2 * spec.n, spec.n + 2 * spec.max_fault_dimension, 24))
    problems = [
        Problem(1, m),
        Problem(2, m, faults=1),
        Problem(3, m, heavy=10),
        Problem(4, m, alike=7),
        Problem(5, m, defect="NAN_ENTRY"),
        Problem(6, m, defect="EQUAL_COLUMNS"),
        Problem(7, m, defect="ZERO_COLUMN"),
        Problem(8, m, defect="EXACT_ROW"),
        Problem(10, m, faults=2, defect="ABSENT_ROW"),
        Problem(11, m, defect="INFINITE_ENTRY"),
    ]
    if spec.takes_unknown_variance:
        problems.append(Problem(9, m, defect="UNKNOWN_VARIANCE"))
    return problems


def shape_of(spec: Spec) -> dict[str, Any]:
    """The constants that all problems of a spec share."""
    constraints = min(spec.max_constraints, spec.n)
    dominance = 2.0 ** math.ceil(1 + math.log2(spec.n) / 2)
    return {
        "constraints": constraints,
        "group_size": min(spec.max_fault_dimension, 2),
        "dimension": max(min(spec.max_fault_dimension, spec.m + constraints - spec.n), 1),
        # With few rows to spare, only a heavy diagonal keeps a random design well conditioned.
        "dominance": dominance if spec.m < 2 * spec.n else 1.0,
        "constraint_dominance": dominance,
        "correlation": 2.0 ** -math.ceil(math.log2(spec.m) / 2),
        "coupling": 1 / dominance,
        "threat_groups": min(spec.max_groups, 2),
        # Single events then leave about half of what may go unmonitored.
        "prior_exponent": math.floor(
            math.log2(max(spec.max_unmonitored, 1e-12) ** 0.5 / (spec.m + 16))
        ),
    }


def inputs_of(spec: Spec, p: Problem) -> dict[str, Array]:
    """What load_problem() makes in C, to within the rounding of one addition."""
    state, n, shape = p.seed, spec.n, shape_of(spec)

    def draw(count: int) -> Array:
        nonlocal state
        values = np.empty(count)
        for k in range(count):
            state = (state * 1664525 + 1013904223) % 2**32
            values[k] = (state >> 12) / 524288 - 1
        return values

    q = shape["dimension"] if "glr" in spec.functions else 0
    A, B, C, y = np.zeros((p.m, n)), np.zeros((p.m, p.m)), np.zeros((p.m, q)), np.zeros(p.m)
    for i in range(p.m):
        noise = 2.0**-p.heavy if i in (p.m - 1, p.m // 2) else 1.0
        noise *= not (i == p.m - 1 and p.defect == "EXACT_ROW")
        A[i] = draw(n) + shape["dominance"] * (np.arange(n) == i)
        if p.alike or p.defect == "EQUAL_COLUMNS":
            A[i, -1] = A[i, 0] + A[i, -1] * (2.0**-p.alike if p.alike else 0.0)
        A[i, -1] *= p.defect != "ZERO_COLUMN"
        y[i] = A[i, 0] + noise * draw(1)[0] + (2.0 ** (10 - 2 * (i % 3)) if i < p.faults else 0.0)
        row = np.full(i + 1, draw(1)) if spec.noise == "diagonal" else draw(p.m)
        B[i, :i] = 0.0 if spec.noise == "diagonal" else noise * shape["correlation"] * row[:i]
        B[i, i] = noise * (1.5 + 0.5 * row[i])
        C[i] = draw(q)
    A[-1, 0] = BAD_ENTRIES.get(p.defect, A[-1, 0])
    count = shape["constraints"]
    E = draw(count * n).reshape(count, n) + shape["constraint_dominance"] * np.eye(n)[::-1][:count]
    inputs = {"A": A, "B": B, "C": C, "y": y, "E": E, "d": E[:, 0]}
    if "sequential" in spec.functions:
        state = 2**32 - 1 - p.seed
        inputs |= _filter_inputs(spec, p, draw(n * (2 + 3 * n)).reshape(n, -1))
    return inputs


def _filter_inputs(spec: Spec, p: Problem, drawn: Array) -> dict[str, Array]:
    """What load_filter() makes of its draws, which have a row for each parameter."""
    n, coupling = len(drawn), shape_of(spec)["coupling"]
    known = (np.arange(n) < n - 1) | (p.defect != "ZERO_COLUMN")
    both, identity = np.outer(known, known), np.eye(n)
    R, F, G = (coupling * drawn[:, first::3] for first in (2, 3, 4))
    G = imposed(G, spec.noise_pattern)
    G[0, 0] = BAD_ENTRIES.get(p.defect, G[0, 0])
    return {
        "x": identity[0] + 0.5 * drawn[:, 0],
        "shift": drawn[:, 1],
        "R": np.triu(identity + R) * both * 2.0 ** (np.arange(n) % 2 * p.heavy),
        "F": imposed(identity + F * both, spec.transition_pattern),
        "G": G[:, :1] if p.alike else G,
    }
