"""Runs `check` and prints its results."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gqrref
from gqrref.integrity.threats import Budgets

from ..errors import InputError
from ..files.logs import read_log
from ..files.models import is_model_file, read_model
from ..files.reading import reading_notes
from ..files.sky import is_local
from ..printing import counted, listed, printable, progress_bar, strict_json
from .advice import FREE, needs_datum
from .assumptions import Assumptions
from .engines import Settings
from .epochs import Decisions
from .levels import ASSUMED_AXES, NEEDS_SKY, LevelSummary, protect_epochs
from .plot import check_plot_path, write_plot
from .sensors import Fields, Sensors
from .signals import Satellites, SignalReader
from .summary import Summary
from .survey import Survey


@dataclass(frozen=True)
class Check:
    """One run of the command, with its options."""

    data: Path
    settings: Settings
    as_json: bool
    plot: Path | None
    encoding: str | None
    elevation_model: tuple[float, float] | None = None
    protection: Assumptions | None = None

    def run(self) -> None:
        if self.plot is not None:
            if is_model_file(self.data):
                raise InputError("--plot draws the epochs of a log, and this is a model")
            check_plot_path(self.plot)
        if self.settings.monitor and is_model_file(self.data):
            raise InputError("--monitor follows the epochs of a log, and this is a model")
        if self.protection and (self.settings.free or is_model_file(self.data)):
            raise InputError(
                "--protection does not go with --free" if self.settings.free else NEEDS_SKY
            )
        try:
            self._model() if is_model_file(self.data) else self._log()
        except gqrref.ModelError as error:
            remedy = f". {FREE}" * needs_datum(error)
            raise InputError(f"{self.data}: {error}{remedy}") from None

    def _report(self, extent: str, lines: list[str]) -> None:
        title = f"{printable(self.data)}: {extent}, {self.settings.describe()}"
        print(title, "", *lines, sep="\n")

    def _model(self) -> None:
        survey = Survey(read_model(self.data, encoding=self.encoding), self.settings)
        if self.as_json:
            print(strict_json(survey.record()))
            _warn(*survey.warnings())
        else:
            model = survey.case.model
            extent = f"{counted(model.m, 'observation')}, {counted(model.n, 'parameter')}"
            self._report(extent, survey.lines())

    def _log(self) -> None:
        settings, summary, signals = self.settings, Summary(self.settings), SignalReader()
        budgets = settings.spec.budgets if settings.spec else Budgets()
        levels = LevelSummary(self.protection, budgets) if self.protection else None
        sensors = Sensors(settings, drawn=self.plot is not None)
        with progress_bar("Checking", show=not (self.as_json and sys.stdout.isatty())) as progress:
            for epochs in read_log(
                self.data,
                encoding=self.encoding,
                elevation_model=self.elevation_model,
                block_rows=50_000 if settings.spec else 1000,  # so that the bar moves
                progress=progress,
            ):
                decisions, more = self._block(signals.read(epochs), sensors, levels)
                summary.add(decisions)
                if self.as_json:
                    print("\n".join(map(strict_json, _records(decisions, more))))
        total, names = summary.verdicts.total(), epochs.parameters
        reading = [*reading_notes(epochs), *signals.notes()]
        notes = [f"x is {listed(names)}."] if names else [ASSUMED_AXES] * bool(levels)
        notes += [*reading, *settings.changes_in(decisions.settings)]
        if summary.verdicts["failed"] == total:
            first = f"{self.data}: no epoch could be tested. The first is {summary.errors[0]}"
            raise InputError("\n".join([". ".join([first, *summary.remedies()]), *reading]))
        if self.as_json:
            notes += levels.notes() if levels else []
            _warn(
                *summary.errors, *summary.warnings(), *summary.remedies(), *sensors.advice(), *notes
            )
        else:
            lines = [
                *summary.lines(),
                *notes,
                *sensors.lines(),
                *(["", *levels.lines()] if levels else []),
            ]
            self._report(counted(total, "epoch"), lines)
        if self.plot is not None and sensors.timeline:
            write_plot(
                self.plot, sensors.timeline, sensors.channels.names, *summary.tests(), levels
            )

    def _block(
        self, satellites: Satellites, sensors: Sensors, levels: LevelSummary | None
    ) -> tuple[Decisions, list[Fields]]:
        """The decisions on some epochs, and what else the record of each has."""
        epochs, clocks = satellites.epochs, len(satellites.clocks)
        n = epochs.A.shape[1]
        settings = self.settings.with_room(n - clocks, clocks, int(satellites.signals.max()))
        if levels and not is_local(epochs.A):
            raise InputError(f"{self.data}: {NEEDS_SKY}")
        decisions, more = sensors.decide(satellites, settings)
        if levels is None:
            return decisions, more
        block = protect_epochs(decisions, levels.assumed)
        levels.add(block)
        return decisions, [*more, block.record]


def _records(decisions: Decisions, more: list[Fields]) -> Iterator[dict[str, Any]]:
    for index, record in enumerate(decisions.records()):
        for fields in more:
            record |= fields(index)
        yield record


def _warn(*messages: str) -> None:
    for message in messages:
        print(f"gqrgen: {message}", file=sys.stderr)
