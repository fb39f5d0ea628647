"""Runs `check` and prints its results."""

import sys
from pathlib import Path

import gqrref

from ..errors import InputError
from ..files.logs import read_log
from ..files.models import is_model_file, read_model
from ..printing import printable, progress_bar, strict_json
from ..spec import Spec
from .engines import describe, engine_for
from .epochs import decide_epochs
from .summary import Summary, check_plot_path
from .survey import Survey


def check(
    data: Path,
    spec: Spec | None,
    alpha: float | None,
    as_json: bool,
    plot: Path | None,
    encoding: str | None,
) -> None:
    """Test a log or a model."""
    if alpha is not None and not 0 < alpha < 0.8:
        raise InputError(f"--alpha is {alpha:g}; it must lie between 0 and the power, 0.8")
    if plot is not None and is_model_file(data):
        raise InputError("--plot draws the epochs of a log, and this is a model")
    if plot is not None:
        check_plot_path(plot)
    try:
        if is_model_file(data):
            _check_model(data, spec, alpha, as_json, encoding)
        else:
            _check_log(data, spec, alpha, as_json, plot, encoding)
    except gqrref.ModelError as error:
        raise InputError(f"{data}: {error}") from None


def _check_model(
    data: Path, spec: Spec | None, alpha: float | None, as_json: bool, encoding: str | None
) -> None:
    survey = Survey(read_model(data, encoding=encoding), spec, alpha)
    if as_json:
        print(strict_json(survey.record()))
        _warn(survey.advice())
    else:
        model = survey.case.model
        title = f"{printable(data)}: {model.m} observations, {model.n} parameters"
        print(f"{title}, {describe(spec, alpha)}", "", *survey.lines(), sep="\n")


def _check_log(
    data: Path,
    spec: Spec | None,
    alpha: float | None,
    as_json: bool,
    plot: Path | None,
    encoding: str | None,
) -> None:
    summary, engine = Summary(), None
    with progress_bar("Checking", show=not (as_json and sys.stdout.isatty())) as progress:
        # The reference is slow enough that the bar needs small blocks to move.
        block = {} if spec else {"block_rows": 1000}
        for epochs in read_log(data, encoding=encoding, progress=progress, **block):
            engine = engine or engine_for(spec, ["dia"], alpha)
            decisions = decide_epochs(engine, epochs)
            summary.add(decisions)
            if as_json:
                print("\n".join(map(strict_json, decisions.records())))
    total = summary.verdicts.total()
    if summary.verdicts["failed"] == total:
        raise InputError(f"{data}: no epoch could be tested. The first is {summary.errors[0]}")
    if as_json:
        _warn(*summary.errors, summary.advice())
    else:
        print(
            f"{printable(data)}: {total} epoch(s), {describe(spec, alpha)}",
            "",
            *summary.lines(),
            sep="\n",
        )
    if plot is not None:
        summary.write_plot(plot)


def _warn(*messages: str | None) -> None:
    for message in filter(None, messages):
        print(f"gqrgen: {message}", file=sys.stderr)
