"""The generalized QR factorization of Chang, Paige and Tiberius (2005), sections 4 and 6.

    P' A = [U_A]        P' B Q = [R_A  R_A3]    n rows
           [ 0 ]                 [ 0   R_3 ]    l rows, the redundancy
           [ 0 ]                 [ 0    0  ]    rows that hold without noise

This is (4.11), and (6.7), before C is brought in: `alternative.Alternative` completes it for
any C, so one factorization serves every hypothesis. G = inv(R_3) P_3' names the map from data
to uncorrelated residuals; it is only ever applied, by substitution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import ROUNDOFF, Array, norms, unit_columns
from .errors import InconsistentError, RangeError, RankError
from .householder import Householder, factor_by_rows, substitute
from .model import Model
from .rank import condition, dependencies, rank_tolerance, unchecked_rows
from .scaling import parameter_scales

# A row without noise keeps its zero row of B and may be scaled at will. Scaled this far above
# the rest, it is eliminated first, and uncorrelated noise keeps R_3 = I to the last bit.
_EXACT_ROW_EXPONENT = 120
_CONSISTENCY = 128 * ROUNDOFF


@dataclass(frozen=True)
class Solution:
    """The solution of (4.19) for each column of a data matrix."""

    x: Array  # the observed parameters
    w: Array  # the uncorrelated residuals of (4.20)
    z_4: Array  # the misclosures of (6.9) that no noise can explain; zero if within `slack`
    slack: Array


class Gqr:
    """The factorization of a model, its constraints stacked below it as noise-free rows.

    Its `m` measurements are the model's rows `present`. `adapted` adds columns to A. Methods take
    and return values in the model's units.
    `dropped_noise` says that a rank decision took more for zero than rounding can explain.
    """

    def __init__(self, model: Model, adapted: Array | None = None) -> None:
        self.model = model
        self.present = np.flatnonzero(~model.absent)
        self.m = len(self.present)
        A = np.vstack([model.A[self.present], model.E])
        if adapted is not None:
            A = np.hstack([A, adapted])
        self.observed = np.asarray(A.any(axis=0))
        self.A = A[:, self.observed]
        self.rows, self.n = self.A.shape
        self.std = self.stack(model.row_std * model.noise_scale)
        self._require_full_rank()
        self._unchecked = unchecked_rows(self.A, self.std)
        scaled = self._equilibrate()
        self._set_aside_redundant_rows(scaled)

        kept = np.delete(np.arange(self.rows), list(self._redundant))
        order, self._P = factor_by_rows(scaled[kept])  # (6.2)
        self._kept = kept[order]
        self.U_A = self._P.R
        self.dof = len(self._kept) - self.n
        self._scaled_exact = scaled[self._kept[self.std[self._kept] == 0]]
        self.exact_rank = len(self._scaled_exact)
        self._R_3: Array | None = None
        self._Z = self._redundant_checks(scaled)
        self._Z_error = np.zeros(len(self._Z))
        self._consistency = np.full((len(self._Z), 1), _CONSISTENCY)
        self._faint = 0.0
        self.dropped_noise = model.cov_rounding.dropped_noise
        if model.B is not None:
            self._factor_noise(self.stack(model.B * model.noise_scale))

    def stack(self, Y: Array) -> Array:
        """Values for the model's rows, without the absent ones and with zeros for constraints."""
        return np.concatenate([Y[self.present], np.zeros((len(self.model.d), *Y.shape[1:]))])

    def data(self, y: Array) -> Array:
        """The measurements that are present, and d."""
        return np.concatenate([y[self.present], self.model.d])

    def by_row(self, values: Array, absent: float = np.nan) -> Array:
        """The reverse of `stack`: the measurements' values, in the model's rows."""
        result = np.full((self.model.m, *values.shape[1:]), absent)
        result[self.present] = values[: self.m]
        return result

    def expand(self, x: Array) -> Array:
        """Put NaN in the place of each unobserved parameter, and drop adapted ones."""
        full = np.full((len(self.observed), *x.shape[1:]), np.nan)
        full[self.observed] = x
        return full[: self.model.n]

    def _require_full_rank(self) -> None:
        if dependent := dependencies(self.A, self.std):
            names = np.flatnonzero(self.observed)
            column = min(dependent)
            partners = ", ".join(str(names[j]) for j in dependent[column])
            cause = f"{self.rows} rows for {self.n} parameters; " if self.rows < self.n else ""
            raise RankError(
                f"A is rank deficient: {cause}column {names[column]} depends on "
                f"column(s) {partners} up to rounding. Remove it or add a constraint"
            )

    def _equilibrate(self) -> Array:
        """Scale each row of [A B] by its noise, and the columns of A by powers of two."""
        noisy = self.std > 0
        self._mantissa, exponent = np.frexp(np.where(noisy, self.std, 0.5))
        column, actual = np.rint(parameter_scales(self.A, self.std, self._unchecked)).astype(int)
        # An exact row that holds a heavy row's parameter is heavy among the exact rows.
        logs = np.frexp(self.A)[1] + np.where(noisy[:, None], column, actual)
        size = np.where(self.A != 0, logs, -np.inf).max(axis=1, initial=-np.inf)
        used = np.isfinite(size)
        heaviest = int((size - exponent)[noisy & used].max()) if (noisy & used).any() else 0
        exact_exponent = _EXACT_ROW_EXPONENT + heaviest - np.where(used, size, heaviest).astype(int)
        self._row_exponent = np.where(noisy, -exponent, exact_exponent)
        self._column_exponent = column - heaviest
        shift = self._row_exponent[:, None] + self._column_exponent
        return np.asarray(np.ldexp(self.A, shift) / self._mantissa[:, None])

    def _scale_rows(self, Y: Array) -> Array:
        return np.asarray(np.ldexp(Y, self._row_exponent[:, None]) / self._mantissa[:, None])

    def _set_aside_redundant_rows(self, scaled: Array) -> None:
        """Find the noise-free rows that follow from others. Constraints have the first place."""
        exact = np.flatnonzero(self.std == 0)
        exact = np.concatenate([exact[exact >= self.m], exact[exact < self.m]])
        found = dependencies(scaled[exact].T, np.ones(self.n)) if exact.size else {}
        self._redundant = {int(exact[i]): exact[partners].tolist() for i, partners in found.items()}

    def _redundant_checks(self, scaled: Array) -> Array:
        """For each redundant row, the combination of scaled rows that cancels it."""
        Z = np.zeros((len(self._redundant), self.rows))
        for check, (row, partners) in zip(Z, self._redundant.items(), strict=True):
            check[row] = 1.0
            basis = Householder(scaled[partners].T)
            rotated = basis.apply(scaled[[row]].T, transposed=True)
            check[partners] = -substitute(basis.R, rotated[: len(partners)])[:, 0]
        return Z

    def _factor_noise(self, B: Array) -> None:
        """(6.3) and (6.4): reveal the rank l of B_3 and make it triangular."""
        B_bar = self._P.apply(self._scale_rows(B)[self._kept], transposed=True)
        B_A, B_3 = B_bar[: self.n], B_bar[self.n :]
        singular = not self.model.triangular
        sources, Q = factor_by_rows(B_3.T) if singular else (slice(None), Householder(B_3.T))
        rounding = self.model.cov_rounding
        if singular:
            # An error in A turns P_3 by the roundoff times A's condition, and B_3 moves with it.
            turn = max(condition(self.A, self.std), rounding.growth)
            self._faint = min(
                4 * rank_tolerance(self.rows, rounding.roundoff) * turn, np.sqrt(rounding.roundoff)
            )
            self.dof = int(np.cumprod(np.abs(np.diag(Q.R)) > self._faint).sum())
        l = self.dof
        self._pivots, rest = Q.order[:l], Q.order[l:]
        self._R_3 = Q.R[:l, :l]  # stored transposed
        top = Q.apply(B_A.T[sources], transposed=True).T
        self._R_A3, self._R_A = top[:, :l], top[:, l:]

        P_4 = unit_columns(len(B_3), rest)
        P_4[self._pivots] = -substitute(self._R_3, Q.R[:l, l:])
        Z = self._from_complement(P_4).T
        self._Z = np.vstack([self._Z, Z])
        self._Z_error = np.concatenate([self._Z_error, self._faint * norms(P_4, axis=0)])
        consistency = np.full((len(Z), 1), max(_CONSISTENCY, 4 * rounding.roundoff))
        self._consistency = np.vstack([self._consistency, consistency])
        if len(Z):
            dropped = norms(Q.R[l:, l:], axis=0)
            self.dropped_noise |= bool((dropped > self._noise_from_rounding(Z, B_A)).any())

    def _noise_from_rounding(self, Z: Array, B_A: Array) -> Array:
        """How much noise the rounding of A and B can give to checks that have none."""
        rounding = self.model.cov_rounding
        spread = norms(self.to_parameters(B_A), axis=1)
        terms = self._scale_rows((rounding.growth * self.std + np.abs(self.A) @ spread)[:, None])
        tolerance = rank_tolerance(self.rows, rounding.roundoff)
        return np.asarray(tolerance * (np.abs(Z) @ terms)[:, 0])

    def _from_complement(self, Y: Array) -> Array:
        """P_3 Y, in the original order of the rows."""
        result = np.zeros((self.rows, Y.shape[1]))
        result[self._kept] = self._P.apply(np.vstack([np.zeros((self.n, Y.shape[1])), Y]))
        return result

    def _substitute(self, Y: Array) -> tuple[Array, Array]:
        """(4.13) and (4.19): z = P' y, then back substitution for w and x."""
        z = self._P.apply(self._scale_rows(Y)[self._kept], transposed=True)
        z_A, w = z[: self.n], z[self.n :]
        if self._R_3 is not None:
            w = substitute(self._R_3, w[self._pivots], transposed=True)
            z_A = z_A - self._R_A3 @ w
        return self.to_parameters(z_A), w

    def to_parameters(self, z_A: Array) -> Array:
        """Solve U_A x = z_A, and undo the pivoting and scaling of the columns."""
        x = np.empty_like(z_A)
        x[self._P.order] = substitute(self.U_A, z_A)
        return np.asarray(np.ldexp(x, self._column_exponent[:, None]))

    def solve(self, Y: Array, *, noise: float = 0.0) -> Solution:
        """Solve for each column of Y. It may hold `noise` in directions too faint for the rank.

        The second pass, on the residual of the first, makes the error in w small beside each
        single term of y - A x rather than beside the largest.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            first, _ = self._substitute(Y)
            residual = Y - self.A @ first
            correction, w = self._substitute(residual)
            x = first + correction
            z_4 = self._Z @ self._scale_rows(residual)
            terms = self._scale_rows(np.abs(Y) + np.abs(self.A) @ (np.abs(first) + np.abs(x)))
            slack = self._consistency * np.abs(self._Z) @ terms + np.outer(
                self._Z_error, norms(w, 0) + noise
            )
        if not (np.isfinite(x).all() and np.isfinite(w).all() and np.isfinite(slack).all()):
            raise RangeError(
                "the solution overflows float64; check the units of y, A and the noise"
            )
        return Solution(x, w, np.where(np.abs(z_4) > slack, z_4, 0.0), slack)

    def solve_data(self, y: Array) -> Solution:
        """Solve for the measurements y, refusing constraints that contradict each other."""
        solution = self.solve(self.data(y)[:, None], noise=8.0 if self.model.sigma0 else 0.0)
        m = self.m
        for z_4, (row, partners) in zip(solution.z_4, self._redundant.items(), strict=False):
            if row >= m and z_4.any():
                others = ", ".join(str(i - m) for i in partners)
                cause = f"contradicts constraint(s) {others}" if others else "has E = 0 but d != 0"
                raise InconsistentError(f"constraint {row - m} {cause}")
        if norms(solution.w, axis=0)[0] > 1e150:
            raise RangeError("the statistic overflows float64; check the units of y and the noise")
        return solution

    def separation(self, C: Array) -> Array:
        """T for which P_3' C T has orthogonal columns: the QR of (6.2), carried on into C.

        A heavy row can dominate every column of C. R_3 would then mix its rounding error into
        the rest, where the columns differ.
        """
        rest = Householder(
            self._P.apply(self._scale_rows(C)[self._kept], transposed=True)[self.n :], pivoting=True
        )
        T = np.eye(C.shape[1])
        if rest.R.shape == T.shape and np.diag(rest.R).all():
            T[rest.order] = substitute(rest.R / np.diag(rest.R)[:, None], T)
        return T

    def multipliers(self, w: Array) -> Array:
        """G' w: the Lagrange multipliers of y = A x + B u."""
        if self._R_3 is not None:
            spread = np.zeros((len(self._kept) - self.n, w.shape[1]))
            spread[self._pivots] = substitute(self._R_3, w)
            w = spread
        return self._scale_rows(self._from_complement(w))

    def rows_in_check(self, index: int) -> list[int]:
        """The rows that take part in one noise-free condition."""
        share = np.abs(self._Z[index]) * np.ldexp(
            1.0, np.where(self.std > 0, 0, _EXACT_ROW_EXPONENT)
        )
        return [int(i) for i in np.flatnonzero(share > 1e-8 * share.max())]

    @cached_property
    def P_A(self) -> Array:
        """The first n columns of P, in the original order of the rows."""
        P_A = np.zeros((self.rows, self.n))
        P_A[self._kept] = self._P.apply(np.eye(len(self._kept), self.n))
        return P_A

    @cached_property
    def R_A(self) -> Array:
        """A matrix with U_A (x_0 - x) = R_A w_A, in the scaled and pivoted parameters."""
        if self._R_3 is not None:
            return self._R_A
        return np.diag(np.arange(self.n) >= self.exact_rank).astype(float)

    def influence(self) -> Array:
        """The n x m matrix that takes the measurements to z_A - R_A3 w."""
        transposed = self._scale_rows(self.P_A)
        if self._R_3 is not None:
            transposed -= self.multipliers(self._R_A3.T)
        return transposed[: self.m].T

    @cached_property
    def x_factor(self) -> Array:
        """F with cov(x) = F F'. What is known without noise gets no variance from rounding."""
        F = self.to_parameters(self.R_A)
        if self._faint and self.model.factor().any(axis=0).sum() < len(self._kept):
            uncorrelated = norms(self.to_parameters(np.eye(self.n)), axis=1)
            rounding = rank_tolerance(self.rows, self.model.cov_rounding.roundoff)
            F[norms(F, axis=1) <= min(4 * rounding, self._faint) * uncorrelated] = 0.0
        if self.exact_rank:
            F[unchecked_rows(self._scaled_exact.T, np.ones(self.n))] = 0.0
        return F

    @cached_property
    def sensitivities(self) -> tuple[Array, Array]:
        """For each row i, the norm of G e_i, and whether a bias there breaks a noise-free check."""
        length = np.zeros(self.rows)
        pinned = np.zeros(self.rows)
        direct = np.arange(self.rows)
        if self._R_3 is None:
            # 1 - leverage cancels for a heavy row; fewer than 2 n rows can be that heavy.
            rest = 1 - (self.P_A**2).sum(axis=1)
            length = self._scale_rows(np.sqrt(np.maximum(rest, 0.0))[:, None])[:, 0]
            direct = np.flatnonzero((rest < 0.5) | (self.std == 0))
        for block in np.array_split(direct, 1 + len(direct) * self.rows // 10_000_000):
            # Faults of the size of the row's own noise keep every intermediate in range.
            size = np.ldexp(1.0, -self._row_exponent[block])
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
