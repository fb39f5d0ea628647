"""The command line. Each command imports what it needs, so that --help stays quick."""

import dataclasses
import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from . import __version__
from .errors import InputError, ToolError
from .printing import counted, printable, progress_bar, strict_json

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The kernel's TOML spec.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Encoding = Annotated[
    str | None, typer.Option(help="The data's code page, if its labels come out wrong.")
]
ElevationModel = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="A B",
        help="For RTKLIB's .stat file: a variance is A^2 + (B / sin(elevation))^2. Default: 1 1.",
    ),
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gqrgen {__version__}")
        raise typer.Exit


@app.callback()
def gqrgen(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Numerically stable fault detection for least squares, as allocation-free C."""


@app.command()
def generate(
    spec: SpecFile,
    output: Annotated[Path, typer.Option("-o", "--output", help="The kernel's own folder.")],
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; exit 1 if it is stale.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace generated files that were edited.")
    ] = False,
) -> None:
    """Write a kernel's C, its self-test and its build files."""
    from .generation.output import generate
    from .patterns import order_advice
    from .spec import Spec

    loaded = Spec.load(spec)
    changed = generate(loaded, output, check=check, force=force)
    patterned = loaded.transition_pattern or loaded.noise_pattern
    if patterned and (advice := order_advice(loaded.envelope)):
        print(f"Note: {advice}")
    if not changed:
        print(f"{output} is up to date")
    elif check:
        print(f"{output} is stale: {', '.join(changed)}")
        raise typer.Exit(1)
    else:
        print(f"Updated {counted(len(changed), 'file')} in {output}. Start with its README.md")


@app.command()
def check(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A log, or a .json, .npz or .mat model.")
    ],
    spec: Annotated[Path | None, typer.Option(help="Test through this spec's generated C.")] = None,
    alpha: Annotated[
        float | None, typer.Option(help="False-alarm rate: the spec's, or 0.001.")
    ] = None,
    detection: Annotated[
        Literal["overall", "snooping", "either"] | None,
        typer.Option(help="What shows a fault: the spec's choice, or the overall test."),
    ] = None,
    search: Annotated[
        Literal["greedy", "pairs", "subsets"] | None,
        typer.Option(help="How several faults are found: the spec's choice, or pairs."),
    ] = None,
    scale_sigma: Annotated[
        float, typer.Option(help="Multiply every standard deviation by this.")
    ] = 1.0,
    free: Annotated[
        bool, typer.Option("--free", help="Add inner constraints where a datum is missing.")
    ] = False,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Bar the ids whose w leans one way, and list when.")
    ] = False,
    drift: Annotated[
        float | None,
        typer.Option(help="The lasting shift of a w that --monitor looks for: the spec's, or 2."),
    ] = None,
    protection: Annotated[
        bool, typer.Option("--protection", help="Give protection levels, by the next six options.")
    ] = False,
    row_prior: Annotated[float, typer.Option(help="The chance that a satellite is faulty.")] = 1e-5,
    group_prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[LETTER=]PRIOR",
            help="The same for all constellations, or for one. Default: 1e-4, and G=1e-8.",
        ),
    ] = None,
    nominal_bias: Annotated[
        float, typer.Option(help="The largest bias of a sound satellite, in metres.")
    ] = 0.0,
    accuracy_scale: Annotated[
        float, typer.Option(help="The realistic standard deviations, over the log's.")
    ] = 1.0,
    alert_limits: Annotated[
        tuple[float, float],
        typer.Option(metavar="H V", help="The largest usable levels, in metres."),
    ] = (40.0, 35.0),
    exclude: Annotated[
        bool, typer.Option(help="Give levels that hold after one exclusion, and are higher.")
    ] = True,
    plot: Annotated[
        Path | None, typer.Option(help="Draw a log's w by id, its tests, and any levels.")
    ] = None,
    elevation_model: ElevationModel = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Test a log or a model, and exclude its faults."""
    from .checking.assumptions import Assumptions, parse_group_priors
    from .checking.command import Check
    from .checking.engines import Settings
    from .spec import Spec

    loaded = None if spec is None else Spec.load(spec)
    settings = Settings(loaded, alpha, detection, search, scale_sigma, free, monitor, drift)
    priors = parse_group_priors(group_prior or ())
    assumed = Assumptions(row_prior, priors, nominal_bias, accuracy_scale, alert_limits, exclude)
    if assumed != Assumptions() and not protection:
        raise InputError("priors, biases and alert limits are for --protection; add that")
    levels = assumed if protection else None
    Check(data, settings, as_json, plot, encoding, elevation_model, levels).run()


@app.command()
def verify(
    spec: SpecFile,
    target: Annotated[
        str,
        typer.Option(
            help="host, cortex-m0, cortex-m4f, cortex-m7, cortex-m33, cortex-m55, "
            "rv32imafc, or a target's TOML file."
        ),
    ] = "host",
    problems: Annotated[
        int | None, typer.Option(help="On how many hard problems to compare bits.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(min=0, max=1e6, help="Seconds that each run may take.")
    ] = 300,
    worst_case: Annotated[
        bool, typer.Option(help="Count each function's worst case, in a second run.")
    ] = True,
    as_json: AsJson = False,
) -> None:
    """Run the self-test on an emulated chip, and report the footprint."""
    from .firmware.summary import summary
    from .firmware.verification import verify

    result = verify(spec, target, problems=problems, seconds=time_limit, worst_case=worst_case)
    print(strict_json(dataclasses.asdict(result)) if as_json else "\n".join(summary(result)))
    raise typer.Exit(0 if result.passed else 1)


@app.command()
def study(
    spec: SpecFile,
    data: Annotated[Path | None, typer.Argument(metavar="[DATA]", help="A log or a model.")] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="The HTML report.")] = None,
    statistic_tolerance: Annotated[
        float, typer.Option(help="Of the bound, over max(statistic, 1).")
    ] = 0.01,
    x_tolerance: Annotated[
        float, typer.Option(help="Of x's error, over its standard deviation.")
    ] = 0.01,
    trials: Annotated[int, typer.Option(help="Monte Carlo trials in each scenario.")] = 200_000,
    max_epochs: Annotated[
        int, typer.Option(help="Of a longer log, study this many of the worst.")
    ] = 500,
    seed: Annotated[int, typer.Option(help="Of all random numbers.")] = 0,
    elevation_model: ElevationModel = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Say whether float32 is enough."""
    from .files.reports import check_writable
    from .studies.assessment import study

    if output is not None:
        check_writable(output)
    with progress_bar("Studying") as progress:
        result = study(
            spec,
            data,
            statistic_tolerance=statistic_tolerance,
            x_tolerance=x_tolerance,
            trials=trials,
            max_epochs=max_epochs,
            seed=seed,
            encoding=encoding,
            elevation_model=elevation_model,
            progress=progress,
        )
    if output is not None:
        result.write_html(output)
    if as_json:
        print(result.to_json())
    else:
        levels = [result.levels.summary] if result.levels else []
        print(*map(printable, (result.verdict, *result.advice, *levels, *result.notes)), sep="\n")
        print(
            "Add -o report.html for the full report."
            if output is None
            else f"The report is {output}"
        )


def main() -> None:
    """Exit 0: the job ran. 1: `verify` or `generate --check` failed. 2: bad input."""
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The matrices are small or few, and idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    try:
        app(prog_name="gqrgen")
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, ToolError, OSError, MemoryError) as error:
        print(f"gqrgen: {printable(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2)
