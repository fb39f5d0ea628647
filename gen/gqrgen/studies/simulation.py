"""Monte Carlo on the user's own geometry, in memory that does not grow with the trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import gqrref
from gqrref.algebra.arrays import Array, unit_columns

from ..host.batch import Batch
from ..host.kernel import Kernel
from .cases import Case

_NUMBERS_AT_ONCE = 400_000
_GEOMETRIES = 8
_SCENARIOS = ("no fault", "fault at the threshold", "fault of one MDB")


@dataclass(frozen=True)
class Rate:
    """A share of the trials, with its 95% Clopper-Pearson interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, hits: int, trials: int) -> "Rate":
        low = special.betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
        high = special.betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
        return cls(hits / trials, float(low), float(high))


@dataclass(frozen=True)
class Scenario:
    """The rate of wrong decisions in each precision, and the trials on which the two differ."""

    name: str
    measures: str
    trials: int
    expected: float
    float32: Rate
    float64: Rate
    flips: int
    unflagged_flips: int
    uncertain: int


def simulate(
    cases: list[Case],
    kernels: tuple[Kernel, Kernel],
    trials: int,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
) -> list[Scenario]:
    """Draw noise around each geometry's own solution, with no fault and with two sizes of one.

    The test is that against C where a case has one. Otherwise it is the overall test, and for
    the fault of one MDB, the faulty row's w-test.
    """
    chosen = [cases[i] for i in np.unique(np.linspace(0, len(cases) - 1, _GEOMETRIES).astype(int))]
    trials_of = [trial for case in chosen if (trial := _Trials.of(case, kernels))]
    spec, random, scenarios = kernels[0].spec, np.random.default_rng(seed), []
    for number, name in enumerate(_SCENARIOS if trials_of and trials else ()):
        counts = np.zeros(5, np.int64)
        for index, geometry in enumerate(trials_of):
            left = trials // len(trials_of) + (index < trials % len(trials_of))
            while left:
                size = min(left, max(_NUMBERS_AT_ONCE // geometry.case.model.m, 1))
                counts += geometry.run(number, size, random)
                left -= size
            progress((number + (index + 1) / len(trials_of)) / len(_SCENARIOS))
        single, double, *differences = counts.tolist()
        expected = (spec.alpha, 1 - _even_odds(spec.alpha), 1 - spec.power)[number]
        measures = "missed detections" if number else "false alarms"
        scenarios.append(
            Scenario(
                name,
                measures,
                trials,
                expected,
                Rate.of(single, trials),
                Rate.of(double, trials),
                *differences,
            )
        )
    return scenarios


def _even_odds(alpha: float) -> float:
    """The power that puts the statistic's median on its threshold, where any power can."""
    return 0.5 if alpha < 0.5 else (1 + alpha) / 2


@dataclass(frozen=True)
class _Trials:
    case: Case
    kernels: tuple[Kernel, Kernel]
    mean: Array
    faults: Array  # one a column: biases that the test detects with the spec's power
    threshold_scale: float

    @classmethod
    def of(cls, case: Case, kernels: tuple[Kernel, Kernel]) -> "_Trials | None":
        model, spec = case.model, kernels[0].spec
        null = gqrref.snoop(model, case.y)
        reliability = gqrref.reliability(model, case.C, alpha=spec.alpha, power=spec.power)
        if case.C is None or reliability.mdb_axes is None:
            rows = np.flatnonzero(np.isfinite(null.w))[:64]
            faults, dof, unit_dof = (
                unit_columns(model.m, rows) * reliability.mdb[rows],
                null.dof,
                1,
            )
        else:
            dof = unit_dof = gqrref.glr(model, case.y, case.C).dof
            faults = case.C @ reliability.mdb_axes[:, :dof]
        if not faults.size or np.isinf(null.statistic):
            return None
        ratio = gqrref.noncentrality(
            spec.alpha, _even_odds(spec.alpha), dof
        ) / gqrref.noncentrality(spec.alpha, spec.power, unit_dof)
        return cls(case, kernels, model.A @ np.nan_to_num(null.x), faults, ratio**0.5)

    def run(self, scenario: int, size: int, random: np.random.Generator) -> list[int]:
        model = self.case.model
        noise = model.noise_scale * random.standard_normal(
            (size, model.m if model.B is None else model.B.shape[1])
        )
        y = self.mean + (noise * model.row_std if model.B is None else noise @ model.B.T)
        which = random.integers(self.faults.shape[1], size=size)
        if scenario:
            y += self.faults.T[which] * (self.threshold_scale if scenario == 1 else 1.0)
        rows = (
            np.abs(self.faults).argmax(axis=0)[which]
            if scenario == 2 and self.case.C is None
            else None
        )
        (single, flagged), (double, _) = (self._decide(kernel, y, rows) for kernel in self.kernels)
        wrong = [int((detected != bool(scenario)).sum()) for detected in (single, double)]
        flips = single != double
        return [*wrong, int(flips.sum()), int((flips & ~flagged).sum()), int(flagged.sum())]

    def _decide(self, kernel: Kernel, y: Array, rows: Array | None) -> tuple[Any, Any]:
        """Whether each trial detects a fault, as a refusal does, and whether that is in doubt."""
        batch = self._batch(kernel, y)
        if rows is None:
            return batch.rejected | ~batch.ok, batch.uncertain | ~batch.ok
        margin = batch.w[np.arange(len(y)), rows].astype(float) ** 2 - gqrref.critical_value(
            kernel.spec.alpha, 1
        )
        return ~(margin <= 0), ~(np.abs(margin) > 2 * batch.error_bound)

    def _batch(self, kernel: Kernel, y: Array) -> Batch:
        model, C = self.case.model, self.case.C
        options = {"std" if kernel.marshal.diagonal else "cov_factor": kernel.marshal.noise(model)}
        options |= {"constraints": (model.E, model.d), "sigma0": model.sigma0, "strict": False}  # type: ignore[dict-item]
        return (
            kernel.snoop_batch(model.A, y, **options)
            if C is None
            else kernel.glr_batch(model.A, y, C, **options)
        )
