"""A study as one HTML page."""

import math
from typing import Any

import jinja2
from markupsafe import Markup

from ..files.reports import SIGNATURE
from ..printing import counted
from .findings import Findings, excess
from .plots import error_figure, sweep_figure, to_svg
from .rivals import RIVALS
from .sweeps import OURS, Sweep

_WORST = 10
_AS_GOOD = 0.5  # digits


def render_page(template: str, **values: Any) -> str:
    """Fill in a template of this package. All text is escaped, so ids and file names stay text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["short"] = lambda value: (
        f"{value:.1e}" if math.isfinite(value) else "no digit"
    )
    return environment.get_template(template).render(counted=counted, signature=SIGNATURE, **values)


def render_report(study: Findings) -> str:
    """The page."""
    worst = sorted(
        study.comparisons, key=lambda c: -excess(c, study.statistic_tolerance, study.x_tolerance)
    )
    return render_page(
        "report.html",
        study=study,
        sufficient=study.sufficient,
        worst=worst[:_WORST],
        rivals=list(RIVALS),
        ours=OURS,
        as_good=_as_good_up_to,
        errors=Markup(to_svg(error_figure(study), "errors")),
        sweeps=Markup(to_svg(sweep_figure(study.sweeps), "sweeps")),
    )


def _as_good_up_to(sweep: Sweep, rival: str) -> str:
    reach = "nowhere"
    for value, theirs, ours in zip(
        sweep.values, sweep.digits_lost[rival], sweep.digits_lost[OURS], strict=True
    ):
        if theirs > ours + _AS_GOOD:
            return reach
        reach = f"up to {value:.0e}".replace("e+0", "e").replace("e+", "e")
    return "throughout"
