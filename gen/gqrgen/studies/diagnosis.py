"""Why float32 falls short on a case. Each cure is tried before it is recommended."""

from collections.abc import Callable

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array, norms

from ..host.kernel import Kernel, build
from ..printing import listed
from .cases import Case, Comparison, Outcome, outcome_of

_HEAVY = 300  # a row this far above the median weight is taken for a faked constraint


def diagnose(
    case: Case, comparison: Comparison, kernel: Kernel, enough: Callable[[Outcome], bool]
) -> list[str]:
    """Sentences that name the cause and the cure."""
    model, advice = case.model, []
    whitened = model.A / np.where(model.row_std > 0, model.row_std, np.inf)[:, None]
    typical = [np.median(np.abs(a[a != 0])) if a.any() else 1.0 for a in model.A.T]
    weights = norms(whitened / typical, axis=1)
    heavy = weights > _HEAVY * np.median(weights)

    def cures(changed: Case, tried: Kernel = kernel) -> bool:
        try:
            return enough(outcome_of(tried, changed))
        except gqrref.ModelError:
            return False

    if heavy.any():
        noise = (
            {"std": model.row_std * ~heavy}
            if model.B is None
            else {"cov_factor": model.B * ~heavy[:, None]}
        )
        if cures(case.remade(**noise), build(kernel.spec.replace(noise="general"))):
            names = listed(case.ids[row] for row in np.flatnonzero(heavy))
            advice.append(
                f"Cause: the tiny variance of row{'s' * int(heavy.sum() > 1)} {names}, which "
                "float32 cannot resolve. Cure: use a real constraint, E x = d, in their place; "
                "then float32 is sufficient."
            )
    x = np.nan_to_num(gqrref.snoop(model, case.y).x)
    if cures(case.remade(y=case.y - model.A @ x, d=model.d - model.E @ x)):
        size = np.max(
            np.abs(case.y) / np.where(model.row_std > 0, model.noise_scale * model.row_std, np.inf)
        )
        advice.append(
            f"Cause: y is large, up to {size:.1e} standard deviations, and float32 has 7 digits. "
            "Cure: reduce y, by subtracting A times an approximate x before y is rounded to "
            "float32; then float32 is sufficient."
        )
    if not advice:
        advice.append(f"Cause: {_conditioning(case, whitened, comparison)}.")
    if enough(comparison.float64):
        return [
            *advice,
            f"{'Cure' if 'Cure' not in advice[0] else 'Or'}: go to float64, which is sufficient.",
        ]
    return [*advice, "float64 is not sufficient either."]


def _condition(X: Array) -> float:
    size = norms(X, axis=0)
    return float(np.linalg.cond(X[:, size > 0] / size[size > 0])) if size.any() else 1.0


def _conditioning(case: Case, whitened: Array, comparison: Comparison) -> str:
    model = case.model
    std = np.where(model.row_std > 0, model.row_std, np.inf)[:, None]
    design = np.vstack([whitened, model.E])
    conditions = {"A is ill-conditioned": _condition(design)}
    if case.C is not None:
        faults = np.pad(case.C / std, ((0, len(model.d)), (0, 0)))
        joint = _condition(np.hstack([design, faults]))
        if joint > 10 * conditions["A is ill-conditioned"]:
            conditions["C is close to the range of A, so [A C] is ill-conditioned"] = joint
    if model.B is not None and model.B.size:
        conditions["V is nearly singular, so its factor is ill-conditioned"] = _condition(
            (model.B / std).T
        )
    cause, value = max(conditions.items(), key=lambda item: item[1])
    if value > 100:
        return f"{cause} (condition {value:.1e})"
    return comparison.float32.refusal or "the tolerances ask for more digits than float32 has here"
