"""The figures of a report. No text of the user's enters them."""

import io
import re

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .findings import Findings
from .sweeps import ALL_DIGITS, EXACT, INPUTS, OURS, Sweep

BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#999999"
# Markers and dashes differ too, so that a grey print can be read.
_STYLES = {
    INPUTS: (GREY, "", "-", 6.0),
    "textbook, from y": (ORANGE, "s", "--", 1.2),
    "textbook, from residuals": (PINK, "v", "--", 1.2),
    "whitening + QR": (GREEN, "^", "-.", 1.2),
    OURS: (BLUE, "o", "-", 2.0),
    EXACT: ("black", "x", ":", 1.2),
}
FLOOR, CEILING = 1e-10, 1e3


def to_svg(figure: Figure, name: str) -> str:
    """The figure as an element for a page, the same bytes every time."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": name, "svg.fonttype": "none"}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return re.sub(r'<g id="\w+">', "<g>", text.getvalue()[text.getvalue().index("<svg") :])


def sweep_figure(sweeps: list[Sweep]) -> Figure:
    """One panel a sweep."""
    rows = (len(sweeps) + 1) // 2
    figure = Figure(figsize=(8.5, 0.6 + 2.8 * rows), layout="constrained")
    panels = figure.subplots(rows, 2, squeeze=False).ravel()
    legend = {}
    for axes, sweep in zip(panels, sweeps, strict=False):
        for method, (color, marker, dashes, width) in _STYLES.items():
            if method in sweep.digits_lost:
                (legend[method],) = axes.semilogx(
                    sweep.values,
                    sweep.digits_lost[method],
                    color=color,
                    marker=marker,
                    linestyle=dashes,
                    linewidth=width,
                    markersize=4,
                    alpha=0.4 if method == INPUTS else 1.0,
                )
        axes.set(
            title=sweep.title,
            xlabel=sweep.axis,
            ylabel="digits lost, of 7.2",
            ylim=(-0.3, ALL_DIGITS + 0.3),
        )
        axes.grid(alpha=0.3)
    figure.legend(
        legend.values(), legend.keys(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def _dots(axes: Axes, x: ArrayLike, y: list[float], color: str, marker: str, label: str) -> None:
    axes.plot(
        x, np.clip(y, FLOOR, CEILING), marker, color=color, markersize=4, alpha=0.7, label=label
    )


def error_figure(study: Findings) -> Figure:
    """float32's errors in each case, by their source, and its bound against its error."""
    figure = Figure(figsize=(8.5, 6.2), layout="constrained")
    *panels, last = figure.subplots(2, 2).ravel()
    cases = study.comparisons
    quantities = (
        ("statistic", "error / max(statistic, 1)", study.statistic_tolerance),
        ("w", "largest error", None),
        ("x", "largest error / standard deviation", study.x_tolerance),
    )
    for axes, (name, unit, tolerance) in zip(panels, quantities, strict=True):
        _dots(
            axes,
            range(len(cases)),
            [getattr(c.inputs, name) for c in cases],
            ORANGE,
            "s",
            "rounding the inputs",
        )
        _dots(
            axes,
            range(len(cases)),
            [getattr(c.arithmetic, name) for c in cases],
            BLUE,
            "o",
            "float32 arithmetic",
        )
        if tolerance:
            axes.axhline(tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
        axes.set(
            title=f"Error of {'the statistic' if name == 'statistic' else name}",
            xlabel="case, counted from 0",
            ylabel=unit,
            yscale="log",
        )
        axes.locator_params("x", integer=True, min_n_ticks=1)
    errors = np.clip([c.float32.errors.statistic for c in cases], FLOOR, CEILING)
    _dots(last, errors, [c.float32.bound for c in cases], BLUE, "o", "")
    span = [
        errors.min() / 3,
        3 * min(max(errors.max(), *(c.float32.bound for c in cases)), CEILING),
    ]
    last.plot(span, span, color=GREY, linewidth=1)
    last.set(
        title="The bound holds above the line",
        xlabel="error / max(statistic, 1)",
        ylabel="bound / max(statistic, 1)",
        xscale="log",
        yscale="log",
    )
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure
