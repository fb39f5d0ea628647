"""Watches sensors over time, as a layer above `dia`."""

import math
import operator
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation.procedure import dia
from ..adaptation.thresholds import Criteria, Detection, Search, check_search
from ..algebra.arrays import Array, Mask
from ..errors import LimitError, ModelError
from ..filtering.estimate import Estimate, std_limits, widened
from ..filtering.sequential import Sequential
from ..filtering.update import Offer, Update
from ..models.model import Model
from ..results import MonitorResult, MonitorUpdateResult, UpdateResult
from ..storage import loading, save_state
from ..testing.likelihood_ratio import snoop
from .channels import PATIENCE, Channel, Epoch, Memory, Numbers, after, bar_threshold
from .recovery import is_refuted, least_widening, overruling


class Monitor:
    """Bars a sensor whose w leans one way, and takes it back when that ends.

    A call that raises an error changes neither the monitor nor an estimate. sigma0 must be known.

    Args:
        patience: After a channel has been out for so many updates, and the rows in use cannot check
            it, a filter's prediction is overruled. None for never. A list has one for each channel.
        most_std: How far overruling may widen the standard deviations: one, or one a parameter.
        drift: The lasting shift of a w that the monitor is tuned to find.
        false_bar: The chance an epoch that one sound row with white noise bars its channel.
        alpha: That of a snapshot. An update takes its estimate's. The rest is as in `gqrref.dia`.
    """

    def __init__(
        self,
        patience: int | Sequence[int | None] | None = PATIENCE,
        most_std: ArrayLike | None = None,
        *,
        drift: float = 2.0,
        false_bar: float = 1e-6,
        max_channels: int | None = None,
        alpha: float = 0.001,
        power: float = 0.8,
        max_exclusions: int = 3,
        b_method: bool = False,
        detection: Detection = "overall",
        search: Search = "pairs",
    ) -> None:
        check_search(search, max_exclusions)
        self._criteria = Criteria(alpha, power, b_method, detection)
        self._search, self._limit, self._max_channels = search, max_exclusions, max_channels
        self._drift, self._threshold = drift, bar_threshold(drift, false_bar)
        self._memory, self._patiences = Memory(), dict[int, int | None]()
        self._patience = PATIENCE if np.ndim(patience) else _checked_patience(patience)  # type: ignore[arg-type]
        for channel, own in enumerate(patience if np.ndim(patience) else ()):  # type: ignore[arg-type]
            self.set_patience(channel, own)
        self._most_std = std_limits(None, most_std, np.size(most_std))[1]  # type: ignore[arg-type]
        if not self._most_std.all():
            raise ModelError("most_std must be positive")

    @property
    def channels(self) -> Mapping[int, Channel]:
        """The channels that it knows anything of, by number."""
        return dict(sorted(self._memory.channels.items()))

    @property
    def barred(self) -> tuple[int, ...]:
        """The channels that the next call keeps out."""
        return tuple(number for number, channel in self.channels.items() if channel.barred)

    @property
    def epochs(self) -> int:
        """How many calls have succeeded."""
        return self._memory.epochs

    @property
    def recoveries(self) -> int:
        """How often it has overruled a prediction."""
        return self._memory.recoveries

    @property
    def recovered_at(self) -> int | None:
        """The last epoch in which it did."""
        return self._memory.recovered_at if self.recoveries else None

    def bar(self, channel: int) -> None:
        """Keep a channel out, and read none of its values, until it is cleared."""
        barred = Channel(barred=True, by_hand=True, since=self.epochs)
        self._memory = self._memory.having({self._number(channel): barred})

    def clear(self, channel: int) -> None:
        """Forget all but the patience of a channel, as when its number passes to another sensor."""
        self._memory = self._memory.having({self._number(channel): Channel(since=self.epochs)})

    def set_patience(self, channel: int, patience: int | None) -> None:
        """Give one channel a patience of its own."""
        self._patiences = self._patiences | {self._number(channel): _checked_patience(patience)}

    def dia(self, model: Model, y: ArrayLike, channels: ArrayLike) -> MonitorResult:
        """`dia` on the rows that are not barred. `channels` has each row's sensor, from 0."""
        if model.sigma0 is None:
            raise ModelError("a monitor needs a known sigma0")
        model, numbers, by_hand = self._rows(model.for_data(y), channels)
        result, self._memory = self._snapshot(model, y, numbers)
        return replace(result, barred=tuple(sorted(result.barred + by_hand)))

    def update(
        self,
        estimate: Sequential,
        model: Model,
        y: ArrayLike,
        channels: ArrayLike,
        innovations: bool = False,
        *,
        hold: ArrayLike = (),
    ) -> MonitorUpdateResult:
        """The same for `estimate.dia`, with a way out of lock-out.

        After "rejected", the rows that pass a test of their own are taken in, if they also pass
        together. When patience runs out, the estimate is widened until the rows fit.
        """
        if not isinstance(estimate, Sequential):
            raise ModelError(f"the estimate is a {type(estimate).__name__}, and no Sequential")
        model, numbers, by_hand = self._rows(model.for_data(y), channels)
        offer = estimate._offer(model, y, innovations, hold)
        most = std_limits(None, self._most_std, model.n)[1]
        result, estimate._state, self._memory = self._update(estimate, offer, numbers, most)
        return replace(result, barred=tuple(sorted(result.barred + by_hand)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what it has learnt, its patience and `most_std` as JSON."""
        most = [None if std == math.inf else std for std in self._most_std.tolist()]
        own = {"patience": self._patience, "patiences": self._patiences, "most_std": most}
        save_state(path, "monitor", asdict(self._memory) | own)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **settings: Any) -> Self:
        """Go on from what `save` wrote. The reference takes its other settings again."""
        self = cls(**settings)
        with loading(path, "monitor") as saved:
            most = [math.inf if std is None else std for std in saved["most_std"]]
            self = cls(saved["patience"], most, **settings)
            for number, patience in saved["patiences"].items():
                self.set_patience(int(number), patience)
            channels = {
                self._number(int(number)): Channel(
                    **each | {k: tuple(each[k]) for k in ("sums", "leads")}
                )
                for number, each in saved["channels"].items()
            }
            counts = [int(saved[key]) for key in ("epochs", "recoveries", "recovered_at")]
            self._memory = Memory(counts[0], counts[1], counts[2], channels)
        return self

    def _number(self, channel: int) -> int:
        if (number := operator.index(channel)) < 0:
            raise ModelError(f"a channel is {number}; they count from 0")
        if self._max_channels is not None and number >= self._max_channels:
            raise LimitError(f"a channel is {number}: set max_channels = {number + 1}")
        return number

    def _rows(self, model: Model, channels: ArrayLike) -> tuple[Model, Numbers, tuple[int, ...]]:
        """The model without what is barred by hand, each row's channel, and the rows so barred."""
        model.row_labels.checked("channels", channels)
        given = np.atleast_1d(channels)
        if given.shape != (model.m,) or given.dtype.kind not in "iu":
            raise ModelError(f"channels must be {model.m} integers, one a row")
        numbers = np.where(model.absent, 0, given).astype(np.intp)
        self._number(numbers.min()), self._number(numbers.max())
        by_hand = np.array([self._memory[c].by_hand for c in numbers]) & ~model.absent
        return model.without(by_hand) if by_hand.any() else model, numbers, _listed(by_hand)

    def _patience_of(self, channel: int) -> int | None:
        return self._patiences.get(channel, self._patience)

    # A kernel's class replaces these two.

    def _snapshot(
        self, model: Model, y: ArrayLike, channels: Numbers
    ) -> tuple[MonitorResult, Memory]:
        criteria, barred = self._criteria, self._barred_rows(model, channels)
        decision = dia(
            model.without(barred),
            y,
            **{key: getattr(criteria, key) for key in ("alpha", "power", "b_method", "detection")},
            max_exclusions=self._limit,
            search=self._search,
        )
        used = ~model.without(barred).without(decision.excluded).absent
        w = _w_beside(used, model, decision.w, lambda rows: snoop(model.without(~rows), y).w)
        found = Epoch(channels, w, used, decision.steps[0].dof - 1, decision.verdict == "rejected")
        result = MonitorResult(
            **vars(decision), barred=_listed(barred), used=_listed(used), w_after=w
        )
        return result, self._after(self._memory, found, model)

    def _update(
        self, estimate: Sequential, offer: Offer, channels: Numbers, most: Array
    ) -> tuple[MonitorUpdateResult, Estimate, Memory]:
        prior, memory, model = estimate._state, self._memory, offer.model
        criteria, barred = (
            replace(self._criteria, alpha=estimate._alpha),
            self._barred_rows(model, channels),
        )
        decision, state = Update(prior, offer.without(barred)).dia(
            criteria, self._search, self._limit
        )
        used = ~model.without(barred).without(decision.excluded).absent
        if rejected := decision.verdict == "rejected":
            used = _passing(prior, offer, decision, criteria)
        rows, factor, excess = self._overruling(offer, channels, used, criteria), 0.0, 1.0
        if rows is not None:
            factor, excess = least_widening(prior, offer.without(~rows), most)
        if rows is not None and factor:
            prior, used = widened(prior, factor, most * excess, offer.hold), rows
            fresh = {c: memory[c].anew(memory.epochs) for c in channels[rows].tolist()}
            memory = replace(memory, recoveries=memory.recoveries + 1, recovered_at=memory.epochs)
            memory = memory.having(fresh)
        w = decision.w
        if rejected or factor or (used != ~model.absent).any():
            w = _w_beside(used, model, None, lambda rows: Update(prior, offer.without(~rows)).w())
        if rejected or factor:
            state = Update(prior, offer.without(~used)).estimate() or estimate._state
            if state is estimate._state:  # they contradict what is known exactly
                used, barred, w = used & False, barred & False, w * np.nan
        watched: dict[str, Any] = {
            "barred": _listed(barred & ~used),
            "used": _listed(used),
            "w_after": w,
        }
        fields = vars(replace(decision, x=np.where(state.known, state.x, np.nan))) | watched
        watched = {"recovered": factor > 0, "widening": factor or 1.0, "excess": excess}
        memory = self._after(memory, Epoch(channels, w, used, math.inf, False), model)
        return (
            MonitorUpdateResult(**fields, **watched),
            state,
            self._noting(memory, model, channels),
        )

    def _noting(self, memory: Memory, model: Model, channels: Numbers) -> Memory:
        """With what each channel has touched, and since when it waits."""
        changed = {}
        for number in set(channels[~model.absent].tolist()):
            own, columns = memory[number], model.A[channels == number].any(axis=0)
            waits = own.out % (self._patience_of(number) or math.inf) > 0
            touches = sum({1 << j % 32 for j in np.flatnonzero(columns).tolist()})
            since = own.waits_since if waits else own.seen
            changed[number] = replace(own, touches=touches, waits_since=since)
        return memory.having(changed)

    def _barred_rows(self, model: Model, channels: Numbers) -> Mask:
        return np.asarray([self._memory[c].barred for c in channels] & ~model.absent)

    def _overruling(
        self, offer: Offer, channels: Numbers, used: Mask, criteria: Criteria
    ) -> Mask | None:
        """It is tried each time that a channel has been out for a further span of its patience."""
        out = np.array([self._memory[c].out + 1 for c in channels]) * ~(used | offer.model.absent)
        patience = np.array([self._patience_of(c) or math.inf for c in channels.tolist()])
        due, present = (
            (out > 0) & (out % patience == 0),
            set(channels[~offer.model.absent].tolist()),
        )
        if not due.any():
            return None
        open_ = ~np.array([is_refuted(self._memory, c, present) for c in channels.tolist()])
        return overruling(offer, used, out, (out >= patience) & open_, criteria, self._limit)

    def _after(self, memory: Memory, found: Epoch, model: Model) -> Memory:
        rows = ~model.absent
        present = replace(
            found, channels=found.channels[rows], w=found.w[rows], used=found.used[rows]
        )
        return after(memory, present, self._drift, self._threshold)


def _passing(prior: Estimate, offer: Offer, decision: UpdateResult, criteria: Criteria) -> Mask:
    """The rows that pass a test of their own against the prediction, if they also pass together."""
    critical = criteria.needed(1, 0.0, 0) ** 0.5
    used = np.abs(decision.innovations) <= critical * decision.innovation_std
    try:
        test = Update(prior, offer.without(~used)).test(criteria.alpha)
    except ModelError:
        return np.zeros(len(used), dtype=bool)
    return np.asarray(used & (test.statistic <= criteria.needed(max(test.dof, 1), 0.0, 0)))


def _w_beside(
    used: Mask, model: Model, clean: Array | None, w_of: Callable[[Mask], Array]
) -> Array:
    """Each row's w against the rows in use. For one that is out, that is its w beside them."""
    out = np.flatnonzero(~used & ~model.absent)
    if clean is not None and not out.size:
        return clean

    def tried(rows: Mask) -> Array:
        try:
            return w_of(rows)
        except ModelError:
            return np.full(model.m, np.nan)

    w = tried(used)
    for row in out:
        w[row] = tried(used | (np.arange(model.m) == row))[row]
    return w


def _listed(rows: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(rows).tolist())


def _checked_patience(patience: int | None) -> int | None:
    if patience is not None and not 1 <= operator.index(patience) < 2**31:
        raise ModelError(f"patience is {patience}; it must be at least 1, or None for never")
    return None if patience is None else int(patience)
