"""Completes the factorization for an alternative y = A x + C bias + B u."""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, norms
from ..algebra.householder import Householder, substitute
from ..algebra.rank import dependencies
from ..errors import RangeError, RankError
from ..factorization.checks import CONSISTENCY, settle
from ..factorization.gqr import Gqr, Solution


@dataclass(frozen=True)
class Fit:
    """The solution under an alternative, (4.15), and what it takes from the null model."""

    x: Array
    bias: Array
    w_C: Array  # the statistic is its sum of squares, (4.22)
    w_3: Array  # the uncorrelated residuals of (4.16)
    z_4: Array  # misses that the alternative does not explain either


class Alternative:
    """G C = Q [U_C; 0], which makes R_C = I and R_C3 = 0 in (4.11).

    With singular noise, q - p combinations of the bias are pinned: the checks give them exactly.
    Only p are tested, as in (6.13). Columns of C that add nothing to [A C] are left out and
    listed in `dependent`, each with the columns of [A C] that it depends on. `null` is the
    solution of the data that will be fitted, if there are any.
    """

    def __init__(self, gqr: Gqr, C: Array, null: Solution | None = None) -> None:
        self.gqr = gqr
        found = dependencies(np.hstack([gqr.A, C]), gqr.std)
        self.dependent = {j - gqr.n: partners for j, partners in found.items() if j >= gqr.n}
        self.C = np.delete(C, list(self.dependent), axis=1)
        self.solution = gqr.solve(self.C)
        self.free = self._eliminate_checks(null)
        self.p = self.free.shape[1]
        self._tested = self.solution
        if self.p > 1:
            self.free = self.free @ _separation(gqr, self.C @ self.free)
        if self.p > 1 or self._pinned:
            self._tested = gqr.solve(self.C @ self.free)
        self._Q = Householder(self._tested.w)
        self.U_C = self._Q.R
        if len(self.U_C) < self.p or not np.diag(self.U_C).all():
            raise RankError("the columns of C cannot be told apart under this noise")

    def require_full_rank(self) -> "Alternative":
        """Refuse a C whose bias cannot be estimated."""
        for column, partners in self.dependent.items():
            if not partners:
                raise RankError(
                    f"column {column} of C is zero in every row that is present, "
                    "so it cannot be tested"
                )
            others = any(j >= self.gqr.n for j in partners)
            raise RankError(
                f"column {column} of C lies in the range of A"
                f"{' and the earlier columns of C' if others else ''}, so it cannot be tested"
            )
        return self

    def _eliminate_checks(self, null: Solution | None) -> Array:
        """Split the bias into pinned combinations and free ones, and return the free ones."""
        z_4, slack = self.solution.z_4.copy(), self.solution.slack.copy()
        mix = np.eye(self.C.shape[1])
        self._pinned: list[tuple[int, Array, Array, Array]] = []
        free = []
        for j in range(len(mix)):
            z_4[:, j], slack[:, j], pinned = self._pin(z_4[:, j], slack[:, j])
            mix[:, j] -= pinned
            if z_4[:, j].any():
                data_slack = np.zeros(len(z_4))
                if null is not None:
                    _, data_slack, _ = self._pin(null.z_4[:, 0], null.slack[:, 0])
                row = _choose_pin(z_4[:, j], slack[:, j], data_slack)
                self._pinned.append((row, z_4[:, j], slack[:, j], mix[:, j]))
            else:
                free.append(j)
        return mix[:, free]

    def _pin(self, z_4: Array, slack: Array) -> tuple[Array, Array, Array]:
        """Remove from the misses what the pinned combinations explain."""
        bias = np.zeros(self.C.shape[1])
        for row, column, column_slack, mix in self._pinned:
            factor = z_4[row] / column[row]
            if z_4[row] and abs(factor) < np.finfo(float).tiny:
                raise RangeError("a bias underflows float64; check the units of y and C")
            slack = slack + abs(factor) * column_slack
            slack = slack + np.abs(column / column[row]) * slack[row]
            z_4, slack = settle(z_4 - factor * column, slack)
            bias = bias + factor * mix
        return z_4, slack, bias

    def fit(self, null: Solution) -> Fit:
        """Go from the solution under the null hypothesis to that under the alternative."""
        z_4, _, bias = self._pin(null.z_4[:, 0], null.slack[:, 0])
        w = self._Q.apply(null.w - self.solution.w @ bias[:, None], transposed=True)
        w_C, w_3 = w[: self.p], w[self.p :]
        tested = substitute(self.U_C, w_C)[:, 0]
        x = null.x[:, 0] - self.solution.x @ bias - self._tested.x @ tested
        return Fit(x, bias + self.free @ tested, w_C[:, 0], w_3[:, 0], z_4)

    def refit(self, y: Array, first: Fit) -> Fit:
        """Fit again without the bias, whose size then no longer limits the accuracy."""
        data = self.gqr.data(y) - self.C @ first.bias
        second = self.fit(self.gqr.solve(data[:, None]))
        return Fit(second.x, first.bias + second.bias, first.w_C, second.w_3, first.z_4)

    def split(self, fit: Fit) -> Array:
        """w_C and w_3 as two columns, rotated back to where `Gqr.multipliers` takes them."""
        parts = np.zeros((self.gqr.dof, 2))
        parts[: self.p, 0] = fit.w_C
        parts[self.p :, 1] = fit.w_3
        return self._Q.apply(parts)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the tested part of G C."""
        return self._Q.apply(np.eye(self.gqr.dof, self.p))

    @property
    def bias_factor(self) -> Array:
        """F with cov(bias) = F F'."""
        return np.asarray(self.free @ substitute(self.U_C, np.eye(self.p)))

    @property
    def x_factor(self) -> Array:
        """F with cov(x_alt) = cov(x) + F F'."""
        return np.asarray(self._tested.x @ substitute(self.U_C, np.eye(self.p)))

    @property
    def column_norms(self) -> Array:
        """The norms of the columns of G C."""
        return norms(self.solution.w, axis=0)


def _separation(gqr: Gqr, C: Array) -> Array:
    """T for which P_3' C T has orthogonal columns: the QR of (6.2), carried on into C.

    A heavy row can dominate every column of C. R_3 would then mix its rounding error into the
    rest, where the columns differ.
    """
    rest = Householder(gqr.split(C)[1], pivoting=True)
    T = np.eye(C.shape[1])
    if rest.R.shape == T.shape and np.diag(rest.R).all():
        T[rest.order] = substitute(rest.R / np.diag(rest.R)[:, None], T)
    return T


def _choose_pin(z_4: Array, slack: Array, data_slack: Array) -> int:
    """The check to pin a fault to: the one with the least slack beside the fault's miss.

    The bias is the data's miss over the fault's, so the slacks of both count.
    """
    rows = np.flatnonzero(z_4)
    with np.errstate(all="ignore"):
        own, step = slack[rows] / np.abs(z_4[rows]), data_slack[rows] / np.abs(z_4[rows])
        coarser = np.where(step > step.min(), step / step.min(), 1.0)
        return int(rows[np.argmin(own + CONSISTENCY * coarser)])
