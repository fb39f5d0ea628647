"""`make filters`: the float32 filter beside a plain UD filter and a plain covariance filter."""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import filter_contest
from figures import publish, table
from filter_contest import COVARIANCE, OURS, UD, HostFilter

# isort: split
import support
import tracking
from filter_oracle import Batch

NAMES = {OURS: "gqrgen", UD: "UD", COVARIANCE: "Covariance"}
SIZES = ((8, 8), (3, 15))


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
            each.predict(F, np.pad(G, ((0, 0), (0, 2))))
            each.update(A, std, values)
            answers.append(each.read())
        cells.append(cell(errors(*np.swapaxes(answers, 0, 1), *exact)))
    yield ["100,000 steps of tracking", *cells]


def speed(folders: Iterator[Path]) -> Iterator[list[str]]:
    contenders = [(source, level, 0) for source in NAMES for level in ("-O2", "-O3")]
    for source, level, fault in [contenders[0], (OURS, "-O2", 50), *contenders[2:]]:
        cells = []
        for m, n in SIZES:
            runs = filter_contest.run_on_chip(source, level, m, n, next(folders), fault)
            cells.append(" + ".join(f"{run.instructions:,}" for run in runs))
            cells += [f"{sum(run.cycles for run in runs):,}", f"{runs[0].flash:,}"]
        yield [f"{NAMES[source]}, `{level}`{', one fault' * bool(fault)}", *cells]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folders = (Path(name, str(number)) for number in itertools.count())
        publish("filters.md", "accuracy", table(("Problem", *NAMES.values()), accuracy(folders)))
        header = [c for m, n in SIZES for c in (f"{n} states, {m} rows", "Cycles", "Flash B")]
        publish("filters.md", "speed", table(("Filter", *header), speed(folders)))
