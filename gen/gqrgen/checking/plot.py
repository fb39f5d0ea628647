"""Draws a log's tests, and its protection levels."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from gqrref.algebra.arrays import Array

from ..errors import InputError
from ..files.reports import SIGNATURE, check_writable, write_file
from ..files.text import PathLike
from .levels import LevelSummary

_FORMATS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}


def check_plot_path(path: PathLike) -> None:
    """Refuse a plot that cannot be written before the work is done, not after."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot is a {', '.join(_FORMATS)} file")
    check_writable(path)


def write_plot(
    path: PathLike, statistic: Array, threshold: Array, levels: LevelSummary | None
) -> None:
    """The overall statistic of each epoch against its threshold, and below it any levels."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7 if levels else 4), layout="constrained")
    panels = figure.subplots(2 if levels else 1, sharex=True, squeeze=False)[:, 0]
    position, failing = np.arange(len(statistic)), statistic > threshold
    dots = {"marker": ".", "linestyle": "", "rasterized": len(position) > 5000}
    axes = panels[0]
    axes.set_yscale("symlog", linthresh=1)
    axes.plot(position[~failing], statistic[~failing], color="tab:blue", label="passes", **dots)
    axes.plot(position[failing], statistic[failing], color="tab:red", label="fails", **dots)
    axes.plot(position, threshold, color="black", drawstyle="steps-mid", label="threshold")
    axes.set(ylim=(0, None), ylabel="overall statistic")
    if levels:
        _draw_levels(panels[1], levels, dots)
    panels[-1].set_xlabel("epoch, counted from 0")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    suffix, image = Path(path).suffix.lower(), io.BytesIO()
    figure.savefig(image, format=suffix[1:], dpi=130, metadata={_FORMATS[suffix]: SIGNATURE})
    write_file(path, image.getvalue())


def _draw_levels(axes: Any, summary: LevelSummary, dots: dict[str, Any]) -> None:
    levels, limits = summary.levels, summary.assumed.alert_limits
    colors = ("tab:green", "tab:purple")
    for name, values, limit, color in zip(("HPL", "VPL"), levels, limits, colors, strict=True):
        axes.plot(np.where(np.isfinite(values), values, np.nan), color=color, label=name, **dots)
        axes.axhline(limit, color=color, linestyle="--", label=f"its alert limit, {limit:g} m")
    none = np.flatnonzero(np.isinf(levels[0]))
    top = {"transform": axes.get_xaxis_transform(), "clip_on": False} | dots | {"marker": "x"}
    axes.plot(none, np.ones(len(none)), color="black", label="no level", **top)
    axes.set(yscale="log", ylabel="protection level, m")
