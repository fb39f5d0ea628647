"""`make filters`: the float32 filter beside a UD filter and covariance filters."""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from contest import ChipRun
from figures import publish, table
from filter_contest import COVARIANCE, JOSEPH, OURS, SPARSE, UD, HostFilter, run_on_chip

# isort: split
import gqrref
import inertial
import support
import tracking
from filter_oracle import Batch

NAMES = {OURS: "gqrgen", UD: "UD", COVARIANCE: "Covariance", JOSEPH: "Joseph"}
SIZES = ((8, 8), (3, 15))
AUTOPILOTS = {
    "15 states, 6 rows": inertial.inertial(15),
    "24 states, 9 rows": inertial.inertial(24),
    "8 states, 12 rows": inertial.pseudoranges(),
}


@dataclass(frozen=True)
class Problem:
    """A prior, and single rows."""

    x: np.ndarray
    prior: np.ndarray
    A: np.ndarray
    std: np.ndarray
    y: np.ndarray


def textbook(prior: float, A: np.ndarray, std: float, _: np.ndarray) -> list[Problem]:
    n = A.shape[1]
    return [Problem(np.zeros(n), np.full(n, prior), A, np.full(2, std), A.sum(axis=1))]


def vague(decades: int, network: bool, offset: float = 0.0) -> list[Problem]:
    drawn = (tracking.vague_problem(s, decades) for s in range(60) if (s % 3 == 0) == network)
    starts = ((np.float32(offset * p[0] / 10**decades).astype(float), p) for p in drawn)
    return [Problem(x, *p) for x, p in starts]


PROBLEMS = {
    "Dyer and McReynolds, d = 2^-10": textbook(*tracking.dyer_mcreynolds(2.0**-10)),
    "Dyer and McReynolds, d = 2^-20": textbook(*tracking.dyer_mcreynolds(2.0**-20)),
    "Two rows after a prior of 2^13": textbook(*tracking.nearly_flat_prior(2.0**-13)),
    "Priors up to 1e2": vague(2, False),
    "Priors up to 1e8": vague(8, False),
    "Priors up to 1e8, a network's rows": vague(8, True),
    "Priors up to 1e8, whose x is 1e6 off": vague(8, False, 1e6),
}


def errors(x: np.ndarray, variance: np.ndarray, exact_x: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Of x in standard deviations, and of those as a share."""
    with np.errstate(invalid="ignore"):
        worst = [(abs(x - exact_x) / std).max(), abs(np.sqrt(variance) / std - 1).max()]
    return np.nan_to_num(worst, nan=np.inf, posinf=np.inf)


def cell(worst: np.ndarray) -> str:
    return " / ".join(f"{e:.0e}" for e in worst) if np.isfinite(worst).all() else "fails"


def accuracy(folders: Iterator[Path]) -> Iterator[list[str]]:
    for title, problems in PROBLEMS.items():
        filters = [HostFilter(source, 1, len(problems[0].x), next(folders)) for source in NAMES]
        worst = np.zeros((len(filters), 2))
        for p in problems:
            batch = Batch(p.x, np.diag(p.prior))
            batch.add(p.A, np.diag(p.std), p.y)
            x, cov = batch.solution()
            for each, record in zip(filters, worst, strict=True):
                each.start(p.x, p.prior)
                for row in zip(p.A, p.std, p.y, strict=True):
                    each.update(*row)
                record[:] = np.maximum(record, errors(*each.read(), x, np.sqrt(np.diag(cov))))
        yield [title, *map(cell, worst)]

    F, G, A, std, y = tracking.constant_velocity(100_000)
    exact = tracking.run(support.filtering("diagonal", "float64"), 10, A, std, y, F, G, False)
    cells = []
    for source in NAMES:
        each, answers = HostFilter(source, *A.shape, next(folders)), []
        each.start(np.zeros(4), np.full(4, 10))
        for values in y:
            each.predict(F, G)
            each.update(A, std, values)
            answers.append(each.read())
        cells.append(cell(errors(*np.swapaxes(answers, 0, 1), *exact)))
    yield ["100,000 steps of tracking", *cells]

    rough = replace(inertial.inertial(15), std=np.full(6, 0.01))
    rough = replace(rough, prior=np.r_[[1e4] * 3, rough.prior[3:]])
    yield ["15 inertial states, a prior of 10 km, rows of 1 cm", *with_patterns(rough, folders)]
    vague_start = replace(inertial.pseudoranges(), prior=np.repeat([1e4, 1e2], 4))
    yield ["8 states, a prior of 10 km, pseudoranges", *with_patterns(vague_start, folders)]


def with_patterns(p: inertial.Filter, folders: Iterator[Path]) -> Iterator[str]:
    """200 steps beside the reference."""
    p = inertial.Filter(*map(support.rounded, vars(p).values()))
    data = support.rounded(p.std * np.random.default_rng(0).standard_normal((200, len(p.A))))
    exact, truth = gqrref.Sequential.from_prior(0 * p.prior, std=p.prior), []
    for y in data:
        exact.predict(p.F, p.G)
        exact.add(gqrref.Model(p.A, std=p.std), y)
        truth.append((exact.x, exact.covariance.std))
    for source in NAMES:
        each = HostFilter(source, *p.A.shape, next(folders), p if source == OURS else None)
        each.start(0 * p.prior, p.prior)
        answers = []
        for y in data:
            each.predict(p.F, p.G)
            each.update(p.A, p.std, y)
            answers.append(each.read())
        yield cell(errors(*np.swapaxes(answers, 0, 1), *np.swapaxes(truth, 0, 1)))


def costs(runs: list[ChipRun]) -> list[str]:
    instructions = " + ".join(f"{run.instructions:,}" for run in runs)
    return [instructions, f"{sum(run.cycles for run in runs):,}", f"{runs[0].flash:,}"]


def speed(folders: Iterator[Path]) -> Iterator[list[str]]:
    others = [(source, level, 0) for source in (UD, COVARIANCE) for level in ("-O2", "-O3")]
    for source, level, fault in [(OURS, "-O2", 0), (OURS, "-O2", 50), *others]:
        runs = (run_on_chip(source, level, m, n, next(folders), fault) for m, n in SIZES)
        title = f"{NAMES[source]}, `{level}`{', one fault' * bool(fault)}"
        yield [title, *itertools.chain(*map(costs, runs))]


def sparse_speed(folders: Iterator[Path]) -> Iterator[list[str]]:
    for title, source, level in (
        ("gqrgen", OURS, "-O2"),
        ("gqrgen, for size", OURS, "-Os"),
        ("Sparse covariance", SPARSE, "-O2"),
        ("The same in Joseph's form", JOSEPH, "-O2"),
    ):
        runs = (
            run_on_chip(source, level, *p.A.shape, next(folders), sparse=p)
            for p in AUTOPILOTS.values()
        )
        yield [title, *itertools.chain(*map(costs, runs))]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folders = (Path(name, str(number)) for number in itertools.count())
        publish("filters.md", "accuracy", table(("Problem", *NAMES.values()), accuracy(folders)))
        header = [c for m, n in SIZES for c in (f"{n} states, {m} rows", "Cycles", "Flash B")]
        publish("filters.md", "speed", table(("Filter", *header), speed(folders)))
        header = [c for title in AUTOPILOTS for c in (title, "Cycles", "Flash B")]
        publish("filters.md", "sparse", table(("Filter", *header), sparse_speed(folders)))
