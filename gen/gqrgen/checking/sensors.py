"""Follows the ids of a log from block to block: their leans, any bars, and what a plot shows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .bars import Bars, Watched
from .channels import Channels
from .engines import Settings
from .epochs import Decisions, decide_epochs
from .leaning import Leaning
from .residuals import Whitened
from .signals import Satellites
from .timeline import Timeline

Fields = Callable[[int], dict[str, Any]]  # what `--json` adds to an epoch of a block


class Sensors:
    """The advice comes from the decisions without a monitor, so `--monitor` leaves it alone."""

    def __init__(self, settings: Settings, drawn: bool) -> None:
        self.channels = Channels()
        self.timeline = Timeline() if drawn else None
        self._leaning = Leaning(**settings.tuning)
        self._bars = Bars() if settings.monitor else None

    def decide(self, satellites: Satellites, settings: Settings) -> tuple[Decisions, list[Fields]]:
        """The decisions on the rows that are not barred."""
        engine = settings.engine(["dia"], satellites.epochs.A.shape[1])
        decisions, channels = (
            decide_epochs(engine, satellites, settings),
            self.channels.of(satellites),
        )
        self._leaning.add(decisions, channels)
        more: list[Fields] = []
        w = np.full(len(channels), np.nan)
        if self._bars:
            watched = self._bars.watch(decisions, channels)
            w, more = watched.w, [partial(_fields, decisions, watched)]
            if watched.barred.any():
                decisions = decide_epochs(engine, satellites.barring(watched.barred), settings)
        elif self.timeline:
            block, rows = Whitened.of(decisions)
            w[rows] = block.w() if rows.size else ()
        if self.timeline:
            self.timeline.add(decisions, channels, w)
        return decisions, more

    def advice(self) -> list[str]:
        return self._leaning.lines(self.channels.names)

    def lines(self) -> list[str]:
        parts = self._bars.lines(self.channels.names) if self._bars else [], self.advice()
        return [line for part in parts if part for line in ("", *part)]


def _fields(plain: Decisions, watched: Watched, index: int) -> dict[str, Any]:
    rows = plain.epochs.rows(index)
    barred = rows.start + np.flatnonzero(watched.barred[rows])
    return {"barred": plain.named(barred.tolist()), "w_after": watched.w[rows].tolist()}
