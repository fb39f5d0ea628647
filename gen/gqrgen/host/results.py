"""Reads the result structures that several C functions share."""

from collections.abc import Hashable
from typing import Any

import numpy as np

import gqrref
from gqrref.testing.verdicts import p_value_of_test

from ..codes import VERDICT_NAMES
from .marshal import Marshal


def read_test(test: Any) -> tuple[float, int, float, float, bool, float, bool, Any]:
    """The fields of a `gqrref.TestResult`."""
    statistic, dof, threshold = test.statistic, test.dof, test.critical_value
    verdict, denominator = VERDICT_NAMES[test.verdict], getattr(test, "denominator_dof", -1)
    rejected = verdict == "rejected"
    p = p_value_of_test(
        statistic, dof, None if denominator < 0 else denominator, threshold, rejected
    )
    return statistic, dof, threshold, p, rejected, test.error_bound, test.uncertain, verdict


def read_snoop(marshal: Marshal, result: Any, model: gqrref.Model) -> gqrref.SnoopResult:
    """What `snoop` wrote."""
    return gqrref.SnoopResult(
        *read_test(result.test),
        marshal.read(result.x, model.n),
        marshal.read(result.residuals, model.m),
        marshal.read(result.w, model.m),
        result.variance_factor * model.noise_scale**2,
    )


def read_decision(
    marshal: Marshal, result: Any, model: gqrref.Model, groups: tuple[Hashable, ...] = ()
) -> gqrref.DiaResult:
    """What `dia` wrote."""
    steps = tuple(
        gqrref.DiaStep(
            *read_test(step.test),
            None if step.identified < 0 else step.identified,
            step.largest_w,
            step.w_critical_value,
        )
        for step in result.steps[0 : result.step_count]
    )
    return gqrref.DiaResult(
        VERDICT_NAMES[result.verdict],
        tuple(result.excluded[0 : result.excluded_count]),
        marshal.read(result.x, model.n),
        result.ambiguous,
        result.uncertain,
        marshal.read(result.w, model.m),
        result.variance_factor * model.noise_scale**2,
        steps,
        groups,
    )


def read_covariance(
    marshal: Marshal, result: Any, model: gqrref.Model, bias_columns: int = 0
) -> gqrref.Covariance:
    """That of x, and of a bias with so many columns, if any."""
    n, q, sigma0 = model.n, bias_columns, model.noise_scale
    bias, bound = None, (result.error_bound, result.uncertain)
    if q:
        bias = gqrref.Covariance(
            np.eye(q), marshal.read_matrix(result.bias_R, q, q) / sigma0, sigma0, None, *bound
        )
    U, R = marshal.read_matrix(result.U, n, n), marshal.read_matrix(result.R, n, n)
    return gqrref.Covariance(U, R / sigma0, sigma0, bias, *bound)
