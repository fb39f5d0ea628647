"""Which ids lean one way over a log, and which drift would leave the others alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gqrref.algebra.arrays import Array, Mask
from gqrref.monitoring.channels import CLIP, LEAST_DRIFT, MOST_DRIFT, bar_threshold

from ..printing import counted, listed, short
from .epochs import Decisions
from .residuals import Whitened
from .signals import Numbers, count_earlier
from .spool import Spool
from .trends import Trends

_DRIFTS = (LEAST_DRIFT, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 3.5, MOST_DRIFT)
_LEAST_EPOCHS = 20
_LEAST_ROWS = 3  # of a series; fewer can hardly fill a sum
_MOST_NAMED = 3
_LARGE, _SMALL, _STANDS_OUT = 1.0, 0.5, 3.0  # a lean between the two must be so many times the rest
_HELD = 0.25  # a lean so far over drift / 2 keeps its channel barred
_ROWS_A_CHANNEL = 2**20


@dataclass(frozen=True)
class _Culprit:
    """`lean` is 0 if its fault only lasts for a spell. `twins` have no test without it."""

    channel: int
    lean: float
    epochs: int
    twins: list[int]


class Leaning:
    """Gathers blocks of decisions that were made without a monitor.

    A fault leaks into the w of other rows. So the strongest id is named and left out, and all is
    computed again before the next is judged.
    """

    def __init__(self, drift: float, false_bar: float) -> None:
        self._drift, self._false_bar = drift, false_bar
        self._drifts = np.union1d(_DRIFTS, drift)
        self._blocks: Spool[tuple[Whitened, Numbers]] = Spool()
        self._numbers: dict[int, int] = {}  # of the series, by channel and row
        self._lengths = np.zeros(0, np.intp)
        self._epochs = 0

    def add(self, decisions: Decisions, channels: Numbers) -> None:
        block, rows = Whitened.of(decisions)
        if not rows.size:
            return
        channels = channels[rows]
        place = count_earlier(decisions.epochs.epoch_of[rows] * (channels.max() + 1) + channels)
        keys, which = np.unique(channels * _ROWS_A_CHANNEL + place, return_inverse=True)
        known = self._numbers
        series = np.array([known.setdefault(key, len(known)) for key in keys.tolist()])[which]
        before, self._lengths = self._lengths, np.bincount(series, minlength=len(known))
        self._lengths[: len(before)] += before
        self._blocks.append((block, series.astype(np.int32)))
        self._epochs += len(block.sizes)

    def lines(self, names: list[str | int]) -> list[str]:
        """What it found, if the log is long enough. `names` are those of the channels."""
        if self._epochs < _LEAST_EPOCHS or not (self._lengths >= _LEAST_ROWS).any():
            return []
        channels = np.array(list(self._numbers)) // _ROWS_A_CHANNEL
        culprits, passes = self._culprits(channels)
        channels = channels[self._lengths >= _LEAST_ROWS]
        lines = [_sentence(culprit, names) for culprit in culprits]
        sound = ~np.isin(channels, [culprit.channel for culprit in culprits])
        bars = self._bars(culprits, passes, sound)
        whom = "the other ids" if culprits else "every id"
        advice = self._advice(bars, passes[-1], sound, whom)
        own = int(np.searchsorted(self._drifts, self._drift))
        if bars[own].sum() > _allowed(passes[-1]):
            worst = np.argsort(-passes[-1].peaks[own], kind="stable")
            unleaked = passes[-1].bars[own] * sound
            shown = unleaked if unleaked.any() else bars[own]
            barred = dict.fromkeys(channels[worst[shown[worst] > 0]].tolist())
            advice += f" Drift {self._drift:g} may bar {listed(names[c] for c in barred)}."
        lines.append(f"Drift: {advice}")
        if any(culprit.lean for culprit in culprits):
            everyone = self._advice(passes[0].bars, passes[0], sound | True, "every id")
            lines.append(f"If all ids are sound, {everyone}")
        return lines

    def _pass(self, channels: Numbers, out: list[int]) -> Trends:
        long, is_out = self._lengths >= _LEAST_ROWS, np.isin(channels, out)
        numbers = np.where(long, np.cumsum(long) - 1, -1)
        trends = Trends(self._lengths[long], self._drifts, self._false_bar)
        for block, series in self._blocks:
            trends.add(numbers[series], block.w(is_out[series]), block.sizes)
        return trends

    def _culprits(self, channels: Numbers) -> tuple[list[_Culprit], list[Trends]]:
        """With the trends of the whole log, and those without each further culprit."""
        culprits: list[_Culprit] = []
        passes, own = [self._pass(channels, [])], channels[self._lengths >= _LEAST_ROWS]
        while len(culprits) < _MOST_NAMED:
            now, out = passes[-1], [culprit.channel for culprit in culprits]
            leans, spells = now.leans, now.spells
            open_ = ((np.abs(leans) >= _SMALL) | spells) & ~np.isin(own, out)
            if not open_.any():
                break
            worst = int((now.strength * open_).argmax())
            out.append(int(own[worst]))
            then, others = self._pass(channels, out), ~np.isin(own, out)
            rest = (np.abs(then.means) - 2 / np.sqrt(np.maximum(then.counts, 1)))[others].max(
                initial=0
            )
            leaning = abs(leans[worst]) >= min(_LARGE, max(_SMALL, _STANDS_OUT * rest))
            if not (leaning or spells[worst]):
                break
            twins = np.unique(own[others & (then.counts < now.counts / 2)]).tolist()
            culprits.append(
                _Culprit(out[-1], leans[worst] * leaning, int(now.counts[worst]), twins)
            )
            passes.append(then)
        return culprits, passes

    def _bars(self, culprits: list[_Culprit], passes: list[Trends], sound: Mask) -> Array:
        """For each drift, how often it may bar each sound series.

        A culprit that a drift keeps barred leaks only until then. Any other may be in or out.
        """
        bars = np.zeros_like(passes[0].bars)
        for d, drift in enumerate(self._drifts):
            held = [abs(culprit.lean) >= drift / 2 + _HELD for culprit in culprits]
            count = [*held, False].index(False)
            bars[d] = np.max([each.bars[d] for each in passes[count:]], axis=0)
            for each in passes[:count]:
                first = each.first[d].argmin()
                bars[d, first] = max(bars[d, first], np.isfinite(each.first[d, first]))
        return np.asarray(bars * sound)

    def _advice(self, bars: Array, trends: Trends, sound: Mask, whom: str) -> str:
        """A drift under twice a lean is not offered: it only needs a longer log to bar that id."""
        allowed = _allowed(trends)
        sizes = np.abs(trends.means)
        beyond_noise = sizes * np.sqrt(trends.counts) > CLIP
        lasting = min(2 * sizes[sound & beyond_noise].max(initial=0), MOST_DRIFT)
        quiet = bars.sum(axis=1) <= allowed
        safe = quiet & (self._drifts >= lasting)
        if not safe.any():
            text = f"no drift from {LEAST_DRIFT:g} to {MOST_DRIFT:g} leaves {whom} alone"
            return f"{text}{' for long' * bool(quiet.any())}."
        edges = np.flatnonzero(np.diff(safe, prepend=False, append=False)).reshape(-1, 2)
        start, stop = edges[np.diff(edges).argmax()]
        least, most = self._drifts[[start, stop - 1]]
        text = f"--drift {least:g}{f' to {most:g}' * bool(most > least)} leaves {whom} alone"
        chance = f", but for bars by chance: about {trends.chance_bars:.2g} in so many rows"
        epochs = math.ceil(bar_threshold(most, self._false_bar) / (CLIP - most / 2))
        slow = f" That is slow: even a gross fault takes {counted(epochs, 'epoch')} to bar."
        return f"{text}{chance * bool(allowed)}.{slow * bool(most < 1)}"


def _allowed(trends: Trends) -> float:
    """How many bars say nothing against a drift. Only a very long log has any."""
    expected = trends.chance_bars
    return float(np.ceil(special.pdtrik(0.999, expected))) if expected >= 0.1 else 0.0


def _sentence(culprit: _Culprit, names: list[str | int]) -> str:
    name = short(names[culprit.channel])
    text = f"Lasting fault: {name}, for part of the log. Even drift {MOST_DRIFT:g} finds it."
    if culprit.lean:
        extent = counted(culprit.epochs, "epoch")
        size = f"{culprit.lean:+.2f}{' or beyond' * bool(abs(culprit.lean) > CLIP - 0.5)}"
        text = f"Leans: {name}, whose w averages {size} over {extent}."
    twins = listed(names[channel] for channel in culprit.twins)
    return text + f" The log can hardly tell it from {twins}." * bool(twins)
