"""What the calls return. Kernels return the same types."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .algebra.arrays import Array, Mask, real_array
from .algebra.householder import substitute
from .errors import ModelError
from .labels import Labels

Verdict = Literal["accepted", "adapted", "rejected", "untestable"]
Suspect = Literal["none", "measurements", "either", "prediction"]


class _Readable:
    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}("]
        with np.printoptions(precision=6, threshold=50):
            for each in (each for each in fields(self) if each.repr):  # type: ignore[arg-type]
                value = getattr(self, each.name)
                text = f"{value:.10g}" if isinstance(value, float) else repr(value)
                lines.append(f"    {each.name}={text},".replace("\n", "\n    "))
        return "\n".join([*lines, ")"])


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(_Readable):
    """One hypothesis test.

    `error_bound` estimates how far rounding can have moved the statistic. It is infinite when
    nothing can be vouched for, and NaN when it was not computed. `uncertain` says that the
    critical value is within that distance; an F statistic can move less far down than up, and
    each side counts for itself. `rejected` is also false when nothing could be tested;
    `verdict` tells the two apart.
    """

    __test__ = False  # not for pytest to collect

    statistic: float
    dof: int
    critical_value: float
    p_value: float
    rejected: bool
    error_bound: float
    uncertain: bool
    verdict: Verdict


@dataclass(frozen=True, repr=False, eq=False)
class GlrResult(TestResult):
    """The test against C, with x under the null hypothesis, and x_alt and bias under C."""

    x: Array
    x_alt: Array
    bias: Array


@dataclass(frozen=True, repr=False, eq=False)
class SnoopResult(TestResult):
    """The overall test, with y - A x and each row's w: NaN for a row that has no w-test."""

    x: Array
    residuals: Array
    w: Array
    variance_factor: float


@dataclass(frozen=True, repr=False, eq=False)
class ConstraintResult(TestResult):
    """The joint test of the chosen constraints, and the test of each single constraint.

    `extreme` is the chosen constraint with the largest normalized multiplier, or None, and
    `extreme_critical_value` its threshold by Sidak's rule. Both go by the studentized
    multipliers when sigma0 is unknown.
    """

    multipliers: Array
    normalized: Array
    studentized: Array
    extreme: int | None
    extreme_critical_value: float


@dataclass(frozen=True, repr=False, eq=False)
class DiaStep(TestResult):
    """One test of the model, and what was then adapted for, if anything.

    The numbers are those of the overall test, and the verdict is that of `detection`. Unless
    that is "overall", it also goes by the largest |w|. `identified` is a row or an alternative;
    groups count on after the rows.
    """

    identified: int | None
    largest_w: float = math.nan
    w_critical_value: float = math.nan


@dataclass(frozen=True, repr=False, eq=False)
class DiaResult(_Readable):
    """The decision. `x` and `variance_factor` are after the exclusions, `w` before them.

    `x` is not to be used after the verdict "rejected". `groups` names the groups that were chosen.
    """

    verdict: Verdict
    excluded: tuple[int, ...]
    x: Array
    ambiguous: bool
    uncertain: bool
    w: Array
    variance_factor: float
    steps: tuple[DiaStep, ...]
    groups: tuple[Hashable, ...] = ()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _WithInnovations:
    """Each row's y - A x against the prior alone, and its standard deviation. NaN if it is absent.

    An unobserved parameter counts as 0, and makes the standard deviation infinite.
    """

    innovations: Array = field(default_factory=lambda: np.zeros(0))
    innovation_std: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, repr=False, eq=False)
class UpdateTest(_WithInnovations, TestResult):
    """The overall test of new rows of an estimate, with `innovations` and `innovation_std`."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class UpdateResult(_WithInnovations, DiaResult):
    """The decision on new rows of an estimate. `x` is the estimate that it now holds.

    `suspect` says what is likely to be at fault: "none", "measurements", "prediction", or "either"
    if these rows cannot tell. With the last two, `parameter` is the one whose prediction would
    explain the fault, unless it takes several. `innovations` are y - A x before the update, with
    their standard deviations in `innovation_std`.
    """

    suspect: Suspect
    parameter: int | None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MonitorResult(DiaResult):
    """The decision on the rows that were not barred, and what the monitor did.

    `barred` has the rows that it kept out, and `used` those that went into x. `w_after` is each
    row's w against those; for one that is out, the w that it would have beside them. `recovered`
    says that it overruled a filter's prediction, whose errors it multiplied by up to `widening`.
    `excess` is the factor by which that had to pass `most_std`.
    """

    barred: tuple[int, ...]
    used: tuple[int, ...]
    w_after: Array
    recovered: bool = False
    widening: float = 1.0
    excess: float = 1.0


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MonitorUpdateResult(MonitorResult, UpdateResult):
    """The same for an update, which takes in `used` even after the verdict "rejected"."""


@dataclass(frozen=True, repr=False, eq=False)
class ProtectionResult(_Readable):
    """How wrong `x` can be. "rejected" is an alert, and "untestable" says that there is no level.

    After both, `levels`, `hpl`, `vpl` and `emt` are infinite. The last three take the protected
    parameters for east, north and up, and are NaN if there are too few. `excluded` has rows, and
    `group` the place of theirs if a whole one went. `unmonitored` is the chance of the faults that
    have no test.
    """

    verdict: Verdict
    x: Array
    levels: Array
    hpl: float
    vpl: float
    emt: float
    excluded: tuple[int, ...]
    group: int | None
    unmonitored: float


@dataclass(frozen=True, repr=False, eq=False)
class Covariance(_Readable):
    """U cov U' = sigma0^2 R R', with U and R upper triangular, as in (4.25).

    An unobserved parameter has zeros in U and R, and NaN in `matrix`. An unknown sigma0 counts
    as 1. Under an alternative, `bias` is the covariance of the estimated bias.

    `error_bound` estimates the largest share by which rounding can have moved a standard deviation.
    It is infinite when nothing can be vouched for, and NaN when it was not computed. `uncertain`
    says that it is over 1%.
    """

    U: Array
    R: Array
    sigma0: float
    bias: "Covariance | None" = None
    error_bound: float = math.nan
    uncertain: bool = False

    @property
    def factor(self) -> Array:
        """F with cov = F F'."""
        observed = np.diag(self.U) != 0
        F = np.full(self.U.shape, np.nan)
        F[observed] = self.sigma0 * substitute(self.U[np.ix_(observed, observed)], self.R[observed])
        return F

    @property
    def matrix(self) -> Array:
        """The plain covariance matrix."""
        F = self.factor
        return np.asarray(F @ F.T)

    @property
    def std(self) -> Array:
        """The standard deviations."""
        return np.asarray(np.hypot.reduce(self.factor, axis=1, initial=0.0))


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(_Readable):
    """What each row's w-test can detect, and what a bias of that size does to x.

    A row that nothing checks has an infinite `mdb` and `bias_to_noise`, and NaN in `x_shift`.
    With C, the columns of `mdb_axes` are the semi-axes of the ellipsoid of minimal detectable
    biases, longest first. `overall_mdb` is the bias that the overall test finds as often. An
    absent row has NaN for all but its redundancy, which is 0.

    `error_bound` and `uncertain` are as a `Covariance` has them, and also cover the detectable
    biases. `covariance` shares them.
    """

    mdb: Array
    redundancy: Array
    bias_to_noise: Array
    x_shift: Array
    covariance: Covariance
    mdb_axes: Array | None = None
    overall_mdb: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    error_bound: float = field(default=math.nan, kw_only=True)
    uncertain: bool = field(default=False, kw_only=True)
    _parameters: Labels = field(default=Labels("parameter"), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not len(self.overall_mdb):
            object.__setattr__(self, "overall_mdb", np.full(len(self.mdb), np.nan))

    def shift(self, functions: ArrayLike) -> Array:
        """The shift of the linear function(s) `functions @ x`, for each row's mdb."""
        F, used = self._functions(functions)
        shift = self.x_shift[:, used] @ F[:, used].T
        return np.asarray(shift[:, 0] if np.ndim(functions) == 1 else shift)

    def bias_to_noise_of(
        self, functions: ArrayLike | None = None, *, subset: list[int] | None = None
    ) -> Array:
        """The squared bias-to-noise ratio of `functions @ x`, or of a subset of the parameters."""
        if (functions is None) == (subset is None):
            raise ModelError("give either functions or subset")
        n = self.x_shift.shape[1]
        if subset is not None and not all(0 <= j < n for j in subset):
            raise ModelError(f"subset must hold parameter indices from 0 to {n - 1}")
        F, used = self._functions(np.eye(n)[subset] if functions is None else functions)
        spread = F[:, used] @ self.covariance.factor[used]
        if not np.isfinite(spread).all():
            raise ModelError("the function involves an unobserved parameter")
        ratio = mahalanobis(spread, F[:, used] @ self.x_shift[:, used].T)
        return np.where(np.isfinite(self.mdb), ratio, self.mdb)

    def _functions(self, functions: ArrayLike) -> tuple[Array, Mask]:
        F = np.atleast_2d(real_array("functions", functions))
        self._parameters.checked("functions", functions, np.ndim(functions) - 1)
        if F.ndim != 2 or F.shape[1] != self.x_shift.shape[1]:
            raise ModelError(f"functions has shape {F.shape}; expected one column a parameter")
        return F, np.asarray(F.any(axis=0))


def mahalanobis(F: Array, shifts: Array) -> Array:
    """s' inv(F F') s for each column s. Infinite if s has a part outside the range of F."""
    size = np.hypot.reduce(F, axis=1, initial=0.0, keepdims=True)
    size[size == 0] = 1.0
    left, values, _ = np.linalg.svd(np.hstack([F / size, np.zeros((len(F), len(F)))]), False)
    rotated = left.T @ (shifts / size)
    spread = values > 1e-13
    ratio = ((rotated[spread] / values[spread, None]) ** 2).sum(axis=0)
    outside = np.abs(rotated[~spread]).sum(axis=0) > 1e-8 * np.abs(rotated).sum(axis=0)
    return np.where(outside, np.inf, ratio)
