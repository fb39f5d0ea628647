"""What a verdict does not say by itself: wrong sigmas, an overlooked w, a missing datum."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

import gqrref
from gqrref.algebra.arrays import Array

FREE = "For a network without a datum, give --free"
UNUSABLE = "x is not to be used: no exclusion was confirmed, and those that were tried may be wrong"
_USUAL_EXCLUSIONS = 3
_MOST_TRIMMING = 4.0  # how far excluding a sound row can lower a variance factor


def freed(model: gqrref.Model, y: ArrayLike, alpha: float) -> gqrref.Model:
    """The model with a datum, unless the data show that they determine what it would tie down."""
    free = model.free()
    if added := len(free.d) - len(model.d):
        try:
            before, after = (
                gqrref.dia(each, y, max_exclusions=0).steps[0] for each in (model, free)
            )
        except gqrref.ModelError:
            return free
        variance = 1.0 if model.sigma0 or not before.dof else before.statistic / before.dof
        if after.statistic - before.statistic > gqrref.critical_value(alpha, added) * variance:
            return model
    return free


def needs_datum(error: gqrref.ModelError) -> bool:
    return isinstance(error, gqrref.RankError) and str(error).startswith("A is rank deficient")


def is_mostly_rounding(statistic: ArrayLike, error_bound: ArrayLike) -> NDArray[np.bool_]:
    """Whether an overall test says nothing of the sigmas."""
    return np.asarray(np.greater(error_bound, np.divide(statistic, 2)))


def wrong_sigmas(
    statistic: Array, dof: Array, largest_w: Array, final_factor: Array, failed: Array, scale: float
) -> list[str]:
    """A warning, if the variance factor is far from 1 in a way that exclusions do not explain.

    The arrays have one entry an epoch: the overall test and the largest |w| before any exclusion,
    the variance factor after, and whether the first test failed. Medians keep occasional faults
    out of it. The sigmas have been multiplied by `scale` already.
    """
    usable = (dof > 0) & np.isfinite(statistic) & np.isfinite(largest_w) & np.isfinite(final_factor)
    if not usable.any():
        return []
    statistic, dof, largest_w = statistic[usable], dof[usable], largest_w[usable]
    factor = float(np.median(statistic / special.chdtri(dof, 0.5)))
    remedy = f"or try --scale-sigma {scale * factor**0.5:.2g}."
    if 1e-20 < factor < 0.25 and special.chdtr(dof.sum(), factor * dof.sum()) < 0.001:
        return [
            f"The standard deviations are likely overstated, by a factor of about "
            f"{factor**-0.5:.1f}: the variance factor is {factor:.3g}, so faults go unnoticed that "
            f"the data would show. Correct them, {remedy}"
        ]
    several, final = dof > 1, float(np.median(final_factor[usable]))
    if factor < 2 or final < 1.5 or not (several & (failed[usable] > 0)).any():
        return _lasting_excess(final_factor[usable], scale)
    without_the_worst = np.median((statistic - largest_w**2)[several] / (dof[several] - 1))
    left = np.maximum(dof - _USUAL_EXCLUSIONS, 1).sum()
    if without_the_worst < 1.2 or special.chdtrc(left, final * left) > 0.001:
        return _lasting_excess(final_factor[usable], scale)
    if factor > _MOST_TRIMMING * min(without_the_worst, _MOST_TRIMMING * final):
        # Faults are in most epochs, and must not be scaled away.
        factor, remedy = final, f"or try --scale-sigma {scale * final**0.5:.2g}."
    return [
        f"The standard deviations are likely understated, by a factor of about {factor**0.5:.1f}: "
        f"the variance factor is {factor:.3g}, and exclusions do not bring it to 1. "
        f"Correct them before trusting any exclusion, {remedy}"
    ]


def _lasting_excess(final_factor: Array, scale: float) -> list[str]:
    """A warning for an excess that only many epochs can show, and whose cause they leave open."""
    final, above = float(np.median(final_factor)), np.count_nonzero(final_factor > 1)
    if final < 1.25 or special.bdtrc(above - 1, len(final_factor), 0.5) > 0.001:
        return []
    return [
        f"The variance factor stays at {final:.3g} after exclusions. Either the standard "
        "deviations are understated, which makes protection levels too low, or most epochs keep a "
        f"fault. If they keep none, try --scale-sigma {scale * final**0.5:.2g} or more."
    ]


def chance_of_largest_w(w: Array, studentized_dof: int | None = None) -> Array:
    """For each row of w, at most how often the largest of so many is as large without a fault."""
    largest, count = np.fmax.reduce(np.abs(w), axis=-1), (~np.isnan(w)).sum(axis=-1)
    if studentized_dof is not None:
        return np.asarray(count * 2 * special.stdtr(studentized_dof, -largest))
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(count * np.log1p(-2 * special.ndtr(-largest))))


def is_overlooked(verdict: ArrayLike, chance: Array, alpha: float) -> NDArray[np.bool_]:
    """Whether nothing was found beside a w that is significant for so many rows."""
    return np.isin(verdict, ("accepted", "untestable")) & (chance < alpha)


def flag_that_finds(chance: float, alpha: float, detection: str) -> str:
    """The mildest one, as "either" gives the largest w only half of alpha."""
    suffices = chance < alpha / 2.1 and detection == "overall"
    return f"--detection {'either' if suffices else 'snooping'}"
