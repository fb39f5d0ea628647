"""A time step in the form that a spec takes it."""

import numpy as np

import gqrref
from gqrref.algebra.arrays import ROUNDOFF, Array, norms
from gqrref.filtering.echelon import lower_echelon, upper_echelon
from gqrref.testing.covariances import upper_factor

from ..patterns import Pattern, contradiction, marks
from ..spec import Spec

_RESIDUE = 1000 * ROUNDOFF  # the share of a row that a factorization may leave in place of a zero


def check_transition(spec: Spec, F: Array, G: Array) -> Array:
    """Refuse what contradicts a pattern. Returns a G with no more columns than the kernel takes."""
    for name, matrix, key in (("F", F, "transition_pattern"), ("G", G, "noise_pattern")):
        if (pattern := getattr(spec, key)) and (wrong := contradiction(matrix, pattern)):
            raise gqrref.LimitError(f"{name}{wrong}: change {key} in the spec")
    if spec.noise_pattern:
        return G[:, : len(spec.noise_pattern[0])]
    return G if G.shape[1] <= spec.n else upper_factor(G)


def fitted_noise(G: Array, pattern: Pattern) -> Array:
    """A factor of G G' whose columns each have a place in the pattern."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    fixed = marks(pattern)[: len(G), :, None]
    for factor in (lower_echelon(G), upper_echelon(G), G):
        columns = factor * (np.abs(factor) > _RESIDUE * norms(G, axis=1)[:, None])
        columns = columns[:, columns.any(axis=0)]
        off = np.abs(columns[:, None] - (fixed == "1")) > _RESIDUE * (fixed == "1")
        misfits = (off & (fixed != "x")).any(axis=0)
        places, chosen = linear_sum_assignment(misfits)
        if len(chosen) == columns.shape[1] and not misfits[places, chosen].any():
            fitted = np.zeros(fixed.shape[:2])
            fitted[:, places] = columns[:, chosen]
            return np.where((fixed[..., 0] == "1") & (fitted != 0), 1.0, fitted)
    raise gqrref.LimitError("no triangular factor of Q fits noise_pattern: give G, or widen that")
