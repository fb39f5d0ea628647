"""What a filter knows between measurements, and the steps that need none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import (
    ROUNDOFF,
    Array,
    Mask,
    as_columns,
    as_vector,
    finite,
    norms,
    numbers,
    real_array,
    vector,
)
from ..algebra.householder import substitute
from ..errors import ModelError, NoiseError, RangeError, RankError
from ..models.cholesky import covariance_factor, roundoff_of
from .echelon import upper_echelon

_CANCELLED = 256  # terms of so many times their sum


@dataclass(frozen=True)
class Estimate:
    """x and its covariance, U cov U' = R R'. An unobserved parameter has zeros in all three."""

    x: Array
    U: Array
    R: Array

    @classmethod
    def of(cls, x: Array, sources: Array, known: Mask) -> "Estimate":
        """From any factor of the covariance, of which only the `known` rows count."""
        x, R = np.where(known, x, 0.0), np.zeros((len(x), len(x)))
        if not (np.isfinite(x).all() and np.isfinite(sources[known]).all()):
            raise RangeError("the estimate overflows float64; check its units")
        if sources.shape == R.shape and not (
            np.tril(sources, -1).any() or sources[:, ~known].any()
        ):
            R[known] = sources[known]
        else:
            R[np.ix_(known, known)] = upper_echelon(sources[known])
        return cls(x, np.diag(known.astype(float)), R)

    @property
    def known(self) -> Mask:
        """Which parameters have been observed."""
        return np.asarray(np.diag(self.U) != 0)

    @property
    def S(self) -> Array:
        """A factor with cov = S S'."""
        S, known = np.zeros_like(self.R), self.known
        S[known] = substitute(self.U[np.ix_(known, known)], self.R[known])
        return S


@dataclass(frozen=True)
class Transition:
    """The time step x = F x + shift + G u. If it is `extended`, `shift` is the whole new x."""

    F: Array
    G: Array
    shift: Array
    extended: bool

    @classmethod
    def checked(
        cls,
        known: Mask,
        F: ArrayLike,
        G: ArrayLike | None,
        shift: ArrayLike | None,
        x: ArrayLike | None,
    ) -> "Transition":
        """From the arguments of `Sequential.predict`. x is not read where it stays unobserved."""
        n = len(known)
        if shift is not None and x is not None:
            raise ModelError("give either shift or the new x")
        F = np.atleast_2d(real_array("F", F))
        if F.shape != (n, n):
            raise ModelError(f"F has shape {F.shape}; expected ({n}, {n})")
        G = np.zeros((n, 0)) if G is None else np.atleast_1d(real_array("G", G))
        if G.ndim > 2 or len(G) != n:
            raise ModelError(f"G has shape {G.shape}; expected {n} rows, one a parameter")
        G = as_columns("G", G, n)
        if x is not None:
            return cls(F, G, finite("x", as_vector("x", x, n), ~known & (np.diag(F) != 0)), True)
        return cls(F, G, np.zeros(n) if shift is None else vector("shift", shift, n), False)


def noise_factor(Q: ArrayLike, G: ArrayLike | None, n: int) -> Array:
    """A G with G G' = Q, and as many columns as Q has rank."""
    if G is not None:
        raise ModelError("give either G or the covariance Q")
    V = np.atleast_2d(real_array("Q", Q))
    if V.shape != (n, n):
        raise ModelError(f"Q has shape {V.shape}; expected ({n}, {n})")
    try:
        return covariance_factor(V, roundoff_of(Q, np.diag(V)))[0]
    except NoiseError as error:
        raise NoiseError(str(error).replace("cov_factor", "G").replace("cov", "Q", 1)) from None


def predicted(prior: Estimate, step: Transition) -> Estimate:
    """The sources of the new error are the columns of [F S, G]."""
    stays = np.diag(step.F) != 0
    for j in np.flatnonzero(~prior.known):
        if others := [k for k in np.flatnonzero(step.F[:, j]).tolist() if k != j]:
            raise RankError(
                f"parameter {j} is unobserved, but F passes it into parameter {others[0]}. "
                "Give it a prior first, by reset"
            )
    with np.errstate(over="ignore", invalid="ignore"):
        x = step.shift if step.extended else step.F @ prior.x + step.shift
        known = prior.known | ~stays
        sources = np.hstack([step.F @ prior.S, step.G]) * known[:, None]
        # Huge errors that cancel leave their rounding, which updates would read as news of them.
        std = norms(sources, axis=1)
        terms = np.abs(step.F - np.diag(np.diag(step.F))) @ std
        residues = np.diag(32 * ROUNDOFF * terms)[:, (terms > _CANCELLED * std) & (std > 0)]
        return Estimate.of(x, np.hstack([sources, residues]), known)


def with_reset(prior: Estimate, parameter: int, value: float, std: float) -> Estimate:
    """One parameter gets a value with an error of its own. An infinite one leaves it unobserved."""
    chosen = np.arange(len(prior.x)) == parameter
    sources = np.column_stack([np.where(chosen[:, None], 0.0, prior.S), np.where(chosen, std, 0.0)])
    known = np.where(chosen, np.isfinite(std), prior.known)
    return Estimate.of(np.where(chosen, value, prior.x), sources, known)


def std_limits(least: ArrayLike | None, most: ArrayLike | None, n: int) -> tuple[Array, Array]:
    """The arguments of `Sequential.limit`, as one pair for each parameter."""

    def each(name: str, value: ArrayLike) -> Array:
        given = numbers(name, value)
        return np.full(n, given.item()) if given.size == 1 else as_vector(name, value, n)

    low = finite("least", each("least", 0.0 if least is None else least))
    high = each("most", np.inf if most is None else most)
    finite("most", np.where(high == np.inf, 0.0, high))
    for k in np.flatnonzero((low < 0) | (low > high)):
        raise ModelError(
            f"parameter {k} has the limits {low[k]:g} and {high[k]:g}; need 0 <= least <= most"
        )
    return low, high


def limited(prior: Estimate, least: Array, most: Array) -> Estimate:
    """A standard deviation that is too small gets a source of its own. One too large is scaled."""
    S = prior.S
    std = norms(S, axis=1)
    large, small = std > most, (std < least) & prior.known
    S[large] = S[large] / std[large, None] * most[large, None]
    wanting = np.sqrt(np.abs(least - std)) * np.sqrt(least + std)
    return Estimate.of(prior.x, np.hstack([S, np.diag(wanting)[:, small]]), prior.known)


def widened(prior: Estimate, factor: float, most: Array, hold: Mask) -> Estimate:
    """Each error that is not held times a factor, but no standard deviation grows past `most`."""
    S = prior.S
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.fmin(factor, np.fmax(1.0, most / norms(S, axis=1)))
    return Estimate.of(prior.x, S * np.where(hold, 1.0, factors)[:, None], prior.known)
