"""The likeliest single hypothesis, and whether another one fits as well."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..algebra.arrays import ROUNDOFF, unit_columns
from ..distributions import log_p_value
from ..testing.alternative import Alternative
from .hypotheses import Adapted, Hypotheses
from .thresholds import Criteria

# Scores that differ by less than this share are equal but for rounding.
TIE_SHARE = math.sqrt(ROUNDOFF) / 8
# Beside a gross fault, a further column costs the logarithm of the statistic, which is more.
_A_COLUMN = 9.0
_CANCELLED = 1 / 16


@dataclass(frozen=True)
class Candidate:
    """A hypothesis, tested. `rest` is the statistic that it leaves, with `rest_dof`."""

    index: int
    dof: int
    statistic: float
    rest: float
    rest_dof: int
    score: float  # the statistic of a single row that would be as likely

    def beats(self, other: "Candidate") -> bool:
        """A tie goes to the simpler one, and then to the one with the lower number."""
        if abs(self.score - other.score) > TIE_SHARE * abs(other.score):
            return self.score > other.score
        return (self.dof, self.index) < (other.dof, other.index)


def identify(
    state: Adapted, hypotheses: Hypotheses, criteria: Criteria
) -> tuple[Candidate | None, Candidate | None, float]:
    """The best candidate, its rival, and its lead over the runner-up.

    One that leaves nothing to test is no candidate. A group is no rival of its own rows.
    """
    indices = list(range(hypotheses.listed))
    candidates = []
    if hypotheses.has_rows and not state.possible:
        pinned = np.flatnonzero(state.gqr.sensitivities[1][: state.m])
        indices += (hypotheses.listed + pinned).tolist()
    elif hypotheses.has_rows and state.gqr.dof > criteria.least_dof:
        candidates = [row_candidate(state, hypotheses, criteria, i) for i in largest_rows(state)]
    candidates += filter(None, (_examine(state, hypotheses, criteria, i) for i in indices))
    if (best := _best(candidates)) is None:
        return None, None, math.nan
    rival = _best([c for c in candidates if not hypotheses.nested(c.index, best.index)])
    second = max((c.score for c in candidates if c is not best), default=math.nan)
    return best, rival, best.score - second


def largest_rows(state: Adapted) -> list[int]:
    """The two rows with the largest |w|, as far as there are any."""
    squares, rows = np.nan_to_num(state.w**2), []
    for _ in range(2):
        if (largest := squares.max(initial=0.0)) > 0:
            rows.append(int(np.argmax(squares >= (1 - TIE_SHARE) * largest)))
            squares[rows[-1]] = 0.0
    return rows


def row_candidate(
    state: Adapted, hypotheses: Hypotheses, criteria: Criteria, row: int
) -> Candidate:
    """A row, from its w."""
    gqr, statistic = state.gqr, float(state.w[row] ** 2)
    rest = state.squares - statistic
    if not criteria.known and rest < _CANCELLED * state.squares:
        w_3 = Alternative(gqr, unit_columns(gqr.rows, [row]), state.null).fit(state.null).w_3
        rest = float(w_3 @ w_3)
    return _scored(criteria, hypotheses.listed + row, 1, statistic, rest, gqr.dof - 1)


def equal_fit(best: Candidate, criteria: Criteria) -> float:
    """Two candidates whose scores are closer than this fit the data equally well."""
    return 1.0 if criteria.known else best.rest / max(best.rest_dof, 1)


def tie_matters(
    after: Adapted, hypotheses: Hypotheses, criteria: Criteria, best: Candidate, weighed: bool
) -> bool:
    """Whether a near tie with the runner-up could have changed the result.

    A gross fault in a row ties with its group. That matters only if the group has more to show,
    and no search has `weighed` it.
    """
    by_chance = equal_fit(best, criteria)
    if best.index < hypotheses.listed or TIE_SHARE * best.score <= by_chance:
        return True
    own = (g for g in range(hypotheses.listed) if hypotheses.covers(g, best.index))
    tested = (_examine(after, hypotheses, criteria, g) for g in own)
    return not weighed and any(
        each is None or each.statistic >= _A_COLUMN * by_chance * each.dof for each in tested
    )


def looks_alike(
    after: Adapted,
    hypotheses: Hypotheses,
    criteria: Criteria,
    best: Candidate,
    rival: Candidate,
    doubt: float,
) -> bool:
    """Whether the runner-up fitted as well, and the adaptation has removed most of its statistic.

    One that explains a second fault keeps its statistic.
    """
    rounding = TIE_SHARE * abs(best.score) + (doubt if math.isfinite(doubt) else 0.0)
    if best.score - rival.score > equal_fit(best, criteria) + rounding:
        return False
    left = Alternative(after.gqr, hypotheses.columns(rival.index), after.null).fit(after.null).w_C
    return bool(left @ left < rival.statistic / 2)


def _best(candidates: list[Candidate]) -> Candidate | None:
    best = None
    for candidate in candidates:
        best = candidate if best is None or candidate.beats(best) else best
    return best


def _examine(
    state: Adapted, hypotheses: Hypotheses, criteria: Criteria, index: int
) -> Candidate | None:
    gqr = state.gqr
    alternative = Alternative(gqr, hypotheses.columns(index), state.null)
    fit = alternative.fit(state.null)
    p, statistic, rest = alternative.p, float(fit.w_C @ fit.w_C), float(fit.w_3 @ fit.w_3)
    if fit.z_4.any() or alternative.C.shape[1] >= gqr.rows - gqr.n:
        return None
    if not state.possible:  # whatever explains the misses is certain; prefer the closest fit
        return Candidate(index, p, math.inf, rest, gqr.dof - p, -rest)
    if p == 0 or gqr.dof - p < criteria.least_dof:
        return None
    return _scored(criteria, index, p, statistic, rest, gqr.dof - p)


def _scored(
    criteria: Criteria,
    index: int,
    dof: int,
    statistic: float,
    rest: float,
    rest_dof: int,
) -> Candidate:
    """Hypotheses of different dimensions compare by p-value; without sigma0, by cost."""
    score = statistic
    if criteria.known and dof > 1:
        score = float(special.ndtri_exp(log_p_value(statistic, dof) - math.log(2))) ** 2
    elif dof > 1:
        dearer = criteria.price([(dof, rest_dof)])[0] / criteria.price([(1, rest_dof + dof - 1)])[0]
        score -= rest * (dearer - 1)
    return Candidate(index, dof, statistic, rest, rest_dof, score)
