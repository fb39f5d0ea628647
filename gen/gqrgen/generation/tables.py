"""Quantiles, computed here and handed to the C as tables."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

import gqrref
from gqrref.adaptation.thresholds import Criteria
from gqrref.distributions import log_p_value, sidak_critical_value
from gqrref.integrity.levels import CHOICE_ALPHA, multiplier

from ..spec import Spec

KNOTS = 48
TAIL_STEPS, TAIL_END = 16, 144  # in a standard deviation, and in all


def literal(value: float, precision: str) -> str:
    """A C constant. It leaves out the last digits, which vary between versions of SciPy."""
    if math.isnan(value):
        return "KERNEL_NAN"
    rounded = float(f"{value:.15g}")
    if precision == "float64":
        return repr(rounded)
    return f"{np.float32(min(rounded, float(np.finfo(np.float32).max)))!s}f"


@dataclass
class Table:
    """A constant array. Its entries are computed only if the kernel uses it."""

    name: str
    meaning: str
    dimensions: tuple[int, ...]
    entry: Callable[..., float]
    precision: str

    @property
    def shape(self) -> str:
        return "".join(f"[{size}]" for size in self.dimensions)

    @cached_property
    def values(self) -> str:
        def row(*first: int) -> str:
            entries = (self.entry(*first, i) for i in range(self.dimensions[-1]))
            text = ", ".join(literal(entry, self.precision) for entry in entries)
            indent = "    " * len(self.dimensions)
            return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent)

        if len(self.dimensions) == 1:
            return f"{{\n{row()}\n}}"
        rows = ",\n".join(f"    {{\n{row(i)}\n    }}" for i in range(self.dimensions[0]))
        return f"{{\n{rows}\n}}"


def _equal_p_value(dof: int, knot: int) -> float:
    statistic = 0.05 * 1.5**knot
    target = log_p_value(statistic, 1)
    upper = 2 * statistic + 40 * dof
    return float(brentq(lambda t: log_p_value(t, dof) - target, 0, upper, xtol=1e-14))


def tables(spec: Spec) -> list[Table]:
    """Every table that a template may ask for."""
    alpha, power = spec.alpha, spec.power
    dofs = spec.m + spec.max_constraints + 1
    tested = max(spec.max_fault_dimension, spec.max_constraints)

    def table(name: str, meaning: str, dimensions: tuple[int, ...], entry: Any) -> Table:
        return Table(name, meaning, dimensions, entry, spec.precision)

    known, unknown = (Criteria(alpha, power, False, "either", each) for each in (True, False))

    def b_method(dof: int) -> float:
        return gqrref.critical_value(gqrref.b_method_alpha(alpha, power, dof), dof)

    return [
        table(
            "chi_square_critical",
            "Critical values of chi-square, by degrees of freedom.",
            (dofs,),
            lambda dof: gqrref.critical_value(alpha, dof) if dof else math.nan,
        ),
        table(
            "b_method_critical",
            "Critical values that give each test the power of the w-test, by degrees of freedom.",
            (dofs,),
            lambda dof: b_method(dof) if dof else math.nan,
        ),
        table(
            "half_alpha_critical",
            "Critical values of chi-square at half of alpha, by degrees of freedom.",
            (dofs,),
            lambda dof: gqrref.critical_value(known.overall_level(dof), dof) if dof else math.nan,
        ),
        table(
            "largest_w_critical",
            "For the square of the largest w at half of alpha, by the count of rows.",
            (dofs,),
            lambda count: known.w_squared_critical(count, 0),
        ),
        table(
            "largest_studentized_critical",
            "For the square of the largest studentized w, by rank and degrees of freedom.",
            (spec.n + 1, dofs),
            lambda rank, dof: unknown.w_squared_critical(dof, rank),
        ),
        table(
            "rival_ratio",
            "The most that a rival may cost over the chosen set, by degrees of freedom.",
            (dofs,),
            lambda dof: unknown.with_margin(1.0, dof) if dof else math.nan,
        ),
        table(
            "f_critical",
            "Critical values of F, by numerator degrees of freedom less one, then denominator.",
            (tested, dofs),
            lambda i, dof: gqrref.critical_value(alpha, i + 1, dof) if dof else math.nan,
        ),
        table(
            "sidak_critical",
            "For the largest of i + 1 multipliers: normalized, then studentized by their dof.",
            (spec.max_constraints, dofs if spec.takes_unknown_variance else 1),
            lambda i, dof: sidak_critical_value(alpha, i + 1, dof or None),
        ),
        table(
            "root_noncentrality",
            "Roots of the noncentrality that gives the power, by degrees of freedom.",
            (dofs,),
            lambda dof: math.sqrt(gqrref.noncentrality(alpha, power, dof)) if dof else 0.0,
        ),
        table(
            "normal_tail",
            f"A little over the normal tail, in steps of 1/{TAIL_STEPS}.",
            (TAIL_END + 1,),
            lambda step: float(special.ndtr(-step / TAIL_STEPS)) * (1 + 2**-18),
        ),
        table(
            "threshold_multiplier",
            "A separation's threshold in its standard deviations, by parameter and count of modes.",
            (len(spec.risk), spec.modes + 1),
            lambda q, modes: multiplier(spec.false_alert[q], modes),
        ),
        table(
            "risk_budget",
            "For each protected parameter, the chance that its error may pass its level unnoticed.",
            (len(spec.risk),),
            lambda q: spec.risk[q],
        ),
        table(
            "choice_critical",
            "The price of excluding so many degrees of freedom, to weigh a row against a group.",
            (dofs,),
            lambda dof: gqrref.critical_value(CHOICE_ALPHA, dof) if dof else math.nan,
        ),
        table(
            "equal_p_values",
            "Row i has i + 1 degrees of freedom; the statistics in a column share one p-value.",
            (spec.max_fault_dimension, KNOTS),
            lambda i, knot: _equal_p_value(i + 1, knot),
        ),
    ]
