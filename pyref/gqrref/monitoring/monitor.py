"""Watches sensors over time, as a layer above `dia`."""

import math
import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation.thresholds import Criteria, Detection, Search, check_search
from ..algebra.arrays import Array
from ..errors import LimitError, ModelError
from ..filtering.estimate import Estimate, std_limits
from ..filtering.sequential import Sequential
from ..filtering.update import Offer
from ..models.model import Model
from ..results import MonitorResult, MonitorUpdateResult
from ..storage import loading, save_state
from .channels import PATIENCE, Channel, Memory, Numbers, bar_threshold
from .steps import Rules, listed, watch_snapshot, watch_update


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
        criteria, threshold = (
            Criteria(alpha, power, b_method, detection),
            bar_threshold(drift, false_bar),
        )
        given: Any = patience
        common, own = (PATIENCE, given) if np.ndim(given) else (_checked_patience(given), ())
        self._rules = Rules(criteria, search, max_exclusions, drift, threshold, common, {})
        self._memory, self._max_channels = Memory(), max_channels
        for channel, each in enumerate(own):
            self.set_patience(channel, each)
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
        own = {self._number(channel): _checked_patience(patience)}
        self._rules = replace(self._rules, patiences={**self._rules.patiences, **own})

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
        own = {
            "patience": self._rules.patience,
            "patiences": self._rules.patiences,
            "most_std": most,
        }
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
        for extreme in (numbers.min(), numbers.max()):
            self._number(extreme)
        by_hand = np.array([self._memory[c].by_hand for c in numbers]) & ~model.absent
        return model.without(by_hand) if by_hand.any() else model, numbers, listed(by_hand)

    # A kernel's class replaces these two.

    def _snapshot(
        self, model: Model, y: ArrayLike, channels: Numbers
    ) -> tuple[MonitorResult, Memory]:
        return watch_snapshot(self._rules, self._memory, model, y, channels)

    def _update(
        self, estimate: Sequential, offer: Offer, channels: Numbers, most: Array
    ) -> tuple[MonitorUpdateResult, Estimate, Memory]:
        rules = replace(self._rules, criteria=replace(self._rules.criteria, alpha=estimate._alpha))
        return watch_update(rules, self._memory, estimate._state, offer, channels, most)


def _checked_patience(patience: int | None) -> int | None:
    if patience is not None and not 1 <= operator.index(patience) < 2**31:
        raise ModelError(f"patience is {patience}; it must be at least 1, or None for never")
    return None if patience is None else int(patience)
