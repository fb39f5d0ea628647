"""Detection, identification and adaptation (Teunissen, Testing Theory, appendix C)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..factorization.gqr import Gqr
from ..models.datum import loose_parameters
from ..models.model import Model
from ..results import DiaResult, DiaStep, Verdict
from ..testing.likelihood_ratio import (
    null_estimate,
    overall_test,
    studentize,
    variance_factor,
    w_tests,
)
from .hypotheses import Adapted, Groups, Hypotheses
from .identification import (
    TIE_SHARE,
    identify,
    largest_rows,
    looks_alike,
    row_candidate,
    tie_matters,
)
from .set_search import FEW_SETS, MAX_SETS, Sets, check_subsets, count_sets
from .thresholds import Criteria, Detection, Search, check_search


def dia(
    model: Model,
    y: ArrayLike,
    alternatives: Sequence[ArrayLike] | None = None,
    *,
    groups: Groups | None = None,
    alpha: float = 0.001,
    power: float = 0.8,
    max_exclusions: int = 3,
    b_method: bool = False,
    detection: Detection = "overall",
    search: Search = "pairs",
) -> DiaResult:
    """Test the model; if it fails, adapt it for the likeliest faults and test again.

    Args:
        alternatives: Matrices C to choose from, in place of the single measurements. A column
            with one nonzero entry excludes that row.
        groups: Rows that may fail together, to choose from beside the single measurements: a list
            or a dict, of row numbers or masks, or of a `SharedBias` of those.
        max_exclusions: The most adaptations to make.
        b_method: Give every test the power of the w-test, instead of its alpha.
        detection: What shows a fault: the overall test, any w past its own critical value
            ("snooping"), or "either", with false alarms of at most alpha together.
        search: "greedy" takes the likeliest fault, in turn. "pairs" also compares all pairs if one
            adaptation is not enough. "subsets" always compares all sets of up to `max_exclusions`.
    """
    check_search(search, max_exclusions)
    criteria = criteria_for(model, alpha, power, b_method, detection)
    return keeping_datum(
        lambda each: dia_on(Gqr(each), y, criteria, search, max_exclusions, alternatives, groups),
        model.for_data(y),
    )


def criteria_for(
    model: Model, alpha: float, power: float, b_method: bool, detection: Detection
) -> Criteria:
    """The thresholds of `dia`. Without sigma0, a detection by w is studentized."""
    studentized = model.sigma0 is None and detection != "overall"
    return Criteria(alpha, power, b_method, detection, not studentized)


def dia_on(
    gqr: Gqr,
    y: ArrayLike,
    criteria: Criteria,
    search: Search,
    max_exclusions: int,
    alternatives: Sequence[ArrayLike] | None = None,
    groups: Groups | None = None,
) -> DiaResult:
    """`dia` on a factorization."""
    root = Adapted(gqr, gqr.model.measurements(y), np.zeros((gqr.rows, 0)), gqr.m)
    procedure = Procedure(root, Hypotheses(root, alternatives, groups), criteria, gqr.n)
    procedure.run(search, max_exclusions)
    return procedure.result()


def keeping_datum(decide: Callable[[Model], DiaResult], model: Model) -> DiaResult:
    """The decision on a model that may be free.

    Exclusions that disconnect a point leave the datum undetermined, and so all of x. Then x is
    that of the part which holds together, with inner constraints of its own.
    """
    result, defect = decide(model), len(model.undetermined)
    if not (defect and result.verdict == "adapted" and result.excluded):
        return result
    rest, own = model.without(result.excluded), len(model.d) - defect
    loose = loose_parameters(rest.E[own:], defect) | ~rest.A.any(axis=0)
    if not model.E[own:, loose].any():
        return result
    firm = rest.without(rest.A[:, loose].any(axis=1))
    has_datum = len(firm.undetermined) <= defect and not firm.absent.all()
    return replace(result, x=decide(firm).x if has_datum else np.full(model.n, np.nan))


class Procedure:
    """The steps taken so far, and the model that they have led to.

    `rank` counts the parameters that the measurements have to determine by themselves.
    """

    def __init__(
        self, root: Adapted, hypotheses: Hypotheses, criteria: Criteria, rank: int
    ) -> None:
        self.root, self.hypotheses, self.criteria, self.rank = root, hypotheses, criteria, rank
        self.state = root
        self.steps = [self._test(root)]
        self.ambiguous, self.uncertain = False, self.steps[0].uncertain

    def run(self, search: Search, limit: int) -> None:
        count, depth = self.hypotheses.count, limit if search == "subsets" else min(limit, 2)
        most = MAX_SETS if self.hypotheses.has_rows else FEW_SETS
        if search == "subsets":
            check_subsets(count, depth, most)
        if not (self.steps[0].rejected and limit):
            return
        self._go_on(1, search != "greedy" and limit > 1)
        one_is_not_enough = search == "pairs" and limit > 1 and self.steps[-1].rejected
        if search == "subsets" or (one_is_not_enough and count_sets(count, depth) <= most):
            self._compare_sets(depth, limit)
        else:
            self._go_on(limit)

    def _compare_sets(self, depth: int, limit: int) -> None:
        """Start again with the cheapest set, and look for a rival to the final choice."""
        sets = Sets(self.root, self.hypotheses, self.criteria)
        plan, close = sets.cheapest(depth)
        plan = tuple(sorted(plan, key=lambda index: index not in self.state.members))
        self.uncertain |= close
        self.state, self.ambiguous = self.root, False
        self.steps = [replace(self.steps[0], identified=None)]
        for size in range(len(plan)):
            self._step_to(sets.adapted(plan[: size + 1]))
        self._go_on(limit)
        chosen, count = self.state.members, self.hypotheses.count
        if not (self.steps[-1].rejected or self.ambiguous):
            while depth < len(chosen) and count_sets(count, depth + 1) <= FEW_SETS:
                depth += 1
            self.ambiguous = sets.has_rival(chosen, depth)

    def _go_on(self, limit: int, search_follows: bool = False) -> None:
        """While the test fails, adapt for the likeliest fault, if that is significant."""
        hypotheses, criteria = self.hypotheses, self.criteria
        while self.steps[-1].rejected and len(self.state.members) < limit:
            best, rival, lead = identify(self.state, hypotheses, criteria)
            if best is None:
                return
            doubt = 2 * self.steps[-1].error_bound
            if self.state.possible:
                margin = best.statistic - criteria.needed(best.dof, best.rest, best.rest_dof)
                factor, _ = criteria.price([(best.dof, best.rest_dof)])
                self.uncertain |= abs(margin) <= factor * doubt
                if margin <= 0:
                    return
            self._step_to(self.state.taking_in(best.index, hypotheses.columns(best.index)))
            rounding = doubt + TIE_SHARE * abs(best.score)
            weighed = search_follows and self.steps[-1].rejected
            self.uncertain |= lead <= rounding and tie_matters(
                self.state, hypotheses, criteria, best, weighed
            )
            if rival is not None:
                self.uncertain |= best.score - rival.score <= rounding
                self.ambiguous |= looks_alike(self.state, hypotheses, criteria, best, rival, doubt)

    def _step_to(self, state: Adapted) -> None:
        identified = self.hypotheses.number(state.members[-1])
        self.steps[-1] = replace(self.steps[-1], identified=identified)
        self.state = state
        self.steps.append(self._test(state))
        self.uncertain |= self.steps[-1].uncertain

    def _test(self, state: Adapted) -> DiaStep:
        """The overall test, with the verdict of the largest w where the detection asks for it."""
        criteria, gqr = self.criteria, state.gqr
        test = overall_test(gqr, state.null, criteria.overall_level(gqr.dof))
        step = DiaStep(**test, identified=None)
        if criteria.detection == "overall" or not state.possible:
            return step
        if criteria.detection == "snooping":
            untested = {"verdict": "untestable", "uncertain": math.isinf(step.error_bound)}
            step = replace(step, rejected=False, **untested)  # type: ignore[arg-type]
        critical = criteria.w_squared_critical(gqr.dof, self.rank)
        if math.isnan(critical) or np.isnan(state.w).all():
            return step
        if not criteria.known and step.statistic <= step.error_bound < math.inf:
            return replace(step, uncertain=True)  # studentizing would magnify rounding errors
        statistic, variance, doubt = 0.0, 1.0, 2 * step.error_bound
        for row in largest_rows(state)[:1]:
            largest = row_candidate(state, self.hypotheses, criteria, row)
            statistic = largest.statistic
            if not criteria.known:
                variance = largest.rest / largest.rest_dof
                doubt *= 1 + critical / largest.rest_dof
        margin = statistic - critical * variance
        rejected, close = step.rejected or margin > 0, abs(margin) <= doubt
        sure = (step.rejected and not step.uncertain) or margin > doubt
        return replace(
            step,
            rejected=rejected,
            verdict="rejected" if rejected else "accepted",
            uncertain=(step.uncertain or close) and not sure,
            largest_w=math.sqrt(statistic / variance) if variance else math.inf,
            w_critical_value=math.sqrt(critical),
        )

    def result(self) -> DiaResult:
        root, state, last = self.root, self.state, self.steps[-1]
        w = w_tests(root.gqr, root.null)
        if not self.criteria.known:
            w = studentize(root.gqr, root.null, w)
        x = null_estimate(state.gqr, state.null)
        x[list(state.lost)] = np.nan
        verdict: Verdict = "adapted" if state.members and not last.rejected else last.verdict
        return DiaResult(
            verdict,
            state.excluded,
            x,
            self.ambiguous,
            bool(self.uncertain),
            root.gqr.by_row(w),
            variance_factor(root.gqr.model, last.statistic, last.dof),
            tuple(self.steps),
            self.hypotheses.group_names(state.members),
        )
