"""The surveyor's table for one model."""

import contextlib
import dataclasses
import math
from collections import Counter
from typing import Any

import numpy as np

import gqrref

from ..files.models import ModelFile
from ..printing import counted, listed, number, short, table
from ..spec import Function
from .advice import (
    UNUSABLE,
    chance_of_largest_w,
    flag_that_finds,
    freed,
    is_mostly_rounding,
    is_overlooked,
    wrong_sigmas,
)
from .engines import Settings


class Survey:
    """Every test that a model file calls for."""

    def __init__(self, case: ModelFile, settings: Settings) -> None:
        given, y = len(case.model.d), case.y
        model = case.model.scaled(settings.scale_sigma)
        model = freed(model, y, settings.level) if settings.free else model
        needed: list[Function] = ["snoop", "dia", "reliability"]
        if case.C is not None:
            needed.append("glr")
        if given and settings.spec and (settings.spec.max_constraints or settings.free):
            needed.append("constraint_tests")
        engine = settings.engine(needed, len(model.d))
        self.settings = settings
        self.case = dataclasses.replace(case, model=model)
        self.decision: gqrref.DiaResult = engine.dia(model, y)
        self.test = self.decision.steps[0]
        self.reliability = engine.reliability(model)
        self.against_C = None if case.C is None else engine.glr(model, y, case.C)
        self.constraints = None
        if given and math.isfinite(self.test.statistic):
            each = engine.constraint_tests(model, y, range(given))
            tests = ("multipliers", "normalized", "studentized")
            own = {name: getattr(each, name)[:given] for name in tests}
            self.constraints = dataclasses.replace(each, **own)
        self.x, self.w = self.decision.x, self.decision.w
        self.residuals = np.where(model.absent, np.nan, 0.0)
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
        self.overall_mdb = self.reliability.overall_mdb * (1.0 if model.sigma0 else math.nan)

    def warnings(self) -> list[str]:
        """What the verdict does not say by itself."""
        model, settings, test = self.case.model, self.settings, self.test
        lines = [f"Rejected: {UNUSABLE}."] * (self.decision.verdict == "rejected")
        if unchecked := self._unchecked():
            lines.append(f"Not checked: {listed(unchecked)}. No other row can show a fault there.")
        if self.reliability.uncertain:
            lines.append(
                "Rounding may have moved the standard deviations and the MDBs by over 1%. "
                "Centre the columns, or use float64."
            )
        chance = chance_of_largest_w(self.w, None if model.sigma0 else test.dof - 1)
        if is_overlooked(self.decision.verdict, chance, settings.level):
            row = int(np.nanargmax(np.abs(self.w)))
            flag = flag_that_finds(float(chance), settings.level, settings.rules["detection"])
            lines.append(
                f"The w of {short(self.case.observations[row])} is {self.w[row]:.2f}, which is "
                f"significant for so many rows; {flag} finds it."
            )
        if model.sigma0 and not is_mostly_rounding(test.statistic, test.error_bound):
            largest = np.fmax.reduce(np.abs(self.w))
            factor = self.decision.variance_factor / model.sigma0**2
            values = test.statistic, test.dof, largest, factor, test.statistic > test.critical_value
            statistic, dof, w, final, failed = np.array(values, float)[:, None]
            lines += wrong_sigmas(statistic, dof, w, final, failed, settings.scale_sigma)
        return lines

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
            "absent": [ids[row] for row in np.flatnonzero(self.case.model.absent)],
            "unchecked": self._unchecked(),
            "residuals": self.residuals,
            "redundancy": self.reliability.redundancy,
        }
        record |= {"mdb": self.mdb, "overall_mdb": self.overall_mdb, "x_std": self.x_std}
        if self.settings.free:
            record["undetermined"] = self._undetermined()
        if warnings := self.warnings():
            record["warning"] = " ".join(warnings)
        more = {"glr": self.against_C, "constraint_tests": self.constraints}
        return record | {key: dataclasses.asdict(result) for key, result in more.items() if result}

    def lines(self) -> list[str]:
        case, decision = self.case, self.decision
        marks = ["excluded" if row in decision.excluded else "" for row in range(case.model.m)]
        marks = ["absent" if gone else m for m, gone in zip(marks, case.model.absent, strict=True)]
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

        if self.settings.free:
            lines += self._datum()
        lines += self._detection()
        lines.append(f"Variance factor: {number(self.variance_factor)}.")
        lines.append(self._verdict())
        lines += self.warnings()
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

    def _unchecked(self) -> list[str | int]:
        return [self.case.observations[row] for row in np.flatnonzero(np.isinf(self.mdb))]

    def _undetermined(self) -> list[list[str | int]]:
        return [[self.case.unknowns[j] for j in tied] for tied in self.case.model.undetermined]

    def _datum(self) -> list[str]:
        parts = Counter(map(tuple, self._undetermined())).items()
        lines = [f"Free: {counted(n, 'inner constraint')} on {listed(tied)}." for tied, n in parts]
        return lines or ["Free: the model leaves nothing undetermined."]

    def _detection(self) -> list[str]:
        """The overall test and that of the largest w, each with its own verdict."""
        test, detection = self.test, self.settings.rules["detection"]
        lines = ["Overall test: none, as sigma0 is unknown."]
        if self.case.model.sigma0:
            if detection != "overall" and math.isfinite(test.statistic + test.critical_value):
                fails = test.statistic > test.critical_value
                test = dataclasses.replace(test, verdict="rejected" if fails else "accepted")
            lines = [_sentence("Overall test" + ", not used" * (detection == "snooping"), test)]
        if not math.isnan(test.largest_w):
            side = "over" if test.largest_w > test.w_critical_value else "within"
            critical = f"its critical value {test.w_critical_value:.3f}"
            lines.append(f"Largest |w|: {test.largest_w:.3f}, {side} {critical}.")
        return lines

    def _verdict(self) -> str:
        decision = self.decision
        names = ", ".join(short(self.case.observations[row]) for row in decision.excluded)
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
