"""The surveyor's table for one model."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

import gqrref

from ..files.models import ModelFile
from ..printing import number, printable, table
from ..spec import Function, Spec
from .engines import engine_for
from .variance import understatement


class Survey:
    """Every test that a model file calls for."""

    def __init__(self, case: ModelFile, spec: Spec | None, alpha: float | None) -> None:
        model, y = case.model, case.y
        needed: list[Function] = ["snoop", "dia", "reliability"]
        if case.C is not None:
            needed.append("glr")
        if len(model.d) and spec and spec.max_constraints:
            needed.append("constraint_tests")
        engine = engine_for(spec, needed, alpha)
        self.case = case
        self.decision: gqrref.DiaResult = engine.dia(model, y)
        self.test = self.decision.steps[0]
        self.reliability = engine.reliability(model)
        self.against_C = None if case.C is None else engine.glr(model, y, case.C)
        self.constraints = None
        if len(model.d) and math.isfinite(self.test.statistic):
            self.constraints = engine.constraint_tests(model, y)
        self.x, self.w, self.residuals = self.decision.x, self.decision.w, np.zeros(model.m)
        self.variance_factor = math.nan
        with contextlib.suppress(gqrref.UntestableError):
            snoop = engine.snoop(model, y)
            self.x, self.w, self.residuals = snoop.x, snoop.w, snoop.residuals
            self.variance_factor = snoop.variance_factor
        # Without sigma0, its estimate sets the scale.
        scale = 1.0 if model.sigma0 else math.sqrt(self.variance_factor)
        self.x_std = scale * self.reliability.covariance.std
        self.mdb = np.where(
            np.isinf(self.reliability.mdb), np.inf, (scale or math.nan) * self.reliability.mdb
        )

    def advice(self) -> str | None:
        test, squared = self.test, self.case.model.noise_scale**2
        values = (
            test.statistic,
            test.dof,
            np.fmax.reduce(np.abs(self.w)),
            self.decision.variance_factor / squared,
        )
        return understatement(*(np.array([value], float) for value in (*values, test.rejected)))

    def record(self) -> dict[str, Any]:
        """What `--json` prints: the fields of a log's epoch, and the tables."""
        test, decision, ids = self.test, self.decision, self.case.observations
        record = {"epoch": 0} | {
            key: getattr(test, key) for key in ("statistic", "dof", "critical_value", "error_bound")
        }
        record |= {
            "w": self.w,
            "verdict": decision.verdict,
            "excluded": [ids[row] for row in decision.excluded],
        }
        record |= {
            key: getattr(decision, key)
            for key in ("x", "variance_factor", "ambiguous", "uncertain")
        }
        record |= {
            "ids": ids,
            "residuals": self.residuals,
            "redundancy": self.reliability.redundancy,
        }
        record |= {"mdb": self.mdb, "x_std": self.x_std}
        more = {"glr": self.against_C, "constraint_tests": self.constraints}
        return record | {key: dataclasses.asdict(result) for key, result in more.items() if result}

    def lines(self) -> list[str]:
        case, decision = self.case, self.decision
        marks = ["excluded" if row in decision.excluded else "" for row in range(case.model.m)]
        columns = self.residuals, self.w, self.reliability.redundancy, self.mdb
        rows = [
            (name, number(residual), number(w, ".3f"), number(redundancy, ".3f"), number(mdb), mark)
            for name, residual, w, redundancy, mdb, mark in zip(
                case.observations, *columns, marks, strict=True
            )
        ]
        w_title = "w" if case.model.sigma0 else "w (studentized)"
        lines = [*table(("observation", "residual", w_title, "redundancy", "MDB", ""), rows), ""]

        estimates = {"estimate": (self.x, ".10g"), "standard deviation": (self.x_std, ".4g")}
        if len(decision.steps) > 1:
            estimates["after exclusion"] = decision.x, ".10g"
        if self.against_C:
            estimates["under C"] = self.against_C.x_alt, ".10g"
        cells = ([number(value, form) for value in values] for values, form in estimates.values())
        lines += [*table(("parameter", *estimates), zip(case.unknowns, *cells, strict=True)), ""]

        unknown = "Overall test: none, as sigma0 is unknown."
        lines.append(_sentence("Overall test", self.test) if case.model.sigma0 else unknown)
        lines.append(f"Variance factor: {number(self.variance_factor)}.")
        lines.append(self._verdict())
        if advice := self.advice():
            lines.append(advice)
        if test := self.against_C:
            lines += [
                "",
                _sentence("Test against C", test),
                f"Bias: {', '.join(number(b, '.6g') for b in test.bias)}.",
            ]
        if each := self.constraints:
            values = zip(each.multipliers, each.normalized, each.studentized, strict=True)
            lines += ["", _sentence("Test of the constraints", each)]
            lines += table(
                ("constraint", "multiplier", "normalized", "studentized"),
                ((c, *map(number, row)) for c, row in enumerate(values)),
            )
            if each.extreme is not None:
                lines.append(
                    f"The extreme one is {each.extreme}; "
                    f"its critical value is {each.extreme_critical_value:.3f}."
                )
        return lines

    def _verdict(self) -> str:
        decision = self.decision
        names = ", ".join(printable(self.case.observations[row]) for row in decision.excluded)
        text = f"Verdict: {decision.verdict}{f', after excluding {names}' if names else ''}."
        text += " Ambiguous: another exclusion fits as well." * decision.ambiguous
        return text + " Uncertain: rounding could have changed it." * decision.uncertain


def _sentence(title: str, test: gqrref.TestResult) -> str:
    if test.verdict == "untestable":
        return f"{title}: untestable, as there is no degree of freedom."
    bound = "" if math.isnan(test.error_bound) else f" +/- {test.error_bound:.1g}"
    if math.isinf(test.error_bound):
        bound = " (rounding may have left no digit of it)"
    return (
        f"{title}: {test.verdict}{', but uncertain' * test.uncertain}. "
        f"Statistic {test.statistic:.10g}{bound}, "
        f"dof {test.dof}, critical value {number(test.critical_value)}, p {test.p_value:.3g}."
    )
