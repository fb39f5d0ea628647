"""The protection levels of a log's epochs, and what a person wants to know about them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.integrity.threats import Budgets

from ..files.sky import constellations, in_usual_order
from ..host.kernel import Kernel
from ..printing import counted, table
from .assumptions import Assumptions
from .epochs import Decisions

NEEDS_SKY = (
    "protection levels need east, north and up. Give a log with the columns azimuth and elevation, "
    "or RTKLIB's .stat file, or a design whose first three columns are unit vectors in those axes"
)
ASSUMED_AXES = "The first three columns of the design are taken as east, north and up."
_REPEATED, _TWINS = "repeated id", "repeated direction"
_CAUSES = {
    "failed": "of a failure",
    _REPEATED: "an id repeats, and it is unclear which rows fail together",
    _TWINS: "rows have one direction, and their ids do not say if they are one satellite. "
    "Write signals as in G05_L1, or in a column named signal",
}
_SHARED_ERRORS = (
    "The signals of a satellite share much of their error, so in the levels k of them weigh as one."
)
_PERCENTILES = (50, 95, 99, 100)


@dataclass
class Levels:
    """One entry an epoch. `hpl` and `vpl` hold for the x of `dia`, or are infinite."""

    verdict: list[str]
    hpl: Array
    vpl: Array
    emt: Array
    unmonitored: Array
    x: Array
    letters: list[str]
    has_signals: bool

    def record(self, index: int) -> dict[str, Any]:
        """What `--json` adds to an epoch."""
        numbers = {key: getattr(self, key)[index] for key in ("hpl", "vpl", "emt", "unmonitored")}
        return numbers | {"protection": self.verdict[index]}


def protect_epochs(decisions: Decisions, assumed: Assumptions) -> Levels:
    """Run `protection` on every epoch that `dia` could test.

    The two may exclude different rows. The distance between their solutions is then added to the
    levels, which therefore hold for the x that is reported.
    """
    epochs, satellites, count = decisions.epochs, decisions.satellites, len(decisions.epochs)
    # However k signals are correlated, k times their variances overbound their covariance.
    std = epochs.std * decisions.settings.scale_sigma * np.sqrt(satellites.signals)
    letters, number = constellations(epochs.ids), satellites.number
    hpl, vpl, emt = np.full((3, count), np.inf)
    unmonitored, x = np.full(count, np.nan), np.full_like(decisions.x, np.nan)
    names = in_usual_order(letters.tolist())
    levels = Levels(["failed"] * count, hpl, vpl, emt, unmonitored, x, names, number.max() >= 0)
    engine = decisions.settings.protecting(len(names) + int(number.max()) + 1)
    if isinstance(engine, Kernel):
        threats = assumed.threats(letters, number, std)
        batch = engine.protection_batch(
            epochs.A, epochs.y, threats, assumed.exclude, std=std, sizes=epochs.sizes, strict=False
        )
        _store(levels, slice(None), batch, batch.verdict.tolist())
    twins = satellites.twins()
    for index in range(count):
        if satellites.unclear[index] or twins[index]:
            levels.verdict[index] = _REPEATED if satellites.unclear[index] else _TWINS
            hpl[index] = vpl[index] = emt[index] = np.inf
        elif levels.verdict[index] == "failed" and index not in decisions.errors:
            rows = epochs.measured(index)
            try:
                model = gqrref.Model(epochs.A[rows], std=std[rows])
                threats = assumed.threats(letters[rows], number[rows], std[rows])
                result = engine.protection(model, epochs.y[rows], threats, assumed.exclude)
            except gqrref.ModelError:
                continue
            _store(levels, index, result, result.verdict)
    apart = (decisions.x - levels.x)[:, :3]
    apart[~np.isin(decisions.verdict, ("accepted", "adapted", "untestable"))] = np.nan
    apart = np.where(np.isnan(apart), np.inf, np.abs(apart))
    levels.hpl += np.hypot(apart[:, 0], apart[:, 1])
    levels.vpl += apart[:, 2]
    return levels


def _store(levels: Levels, where: Any, result: Any, verdict: Any) -> None:
    levels.verdict[where] = verdict
    for name in ("hpl", "vpl", "emt", "unmonitored", "x"):
        getattr(levels, name)[where] = getattr(result, name)


class LevelSummary:
    """Gathers blocks of levels."""

    def __init__(self, assumed: Assumptions, budgets: Budgets) -> None:
        self.assumed, self._budgets = assumed, budgets
        self._blocks: list[Array] = []
        self._causes: Counter[str] = Counter()
        self.letters: list[str] = []
        self._has_signals = False

    @property
    def levels(self) -> Array:
        """The rows hpl and vpl."""
        return np.hstack(self._blocks)

    def add(self, block: Levels) -> None:
        self._blocks.append(np.array([block.hpl, block.vpl]))
        self.letters = in_usual_order([*self.letters, *block.letters])
        self._has_signals |= bool(block.has_signals)
        for index in np.flatnonzero(np.isinf(block.hpl)).tolist():
            cause = "the geometry is too weak"
            if block.verdict[index] in _CAUSES:
                cause = _CAUSES[block.verdict[index]]
            elif block.verdict[index] != "untestable":
                cause = "of an alert"
            elif block.unmonitored[index] > (most := self._budgets.max_unmonitored):
                cause = (
                    f"faults with a chance of over {most:g} cannot be tested: those of a "
                    "constellation with too few other satellites beside it (see --group-prior "
                    "and the id column), or three at once (see --row-prior)"
                )
            self._causes[cause] += 1

    def lines(self) -> list[str]:
        levels, limits = self.levels, self.assumed.alert_limits
        cells = np.percentile(levels, _PERCENTILES, axis=1, method="inverted_cdf").T
        rows = [
            (name, *(f"{v:.1f}" if np.isfinite(v) else "none" for v in row))
            for name, row in zip(("HPL", "VPL"), cells, strict=True)
        ]
        available = (levels <= np.array(limits)[:, None]).all(axis=0).mean()
        return [
            *table(("protection level, m", "median", "95%", "99%", "largest"), rows),
            "",
            f"Available: {available:.1%} of the epochs, against alert limits of {limits[0]:g} m "
            f"horizontally and {limits[1]:g} m vertically.",
            *self.notes(),
            self.assumed.describe(self.letters, sum(self._budgets.risk)),
        ]

    def notes(self) -> list[str]:
        """Why epochs have no level, and how signals count."""
        causes = self._causes.items()
        notes = [f"No level: {counted(n, 'epoch')}, because {cause}." for cause, n in causes]
        return notes + [_SHARED_ERRORS] * self._has_signals
