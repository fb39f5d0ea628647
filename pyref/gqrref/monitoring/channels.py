"""What a monitor remembers of each sensor: two cumulative sums of its w (Page, 1954)."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..algebra.arrays import Array, Mask

Numbers = NDArray[np.intp]

CLIP = 3.29  # the most that one w counts, so that an outlier bars nothing
LEAST_DRIFT, MOST_DRIFT = 0.1, 4.0
MOST_FALSE_BAR = 0.01
PATIENCE = 10
_OVERSHOOT = 1.166
ALWAYS_ROOM = 3  # so many rows may be barred among any number, as the axes of one sensor are


def bar_threshold(drift: float, false_bar: float) -> float:
    """The h at which either sum of a white w alarms that often, by Siegmund's approximation."""
    if not LEAST_DRIFT <= drift <= MOST_DRIFT:
        raise ValueError(f"drift is {drift}; it must be from {LEAST_DRIFT} to {MOST_DRIFT:g}")
    if not 0 < false_bar <= MOST_FALSE_BAR:
        raise ValueError(
            f"false_bar is {false_bar}; it must be over 0, and at most {MOST_FALSE_BAR}"
        )
    wanted, z = drift**2 / false_bar, 1.0  # exp(z) - z - 1, with z = drift (h + overshoot)
    for _ in range(100):
        z = math.log1p(wanted + z)
    return round(z / drift - _OVERSHOOT, 4)  # the same on every machine


@dataclass(frozen=True)
class Channel:
    """One sensor. Epochs count a monitor's successful calls, from 0.

    Attributes:
        barred: Whether its rows are kept out.
        by_hand: Whether the user barred it. Then it stays so until it is cleared.
        since: The epoch after which it was last barred, or in which it came back or started anew.
        evidence: Its w in the epoch that last barred it.
        sums: The evidence that its w leans up, and down.
        leads: Which of its rows each sum follows, counting those that are present.
        out: In how many of its epochs in a row it has had a row left out.
        seen: The first epoch after its last one, and `rows` how many it then had.
        touches: In a filter, a bit for each parameter in those rows, modulo 32.
        waits_since: In a filter, `seen` when it was last in use, or its patience last ran out.
    """

    barred: bool = False
    by_hand: bool = False
    since: int = 0
    evidence: float = 0.0
    sums: tuple[float, float] = (0.0, 0.0)
    leads: tuple[int, int] = (0, 0)
    out: int = 0
    seen: int = 0
    rows: int = 1
    touches: int = 0
    waits_since: int = 0

    def anew(self, epoch: int) -> Self:
        """Back in use, with no evidence against it."""
        return replace(self, barred=False, since=epoch, sums=(0.0, 0.0))

    def weighing(self, w: Array, drift: float, threshold: float) -> Self:
        """With the w of its rows in one epoch. A row that beats a sum by itself takes the lead."""
        sums, leads = list(self.sums), list(self.leads)
        for side, sign in enumerate((1, -1)):
            for row, step in enumerate(sign * np.clip(w, -CLIP, CLIP) - drift / 2):
                if math.isnan(step):
                    leads[side] += leads[side] == row
                elif leads[side] == row or step > sums[side]:
                    total = step + sums[side] * (leads[side] == row)
                    sums[side], leads[side] = min(max(float(total), 0.0), threshold), row
            leads[side] *= leads[side] < len(w)
        return replace(self, sums=(sums[0], sums[1]), leads=(leads[0], leads[1]))


@dataclass(frozen=True)
class Memory:
    """All that a monitor keeps from call to call. A channel that is not listed is as new."""

    epochs: int = 0
    recoveries: int = 0
    recovered_at: int = 0
    channels: Mapping[int, Channel] = field(default_factory=dict)

    def __getitem__(self, number: int) -> Channel:
        return self.channels.get(int(number), Channel())

    def having(self, changed: Mapping[int, Channel]) -> Self:
        return replace(self, channels={**self.channels, **changed})


@dataclass(frozen=True)
class Epoch:
    """What one call has found of the rows that are present, and not barred by hand.

    `spare` is how many rows a snapshot can lose and still have a test. `tainted` says that the rows
    in use have failed theirs.
    """

    channels: Numbers
    w: Array
    used: Mask
    spare: float
    tainted: bool


def after(memory: Memory, epoch: Epoch, drift: float, threshold: float) -> Memory:
    """Add an epoch to the sums, let channels return, and bar at most one.

    Once a third of the rows are barred, it takes the place of the one with the least |w|.
    """
    seen, counts = dict[int, Channel](), Counter(epoch.channels.tolist())
    for number in counts:
        rows = epoch.channels == number
        channel = memory[number].weighing(epoch.w[rows], drift, threshold)
        if channel.barred and not any(channel.sums):
            channel = replace(channel, barred=False, since=memory.epochs)
        out = 0 if epoch.used[rows].all() else channel.out + 1
        seen[number] = replace(
            channel, out=out, seen=memory.epochs + 1, rows=counts[number], touches=0
        )
    memory = memory.having(seen)
    barred = np.array([seen[number].barred for number in epoch.channels.tolist()], dtype=bool)
    full = [max(seen[n].sums) >= threshold and counts[n] <= epoch.spare for n in epoch.channels]
    sizes = np.nan_to_num(np.abs(epoch.w))
    if (due := sizes * full * ~barred).any():
        row, mildest = int(due.argmax()), int(np.where(barred, sizes, np.inf).argmin())
        if barred.sum() < max(len(barred) / 3, ALWAYS_ROOM):
            memory = _with_bar(memory, epoch, row)
        elif sizes[row] > sizes[mildest]:  # a few sensors must not outvote the rest
            number = int(epoch.channels[mildest])
            memory = memory.having({number: seen[number].anew(memory.epochs)})
            memory = _with_bar(memory, epoch, row)
    return replace(memory, epochs=memory.epochs + 1)


def _with_bar(memory: Memory, epoch: Epoch, row: int) -> Memory:
    number = int(epoch.channels[row])
    bar = replace(memory[number], barred=True, since=memory.epochs, evidence=float(epoch.w[row]))
    if epoch.tainted or epoch.used[row]:  # its fault has leaked into the others
        in_use = {key: each for key, each in memory.channels.items() if not each.barred}
        memory = memory.having({k: replace(c, sums=(0.0, 0.0)) for k, c in in_use.items()})
    return memory.having({number: bar})
