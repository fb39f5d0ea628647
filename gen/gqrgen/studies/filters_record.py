"""What a study of a filter keeps of a run, in memory that does not grow."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gqrref.algebra.arrays import Array

from .filters_calls import Cure, Outcome

BINS = 256
MOST_FLIPS = 20
# The least change comes first.
CURES = (
    Cure.INNOVATIONS,
    Cure.PRIOR,
    Cure.INNOVATIONS | Cure.X_LOW,
    Cure.INNOVATIONS | Cure.PRIOR,
    Cure.INNOVATIONS | Cure.X_LOW | Cure.PRIOR,
)


class Worst(NamedTuple):
    """The largest error of one kind, and where it was."""

    error: float = 0.0
    step: int = 0
    parameter: int = 0


class Flip(NamedTuple):
    """A call that the two precisions ended differently."""

    step: int
    call: str
    float32: str
    float64: str
    flagged: bool


@dataclass
class Tally:
    """How far one float32 filter has parted from float64."""

    x: Worst = field(default_factory=Worst)
    std: Worst = field(default_factory=Worst)
    flips: int = 0
    unflagged_flips: int = 0

    def measure(self, step: int, errors: Array) -> None:
        x, std = (Worst(float(row.max()), step, int(row.argmax())) for row in errors)
        self.x = x if x.error > self.x.error else self.x
        self.std = std if std.error > self.std.error else self.std

    def count(self, single: Outcome, double: Outcome) -> None:
        if single.decision != double.decision:
            self.flips += 1
            self.unflagged_flips += not single.flagged


class History:
    """The largest errors and the flips, in bins of steps that merge in pairs when all are full."""

    def __init__(self) -> None:
        self.width = 1
        self.errors = np.zeros((2, BINS))  # of x, and of the standard deviations
        self.flips = np.zeros((2, BINS), int)  # unflagged, and flagged

    def bin(self, step: int) -> int:
        """The place of a step, for which it makes room."""
        while step >= BINS * self.width:
            self.width *= 2
            room = ((0, 0), (0, BINS // 2))
            self.errors = np.pad(self.errors.reshape(2, -1, 2).max(axis=2), room)
            self.flips = np.pad(self.flips.reshape(2, -1, 2).sum(axis=2), room)
        return step // self.width


@dataclass
class Record:
    """The evidence from all estimates of a study. A step is one call on any of them."""

    x_tolerance: float
    std_tolerance: float
    max_unflagged_flips: int
    steps: int = 0
    tally: Tally = field(default_factory=Tally)
    trials: dict[Cure, Tally] = field(default_factory=lambda: {cure: Tally() for cure in CURES})
    history: History = field(default_factory=History)
    first_flips: list[Flip] = field(default_factory=list)
    # The largest so far, in standard deviations: x; a new x that the user gave; and how far x
    # has gone from its start.
    size: float = 0.0
    given_size: float = 0.0
    travel: float = 0.0
    shrinkage: float = 1.0  # the most that one update has shrunk a standard deviation

    def passes(self, tally: Tally) -> bool:
        return (
            tally.x.error <= self.x_tolerance
            and tally.std.error <= self.std_tolerance
            and tally.unflagged_flips <= self.max_unflagged_flips
        )

    def open_cures(self) -> list[Cure]:
        """Those that have been sufficient so far. The others are tried no further."""
        return [cure for cure, tally in self.trials.items() if self.passes(tally)]

    def flip(self, call: str, single: str, double: str, flagged: bool) -> None:
        """Note that the present step ends differently in the two precisions."""
        self.tally.flips += 1
        self.tally.unflagged_flips += not flagged
        place = self.history.bin(self.steps)
        self.history.flips[int(flagged), place] += 1
        if sum(each.flagged == flagged for each in self.first_flips) < MOST_FLIPS:
            self.first_flips.append(Flip(self.steps, call, single, double, flagged))

    def measure(self, errors: Array) -> None:
        """Note the errors at the present step."""
        self.tally.measure(self.steps, errors)
        place = self.history.bin(self.steps)
        worst = self.history.errors[:, place]
        np.maximum(worst, errors.max(axis=1), out=worst)
