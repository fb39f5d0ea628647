"""What a person wants to know about a log."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gqrref.algebra.arrays import Array

from ..printing import counted, listed, printable, short, table
from .advice import FREE, UNUSABLE, is_mostly_rounding, wrong_sigmas
from .engines import Settings
from .epochs import Decisions

_MOST_SHOWN = 10
_MOST_SPANS = 4


@dataclass
class _Exclusions:
    """When one id was excluded: the first few spans of consecutive epochs."""

    count: int = 0
    last: int = -2
    spans: list[list[object]] = field(default_factory=list)

    def note(self, position: int, label: object) -> None:
        if position == self.last + 1:
            self.spans[-1][1] = label
        else:
            self.spans[_MOST_SPANS:] = []
            self.spans.append([label, label])
        self.count, self.last = self.count + 1, position

    def when(self) -> str:
        spans = [short(a) if a == b else f"{short(a)} to {short(b)}" for a, b in self.spans]
        return ", ".join(spans if len(spans) <= _MOST_SPANS else [*spans[:-1], "...", spans[-1]])


class Summary:
    """Gathers blocks of decisions, keeping a few numbers an epoch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.verdicts: Counter[str] = Counter()
        self.errors: list[str] = []
        self._flags: Counter[str] = Counter()
        self._excluded: dict[str | int, _Exclusions] = {}
        self._unchecked: Counter[str | int] = Counter()
        self._numbers: list[Array] = []
        self._largest_w = (-1.0, "")
        self._overlooked = (np.inf, "")  # the least likely such w
        self._undetermined: set[int] = set()
        self._most_rows = 0

    def add(self, block: Decisions) -> None:
        epochs, start = block.epochs, self.verdicts.total()
        self.verdicts.update(block.verdict)
        self._flags.update(
            ambiguous=int(block.ambiguous.sum()),
            uncertain=int(block.uncertain.sum()),
            absent=int(block.missing.sum()),
            incomplete=len(np.unique(epochs.epoch_of[block.missing])),
            overlooked=len(block.overlooked),
            unchecked=len(block.unchecked),
            freed=len(block.undetermined),
            misfits=block.misfits,
            without_datum=block.without_datum,
        )
        self._unchecked.update(name for ids in block.unchecked.values() for name in ids)
        self._most_rows = max(self._most_rows, int(epochs.counts.max()))
        self._undetermined.update(*(tied for each in block.undetermined.values() for tied in each))
        for index in block.overlooked:
            if block.w_chance[index] < self._overlooked[0]:
                row = int(np.nanargmax(np.abs(block.w[index])))
                w = f"{abs(block.w[index, row]):.2f}, of {_place(block, index, row)}"
                self._overlooked = block.w_chance[index], f"{w}; {block.flag_for(index)} finds it"
        for index in sorted(block.errors)[: _MOST_SHOWN - len(self.errors)]:
            label = short(epochs.labels[index])
            self.errors.append(f"epoch {label}: {printable(block.errors[index])}")
        for index, ids in enumerate(block.excluded):
            for name in dict.fromkeys(ids):
                self._excluded.setdefault(name, _Exclusions()).note(
                    start + index, epochs.labels[index]
                )
        sizes = np.nan_to_num(np.abs(block.w), nan=-1.0)
        index, row = (int(i) for i in np.unravel_index(sizes.argmax(), sizes.shape))
        if sizes[index, row] > self._largest_w[0]:
            self._largest_w = sizes[index, row], _place(block, index, row)
        largest = np.fmax.reduce(np.abs(block.w), axis=1)
        largest[is_mostly_rounding(block.statistic, block.error_bound)] = np.nan
        columns = block.statistic, block.dof, largest, block.variance_factor, block.critical_value
        self._numbers.append(np.array(columns))

    def warnings(self) -> list[str]:
        """What the verdicts do not say by themselves."""
        statistic, dof, largest, factor, threshold = np.hstack(self._numbers)
        flags, lines = self._flags, []
        if count := flags["absent"]:
            where = counted(flags["incomplete"], "epoch")
            lines.append(f"Left out: {counted(count, 'row')} without a y, in {where}.")
        if count := flags["unchecked"]:
            lines.append(
                f"Not checked: {listed(name for name, _ in self._unchecked.most_common())}, in "
                f"{counted(count, 'epoch')}. No other row can show a fault in such a row, as "
                "when it alone has its clock."
            )
        if count := self.verdicts["rejected"]:
            lines.append(f"Rejected: in {counted(count, 'epoch')} {UNUSABLE}.")
        if count := flags["overlooked"]:
            chance = self._settings.level * self.verdicts.total()
            lines.append(
                f"Accepted with a w that is significant for so many rows: "
                f"{counted(count, 'epoch')}, where chance explains up to about {chance:.2g}. "
                f"The clearest is {self._overlooked[1]}."
            )
        failed, scale = statistic > threshold, self._settings.scale_sigma
        return lines + wrong_sigmas(statistic, dof, largest, factor, failed, scale)

    def remedies(self) -> list[str]:
        """What would let the failed epochs be tested."""
        size = f"The log has up to {self._most_rows} measurements an epoch: "
        size += f"set max_measurements = {self._most_rows} in the spec"
        remedies = {size: self._flags["misfits"], FREE: self._flags["without_datum"]}
        return [remedy for remedy, count in remedies.items() if count]

    def lines(self) -> list[str]:
        total = self.verdicts.total()
        order = ("accepted", "adapted", "rejected", "untestable", "failed")
        rows = [
            (v, self.verdicts[v], f"{self.verdicts[v] / total:.1%}")
            for v in order
            if self.verdicts[v]
        ]
        lines = table(("verdict", "epochs", "share"), rows)
        if self._excluded:
            most = sorted(self._excluded.items(), key=lambda item: -item[1].count)
            shown = [
                (short(name), each.count, each.when()) for name, each in most[: 4 * _MOST_SHOWN]
            ]
            lines += ["", *table(("excluded", "epochs", "when"), shown, left=(0, 2))]
            lines += [f"  and {len(most) - len(shown)} more"] * (len(most) > len(shown))
        statistic, dof, _, factor, _ = np.hstack(self._numbers)
        lines.append("")
        if (known := np.isfinite(factor) & np.isfinite(statistic)).any():
            before, after = np.median(statistic[known] / dof[known]), np.median(factor[known])
            lines.append(f"Median variance factor: {before:.3g}, and {after:.3g} after exclusions.")
        if self._largest_w[0] >= 0:
            lines.append(f"Largest |w|: {self._largest_w[0]:.2f}, of {self._largest_w[1]}.")
        if count := self._flags["ambiguous"]:
            lines.append(
                f"Ambiguous: {counted(count, 'epoch')}, in which another exclusion fits as well."
            )
        if count := self._flags["uncertain"]:
            lines.append(
                f"Uncertain: {counted(count, 'epoch')}, in which rounding could have changed the "
                "decision. `gqrgen study` looks for the cause."
            )
        if count := self._flags["freed"]:
            names = listed(sorted(self._undetermined))
            lines.append(
                f"Free: in {counted(count, 'epoch')} the parameters {names}, counted from 0, are "
                "undetermined. There x is the shortest that fits."
            )
        lines += self.warnings()
        if self.errors:
            lines += ["", "Failed:", *(f"  {error}" for error in self.errors)]
            more = self.verdicts["failed"] - len(self.errors)
            lines += [f"  and {more} more; --json lists all"] * (more > 0)
            lines += [f"{remedy}." for remedy in self.remedies()]
        return lines

    def tests(self) -> tuple[Array, Array]:
        """Each epoch's overall statistic, and its threshold."""
        statistic, _, _, _, threshold = np.hstack(self._numbers)
        return statistic, threshold


def _place(block: Decisions, index: int, row: int) -> str:
    epochs = block.epochs
    return f"{short(epochs.ids[epochs.rows(index)][row])} in epoch {short(epochs.labels[index])}"
