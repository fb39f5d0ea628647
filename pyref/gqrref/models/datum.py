"""Inner constraints: the datum of a free network."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.arrays import ROUNDOFF, Array, Mask, norms
from ..algebra.householder import factor_by_rows, substitute
from ..algebra.rank import dependencies


def inner_constraints(X: Array, std: Array, tolerance: float) -> Array:
    """Orthonormal rows that span the null space of X.

    Parts of a network that nothing joins get rows of their own. A column of zeros gets none.
    """
    observed = np.asarray(X.any(axis=0))
    X = X[:, observed]
    found = dependencies(X, std, tolerance) if X.size else {}
    if not found:
        return np.zeros((0, len(observed)))
    dependent = list(found)
    independent = np.delete(np.arange(X.shape[1]), dependent)
    rows, factored = factor_by_rows(X[:, independent])
    rotated = factored.apply(X[rows][:, dependent], transposed=True)
    changes = np.zeros((X.shape[1], len(found)))
    changes[independent[factored.order]] = -substitute(factored.R, rotated[: len(independent)])
    for change, (column, partners) in zip(changes.T, found.items(), strict=True):
        terms = np.abs(change) * norms(X, axis=0)
        rounding = terms <= np.sqrt(ROUNDOFF) * terms.max()
        rounding[partners] = False
        change[rounding] = 0.0
        change[column] = 1.0

    count, part_of = connected_components((changes != 0).T @ (changes != 0))
    for part in (part_of == k for k in range(count)):
        members = np.flatnonzero(changes[:, part].any(axis=1))
        order, basis = factor_by_rows(changes[np.ix_(members, part)])
        changes[np.ix_(members[order], part)] = basis.apply(np.eye(len(members), part.sum()))
    E = np.zeros((len(found), len(observed)))
    E[:, observed] = changes.T
    return E


def loose_parameters(before: Array, after: Array, tolerance: float) -> Mask:
    """The parameters that a network no longer connects, by its old and new inner constraints.

    A new null vector is largest in those, and moves the rest only to keep the old constraints.
    So they are taken in that order, until the rest has no larger a rank defect than before.
    """
    loose = ~np.asarray(after.any(axis=0))
    kept = (before * ~loose).T
    new = after.T - kept @ np.linalg.lstsq(kept, after.T, rcond=None)[0]
    least = max(tolerance, np.sqrt(ROUNDOFF))
    for parameter in np.argsort(-norms(new, axis=1), kind="stable"):
        if (np.linalg.svd(after * ~loose, compute_uv=False) > least).sum() <= len(before):
            break
        loose[parameter] = True
    return loose
