"""`make accuracy`: accuracy ratios, and a campaign against the error bound.

`--share 0.01` runs that share of the problems, for a quick look.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from hypothesis import HealthCheck, given, seed, settings, target
from hypothesis import strategies as st

from figures import publish, table

# isort: split
import families
import gqrref
import measures
import structured
import support

Route = tuple[str, str, bool]  # noise, precision, shortcut
SHARE = float(sys.argv[sys.argv.index("--share") + 1]) if "--share" in sys.argv else 1.0
KINDS = ("diagonal", "triangular")  # of problems; a triangular one also goes to general kernels
PATHS = support.paths(precisions=support.PRECISIONS) + support.paths(KINDS, ["reference"])
RANDOM, BLOCK = round(50_000 * SHARE), 250  # problems of each kind, and of each job
AIMED = round(300 * SHARE) + 1  # further problems for each kernel, chosen by hypothesis
WIDE, WIDEST, WITH_REFERENCE = 9, 900, 20  # each is one problem in so many
WIDE_KERNEL = {"max_measurements": 80, "max_parameters": 32, "functions": ("glr", "snoop")}
# How many problems of each family give the ratios, by their sizes.
RANDOM_SIZES = {(10, 4, 1): 30}
STRUCTURED_SIZES = {(16, 6, 2): 15, (200, 5, 1): 1, (96, 40, 3): 1}
RATIOS = {
    "`glr`": ["glr"],
    "Overall": ["overall"],
    "w": ["w"],
    "x": ["x", "residuals"],
    "x_alt, bias": ["x_alt"],
    "Covariances": ["covariance", "alt_covariance", "bias_covariance"],
    "Reliability": ["mdb", "redundancy", "x_shift", "bias_to_noise"],
    "Backward error": ["backward"],
}


def label(path: Route) -> str:
    noise, precision, shortcut = path
    route = "" if precision == "reference" else ", shortcut" if shortcut else ", GQR"
    return f"{noise}, {precision}{route}"


def paths_for(kind: str) -> list[Route]:
    return [path for path in PATHS if (path[0] == "diagonal") == (kind == "diagonal")]


def cases_of(kind: str, family: str) -> list[families.Problem]:
    source, counts = structured, STRUCTURED_SIZES
    if family in families.FAMILIES:
        source, counts = families, RANDOM_SIZES
    elif family in structured.CONSTRAINED:
        counts = {(14, 5, 2): 15}
    return [
        source.draw(family, number, *sizes, correlated=kind != "diagonal")
        for sizes, count in counts.items()
        for number in range(round(count * SHARE))
    ]


def ratios_of(kind: str, family: str) -> list[tuple[Route, dict[str, float]]]:
    found = []
    for problem, form in product(cases_of(kind, family), support.PRECISIONS):
        truth = measures.Truth(problem.rounded(form), form)
        for path in paths_for(kind):
            if support.format_of(path[1]) == form:
                engine, p = support.engine_for(truth.model, *path), truth.p
                ratios = truth.accuracy_ratios(engine) | truth.design_ratios(engine)
                if family in families.FAMILIES and not path[2]:
                    result = engine.glr(truth.model, p.y, p.C)
                    ratios["backward"] = max(measures.normwise_backward_errors(p, result, form))
                found.append((path, ratios))
    return found


def ratio_table(pool: ProcessPoolExecutor) -> str:
    more = [*structured.FAMILIES, *structured.CONSTRAINED]
    jobs = [(kind, family) for kind in KINDS for family in families.families_for(kind) + more]
    worst: dict[Route, dict[str, float]] = defaultdict(dict)
    for found in pool.map(ratios_of, *zip(*jobs, strict=True)):
        for path, ratios in found:
            for column, keys in RATIOS.items():
                for key in ratios.keys() & keys:
                    worst[path][column] = max(worst[path].get(column, 0.0), ratios[key])
    rows = [
        [label(path), *(f"{worst[path][key]:.1f}" if key in worst[path] else "" for key in RATIOS)]
        for path in PATHS
    ]
    return table(("Noise, engine", *RATIOS), rows)


def random_problem(kind: str, number: int) -> families.Problem:
    random = np.random.default_rng([number, 7])
    family = random.choice([*families.families_for(kind), *structured.FAMILIES])
    source = structured if family in structured.FAMILIES else families
    least, most = (49, 128) if number % WIDEST == 0 else (17, 32) if number % WIDE == 0 else (1, 6)
    n = int(random.integers(least, most + 1))
    fewest = max(2 * n, n + structured.SPARE_ROWS) if source is structured else n + 2
    most_rows = 16 if n <= 6 else 2 * n + 8 if n <= 32 else support.MOST_ROWS[kind]
    m = int(random.integers(fewest, most_rows + 1))
    q = int(random.integers(1, min(4, m - n) + 1))
    return source.draw(family, number, m, n, q, kind != "diagonal", min(random.uniform(0, 1.5), 1))


def attempt(exact: measures.Unrounded, path: Route) -> list[float]:
    """n, then each test's error over its bound and its bound over u kappa; NaN for a refusal."""
    m, n = exact.p.A.shape
    if 6 < n <= WIDE_KERNEL["max_parameters"] and m <= WIDE_KERNEL["max_measurements"]:
        engine = support.engine(*path, **WIDE_KERNEL)
    else:
        engine = support.engine_for(exact.model, *path)
    try:
        return [n, *np.ravel(exact.bound_usage(engine, support.format_of(path[1])))]
    except gqrref.ModelError:
        return [n, *4 * [np.nan]]


def random_block(kind: str, start: int) -> list[tuple[Route, list[float]]]:
    """One solution of the oracle serves every engine."""
    found = []
    for number in range(start, min(start + BLOCK, RANDOM)):
        exact = measures.Unrounded(random_problem(kind, number), number)
        for path in paths_for(kind):
            if path[1] != "reference" or number % WITH_REFERENCE == 0:
                found.append((path, attempt(exact, path)))
    return found


def aimed_block(path: Route) -> list[tuple[Route, list[float]]]:
    found, problems = [], measures.problems(path[0])
    if path[2]:
        problems = st.one_of(problems, measures.problems_near_the_certificate(path[0]))

    @seed(0)
    @settings(
        max_examples=AIMED, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(problems, support.seeds)
    def aim(p: families.Problem, number: int) -> None:
        found.append((path, attempt(measures.Unrounded(p, number), path)))
        target(float(np.nan_to_num(found[-1][1][1::2]).max()))

    aim()
    return found


def bound_table(pool: ProcessPoolExecutor) -> str:
    jobs = [pool.submit(random_block, *job) for job in product(KINDS, range(0, RANDOM, BLOCK))]
    jobs += [pool.submit(aimed_block, path) for path in PATHS if path[1] != "reference"]
    attempts = defaultdict(list)
    for job in jobs:
        for path, numbers in job.result():
            attempts[path].append(numbers)
    rows = []
    for path in PATHS:
        found = np.array(attempts[path])
        refused = np.isnan(found[:, 1:]).all(axis=1)
        used, slack = found[~refused, 1::2], found[~refused, 2::2]
        counts = len(used), (found[~refused, 0] > 16).sum(), refused.sum(), (~(used <= 1)).sum()
        shares = f"{used.max():.2f}", f"{np.median(slack):.1f}", f"{np.isinf(slack).mean():.2%}"
        rows.append([label(path), *(f"{count:,}" for count in counts), *shares])
    header = ("Noise, engine", "Problems", "Over 16 parameters", "Refused", "Bound broken")
    header += ("Largest error / bound", "Median bound / u kappa", "Infinite bounds")
    return table(header, rows)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        publish("accuracy.md", "ratios", ratio_table(pool))
        publish("accuracy.md", "bound", bound_table(pool))
