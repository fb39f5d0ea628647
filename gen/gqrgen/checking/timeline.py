"""Each id's w over the log's own times, reduced to what a picture can show."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from gqrref.algebra.arrays import Array, Mask
from gqrref.monitoring.channels import CLIP

from ..codes import VERDICT_NAMES
from ..files.labels import Label
from .epochs import Decisions
from .signals import Numbers
from .spool import Spool

_COLUMNS, _MOST_IDS = 500, 48
_CLOCK = re.compile(r"(\d+):(?:(\d\d):)?(\d+(?:\.\d*)?)", re.ASCII)
_WEEK = 604_800


@dataclass(frozen=True)
class Grid:
    """A row an id and a column a stretch of time, between `edges`. `w` is a mean, or NaN."""

    names: list[str | int]
    edges: Array
    w: Array
    excluded: Mask
    barred: Mask


class Timeline:
    """Gathers blocks of decisions."""

    def __init__(self) -> None:
        self.labels: list[Label] = []
        self._verdicts: list[Numbers] = []
        self._rows: Spool[tuple[Numbers, Numbers, Array, Mask, Mask]] = Spool()

    def add(self, decisions: Decisions, channels: Numbers, w: Array) -> None:
        """`channels` and `w` have an entry a row."""
        rows, epoch = channels >= 0, len(self.labels) + decisions.epochs.epoch_of
        marks = decisions.is_excluded[rows], decisions.satellites.barred[rows]
        self._rows.append((epoch[rows], channels[rows], w[rows], *marks))
        self.labels += decisions.epochs.labels
        self._verdicts.append(np.array([*map(VERDICT_NAMES.index, decisions.verdict)], np.int8))

    def having(self, verdict: str) -> Mask:
        """Which epochs have this verdict."""
        return np.asarray(np.concatenate(self._verdicts) == VERDICT_NAMES.index(verdict))

    def times(self) -> Array:
        """The labels as numbers or seconds. If they are neither, or go back, the epochs' places."""
        with suppress(ValueError, OverflowError):
            times = np.array([*map(_seconds, self.labels)])
            if (np.diff(times) > 0).all() and np.abs(times).max() < 1e300:
                return times
        return np.arange(len(self.labels), dtype=float)

    def grid(self, times: Array, names: list[str | int]) -> Grid:
        """Of many ids, it has those that were out most often, and then those with the largest w."""
        shown = sorted(self._notable(len(names)), key=lambda channel: _in_order(names[channel]))
        place = np.full(len(names), -1)
        place[shown] = np.arange(len(shown))
        step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        count = int(min(_COLUMNS, np.rint((times[-1] - times[0]) / step) + 1))
        edges = np.linspace(times[0] - step / 2, times[-1] + step / 2, count + 1)
        column = np.clip(np.searchsorted(edges, times) - 1, 0, count - 1)
        cells = np.zeros((4, len(shown) * count))
        for epoch, channels, w, excluded, barred in self._rows:
            rows = place[channels] >= 0
            cell = (place[channels] * count + column[epoch])[rows]
            values = np.nan_to_num(np.clip(w, -CLIP, CLIP)), ~np.isnan(w), excluded, barred
            cells += [np.bincount(cell, each[rows], cells.shape[1]) for each in values]
        total, counts, exclusions, bars = cells.reshape(4, len(shown), count)
        mean = total / np.where(counts > 0, counts, np.nan)
        return Grid([names[c] for c in shown], edges, mean, exclusions > 0, bars > 0)

    def _notable(self, count: int) -> list[int]:
        out, squares = np.zeros((2, count))
        for _, channels, w, excluded, barred in self._rows:
            out += np.bincount(channels, excluded | barred, count)
            squares += np.bincount(channels, np.nan_to_num(np.clip(w, -CLIP, CLIP)) ** 2, count)
        return [int(channel) for channel in np.lexsort((-squares, -out))[:_MOST_IDS]]


def _seconds(label: Label) -> float:
    """Of a number, a time of day, RTKLIB's week:seconds, or a date."""
    if not isinstance(label, str):
        return float(label)
    if clock := _CLOCK.fullmatch(label):
        first, minutes, seconds = clock.groups()
        whole = int(first) * 3600 + int(minutes) * 60 if minutes else int(first) * _WEEK
        if minutes or len(first) > 2:
            return whole + float(seconds)
    moment = datetime.fromisoformat(label.replace("/", "-"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _in_order(name: str | int) -> list[str]:
    """So that S2 comes before S10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(name))]
