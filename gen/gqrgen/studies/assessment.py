"""The study as a whole, and its verdict."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

import gqrref

from ..errors import InputError
from ..files.logs import read_log
from ..files.reading import reading_notes
from ..files.reports import write_file
from ..files.text import PathLike
from ..host.kernel import Kernel, build
from ..printing import counted
from ..spec import Spec
from .cases import Case, Comparison, Outcome, compare, model_case, worst_epochs
from .diagnosis import diagnose
from .findings import Findings, excess
from .levels import study_levels
from .simulation import simulate
from .sweeps import as_case, benign_parts, run_sweeps

_SIMULATED_CASES = 40


class Study(Findings):
    """The findings of `study`."""

    def __repr__(self) -> str:
        return f"Study({self.verdict!r})"

    def write_html(self, path: PathLike) -> None:
        """Write the report: one file that needs no network."""
        from .report import render_report  # matplotlib is slow to import

        write_file(path, render_report(self).encode(errors="backslashreplace"))


def study(
    spec: Spec | PathLike,
    data: PathLike | None = None,
    *,
    statistic_tolerance: float = 0.01,
    x_tolerance: float = 0.01,
    trials: int = 200_000,
    max_epochs: int = 500,
    seed: int = 0,
    encoding: str | None = None,
    elevation_model: tuple[float, float] | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Study:
    """Run a spec's kernel in both precisions on a log or a model, and judge float32.

    Args:
        data: Without it, well-conditioned problems of the spec's sizes stand in.
        statistic_tolerance: The most that the statistic's bound may be, over max(statistic, 1).
        x_tolerance: The most that x's error may be, over its standard deviation.
        trials: Monte Carlo trials in each scenario.
        max_epochs: Of a longer log, only this many of the worst are held against the truth.
    """
    spec = spec if isinstance(spec, Spec) else Spec.load(spec)
    if not (
        statistic_tolerance > 0 and x_tolerance > 0 and max_epochs > 0 and min(trials, seed) >= 0
    ):
        raise InputError(
            "tolerances and max_epochs must be positive; trials and seed, not negative"
        )
    if spec.m + spec.max_constraints < spec.n:
        raise InputError(
            f"{spec.name} has fewer rows than parameters, so it can only be a filter: "
            "study it with gqrgen.FilterStudy in your own loop"
        )
    full = spec.replace(functions=["glr", "snoop", "dia"], error_bound=True)
    kernels = build(full.replace(precision="float32")), build(full.replace(precision="float64"))
    progress(0.1)

    def enough(outcome: Outcome) -> bool:
        return (
            outcome.bound <= statistic_tolerance
            and outcome.errors.x <= x_tolerance
            and not outcome.violated
        )

    reading = {"encoding": encoding, "elevation_model": elevation_model}
    try:
        cases, epochs, skipped, notes = _gather(spec, data, reading, kernels, max_epochs, seed)
        comparisons = []
        for case in cases:
            comparisons.append(compare(case, kernels))
            progress(0.1 + 0.3 * len(comparisons) / len(cases))
        failing = [
            pair for pair in zip(cases, comparisons, strict=True) if not enough(pair[1].float32)
        ]
        advice = []
        if failing:
            worst = max(failing, key=lambda pair: excess(pair[1], statistic_tolerance, x_tolerance))
            advice = diagnose(*worst, kernels[0], enough)
        levels = study_levels(spec, cases)
        monte_carlo = simulate(
            cases, kernels, trials, seed, lambda share: progress(0.4 + 0.2 * share)
        )
    except gqrref.ModelError as error:
        raise InputError(f"{data or 'the spec'}: {error}") from None
    flips = [each for each in comparisons if each.flipped]
    return Study(
        sufficient=not failing,
        verdict=_verdict(
            comparisons, len(failing), data is not None, statistic_tolerance, x_tolerance
        ),
        advice=advice
        + [
            f"{counted(len(skipped), 'epoch')} could not be studied; the first is {why}"
            for why in skipped[:1]
        ],
        cases=len(cases),
        decision_flips=len(flips),
        unflagged_flips=sum(not each.float32.uncertain for each in flips),
        bound_violations=sum(each.float32.violated for each in comparisons),
        data=None if data is None else str(data),
        epochs=epochs,
        skipped=skipped,
        comparisons=comparisons,
        monte_carlo=monte_carlo,
        sweeps=run_sweeps(spec, seed, lambda share: progress(0.6 + 0.4 * share)),
        spec=spec.to_toml(),
        statistic_tolerance=statistic_tolerance,
        x_tolerance=x_tolerance,
        trials=trials,
        max_epochs=max_epochs,
        seed=seed,
        levels=levels,
        notes=notes,
    )


def _gather(
    spec: Spec,
    data: PathLike | None,
    reading: dict[str, Any],
    kernels: tuple[Kernel, Kernel],
    most: int,
    seed: int,
) -> tuple[list[Case], int, list[str], list[str]]:
    if data is None:
        random = np.random.default_rng(seed)
        count = _SIMULATED_CASES if spec.m <= 100 else 4
        n = spec.parameters or max(min(spec.n, spec.m - 1), 1)
        drawn = (benign_parts(random, spec.m, n, spec.noise != "diagonal") for _ in range(count))
        return (
            [as_case(i, parts, random).remade(C=None) for i, parts in enumerate(drawn)],
            count,
            [],
            [],
        )
    if case := model_case(data, reading["encoding"]):
        return [case], 1, [], []
    blocks = read_log(data, **reading)
    first = next(blocks)
    cases, epochs, skipped = worst_epochs(chain([first], blocks), kernels, most)
    if not cases:
        raise InputError(f"{data}: no epoch can be studied. The first is {skipped[0]}")
    return cases, epochs, skipped, reading_notes(first)


def _verdict(
    comparisons: list[Comparison],
    failing: int,
    has_data: bool,
    statistic_tolerance: float,
    x_tolerance: float,
) -> str:
    def percent(share: float) -> str:
        digits = np.format_float_positional(100 * share, 2, fractional=False, trim="-")
        return f"{digits}%" if share < 0.99 else "100% or more"

    subject = (
        "these data"
        if has_data
        else "simulated well-conditioned problems of this size (no data were given)"
    )
    bound = percent(max(each.float32.bound for each in comparisons))
    x = percent(max(each.float32.errors.x for each in comparisons))
    figures = (
        f"the statistic's error bound reaches {bound} of max(statistic, 1), "
        f"where {100 * statistic_tolerance:g}% is allowed, "
        f"and x's error {x} of its standard deviation, where {100 * x_tolerance:g}% is"
    )
    if not failing:
        return f"Float32 is sufficient for {subject}: {figures}."
    count = f", in {failing} of {len(comparisons)} cases" * (len(comparisons) > 1)
    return f"Float32 is not sufficient for {subject}{count}: {figures}."
