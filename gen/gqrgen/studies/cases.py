"""The problems of a study, and what each precision makes of them."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array

from ..files.logs import Epochs
from ..files.models import is_model_file, read_model
from ..files.text import PathLike
from ..host.kernel import Kernel
from ..printing import short
from .truth import Truth, find_truth


@dataclass(frozen=True)
class Case:
    """One epoch of a log, or a model."""

    label: object
    model: gqrref.Model
    y: Array
    C: Array | None
    ids: list[str | int]

    def remade(self, **changes: Any) -> "Case":
        """A copy with some of A, std, cov_factor, E, d, y and C changed."""
        model = self.model
        parts: dict[str, Any] = {"A": model.A, "std": model.std, "cov_factor": model.B}
        parts |= {"E": model.E, "d": model.d, "sigma0": model.sigma0, "y": self.y, "C": self.C}
        parts |= changes
        y, C, constraints = parts.pop("y"), parts.pop("C"), (parts.pop("E"), parts.pop("d"))
        return replace(self, model=gqrref.Model(**parts, constraints=constraints), y=y, C=C)

    def rounded(self) -> "Case":
        """The inputs as a float32 kernel gets them."""
        model, scale = self.model, self.model.noise_scale
        noise = (
            {"std": model.row_std * scale} if model.B is None else {"cov_factor": model.B * scale}
        )
        parts = noise | {"A": model.A, "E": model.E, "d": model.d, "y": self.y, "C": self.C}
        with np.errstate(over="ignore"):
            return self.remade(
                sigma0=1.0,
                **{
                    k: a if a is None else a.astype(np.float32).astype(float)
                    for k, a in parts.items()
                },
            )


@dataclass(frozen=True)
class Errors:
    """The statistic's error over max(statistic, 1), w's, and x's over its standard deviation."""

    statistic: float
    w: float
    x: float


@dataclass(frozen=True)
class Outcome:
    """One kernel on one case. `bound` is relative, as the statistic's error is."""

    errors: Errors
    bound: float
    violated: bool
    decision: str
    uncertain: bool
    refusal: str | None = None


@dataclass(frozen=True)
class Comparison:
    """A case in both precisions. float32's error is split into its two sources."""

    label: object
    statistic: float
    truth: str
    decision: str
    inputs: Errors
    arithmetic: Errors
    float32: Outcome
    float64: Outcome

    @property
    def flipped(self) -> bool:
        return self.float32.decision != self.decision


def model_case(path: PathLike, encoding: str | None) -> Case | None:
    """The case of a model file, with an estimate for an unknown sigma0; None for a log."""
    if not is_model_file(path):
        return None
    file = read_model(path, encoding=encoding)
    case = Case("model", file.model, file.y, file.C, file.observations)
    if file.model.has_absent_rows:
        model, rows = file.model, np.flatnonzero(~file.model.absent)
        parts = {"A": model.A, "std": model.std, "cov_factor": model.B, "y": file.y, "C": file.C}
        case = case.remade(**{key: a[rows] for key, a in parts.items() if a is not None})
        case = replace(case, ids=[file.observations[row] for row in rows])
    if file.model.sigma0 is None:
        return case.remade(
            sigma0=math.sqrt(gqrref.snoop(file.model, file.y).variance_factor) or 1.0
        )
    return case


def worst_epochs(
    blocks: Iterable[Epochs], kernels: tuple[Kernel, Kernel], most: int
) -> tuple[list[Case], int, list[str]]:
    """Up to `most` epochs of a log, in their order; the count of all; and why some are unusable.

    Every epoch goes through both kernels. Those on which they decide differently are kept first,
    then those on which float32 is furthest off or least sure.
    """
    kept: list[tuple[float, int, Case]] = []
    skipped: list[str] = []
    total = most_rows = 0
    for block in map(Epochs.without_absent_rows, blocks):
        single, double = (
            k.dia_batch(block.A, block.y, std=block.std, sizes=block.sizes, strict=False)
            for k in kernels
        )
        with np.errstate(invalid="ignore"):
            score = np.nan_to_num(
                single.error_bound / np.maximum(double.statistic, 1), nan=1e30, posinf=1e30
            )
        score[
            (single.verdict != double.verdict) | (single.excluded != double.excluded).any(axis=1)
        ] = 1e31
        usable = double.ok & (double.dof > 0)
        for index in np.flatnonzero(~usable).tolist():
            why = block.errors.get(index) or _why_unusable(kernels[1], block, index)
            skipped.append(f"epoch {short(block.labels[index])}: {why}")
        for index in np.flatnonzero(usable).tolist():
            if len(kept) < most or score[index] > kept[0][0]:
                rows = block.rows(index)
                model = gqrref.Model(block.A[rows], std=block.std[rows])
                entry = (
                    score[index],
                    total + index,
                    Case(block.labels[index], model, block.y[rows].copy(), None, block.ids[rows]),
                )
                heapq.heappush(kept, entry) if len(kept) < most else heapq.heapreplace(kept, entry)
        total, most_rows = total + len(block), max(most_rows, int(block.sizes.max()))
    for place, why in enumerate(skipped):
        if "measurements, but the kernel takes" in why:
            skipped[place] += f": set max_measurements = {most_rows} in the spec, the log's largest"
            break
    return [case for _, _, case in sorted(kept, key=lambda entry: entry[1])], total, skipped


def _why_unusable(kernel: Kernel, block: Epochs, index: int) -> str:
    rows = block.rows(index)
    if not block.sizes[index]:
        return "no row has a y"
    if problem := kernel.marshal.misfit(int(block.sizes[index])):
        return problem
    try:
        kernel.snoop(gqrref.Model(block.A[rows], std=block.std[rows]), block.y[rows])
    except gqrref.ModelError as error:
        return str(error)
    return "there is no degree of freedom"


def compare(case: Case, kernels: tuple[Kernel, Kernel]) -> Comparison:
    """Run both kernels on a case, and hold them against the truth."""
    spec = kernels[0].spec
    truth, spread = find_truth(case.model, case.y, case.C), _spread(case.model)
    dia = gqrref.dia(case.model, case.y, **spec.dia_settings)
    fails_C = None
    if case.C is not None:
        test = gqrref.glr(case.model, case.y, case.C, alpha=spec.alpha)
        fails_C = (
            test.rejected
            if truth.source == "reference"
            else bool(truth.statistics[1] > test.critical_value)
        )
    single, values = _run(kernels[0], case, truth, spread)
    inputs = arithmetic = Errors(math.inf, math.inf, math.inf)
    try:
        coarse = case.rounded()
        rounded = find_truth(coarse.model, coarse.y, coarse.C)
    except gqrref.ModelError:
        pass  # rounding alone has made the model unsolvable
    else:
        inputs = _errors(rounded, truth, truth, spread)
        arithmetic = _errors(values, rounded, truth, spread) if values else arithmetic
    decision = _decision(case, dia, fails_C)
    double = _run(kernels[1], case, truth, spread)[0]
    return Comparison(
        case.label,
        float(truth.statistics[-1]),
        truth.source,
        decision,
        inputs,
        arithmetic,
        single,
        double,
    )


def outcome_of(kernel: Kernel, case: Case) -> Outcome:
    """One kernel on one case."""
    return _run(kernel, case, find_truth(case.model, case.y, case.C), _spread(case.model))[0]


def _spread(model: gqrref.Model) -> Array:
    """x's standard deviations; NaN where exact rows leave none to measure an error by."""
    std = gqrref.covariance(model).std
    exact = len(model.d) > 0 or not model.triangular
    return np.where(std > exact * 1e-12 * np.fmax.reduce(std, initial=0.0), std, np.nan)


def _run(kernel: Kernel, case: Case, truth: Truth, spread: Array) -> tuple[Outcome, Truth | None]:
    try:
        overall, dia = kernel.snoop(case.model, case.y), kernel.dia(case.model, case.y)
        against = [] if case.C is None else [kernel.glr(case.model, case.y, case.C)]
    except (gqrref.RankError, gqrref.RangeError, gqrref.InconsistentError) as error:
        return Outcome(
            Errors(math.inf, math.inf, math.inf), math.inf, False, "refused", True, str(error)
        ), None
    statistics, bounds = np.array(
        [(test.statistic, test.error_bound) for test in (overall, *against)]
    ).T
    values = Truth(statistics, bounds, overall.w, overall.x, "kernel")
    violated = bool((_distance(statistics, truth.statistics) > bounds + truth.bounds).any())
    decision = _decision(case, dia, against[0].rejected if against else None)
    uncertain = dia.uncertain or any(test.uncertain for test in against)
    bound = float(np.max(bounds / _scale(truth)))
    return Outcome(
        _errors(values, truth, truth, spread), bound, violated, decision, uncertain
    ), values


def _scale(truth: Truth) -> Array:
    return np.clip(truth.statistics, 1, 1e300)


def _distance(a: Array, b: Array) -> Array:
    return np.abs(np.subtract(a, b, out=np.zeros(len(a)), where=a != b))


def _errors(values: Truth, exact: Truth, truth: Truth, spread: Array) -> Errors:
    parts = (
        _distance(values.statistics, exact.statistics) / _scale(truth),
        _distance(values.w, exact.w),
        _distance(values.x, exact.x) / spread,
    )
    return Errors(*(float(np.fmax.reduce(part, initial=0.0)) for part in parts))


def _decision(case: Case, dia: gqrref.DiaResult, fails_C: bool | None) -> str:
    text: str = dia.verdict
    if dia.excluded:
        text += f", without {', '.join(str(case.ids[row]) for row in sorted(dia.excluded))}"
    return text if fails_C is None else f"{text}; {'rejected' if fails_C else 'accepted'} against C"
