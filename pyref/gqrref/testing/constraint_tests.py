"""Tests of constraints (Lehmann and Neitzel, 2013): a bias in a noise-free row."""

import math
import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import unit_columns
from ..distributions import sidak_critical_value
from ..errors import ModelError
from ..factorization.gqr import Gqr
from ..models.model import Model
from ..results import ConstraintResult
from .alternative import Alternative
from .likelihood_ratio import fit_alternative, studentize, w_tests


def constraint_tests(
    model: Model, y: ArrayLike, subset: Sequence[int] | None = None, *, alpha: float = 0.001
) -> ConstraintResult:
    """Test the constraints in `subset`, by default all, while the others hold.

    A constraint that only fixes the datum, or that another one repeats, has no test of its own.
    """
    model = model.for_data(y)
    y = model.measurements(y)
    chosen = np.array(chosen_constraints(model, subset))
    gqr = Gqr(model)
    null = gqr.solve_data(y)
    m = gqr.m
    alternative = Alternative(gqr, unit_columns(gqr.rows, m + chosen), null)
    _, test = fit_alternative(alternative, y, null, alpha)

    w = w_tests(gqr, null)
    normalized = -w[m:]
    w[:m] = np.nan
    studentized = -studentize(gqr, null, w)[m:]
    multipliers = normalized * gqr.w_norms[m:] * model.noise_scale**2
    multipliers[np.isnan(gqr.w_norms[m:]) & (gqr.sensitivities[1][m:] == 0)] = 0.0

    unknown = model.sigma0 is None
    size = np.abs(studentized if unknown else normalized)[chosen]
    extreme, threshold = None, math.nan
    if count := int((~np.isnan(size)).sum()):
        extreme = int(chosen[np.nanargmax(size)])
        threshold = sidak_critical_value(alpha, count, gqr.dof - 1 if unknown else None)
    return ConstraintResult(
        **test,
        multipliers=multipliers,
        normalized=normalized,
        studentized=studentized,
        extreme=extreme,
        extreme_critical_value=threshold,
    )


def chosen_constraints(model: Model, subset: Sequence[int] | None) -> list[int]:
    """Check a choice of constraints."""
    count = len(model.d)
    if count == 0:
        raise ModelError("the model has no constraints to test")
    if subset is None:
        return list(range(count))
    problem = ModelError(f"subset must hold distinct constraint indices from 0 to {count - 1}")
    try:
        chosen = sorted(operator.index(i) for i in subset)
    except TypeError:
        raise problem from None
    if not chosen or len(set(chosen)) < len(chosen) or chosen[0] < 0 or chosen[-1] >= count:
        raise problem
    return chosen
