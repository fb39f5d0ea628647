"""One pass over a log's w: how each series leans, and what a monitor's sums would do with it."""

import numpy as np
from scipy import special

from gqrref.algebra.arrays import Array, Mask
from gqrref.monitoring.channels import CLIP, bar_threshold

from .signals import Numbers

_PARTS = 8
_CHANCE = 1e-4  # that a white log has any id named, by either rule
_UNSTEADY = float(special.stdtrit(_PARTS - 1, 0.995))


class Trends:
    """A series is one row of a channel, over time. `lengths` says how many rows each has.

    `peaks` and `bars` have a row for each drift: the highest that either sum gets, and how often
    one rises from 0 to the threshold. `first` is the earliest row of the log at which one does.
    """

    def __init__(self, lengths: Numbers, drifts: Array, false_bar: float) -> None:
        self._lengths, self._drifts, self._false_bar = lengths, drifts, false_bar
        self._thresholds = [bar_threshold(drift, false_bar) for drift in drifts.tolist()]
        count, self._epochs = len(lengths), 0
        self._seen = np.zeros(count, np.intp)
        self._counts, self._totals = np.zeros((2, count, _PARTS))
        self._sums = np.zeros((len(drifts), 2, count))
        self._over = np.zeros(self._sums.shape, bool)
        self.peaks, self.bars = np.zeros((2, len(drifts), count))
        self.first = np.full(self.peaks.shape, np.inf)

    def add(self, series: Numbers, w: Array, sizes: Numbers) -> None:
        """The rows of further epochs, of these sizes. Those of the series -1 are passed over."""
        epoch = self._epochs + np.repeat(np.arange(len(sizes)), sizes)
        self._epochs += len(sizes)
        rows = np.flatnonzero(np.isfinite(w) & (series >= 0))
        if not rows.size:
            return
        rows = rows[np.argsort(series[rows], kind="stable")]
        series, clipped = series[rows], np.clip(w[rows], -CLIP, CLIP)
        starts = np.flatnonzero(np.diff(series, prepend=-1))
        own, counts = series[starts], np.diff(starts, append=len(rows))
        place = np.arange(len(rows)) + np.repeat(self._seen[own] - starts, counts)
        cell = series, place * _PARTS // self._lengths[series]
        np.add.at(self._counts, cell, 1.0)
        np.add.at(self._totals, cell, clipped)
        self._seen[own] += counts
        # Of those that are due in one epoch, a monitor bars the one with the largest |w|.
        self._accumulate(own, starts, clipped, epoch[rows] + 1 / (2 + np.abs(w[rows])))

    def _accumulate(self, own: Numbers, starts: Numbers, w: Array, when: Array) -> None:
        """Page's sum is a running total less its least value so far.

        All series go in one array. Each begins with a step that empties the sum, and one that
        restores its own.
        """
        gaps = np.repeat(starts, 2)
        w, when = np.insert(w, gaps, 0.0), np.insert(when, gaps, np.inf)
        heads = starts + 2 * np.arange(len(starts))
        ends = np.append(heads[1:], len(w)) - 1
        for d, (drift, threshold) in enumerate(zip(self._drifts, self._thresholds, strict=True)):
            for side, sign in enumerate((1, -1)):
                steps, carried = sign * w - drift / 2, self._sums[d, side, own]
                steps[heads] = -np.roll(carried + CLIP * (ends - heads), 1)
                steps[heads + 1] = carried
                sums = np.cumsum(steps)
                sums -= np.minimum.accumulate(sums)
                self._sums[d, side, own] = sums[ends]
                peaks = np.maximum.reduceat(sums, heads)
                self.peaks[d, own] = np.maximum(self.peaks[d, own], peaks)
                if peaks.max() >= threshold or self._over[d, side, own].any():
                    over = sums >= threshold
                    over[heads + 1] = self._over[d, side, own]
                    marks = np.flatnonzero(over | (sums == 0))
                    self._over[d, side, own] = over[
                        marks[np.searchsorted(marks, ends, "right") - 1]
                    ]
                    rises = marks[1:][over[marks[1:]] & ~over[marks[:-1]]]
                    rises = rises[np.isfinite(when[rises])]
                    whose = own[np.searchsorted(heads, rises, "right") - 1]
                    np.add.at(self.bars[d], whose, 1.0)
                    np.minimum.at(self.first[d], whose, when[rises])

    @property
    def counts(self) -> Array:
        """How many w each series has."""
        return np.asarray(self._counts.sum(axis=1))

    @property
    def means(self) -> Array:
        return np.asarray(self._totals.sum(axis=1) / np.maximum(self.counts, 1))

    @property
    def strength(self) -> Array:
        """How much of the w a bias would explain that may change from part to part."""
        return np.asarray((self._totals**2 / np.maximum(self._counts, 1)).sum(axis=1))

    @property
    def leans(self) -> Array:
        """The means that are significant, and 0 for the others.

        White noise must not explain them, for so many series. Nor must their wandering, which
        shows in the means of a few long parts even if neighbouring epochs are correlated.
        """
        means, counts = self.means, self.counts
        parts = self._totals / np.maximum(self._counts, 1)
        error = parts.std(axis=1, ddof=1) / np.sqrt(_PARTS)
        critical = -special.ndtri(_CHANCE / 4 / len(means))
        clear = (np.abs(means) * np.sqrt(counts) > critical) & (np.abs(means) > _UNSTEADY * error)
        return np.where(clear, means, 0.0)

    @property
    def chance_bars(self) -> float:
        """How many bars white noise would give, at any drift."""
        return float(self.counts.sum() * self._false_bar)

    @property
    def spells(self) -> Mask:
        """Which series the last drift would bar, by more than chance explains in so long a log."""
        margin = np.log(max(2 * self.chance_bars / _CHANCE, 1)) / self._drifts[-1]
        return np.asarray(self.peaks[-1] >= self._thresholds[-1] + margin)
