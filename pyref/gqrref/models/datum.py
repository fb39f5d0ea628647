"""Inner constraints: the datum of a free network."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.arrays import ROUNDOFF, Array, Mask, norms
from ..algebra.householder import factor_by_rows, substitute
from ..algebra.rank import dependencies

_MOST_TRIES = 64
_FIRM = 1e-4  # the share of a parameter's freedom that the rounding of a design can explain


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


def loose_parameters(E: Array, defect: int) -> Mask:
    """The parameters outside the largest part of a network that has no more than a given defect.

    E are the network's inner constraints. Its columns for such a part span only `defect`
    dimensions, so each run of neighbouring parameters is tried as their basis.
    """
    observed = np.flatnonzero(E.any(axis=0))
    columns = E[:, observed] / norms(E[:, observed], axis=0)
    firm = np.zeros(len(observed), bool)
    for first in range(0, len(observed), 1 + len(observed) // _MOST_TRIES):
        rest = np.roll(columns, -first, axis=1)
        for _ in range(defect):
            size = norms(rest, axis=0)
            pivot = int(np.argmax(size >= size.max() / 4))
            basis = rest[:, pivot] / (size[pivot] or 1.0)
            rest = rest - np.outer(basis, basis @ rest)
        firm = max(firm, np.roll(norms(rest, axis=0) <= _FIRM, first), key=np.count_nonzero)
    return np.isin(np.arange(E.shape[1]), observed[~firm])
