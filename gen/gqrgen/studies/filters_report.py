"""The study of a filter as one HTML page."""

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from .. import __version__
from ..spec import Spec
from .filters_advice import advice, cure_name, verdict
from .filters_record import Record
from .plots import BLUE, CEILING, FLOOR, ORANGE, to_svg
from .report import render_page


def render_report(record: Record, spec: Spec) -> str:
    """The page."""
    return render_page(
        "filters_report.html",
        record=record,
        sufficient=record.passes(record.tally),
        verdict=verdict(record),
        advice=advice(record),
        cure_name=cure_name,
        history=Markup(to_svg(history_figure(record), "history")),
        spec=spec.to_toml(),
        version=__version__,
    )


def history_figure(record: Record) -> Figure:
    """The errors of x and of the standard deviations over the run, and the flips."""
    figure = Figure(figsize=(8.5, 6.6), layout="constrained")
    *panels, last = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
    history = record.history
    edges = np.append(np.arange(0, record.steps, history.width), record.steps)
    quantities = (
        ("x", "error / standard deviation", record.x_tolerance),
        ("the standard deviations", "relative error", record.std_tolerance),
    )
    for axes, errors, (name, unit, most) in zip(panels, history.errors, quantities, strict=True):
        shown = np.clip(errors[: len(edges) - 1], FLOOR, CEILING)
        axes.stairs(shown, edges, baseline=None, color=BLUE, linewidth=1.2, label="float32")
        axes.axhline(most, color="black", linestyle="--", linewidth=1, label="tolerance")
        axes.set(title=f"Largest error of {name}", ylabel=unit, yscale="log")
        axes.set_ylim(min(shown.min(), most) / 3, max(shown.max(), most) * 3)
        axes.grid(alpha=0.3)
    unflagged, flagged = history.flips[:, : len(edges) - 1]
    last.stairs(unflagged + flagged, edges, fill=True, color=BLUE, alpha=0.4, label="flagged flip")
    last.stairs(unflagged, edges, fill=True, color=ORANGE, label="unflagged flip")
    last.set(
        title="Flipped decisions" if record.tally.flips else "No decision flipped",
        xlabel="step, counted from 0",
        ylabel="flips" if history.width == 1 else f"flips in {history.width} steps",
        xlim=(-0.01 * record.steps, 1.01 * record.steps),
        ylim=(0, 1.1 * max(1, (unflagged + flagged).max())),
    )
    last.locator_params(integer=True, min_n_ticks=1)
    handles = [*panels[0].get_legend_handles_labels()[0], *last.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    return figure
