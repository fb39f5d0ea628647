"""The linear model y = A x + B u of equation (4.5), with constraints E x = d."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr, solve_triangular

from .arrays import Array, columns, first_entry, norms, real_array, vector
from .cholesky import Rounding, covariance_factor, roundoff_of
from .errors import LimitError, ModelError, NoiseError, RankError
from .rank import dependencies

MAX_CORRELATED = 10_000
MAX_ENTRIES = 100_000_000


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

    Attributes:
        std: The standard deviations when the noise is uncorrelated, however given; else None.
        B: The factor when the noise is correlated; else None.
        from_covariance: Whether B was factored from `cov`.
        cov_rounding: What B then inherits from the rounding of `cov`.
        offset: A known part of y, which only `from_conditions` sets.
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
    ) -> None:
        self.A = real_array("A", A)
        if self.A.ndim != 2 or len(self.A) == 0:
            raise ModelError(
                f"A has shape {self.A.shape}; expected a matrix, one row a measurement"
            )
        if self.A.size > MAX_ENTRIES:
            raise LimitError(f"A has {self.A.size:,} entries; the limit is {MAX_ENTRIES:,}")
        self.m, self.n = self.A.shape
        self.std, self.B, self.cov_rounding = _noise(self.m, std, cov, cov_factor)
        self.from_covariance = cov is not None and self.B is not None
        self.E, self.d = _constraints(self.n, constraints)
        self.sigma0 = _sigma0(sigma0)
        self.offset: Array | None = None
        for array in (self.A, self.std, self.B, self.E, self.d):
            if array is not None:
                array.flags.writeable = False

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
        F = columns("F", F, len(F) if F.ndim else 1)
        m, count = F.shape
        if m > MAX_CORRELATED:
            raise LimitError(f"F has {m:,} rows; the limit for conditions is {MAX_CORRELATED:,}")
        if dependent := dependencies(F):
            raise RankError(f"condition {min(dependent)} (a column of F) follows from the others")
        size = norms(F, axis=1)
        size[size == 0] = 1.0
        P, R = qr(F / size[:, None])
        A = P[:, count:] / size[:, None]
        free = ~F.any(axis=1)
        if free.any():
            # Keep the zeros exact: an observation outside every condition is checked by nothing.
            tied = cls.from_conditions(F[~free]).A
            A = np.zeros_like(A)
            A[~free, : tied.shape[1]] = tied
            A[free, tied.shape[1] :] = np.eye(free.sum())
        model = cls(A, std=std, cov=cov, cov_factor=cov_factor, sigma0=sigma0)
        if f is not None:
            particular = solve_triangular(R[:count], vector("f", f, count), trans="T")
            model.offset = P[:, :count] @ particular / size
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
    def triangular(self) -> bool:
        """Whether the noise is given by a lower triangular factor with no zero on its diagonal."""
        if self.B is None:
            return bool(self.row_std.all())
        square = self.B.shape == (self.m, self.m)
        return bool(square and np.diag(self.B).all() and not np.triu(self.B, 1).any())

    def factor(self) -> Array:
        """B as a matrix, whichever way the noise was given."""
        return np.diag(self.row_std) if self.B is None else self.B

    def measurements(self, y: ArrayLike) -> Array:
        """Check y against this model."""
        data = vector("y", y, self.m)
        return data if self.offset is None else data - self.offset

    def __repr__(self) -> str:
        noise = "uncorrelated" if self.B is None else "correlated"
        return (
            f"Model({self.m} measurements, {self.n} parameters, {noise} noise, "
            f"{len(self.d)} constraints, sigma0={self.sigma0})"
        )


def _noise(
    m: int, std: ArrayLike | None, cov: ArrayLike | None, cov_factor: ArrayLike | None
) -> tuple[Array | None, Array | None, Rounding]:
    if sum(given is not None for given in (std, cov, cov_factor)) > 1:
        raise ModelError("give the noise as only one of std, cov and cov_factor")
    matrix = cov_factor if cov is None else cov
    if matrix is None:
        values = real_array("std", 1.0 if std is None else std)
        values = np.full(m, values) if values.ndim == 0 else vector("std", values, m)
        if (values < 0).any():
            raise NoiseError(f"{first_entry('std', values, values < 0)}; it cannot be negative")
        return values, None, Rounding()
    if m > MAX_CORRELATED:
        raise LimitError(
            f"{m:,} correlated measurements; the limit is {MAX_CORRELATED:,}. "
            "If they are independent, give std"
        )
    B = columns("cov_factor" if cov is None else "cov", matrix, m)
    diagonal = B.shape == (m, m) and np.count_nonzero(B) == np.count_nonzero(np.diag(B))
    if cov is None:
        return (np.abs(np.diag(B)), None, Rounding()) if diagonal else (None, B, Rounding())
    if B.shape != (m, m):
        raise ModelError(f"cov has shape {B.shape}; expected ({m}, {m})")
    if diagonal and (np.diag(B) >= 0).all():
        return np.sqrt(np.diag(B)), None, Rounding()
    return None, *covariance_factor(B, roundoff_of(cov))


def _constraints(n: int, pair: tuple[ArrayLike, ArrayLike] | None) -> tuple[Array, Array]:
    if pair is None:
        return np.zeros((0, n)), np.zeros(0)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ModelError("constraints must be a pair (E, d)")
    E = np.atleast_2d(real_array("E", pair[0]))
    if E.ndim != 2 or E.shape[1] != n:
        raise ModelError(f"E has shape {E.shape}; expected {n} columns, as A has")
    return E, vector("d", pair[1], len(E))


def _sigma0(value: float | None) -> float | None:
    if value is None:
        return None
    sigma0 = float(vector("sigma0", value, 1)[0])
    if not 0 < sigma0 < math.inf:
        raise NoiseError(f"sigma0 is {sigma0:g}; it must be positive, or None when unknown")
    return sigma0
