"""Runs a log through a monitor, and keeps the spans in which each id was barred."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array, Mask

from ..errors import InputError
from ..files.labels import Label
from ..printing import counted, short, table
from .engines import MOST_CHANNELS
from .epochs import Decisions, model_of, rows_for
from .signals import Numbers

_MOST_SHOWN, _MOST_EACH = 40, 12


@dataclass
class _Span:
    """`cause` is the epoch that barred it, and `first` and `last` those that it was kept out of."""

    cause: Label
    evidence: float
    first: Label | None = None
    last: Label | None = None
    epochs: int = 0
    is_open: bool = True

    def when(self) -> str:
        if self.first is None:
            return "still barred, and not seen again"
        span = short(self.first) + f" to {short(self.last)}" * (self.epochs > 1)
        return span + ", and still barred" * self.is_open


@dataclass(frozen=True)
class Watched:
    """One entry a row of a block: whether it was kept out, and the w that the monitor saw."""

    barred: Mask
    w: Array


class Bars:
    """Goes through the blocks of one log with one monitor's memory."""

    def __init__(self) -> None:
        self._monitor: Any = None
        self._spec: object = None
        self._spans: dict[int, list[_Span]] = {}

    def watch(self, plain: Decisions, channels: Numbers) -> Watched:
        """An epoch that fails, here or in `plain`, leaves the monitor as it was."""
        epochs, settings = plain.epochs, plain.settings
        if settings.spec and channels.max() >= MOST_CHANNELS:
            raise InputError(
                f"a kernel's monitor has room for {MOST_CHANNELS} ids, and the log has more; "
                "leave out --spec"
            )
        engine = settings.watching(epochs.A.shape[1])
        monitor = self._monitor_of(engine)
        found = Watched(np.zeros(len(channels), bool), np.full(len(channels), np.nan))
        for index, label in enumerate(epochs.labels):
            if index in plain.errors:
                continue
            rows, before = rows_for(engine, epochs, index), set(monitor.barred)
            try:
                model = model_of(epochs, rows, settings)
                result = monitor.dia(model, epochs.y[rows], np.maximum(channels[rows], 0))
                found.w[rows] = result.w_after
            except gqrref.ModelError:
                pass  # the decision without the barred rows has the message
            found.barred[rows] = [channel in before for channel in channels[rows].tolist()]
            self._note(label, before, set(channels[rows].tolist()))
        return found

    def _monitor_of(self, engine: Any) -> Any:
        """A block with further signals has another kernel, which takes over the memory."""
        spec = getattr(engine, "spec", None)
        if self._monitor is None:
            self._monitor = engine.Monitor()
        elif spec != self._spec:
            with tempfile.TemporaryDirectory() as folder:
                self._monitor.save(path := Path(folder) / "monitor.json")
                self._monitor = engine.Monitor.load(path)
        self._spec = spec
        return self._monitor

    def _note(self, label: Label, before: set[int], present: set[int]) -> None:
        after = set(self._monitor.barred)
        for channel in before & present:
            span = self._spans[channel][-1]
            span.first = label if span.first is None else span.first
            span.last, span.epochs, span.is_open = label, span.epochs + 1, channel in after
        for channel in after - before:
            evidence = self._monitor.channels[channel].evidence
            self._spans.setdefault(channel, []).append(_Span(label, evidence))

    def lines(self, names: list[str | int]) -> list[str]:
        if not self._spans:
            return ["Barred: no id."]
        most = sorted(self._spans.items(), key=lambda item: -sum(s.epochs for s in item[1]))
        rows: list[tuple[object, ...]] = []
        for channel, spans in most[:_MOST_SHOWN]:
            name = short(names[channel])
            own: list[tuple[object, ...]] = [
                (name, s.epochs, s.when(), f"w {s.evidence:+.2f} in {short(s.cause)}")
                for s in spans
            ]
            if len(rest := spans[_MOST_EACH - 1 : -1]) > 1:
                more = f"{counted(len(rest), 'more span')}; --json has all"
                own[_MOST_EACH - 1 : -1] = [(name, sum(s.epochs for s in rest), more, "")]
            rows += own
        lines = table(("barred", "epochs", "when", "evidence"), rows, left=(0, 2, 3))
        return lines + [f"  and {len(most) - _MOST_SHOWN} more ids"] * (len(most) > _MOST_SHOWN)
