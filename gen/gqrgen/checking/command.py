"""Runs `check` and prints its results."""

import sys
from dataclasses import dataclass
from pathlib import Path

import gqrref

from ..errors import InputError
from ..files.logs import read_log
from ..files.models import is_model_file, read_model
from ..printing import printable, progress_bar, strict_json
from .advice import FREE, needs_datum
from .engines import Settings
from .epochs import decide_epochs
from .summary import Summary, check_plot_path
from .survey import Survey


@dataclass(frozen=True)
class Check:
    """One run of the command, with its options."""

    data: Path
    settings: Settings
    as_json: bool
    plot: Path | None
    encoding: str | None

    def run(self) -> None:
        if self.plot is not None:
            if is_model_file(self.data):
                raise InputError("--plot draws the epochs of a log, and this is a model")
            check_plot_path(self.plot)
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
            self._report(f"{model.m} observations, {model.n} parameters", survey.lines())

    def _log(self) -> None:
        summary, engine = Summary(self.settings), None
        # The reference is slow enough that the bar needs small blocks to move.
        rows = 50_000 if self.settings.spec else 1000
        with progress_bar("Checking", show=not (self.as_json and sys.stdout.isatty())) as progress:
            for epochs in read_log(
                self.data, encoding=self.encoding, block_rows=rows, progress=progress
            ):
                engine = engine or self.settings.engine(["dia"], epochs.A.shape[1])
                decisions = decide_epochs(engine, epochs, self.settings)
                summary.add(decisions)
                if self.as_json:
                    print("\n".join(map(strict_json, decisions.records())))
        total = summary.verdicts.total()
        if summary.verdicts["failed"] == total:
            first = f"{self.data}: no epoch could be tested. The first is {summary.errors[0]}"
            raise InputError(". ".join([first, *summary.remedies()]))
        if self.as_json:
            _warn(*summary.errors, *summary.warnings(), *summary.remedies())
        else:
            self._report(f"{total} epoch(s)", summary.lines())
        if self.plot is not None:
            summary.write_plot(self.plot)


def _warn(*messages: str) -> None:
    for message in messages:
        print(f"gqrgen: {message}", file=sys.stderr)
