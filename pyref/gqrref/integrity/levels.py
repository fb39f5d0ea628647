"""Protection levels, by the solution separation of advanced RAIM."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..algebra.arrays import Array
from ..distributions import critical_value
from ..factorization.gqr import Gqr
from ..models.model import Model
from ..results import ProtectionResult, Verdict
from ..testing.likelihood_ratio import w_tests
from .separation import Separations, Subset
from .threats import FALSE_ALERT, MAX_UNMONITORED, RISK, Budgets, Events, RowThreats, Threats

EMT_PRIOR = 1e-5
_MARGIN = 1e-10  # for the rounding of the probabilities, and the width of the last bracket
CHOICE_ALPHA = 0.001  # only weighs a row against a group


def protection(
    model: Model,
    y: ArrayLike,
    threats: Threats,
    exclude: bool = False,
    *,
    risk: Sequence[float] = RISK,
    false_alert: Sequence[float] = FALSE_ALERT,
    max_unmonitored: float = MAX_UNMONITORED,
    protect_pairs: bool = True,
) -> ProtectionResult:
    """Say how wrong the first parameters can be, unless there is an alert.

    Args:
        exclude: After an alert, try to go on without one row or one group. Every candidate for
            that gets a share of the risk, so the levels are higher even without an alert.
        risk: For each protected parameter, its part of the chance that an error passes its level
            unnoticed. Only the sum covers the faults that have no test.
        false_alert: For each, the chance of an alert without a fault.
        max_unmonitored: The most that the chance of all faults without a test may be.
        protect_pairs: Test pairs of faults, if that is needed to stay under it.
    """
    budgets = Budgets(_floats(risk), _floats(false_alert), float(max_unmonitored))
    model = model.for_data(y)
    y, checked, count = model.measurements(y), RowThreats.of(threats, model), len(budgets.risk)
    budgets.check_columns(model.n)
    events = Events(checked, budgets, protect_pairs)
    candidates = events.candidates() if exclude else []

    def examine(*excluded: int) -> tuple[Gqr, Separations]:
        whole = Subset(model, events.frees(*excluded), count)
        gqr = Gqr(whole.model) if whole.s is None else whole.gqr
        return gqr, Separations(whole, y, checked, events, count)

    gqr, figures = examine()
    unmonitored, extra = events.unwatched + figures.blind, 0.0
    chosen: tuple[int, ...] = ()
    alert = _has_alert(figures, budgets)
    if alert and (best := _likeliest(gqr, y, events, candidates, count)) is not None:
        rest, after = examine(best)
        if after.sound is not None and not _has_alert(after, budgets):
            extra = max(after.blind - figures.blind, 0.0)
            gqr, figures, alert, chosen = rest, after, False, (best,)

    total, levels, emt = sum(budgets.risk), np.full(count, math.inf), math.inf
    left = (total - unmonitored) / (1 + len(candidates)) - extra
    if not alert and figures.sound is not None and unmonitored + extra <= budgets.max_unmonitored:
        thresholds = _thresholds(figures, budgets)
        shares = np.array(budgets.risk) * (left / total - _MARGIN) - sum(figures.doubtful)
        if (shares > 0).all():
            levels = _levels(figures, thresholds, shares)
            likely = [mode.prior >= EMT_PRIOR for mode in figures.modes]
            emt = float(thresholds[likely, 2:3].max(initial=0.0))
    verdict: Verdict = "adapted" if chosen else "accepted"
    return ProtectionResult(
        "rejected" if alert else verdict if np.isfinite(levels).all() else "untestable",
        gqr.expand(gqr.solve_data(y).x[:, 0]),
        levels,
        float(np.hypot(*levels[:2]) * (1 + _MARGIN)) if count > 1 else math.nan,
        float(levels[2]) if count > 2 else math.nan,
        emt if count > 2 else math.nan,
        tuple(np.flatnonzero(events.frees(*chosen)).tolist()),
        next((event - model.m for event in chosen if event >= model.m), None),
        float(unmonitored + extra),
    )


def multiplier(false_alert: float, modes: int) -> float:
    """A threshold, in standard deviations of its separation."""
    return float(-special.ndtri(false_alert / (2 * max(modes, 1))))


def _floats(values: Sequence[float]) -> tuple[float, ...]:
    return tuple(np.atleast_1d(np.asarray(values, float)).tolist())


def _thresholds(figures: Separations, budgets: Budgets) -> Array:
    count = len(figures.modes) + len(figures.doubtful)
    spread = np.reshape([mode.spread for mode in figures.modes], (-1, len(budgets.risk)))
    return np.asarray(spread * [multiplier(each, count) for each in budgets.false_alert])


def _has_alert(figures: Separations, budgets: Budgets) -> bool:
    tests = zip(figures.modes, _thresholds(figures, budgets), strict=True)
    return not all((np.abs(mode.separation) <= threshold).all() for mode, threshold in tests)


def _likeliest(gqr: Gqr, y: Array, events: Events, candidates: list[int], count: int) -> int | None:
    """Of the row with the largest w and the groups, the one that costs the least."""
    w = np.nan_to_num(np.abs(gqr.by_row(w_tests(gqr, gqr.solve_data(y)))))
    rows = [event for event in candidates if event < events.m and w[event]]
    offers = [max(rows, key=w.__getitem__)] if rows else []
    costs = {}
    for event in offers + [event for event in candidates if event >= events.m]:
        subset = Subset(gqr.model, events.frees(event), count)
        if subset.s is not None and (tested := gqr.dof - subset.gqr.dof):
            left = float((subset.gqr.solve_data(y).w ** 2).sum())
            costs[event] = left + critical_value(CHOICE_ALPHA, tested)
    return min(costs, key=costs.__getitem__, default=None)


def _levels(figures: Separations, thresholds: Array, shares: Array) -> Array:
    """For each parameter, the least L at which the modes' risks stay within its share."""
    assert figures.sound is not None
    modes = [figures.sound, *figures.modes]
    weight = np.array([2.0] + [mode.prior for mode in figures.modes])[:, None]
    sigma = np.array([mode.sigma for mode in modes])
    offset = np.array([mode.bias for mode in modes]) + np.pad(thresholds, ((1, 0), (0, 0)))
    low = offset[0]
    high = (offset - sigma * special.ndtri(shares / (2 * weight.sum()))).max(axis=0)
    while (high - low > _MARGIN * high).any():
        middle = (low + high) / 2
        tails = np.where(middle > offset, special.ndtr((offset - middle) / sigma), 1.0)
        enough = (weight * tails).sum(axis=0) <= shares
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(high)
