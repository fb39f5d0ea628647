"""`make accuracy`: accuracy ratios, a campaign against the error bound, and sequential drift."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal

import numpy as np
from hypothesis import HealthCheck, given, seed, settings, target

from figures import publish, table

# isort: split
import families
import gqrref
import measures
import support

ENGINES = [(noise, precision) for precision in support.PRECISIONS for noise in support.NOISES]
ENGINES += [("diagonal", "reference"), ("triangular", "reference")]
RANDOM, AIMED = 12_000, 1_500  # problems for each engine


def random_problem(noise: str, number: int) -> families.Problem:
    random = np.random.default_rng([number, 7])
    n = int(random.integers(1, 7))
    m = int(random.integers(n + 2, 17))
    q = int(random.integers(1, min(4, m - n) + 1))
    family = random.choice(families.families_for(noise))
    return families.draw(
        family, number, m, n, q, noise != "diagonal", min(random.uniform(0, 1.5), 1)
    )


def ratios(noise: str, precision: str) -> list[str]:
    engine, form, found, backward = (
        support.engine(noise, precision),
        support.format_of(precision),
        [],
        [],
    )
    for family in families.families_for(noise):
        for number in range(60):
            p = families.draw(family, number, correlated=noise != "diagonal").rounded(form)
            found.append(list(measures.accuracy_ratios(engine, p, form, Decimal).values()))
            result = engine.snoop(p.model(), p.y)
            backward.append(measures.backward_error(p, result.x, result.statistic, form, Decimal))
    return [
        f"{noise}, {precision}",
        *(f"{worst:.1f}" for worst in (*np.max(found, axis=0), max(backward))),
    ]


def campaign(noise: str, precision: str) -> list[str]:
    engine, found, refused = support.engine(noise, precision), [], []

    def attempt(p: families.Problem, number: int) -> float:
        try:
            found.append(
                measures.bound_usage(engine, p, support.format_of(precision), number, Decimal)
            )
        except gqrref.RankError:
            refused.append(number)
            return 0.0
        return max(used for used, _ in found[-1])

    @seed(0)
    @settings(
        max_examples=AIMED, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(measures.problems(noise), support.seeds)
    def aim(p: families.Problem, number: int) -> None:
        target(attempt(p, number))

    for number in range(RANDOM):
        attempt(random_problem(noise, number), number)
    aim()
    used, slack = np.reshape(found, (-1, 2)).T
    cells = (
        f"{(used > 1).sum()}",
        f"{used.max():.2f}",
        f"{np.median(slack):.1f}",
        f"{np.isinf(slack).mean():.2%}",
    )
    return [f"{noise}, {precision}", f"{len(found):,}", f"{len(refused)}", *cells]


def drift() -> str:
    random = np.random.default_rng(0)
    A = random.standard_normal((100_004, 4)) + 2
    y = A @ [1, -2, 3, 0.5] + random.standard_normal(len(A))
    single, double = (
        support.kernel("diagonal", p).Sequential(gqrref.Model(A[:4]), y[:4])
        for p in support.PRECISIONS
    )
    for row in range(4, len(A)):
        for estimate in (single, double):
            estimate.add(gqrref.Model(A[[row]]), y[[row]])
    x = np.abs((single.x - double.x) / double.covariance.std).max()
    std = np.abs(single.covariance.std / double.covariance.std - 1).max()
    return (
        f"After 100,000 updates of 4 parameters by one row each, float32's x is {x:.1e} standard\n"
        f"deviations from float64's, and its standard deviations differ by a share of {std:.1e}."
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        header = ("Noise, engine", "`glr`", "Overall", "w", "x", "x_alt, bias", "Backward error")
        publish(
            "accuracy.md", "ratios", table(header, pool.map(ratios, *zip(*ENGINES, strict=True)))
        )
        header = (
            "Noise, engine",
            "Problems",
            "Refused",
            "Bound broken",
            "Largest error / bound",
            "Median bound / u kappa",
            "Infinite bounds",
        )
        publish(
            "accuracy.md", "bound", table(header, pool.map(campaign, *zip(*ENGINES, strict=True)))
        )
    publish("accuracy.md", "drift", drift())
