"""The linear model y = A x + B u of equation (4.5), with constraints E x = d."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import (
    MAX_ENTRIES,
    Array,
    Mask,
    as_columns,
    as_vector,
    finite,
    masked_rows,
    norms,
    numbers,
    real_array,
    row_mask,
    vector,
)
from ..algebra.rank import dependencies
from ..errors import LimitError, ModelError, NoiseError, RankError
from ..labels import Labels
from .conditions import design_of, particular_solution
from .datum import inner_constraints
from .noise import MAX_CORRELATED, GivenNoise


class Model:
    """A design matrix, its noise and its constraints. The arrays are copied and read-only.

    Args:
        A: The m x n design matrix.
        std: Standard deviations, m of them or one for all. Zero marks an exact observation.
        cov: An m x m covariance matrix V, which may be singular. Its dtype says how many of its
            digits count, so pass a float32 matrix as float32.
        cov_factor: Any m x k matrix B with V = B B'. Give at most one of the three; none is V = I.
        constraints: A pair (E, d) for E x = d.
        sigma0: The noise has covariance sigma0^2 V. None when sigma0 is unknown.
        absent: The rows to leave out, as a boolean mask or as row numbers. Their values are never
            read, here or in any y or C. A row with a masked entry is absent too.

    Attributes:
        absent: The mask. Those rows hold zeros in `A`, `std` and `B`.
        std: The standard deviations when the noise is uncorrelated, however given; else None.
        B: The factor when the noise is correlated; else None.
        from_covariance: Whether B was factored from `cov`.
        cov_rounding: What B then inherits from the rounding of `cov`.
        offset: A known part of y, which only `from_conditions` sets.
        terms: If y and the rows of B are computed sums, as innovations are, the terms of each.
        undetermined: For each constraint that `free` added, the parameters that it ties down.
    """

    def __init__(
        self,
        A: ArrayLike,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        cov_factor: ArrayLike | None = None,
        constraints: tuple[ArrayLike, ArrayLike] | None = None,
        sigma0: float | None = 1.0,
        absent: ArrayLike | None = None,
    ) -> None:
        design = numbers("A", A)
        if design.ndim != 2 or len(design) == 0:
            raise ModelError(
                f"A has shape {design.shape}; expected a matrix, one row a measurement"
            )
        if design.size > MAX_ENTRIES:
            raise LimitError(f"A has {design.size:,} entries; the limit is {MAX_ENTRIES:,}")
        self.m, self.n = design.shape
        noise = GivenNoise(self.m, std, cov, cov_factor)
        self.row_labels = noise.check_labels(Labels("row").checked("A", A, 0))
        self.parameter_labels = Labels("parameter").checked("A", A, 1)
        self.absent = masked_rows(design) | noise.masked_rows()
        if absent is not None:
            self.absent |= self.rows("absent", absent)
        self.A = finite("A", design, self.absent)
        self.std, self.B, self.cov_rounding = noise.factored(self.absent)
        self.from_covariance = cov is not None and self.B is not None
        self.E, self.d = _constraints(self.n, constraints, self.parameter_labels)
        self.sigma0 = _sigma0(sigma0)
        self.offset: Array | None = None
        self.terms: tuple[Array, Array] | None = None
        self.undetermined: tuple[tuple[int, ...], ...] = ()
        self._tolerance: float | None = None  # of `free`
        self._conditions: Array | None = None
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.A, self.std, self.B, self.E, self.d, self.absent, self.offset):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A deep copy or a pickle has new arrays, which start out writable."""
        vars(self).update(state)
        self._freeze()

    @classmethod
    def from_conditions(
        cls,
        F: ArrayLike,
        f: ArrayLike | None = None,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        cov_factor: ArrayLike | None = None,
        sigma0: float | None = 1.0,
    ) -> "Model":
        """The model F' E{y} = f, with one column of F a condition and f zero by default.

        Tests, residuals and reliability are those of the conditions. The parameters are
        coordinates in a basis of the null space of F' and mean nothing of their own.
        """
        F = real_array("F", F)
        F = as_columns("F", F, len(F) if F.ndim else 1)
        m, count = F.shape
        if m > MAX_CORRELATED:
            raise LimitError(f"F has {m:,} rows; the limit for conditions is {MAX_CORRELATED:,}")
        if dependent := dependencies(F):
            raise RankError(f"condition {min(dependent)} (a column of F) follows from the others")
        A = design_of(F, np.zeros(m, bool))
        model = cls(A, std=std, cov=cov, cov_factor=cov_factor, sigma0=sigma0)
        model._conditions = F
        if f is not None:
            model.offset = particular_solution(F, vector("f", f, count))
            model._freeze()
        return model.without([]) if model.has_absent_rows else model

    def without(self, rows: ArrayLike) -> Self:
        """The same model with further rows absent, such as those that `dia` excluded."""
        absent = self.absent | self.rows("rows", rows)
        A = self.A if self._conditions is None else design_of(self._conditions, absent)
        arrays = {"A": A, "std": self.std, "B": self.B}
        blanked = {key: finite(key, a.copy(), absent) for key, a in arrays.items() if a is not None}
        model = self._changed(absent=absent, **blanked)
        return model if self._tolerance is None else model.free(self._tolerance)

    def free(self, tolerance: float = 1e-6) -> Self:
        """The same model with inner constraints for whatever it leaves undetermined.

        They follow its own constraints, and `undetermined` names their parameters. Of all x that
        fit equally well they choose the shortest, and they change no test and no residual.
        They are chosen anew when further rows become absent.

        Args:
            tolerance: How near to dependent the columns of A count as dependent, whatever their
                units. A design that was linearized, or written to a file, is never exactly so.
                Lower it for a design that is sound but worse conditioned than that.
        """
        if not 0 <= tolerance < 1:
            raise ValueError(f"tolerance is {tolerance}; it must be at least 0, and under 1")
        own = len(self.d) - len(self.undetermined)
        std = np.concatenate([self.row_std[~self.absent], np.zeros(own)])
        E = inner_constraints(np.vstack([self.A[~self.absent], self.E[:own]]), std, tolerance)
        return self._changed(
            E=np.vstack([self.E[:own], E]),
            d=np.concatenate([self.d[:own], np.zeros(len(E))]),
            undetermined=tuple(tuple(np.flatnonzero(row).tolist()) for row in E),
            _tolerance=tolerance,
        )

    def scaled(self, factor: float) -> Self:
        """The same model with every standard deviation multiplied by a factor."""
        if not 0 < factor < math.inf:
            raise NoiseError(f"the factor is {factor:g}; it must be positive")
        arrays = {"std": self.std, "B": self.B}
        with np.errstate(over="ignore"):
            noise = {key: finite(key, a * factor) for key, a in arrays.items() if a is not None}
        return self._changed(**noise)

    def _changed(self, **attributes: Any) -> Self:
        model = copy.copy(self)
        for derived in ("row_std", "triangular", "has_absent_rows"):
            vars(model).pop(derived, None)
        vars(model).update(attributes)
        model._freeze()
        return model

    @property
    def noise_scale(self) -> float:
        """sigma0, with 1 standing in for an unknown one."""
        return self.sigma0 or 1.0

    @cached_property
    def row_std(self) -> Array:
        """The square root of each diagonal entry of V."""
        return norms(self.factor(), axis=1) if self.std is None else self.std

    @cached_property
    def has_absent_rows(self) -> bool:
        return bool(self.absent.any())

    @cached_property
    def triangular(self) -> bool:
        """Whether the noise is given by a lower triangular factor with no zero on its diagonal."""
        if self.B is None:
            return bool(self.row_std[~self.absent].all())
        square = self.B.shape == (self.m, self.m)
        return bool(square and np.diag(self.B)[~self.absent].all() and not np.triu(self.B, 1).any())

    def factor(self) -> Array:
        """B as a matrix, whichever way the noise was given."""
        return np.diag(self.row_std) if self.B is None else self.B

    def for_data(self, y: ArrayLike) -> Self:
        """The model that goes with y: without the rows in which y is masked."""
        if isinstance(y, np.ma.MaskedArray | list | tuple):
            masked = masked_rows(as_vector("y", y, self.m))
            return self.without(masked) if (masked & ~self.absent).any() else self
        return self

    def measurements(self, y: ArrayLike) -> Array:
        """Check y against this model. Absent rows become zeros."""
        self.row_labels.checked("y", y)
        data = finite("y", as_vector("y", y, self.m), self.absent)
        return data if self.offset is None else data - np.where(self.absent, 0.0, self.offset)

    def faults(self, C: ArrayLike) -> Array:
        """Check the matrix of an alternative hypothesis. Absent rows become zeros."""
        self.row_labels.checked("C", C, 0)
        matrix = finite("C", as_columns("C", C, self.m), self.absent)
        if matrix.shape[1] == 0:
            raise ModelError("C has no columns, so it describes no alternative")
        return matrix

    def rows(self, name: str, chosen: ArrayLike) -> Mask:
        """Check a choice of rows, given as a mask or as their numbers."""
        mask = row_mask(name, chosen, self.m)
        if np.asarray(chosen).dtype == bool:
            self.row_labels.checked(name, chosen)
        else:
            self.row_labels.check_positions(name, chosen)
        return mask

    def __repr__(self) -> str:
        noise = "uncorrelated" if self.B is None else "correlated"
        absent = f" ({self.absent.sum()} absent)" * self.has_absent_rows
        return (
            f"Model({self.m} measurements{absent}, {self.n} parameters, {noise} noise, "
            f"{len(self.d)} constraints, sigma0={self.sigma0})"
        )


def _constraints(
    n: int, pair: tuple[ArrayLike, ArrayLike] | None, parameters: Labels
) -> tuple[Array, Array]:
    if pair is None:
        return np.zeros((0, n)), np.zeros(0)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ModelError("constraints must be a pair (E, d)")
    E = np.atleast_2d(real_array("E", pair[0]))
    if E.ndim != 2 or E.shape[1] != n:
        raise ModelError(f"E has shape {E.shape}; expected {n} columns, as A has")
    parameters.checked("E", pair[0], np.ndim(pair[0]) - 1)
    Labels("constraint").checked("E", pair[0], 0).checked("d", pair[1])
    return E, vector("d", pair[1], len(E))


def _sigma0(value: float | None) -> float | None:
    if value is None:
        return None
    sigma0 = float(vector("sigma0", value, 1)[0])
    if not 0 < sigma0 < math.inf:
        raise NoiseError(f"sigma0 is {sigma0:g}; it must be positive, or None when unknown")
    return sigma0
