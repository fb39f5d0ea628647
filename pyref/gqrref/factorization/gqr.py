"""The generalized QR factorization of Chang, Paige and Tiberius (2005), section 4.

    P' A = [U_A]        P' B Q = [R_A  R_A3]    n rows
           [ 0 ]                 [ 0   R_3 ]    the redundancy

This is (4.11) before C is brought in: `testing.alternative` completes it for any C, so one
factorization serves every hypothesis. G = inv(R_3) P_3' names the map from data to uncorrelated
residuals; it is only ever applied, by substitution.

`stacked_model` deals with absent rows and constraints, `working_units` with the scaling, and
`checks` with the singular case of section 6.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..algebra.arrays import Array, norms, unit_columns
from ..algebra.householder import Householder, factor_by_rows, substitute
from ..algebra.rank import unchecked_rows
from ..errors import RangeError
from ..models.model import Model
from .checks import Checks
from .stacked_model import StackedModel
from .working_units import Units


@dataclass(frozen=True)
class Solution:
    """The solution of (4.19) for each column of a data matrix."""

    x: Array  # the observed parameters
    w: Array  # the uncorrelated residuals of (4.20)
    z_4: Array  # each check's miss, (6.9); zero if within `slack`
    slack: Array  # the most of a miss that rounding can explain


class Gqr(StackedModel):
    """The factorization of a model. Methods take and return values in the model's units.

    With independent noise the scaled B is the identity, so Q = P and R = I, and neither is stored.
    """

    def __init__(self, model: Model, adapted: Array | None = None) -> None:
        super().__init__(model, adapted)
        self._unchecked = unchecked_rows(self.A, self.std)
        self._units = Units(self.A, self.std, self._unchecked)
        self.checks = Checks(self, self._units)
        self._R_3: Array | None = None
        self._factor_design()
        if model.B is not None:
            self._factor_noise(self.stack(model.B * model.noise_scale))

    def _factor_design(self) -> None:
        """The QR factorization of A, which gives P."""
        kept = np.delete(np.arange(self.rows), list(self.checks.redundant))
        order, self._P = factor_by_rows(self._units.A[kept])
        self._kept = kept[order]
        self.U_A = self._P.R
        self.redundancy = self.dof = len(kept) - self.n
        self.exact_rows = self._units.A[self._kept[self.std[self._kept] == 0]]

    def _factor_noise(self, B: Array) -> None:
        """(4.24), and the RQ factorization of P_3' B, as a QR of its transpose. That gives Q."""
        B_A, B_3 = self.split(B)
        if self.model.triangular:
            sources, Q = np.arange(B.shape[1]), Householder(B_3.T)
        else:
            sources, Q = factor_by_rows(B_3.T)
            self.dof = self.checks.rank_of_noise(Q.R)
        l = self.dof
        self._pivots, self._R_3 = Q.order[:l], Q.R[:l, :l]  # R_3 is stored transposed
        top = Q.apply(B_A.T[sources], transposed=True).T
        self._R_A3, self._R_A = top[:, :l], top[:, l:]

        if l < self.redundancy:  # (6.5) to (6.7)
            P_4 = unit_columns(self.redundancy, Q.order[l:])
            P_4[self._pivots] = -substitute(self._R_3, Q.R[:l, l:])
            lengths, dropped = norms(P_4, axis=0), norms(Q.R[l:, l:], axis=0)
            spread = norms(self.to_parameters(B_A), axis=1)
            self.checks.add_silent(self._P_3_times(P_4).T, lengths, dropped, spread)

    def split(self, Y: Array) -> tuple[Array, Array]:
        """(4.13): z_A and z_3 of z = P' y."""
        z = self._P.apply(self._units.scale_rows(Y)[self._kept], transposed=True)
        return z[: self.n], z[self.n :]

    def _substitute(self, Y: Array) -> tuple[Array, Array]:
        """(4.19): back substitution for w, and then for x."""
        z_A, z_3 = self.split(Y)
        if self._R_3 is None:
            return self.to_parameters(z_A), z_3
        w = substitute(self._R_3, z_3[self._pivots], transposed=True)
        return self.to_parameters(z_A - self._R_A3 @ w), w

    def to_parameters(self, z_A: Array) -> Array:
        """Solve U_A x = z_A, and undo the pivoting and scaling of the columns."""
        x = np.empty_like(z_A)
        x[self._P.order] = substitute(self.U_A, z_A)
        return self._units.unscale_parameters(x)

    def substitution_terms(self, sizes: Array) -> Array:
        """|inv(U_A)| |U_A| sizes: the terms that `to_parameters` forms each entry of an x from."""
        inverse = self.to_parameters(np.eye(self.n))
        units = self._units.unscale_parameters(np.ones((self.n, 1)))[:, 0]
        return np.asarray(np.abs(inverse) @ (np.abs(self.U_A) @ (sizes / units)[self._P.order]))

    def solve(self, Y: Array, *, noise: float = 0.0) -> Solution:
        """Solve for each column of Y. `noise` allows for noise that the rank decision dropped.

        One step of iterative refinement makes the error in w small beside each single term of
        y - A x rather than beside the largest.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            first, _ = self._substitute(Y)
            residual = Y - self.A @ first
            correction, w = self._substitute(residual)
            x = first + correction
            terms = np.abs(Y) + np.abs(self.A) @ (np.abs(first) + np.abs(x))
            z_4, slack = self.checks.misclosures(residual, terms, norms(w, 0) + noise)
        if not (np.isfinite(x).all() and np.isfinite(w).all() and np.isfinite(slack).all()):
            raise RangeError(
                "the solution overflows float64; check the units of y, A and the noise"
            )
        return Solution(x, w, z_4, slack)

    def solve_data(self, y: Array) -> Solution:
        """Solve for the measurements y, refusing constraints that contradict each other."""
        solution = self.solve(self.data(y)[:, None], noise=8.0 if self.model.sigma0 else 0.0)
        self.checks.require_consistent_constraints(solution.z_4)
        if norms(solution.w, axis=0)[0] > 1e150:
            raise RangeError("the statistic overflows float64; check the units of y and the noise")
        return solution

    def multipliers(self, w: Array) -> Array:
        """G' w: the Lagrange multipliers of y = A x + B u."""
        if self._R_3 is not None:
            spread = np.zeros((self.redundancy, w.shape[1]))
            spread[self._pivots] = substitute(self._R_3, w)
            w = spread
        return self._units.scale_rows(self._P_3_times(w))

    def _P_3_times(self, Y: Array) -> Array:
        """P_3 Y, in the original order of the rows."""
        result = np.zeros((self.rows, Y.shape[1]))
        result[self._kept] = self._P.apply(np.vstack([np.zeros((self.n, Y.shape[1])), Y]))
        return result

    @cached_property
    def _P_A(self) -> Array:
        """The first n columns of P, in the original order of the rows."""
        P_A = np.zeros((self.rows, self.n))
        P_A[self._kept] = self._P.apply(np.eye(len(self._kept), self.n))
        return P_A

    @cached_property
    def R_A(self) -> Array:
        """A matrix with U_A (x_0 - x) = R_A w_A, in the scaled and pivoted parameters."""
        if self._R_3 is not None:
            return self._R_A
        return np.diag(np.arange(self.n) >= len(self.exact_rows)).astype(float)

    def influence(self, constraints: bool = False) -> Array:
        """The matrix that takes the measurements, and perhaps the constraints, to z_A - R_A3 w."""
        transposed = self._units.scale_rows(self._P_A)
        if self._R_3 is not None:
            transposed -= self.multipliers(self._R_A3.T)
        return transposed[: self.rows if constraints else self.m].T

    @cached_property
    def sensitivities(self) -> tuple[Array, Array]:
        """For each row i, the norm of G e_i, and whether a fault there is pinned."""
        length = np.zeros(self.rows)
        pinned = np.zeros(self.rows)
        direct = np.arange(self.rows)
        if self._R_3 is None:
            # 1 - leverage cancels for a heavy row; fewer than 2 n rows can be that heavy.
            rest = 1 - (self._P_A**2).sum(axis=1)
            length = self._units.scale_rows(np.sqrt(np.maximum(rest, 0.0))[:, None])[:, 0]
            direct = np.flatnonzero((rest < 0.5) | (self.std == 0))
        for block in np.array_split(direct, 1 + len(direct) * self.rows // 10_000_000):
            # Faults of the size of the row's own noise keep every intermediate in range.
            size = self._units.row_sizes[block]
            solution = self.solve(unit_columns(self.rows, block) * size)
            length[block] = norms(solution.w, axis=0) / size
            pinned[block] = solution.z_4.any(axis=0)
        return length, pinned

    @cached_property
    def w_norms(self) -> Array:
        """The norm of G e_i, or NaN for a row that has no w-test."""
        length, pinned = self.sensitivities
        length = np.where((length > 0) & (pinned == 0), length, np.nan)
        length[self._unchecked] = np.nan
        return length

    def directions(self, rows: NDArray[np.intp]) -> Array:
        """G e_i over its norm, as a column for each of these rows."""
        if not rows.size:
            return np.zeros((self.dof, 0))
        g = self.solve(unit_columns(self.rows, rows) * self._units.row_sizes[rows]).w
        return g / norms(g, axis=0)

    @cached_property
    def slight_responses(self) -> tuple[NDArray[np.intp], Array]:
        """The rows with little redundancy, and their directions."""
        rows = np.flatnonzero(self.w_norms * self.std < 0.5)
        return rows, self.directions(rows)
