"""Detection, identification and adaptation (Teunissen, Testing Theory, appendix C)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .alternative import Alternative
from .arrays import Array, fault_matrix, unit_columns
from .detection import null_estimate, overall_test, variance_factor, w_tests
from .distributions import b_method_alpha, critical_value, log_p_value
from .gqr import Gqr, Solution
from .model import Model
from .results import DiaResult, DiaStep, Verdict

# Two candidates whose statistics are closer than this fit the data equally well.
_TIE = 1.0


@dataclass(frozen=True)
class _Candidate:
    index: int
    dof: int
    statistic: float
    score: float  # -2 log p; for data that the null model cannot explain, minus the misfit left


def dia(
    model: Model,
    y: ArrayLike,
    alternatives: Sequence[ArrayLike] | None = None,
    *,
    alpha: float = 0.001,
    power: float = 0.8,
    max_exclusions: int = 3,
    b_method: bool = False,
) -> DiaResult:
    """Test the model; while it fails, adapt it for the likeliest fault and test again.

    Args:
        alternatives: Matrices C to choose from, by p-value, in place of the single measurements.
            A column with one nonzero entry excludes that row.
        max_exclusions: The most adaptations to make.
        b_method: Give every test the power of the w-test, instead of its alpha.
    """
    if max_exclusions < 0:
        raise ValueError(f"max_exclusions is {max_exclusions}; it cannot be negative")
    y = model.measurements(y)
    gqr = Gqr(model)
    faults = None
    if alternatives is not None:
        faults = [gqr.stack(fault_matrix(C, model.m)) for C in alternatives]

    def level(dof: int) -> float:
        return b_method_alpha(alpha, power, dof) if b_method and dof else alpha

    def fault(candidate: _Candidate) -> Array:
        return faults[candidate.index] if faults else unit_columns(gqr.rows, [candidate.index])

    null = gqr.solve_data(y)
    w = w_tests(gqr, null)[: model.m]
    adapted = np.zeros((gqr.rows, 0))
    parameters = np.flatnonzero(gqr.observed)
    excluded: list[int] = []
    lost: list[int] = []
    steps: list[DiaStep] = []
    ambiguous = uncertain = False
    while True:
        test = overall_test(gqr, null, level(gqr.dof))
        uncertain |= test["uncertain"]
        doubt = 2 * test["error_bound"]
        ranked = []
        if test["rejected"] and len(steps) < max_exclusions:
            ranked = _rank(gqr, null, faults)
        if ranked and ranked[0].dof and not null.z_4.any():
            margin = ranked[0].statistic - critical_value(level(ranked[0].dof), ranked[0].dof)
            uncertain |= abs(margin) <= doubt
            ranked = ranked if margin > 0 else []
        steps.append(DiaStep(**test, identified=ranked[0].index if ranked else None))
        if not ranked:
            break

        best = Alternative(gqr, fault(ranked[0]))
        for column in fault(ranked[0]).T:
            rows = np.flatnonzero(column).tolist()
            if len(rows) == 1 and rows[0] not in excluded:
                excluded.append(rows[0])
        lost += [j for partners in best.dependent.values() for j in partners if j < len(parameters)]
        adapted = np.hstack([adapted, best.C])
        y[excluded] = 0.0  # however gross the error was, it must not round the others away
        gqr = Gqr(model, adapted)
        null = gqr.solve_data(y)
        if len(ranked) > 1:
            gap = ranked[0].score - ranked[1].score
            uncertain |= gap <= doubt
            if gap <= _TIE + (doubt if math.isfinite(doubt) else 0.0):
                # A rival that explains a second fault keeps its evidence; a look-alike loses it.
                left = Alternative(gqr, fault(ranked[1])).fit(null).w_C
                ambiguous |= bool(left @ left < ranked[1].statistic / 2)

    x = null_estimate(gqr, null)
    x[parameters[lost]] = np.nan
    verdict: Verdict = "adapted" if len(steps) > 1 and not test["rejected"] else test["verdict"]
    factor = variance_factor(model, test["statistic"], gqr.dof)
    return DiaResult(
        verdict, tuple(excluded), x, ambiguous, bool(uncertain), w, factor, tuple(steps)
    )


def _rank(gqr: Gqr, null: Solution, faults: list[Array] | None) -> list[_Candidate]:
    """The two best candidates. One that would use up all redundancy can never be confirmed."""
    m = gqr.model.m
    impossible = null.z_4.any()
    if faults is None and not impossible:
        squares = np.nan_to_num(w_tests(gqr, null)[:m] ** 2)
        best = np.argsort(-squares, kind="stable")[: 2 if gqr.dof > 1 else 0]
        return [_Candidate(int(i), 1, squares[i], squares[i]) for i in best if squares[i] > 0]
    if faults is None:
        pinned = np.flatnonzero(gqr.sensitivities[1][:m])
        candidates = {int(i): unit_columns(gqr.rows, [i]) for i in pinned}
    else:
        candidates = dict(enumerate(faults))
    ranked = []
    for index, C in candidates.items():
        alternative = Alternative(gqr, C)
        fit = alternative.fit(null)
        p, statistic = alternative.p, float(fit.w_C @ fit.w_C)
        if fit.z_4.any() or alternative.C.shape[1] >= gqr.rows - gqr.n:
            continue
        if impossible:
            ranked.append(_Candidate(index, p, math.inf, -float(fit.w_3 @ fit.w_3)))
        elif 0 < p < gqr.dof:
            ranked.append(_Candidate(index, p, statistic, -2 * log_p_value(statistic, p)))
    return sorted(ranked, key=lambda candidate: -candidate.score)[:2]
