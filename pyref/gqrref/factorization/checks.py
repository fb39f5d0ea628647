"""Section 6: the checks, which are the relations that the data must meet without noise.

A check is a combination of the scaled rows that cancels both A and B: a column of P_4 in (6.7).
There is one for each exact row that follows from others, and one for each row of B_3 beyond its
rank. With nonsingular noise and independent constraints there is none.
"""

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array
from ..algebra.householder import Householder, substitute
from ..algebra.rank import condition, dependencies, rank_tolerance
from ..errors import InconsistentError, numbered
from .stacked_model import StackedModel
from .working_units import EXACT_ROW_EXPONENT, Units

CONSISTENCY = 128 * ROUNDOFF


def settle(z_4: Array, slack: Array) -> tuple[Array, Array]:
    """A miss within its slack becomes zero. That may be an error, so the slack grows."""
    met = np.abs(z_4) <= slack
    return np.where(met, 0.0, z_4), slack + np.where(met, np.abs(z_4), 0.0)


class Checks:
    """The checks of one model. It starts with those of the exact rows.

    Attributes:
        redundant: Each exact row that follows from others, and those others.
        faint: Noise up to this size was taken for zero; 0 if no such decision was made.
        dropped_noise: A decision took more for zero than rounding can explain.
    """

    def __init__(self, stacked: StackedModel, units: Units) -> None:
        self._stacked, self._units = stacked, units
        self._rounding = stacked.model.cov_rounding
        self.faint = 0.0
        self.dropped_noise = self._rounding.dropped_noise
        self.redundant = self._find_redundant_rows()
        self._Z = self._cancel_redundant_rows()
        self._Z_error = np.zeros(len(self._Z))
        self._consistency = np.full((len(self._Z), 1), CONSISTENCY)

    def rank_of_noise(self, R: Array) -> int:
        """The l of (6.4), from the pivoted triangular factor of B_3."""
        stacked, roundoff = self._stacked, self._rounding.roundoff
        # Rounding A rotates P_3 by the roundoff times A's condition number, and B_3 with it.
        turn = max(condition(stacked.A, stacked.std), self._rounding.growth)
        self.faint = min(4 * rank_tolerance(stacked.rows, roundoff) * turn, np.sqrt(roundoff))
        return int(np.cumprod(np.abs(np.diag(R)) > self.faint).sum())

    def add_silent(self, Z: Array, lengths: Array, dropped: Array, spread: Array) -> None:
        """Add the checks that singular noise gives. Each row of Z combines the model's rows.

        Args:
            lengths: Their lengths.
            dropped: The noise of each that was taken for zero.
            spread: The standard deviations of the parameters.
        """
        stacked, rounding = self._stacked, self._rounding
        self._Z = np.vstack([self._Z, Z])
        self._Z_error = np.concatenate([self._Z_error, self.faint * lengths])
        consistency = np.full((len(Z), 1), max(CONSISTENCY, 4 * rounding.roundoff))
        self._consistency = np.vstack([self._consistency, consistency])
        terms = rounding.growth * stacked.std + np.abs(stacked.A) @ spread
        reach = (np.abs(Z) @ self._units.scale_rows(terms[:, None]))[:, 0]
        from_rounding = rank_tolerance(stacked.rows, rounding.roundoff) * reach
        self.dropped_noise |= bool((dropped > from_rounding).any())

    def misclosures(self, residual: Array, terms: Array, noise: Array) -> tuple[Array, Array]:
        """Each check's miss, which is z_4 of (6.9), and its slack.

        `terms` are those of the residual, and `noise` is its whitened length.
        """
        scale_rows = self._units.scale_rows
        z_4 = self._Z @ scale_rows(residual)
        slack = self._consistency * np.abs(self._Z) @ scale_rows(terms)
        slack += np.outer(self._Z_error, noise)
        return settle(z_4, slack)

    def require_consistent_constraints(self, z_4: Array) -> None:
        """Refuse constraints that contradict each other."""
        m = self._stacked.m
        for miss, (row, partners) in zip(z_4, self.redundant.items(), strict=False):
            if row >= m and miss.any():
                others = numbered("constraint", (i - m for i in partners))
                cause = f"contradicts {others}" if partners else "has E = 0 but d != 0"
                raise InconsistentError(f"constraint {row - m} {cause}")

    def rows_in(self, check: int) -> list[int]:
        """The rows that take part in one check."""
        exponents = np.where(self._stacked.std > 0, 0, EXACT_ROW_EXPONENT)
        share = np.abs(self._Z[check]) * np.ldexp(1.0, exponents)
        return [int(i) for i in np.flatnonzero(share > 1e-8 * share.max())]

    def _find_redundant_rows(self) -> dict[int, list[int]]:
        """Constraints come first, so a measurement that repeats them is the redundant row."""
        m, n = self._stacked.m, self._stacked.n
        exact = np.flatnonzero(self._stacked.std == 0)
        exact = np.concatenate([exact[exact >= m], exact[exact < m]])
        found = dependencies(self._units.A[exact].T, np.ones(n)) if exact.size else {}
        return {int(exact[i]): exact[partners].tolist() for i, partners in found.items()}

    def _cancel_redundant_rows(self) -> Array:
        scaled = self._units.A
        Z = np.zeros((len(self.redundant), len(scaled)))
        for check, (row, partners) in zip(Z, self.redundant.items(), strict=True):
            check[row] = 1.0
            basis = Householder(scaled[partners].T)
            rotated = basis.apply(scaled[[row]].T, transposed=True)
            check[partners] = -substitute(basis.R, rotated[: len(partners)])[:, 0]
        return Z
