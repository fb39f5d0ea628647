"""Draws a log's w by id, its tests, and its protection levels."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gqrref.algebra.arrays import Array, Mask
from gqrref.monitoring.channels import CLIP

from ..errors import InputError
from ..files.labels import Label
from ..files.reports import SIGNATURE, check_writable, write_file
from ..files.text import PathLike
from ..printing import short
from .levels import LevelSummary
from .timeline import Grid, Timeline

_FORMATS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
_VERDICTS = {
    "accepted": ("tab:blue", "."),
    "adapted": ("tab:orange", "^"),
    "rejected": ("tab:red", "x"),
}


def check_plot_path(path: PathLike) -> None:
    """Refuse a plot that cannot be written before the work is done, not after."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot is a {', '.join(_FORMATS)} file")
    check_writable(path)


def write_plot(
    path: PathLike,
    timeline: Timeline,
    names: list[str | int],
    statistic: Array,
    threshold: Array,
    levels: LevelSummary | None,
) -> None:
    """Each id's w, the overall statistic against its threshold, and any levels, over time."""
    from matplotlib.figure import Figure

    times = timeline.times()
    grid = timeline.grid(times, names)
    heights = [max(1.6, 0.19 * len(grid.names)), 2.0, *[2.0] * bool(levels)]
    figure = Figure(figsize=(10, sum(heights) + 1.2), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    dots = {"marker": ".", "linestyle": "", "rasterized": len(times) > 5000}
    dots["markersize"] = 6 if len(times) < 300 else 3
    _draw_ids(panels[0], grid, len(names))
    _draw_tests(panels[1], timeline, times, statistic, threshold, dots)
    if levels:
        _draw_levels(panels[2], times, levels, dots)
    for axes in panels[1:]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False)
    _label_times(panels[-1], times, timeline.labels, grid.edges)
    suffix, image = Path(path).suffix.lower(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of an id in another script
        figure.savefig(image, format=suffix[1:], dpi=130, metadata={_FORMATS[suffix]: SIGNATURE})
    write_file(path, image.getvalue())


def _draw_ids(axes: Any, grid: Grid, total: int) -> None:
    count, edges = len(grid.names), grid.edges
    colors = {"cmap": "RdBu_r", "vmin": -CLIP, "vmax": CLIP, "rasterized": True}
    mesh = axes.pcolormesh(edges, np.arange(count + 1) - 0.5, grid.w, **colors)
    scale = axes.inset_axes((1.02, 0, 0.018, min(1, 9 / max(count, 1))))
    axes.figure.colorbar(mesh, cax=scale, label="w, or its mean; grey: none")
    _draw_spans(axes, grid.excluded, edges, -0.26, color="gold", label="excluded")
    _draw_spans(axes, grid.barred, edges, 0.26, color="limegreen", label="barred")
    axes.hlines(np.arange(1, count) - 0.5, edges[0], edges[-1], color="white", linewidth=0.8)
    axes.set_yticks(range(count), map(short, grid.names), fontsize=9, parse_math=False)
    which = "id" if count == total else f"the {count} most suspect of {total} ids"
    axes.set(ylim=(count - 0.5, -0.5), ylabel=which, facecolor="0.75")
    if grid.excluded.any() or grid.barred.any():
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _draw_spans(axes: Any, cells: Mask, edges: Array, offset: float, **style: str) -> None:
    """With a rim, so that they show on any color, however short they are."""
    from matplotlib.patheffects import withStroke

    row, column = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    if row.size:
        spans = row[::2] + offset, edges[column[::2]], edges[column[1::2]]
        rim = [withStroke(linewidth=3.6, foreground="black")]
        axes.hlines(*spans, linewidth=2.6, capstyle="round", path_effects=rim, zorder=3, **style)


def _draw_tests(
    axes: Any,
    timeline: Timeline,
    times: Array,
    statistic: Array,
    threshold: Array,
    dots: dict[str, Any],
) -> None:
    axes.set_yscale("symlog", linthresh=1)
    for verdict, (color, marker) in _VERDICTS.items():
        if (own := timeline.having(verdict)).any():
            style = dots | {"marker": marker, "color": color, "label": verdict}
            axes.plot(times[own], statistic[own], **style)
    axes.plot(times, threshold, "k", linewidth=1, drawstyle="steps-mid", label="threshold")
    untested = timeline.having("untestable") | timeline.having("failed")
    _mark_along_the_top(axes, times[untested], "no test", dots)
    axes.set(ylim=(0, 2 * axes.get_ylim()[1]), ylabel="overall statistic")


def _draw_levels(axes: Any, times: Array, summary: LevelSummary, dots: dict[str, Any]) -> None:
    levels, limits = summary.levels, summary.assumed.alert_limits
    colors = ("tab:green", "tab:purple")
    for name, values, limit, color in zip(("HPL", "VPL"), levels, limits, colors, strict=True):
        if (known := np.isfinite(values)).any():
            axes.plot(times[known], values[known], color=color, label=name, **dots)
        axes.axhline(limit, color=color, linestyle="--", label=f"{name} limit, {limit:g} m")
    _mark_along_the_top(axes, times[np.isinf(levels[0])], "no level", dots)
    shown = np.append(levels[np.isfinite(levels) & (levels > 0)], limits)
    axes.set(ylim=(shown.min() / 2, shown.max() * 2), yscale="log", ylabel="protection level, m")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    if shown.max() < 100 * shown.min():
        axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    if np.isinf(levels).all():
        axes.text(0.5, 0.15, "No epoch has a level", ha="center", transform=axes.transAxes)


def _mark_along_the_top(axes: Any, times: Array, label: str, dots: dict[str, Any]) -> None:
    if times.size:
        top = {"transform": axes.get_xaxis_transform(), "marker": "|", "markersize": 6}
        axes.plot(times, np.full(len(times), 0.96), color="dimgray", label=label, **dots | top)


def _label_times(axes: Any, times: Array, labels: list[Label], edges: Array) -> None:
    """Unless the labels are the times, some epochs lend theirs to the ticks."""
    axes.set(xlabel="epoch", xlim=(edges[0], edges[-1]))
    if len(times) > 10 and times[0] == labels[0] and times[-1] == labels[-1]:
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        axes.locator_params(axis="x", nbins=_ticks_for(labels[-1]), steps=(1, 2, 5, 10))
        return
    count = min(_ticks_for(labels[0]), _ticks_for(labels[-1]))
    wanted = np.linspace(times[0], times[-1], count + 1)
    chosen = [0]
    for index in np.searchsorted(times, wanted).tolist():
        if times[index] - times[chosen[-1]] > 0.75 * (wanted[1] - wanted[0]):
            chosen.append(index)
    axes.set_xticks(times[chosen], [short(labels[i]) for i in chosen], parse_math=False)


def _ticks_for(label: Label) -> int:
    return min(9, max(1, 64 // (len(short(label)) + 2)))
