"""One epoch of a monitor: which rows it uses, and what it remembers of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation.procedure import dia
from ..adaptation.thresholds import Criteria, Search
from ..algebra.arrays import Array, Mask
from ..errors import ModelError
from ..filtering.estimate import Estimate, widened
from ..filtering.update import Offer, Update
from ..models.model import Model
from ..results import MonitorResult, MonitorUpdateResult, UpdateResult
from ..testing.likelihood_ratio import snoop
from .channels import Epoch, Memory, Numbers, after
from .recovery import is_refuted, least_widening, overruling


@dataclass(frozen=True)
class Rules:
    """A monitor's settings. `patiences` has the channels that do not take `patience`."""

    criteria: Criteria
    search: Search
    max_exclusions: int
    drift: float
    threshold: float
    patience: int | None
    patiences: Mapping[int, int | None]

    def patience_of(self, channel: int) -> float:
        return self.patiences.get(channel, self.patience) or math.inf


def watch_snapshot(
    rules: Rules, memory: Memory, model: Model, y: ArrayLike, channels: Numbers
) -> tuple[MonitorResult, Memory]:
    """The result of `Monitor.dia`, and the memory after it."""
    barred = _barred_rows(memory, model, channels)
    keys = ("alpha", "power", "b_method", "detection")
    settings = {key: getattr(rules.criteria, key) for key in keys}
    decision = dia(
        model.without(barred),
        y,
        max_exclusions=rules.max_exclusions,
        search=rules.search,
        **settings,
    )
    used, w = ~model.without(barred).without(decision.excluded).absent, decision.w
    if (used != ~model.absent).any():
        w = _w_beside(used, model, lambda rows: snoop(model.without(~rows), y).w)
    result = MonitorResult(**vars(decision), barred=listed(barred), used=listed(used), w_after=w)
    epoch = Epoch(channels, w, used, decision.steps[0].dof - 1, decision.verdict == "rejected")
    return result, _after(rules, memory, epoch, model)


def watch_update(
    rules: Rules, memory: Memory, prior: Estimate, offer: Offer, channels: Numbers, most: Array
) -> tuple[MonitorUpdateResult, Estimate, Memory]:
    """The result of `Monitor.update`, and the estimate and the memory after it."""
    model, barred = offer.model, _barred_rows(memory, offer.model, channels)
    first = Update(prior, offer.without(barred))
    decision, estimate = first.dia(rules.criteria, rules.search, rules.max_exclusions)
    used, w = ~model.without(barred).without(decision.excluded).absent, decision.w
    if rejected := decision.verdict == "rejected":
        used = _passing(prior, offer, decision, rules.criteria)

    base, factor, excess = prior, 0.0, 1.0
    if (rows := _overruling(rules, memory, offer, channels, used)) is not None:
        factor, excess = least_widening(prior, offer.without(~rows), most)
        if factor:
            base, used = widened(prior, factor, most * excess, offer.hold), rows
            memory = memory.having(
                {c: memory[c].anew(memory.epochs) for c in channels[rows].tolist()}
            )
            memory = replace(memory, recoveries=memory.recoveries + 1, recovered_at=memory.epochs)

    if rejected or factor or (used != ~model.absent).any():
        w = _w_beside(used, model, lambda rows: Update(base, offer.without(~rows)).w())
    if rejected or factor:
        estimate = Update(base, offer.without(~used)).estimate() or prior
        if estimate is prior:  # the rows contradict what is known exactly
            used, barred, w = used & False, barred & False, w * np.nan

    fields: dict[str, Any] = vars(decision) | {"x": np.where(estimate.known, estimate.x, np.nan)}
    fields |= {"barred": listed(barred & ~used), "used": listed(used), "w_after": w}
    result = MonitorUpdateResult(
        **fields, recovered=factor > 0, widening=factor or 1.0, excess=excess
    )
    memory = _after(rules, memory, Epoch(channels, w, used, math.inf, False), model)
    return result, estimate, _with_waits(rules, memory, model, channels)


def listed(rows: Mask) -> tuple[int, ...]:
    """The numbers of the chosen rows."""
    return tuple(np.flatnonzero(rows).tolist())


def _barred_rows(memory: Memory, model: Model, channels: Numbers) -> Mask:
    return np.asarray([memory[c].barred for c in channels] & ~model.absent)


def _passing(prior: Estimate, offer: Offer, decision: UpdateResult, criteria: Criteria) -> Mask:
    """The rows that pass a test of their own against the prediction, if they also pass together."""
    critical = criteria.needed(1, 0.0, 0) ** 0.5
    used = np.abs(decision.innovations) <= critical * decision.innovation_std
    try:
        test = Update(prior, offer.without(~used)).test(criteria.alpha)
    except ModelError:
        return np.zeros(len(used), dtype=bool)
    return np.asarray(used & (test.statistic <= criteria.needed(max(test.dof, 1), 0.0, 0)))


def _overruling(
    rules: Rules, memory: Memory, offer: Offer, channels: Numbers, used: Mask
) -> Mask | None:
    """It is tried each time that a channel has been out for a further span of its patience."""
    numbers, present = channels.tolist(), ~offer.model.absent
    out = np.array([memory[c].out + 1 for c in numbers]) * (present & ~used)
    patience = np.array([rules.patience_of(c) for c in numbers])
    if not ((out > 0) & (out % patience == 0)).any():
        return None
    in_call = set(channels[present].tolist())
    overdue = (out >= patience) & [not is_refuted(memory, c, in_call) for c in numbers]
    return overruling(offer, used, out, overdue, rules.criteria, rules.max_exclusions)


def _w_beside(used: Mask, model: Model, w_of: Callable[[Mask], Array]) -> Array:
    """Each row's w against the rows in use. For one that is out, that is its w beside them."""

    def tried(rows: Mask) -> Array:
        try:
            return w_of(rows)
        except ModelError:
            return np.full(model.m, np.nan)

    w = tried(used)
    for row in np.flatnonzero(~used & ~model.absent):
        w[row] = tried(used | (np.arange(model.m) == row))[row]
    return w


def _after(rules: Rules, memory: Memory, epoch: Epoch, model: Model) -> Memory:
    rows = ~model.absent
    present = replace(epoch, channels=epoch.channels[rows], w=epoch.w[rows], used=epoch.used[rows])
    return after(memory, present, rules.drift, rules.threshold)


def _with_waits(rules: Rules, memory: Memory, model: Model, channels: Numbers) -> Memory:
    """With what each channel has touched, and since when it waits."""
    changed = {}
    for number in set(channels[~model.absent].tolist()):
        own, columns = memory[number], model.A[channels == number].any(axis=0)
        touches = sum({1 << j % 32 for j in listed(columns)})
        since = own.waits_since if own.out % rules.patience_of(number) else own.seen
        changed[number] = replace(own, touches=touches, waits_since=since)
    return memory.having(changed)
