"""Seeded specs, with every key that changes the C drawn at random."""

import random

import gqrgen
import support
from gqrgen.spec import FUNCTIONS


def any_spec(seed, rows=(12, 13), columns=(1, 2, 5, 9)):
    pick = random.Random(seed).choice
    own = FUNCTIONS[seed % len(FUNCTIONS)]
    functions = [own, pick([own, *FUNCTIONS])]
    functions += [pick(["dia", "sequential"])] if "monitor" in functions else []
    functions += pick([["snoop"], ["dia"], ["snoop", "dia"]]) if "prepare" in functions else []
    sizes = {
        pick(["measurements", "max_measurements"]): pick(rows),
        pick(["parameters", "max_parameters"]): pick(columns),
    }
    switches = {
        key: pick([True, False]) for key in ("error_bound", "fma", "b_method", "unknown_variance")
    }
    spec = gqrgen.Spec(
        name=pick(["k", "check", "write", "kernel", "Run", "load"]),
        precision=pick(support.PRECISIONS),
        noise="diagonal" if "protection" in functions else support.NOISES[seed % 3],
        functions=functions,
        max_constraints=2 if "constraint_tests" in functions else pick([0, 0, 1]),
        max_fault_dimension=pick([1, 2]),
        optimize=pick(["speed", "size"]),
        detection=pick(["overall", "snooping", "snooping" if switches["b_method"] else "either"]),
        search=pick(["greedy", "pairs", "subsets"]),
        max_exclusions=pick([1, 2, 3]),
        max_groups=pick([0, 2]),
        protect_pairs=pick([True, False]),
        risk=[1e-7] * (protected := min(3, [*sizes.values()][1])),
        false_alert=[1e-6] * protected,
        search_budget=pick([2, 16]),
        **sizes | switches,
    )
    return spec.replace(**any_patterns(seed, spec.n)) if seed % 3 else spec


def any_patterns(seed, n):
    """Of F, of G, or of both. F is triangular, nearly so, or has entries anywhere."""
    rng = random.Random(seed)
    above, below = rng.choice([0.1, 0.4, 0.9]), rng.choice([0, 0.05, 0.4])

    def entry(share):
        return rng.choice("xxx1") if rng.random() < share else "."

    def of_F(i, j):
        return rng.choice("1111xx.") if i == j else entry(above if j > i else below)

    columns = rng.randint(1, n)
    patterns = {
        "transition_pattern": ["".join(of_F(i, j) for j in range(n)) for i in range(n)],
        "noise_pattern": ["".join(entry(above / 2) for _ in range(columns)) for _ in range(n)],
    }
    patterns.pop([*patterns, None, None, None][seed % 5], None)
    return patterns
