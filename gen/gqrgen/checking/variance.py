"""Tells standard deviations that are all too small from faults in a few measurements."""

import numpy as np
from scipy import special

from gqrref.arrays import Array


def understatement(
    statistic: Array, dof: Array, largest_w: Array, final_factor: Array, rejected: Array
) -> str | None:
    """Advice, if the variance factor is high in a way that exclusions do not explain.

    The arguments have one entry an epoch: the overall test and the largest |w| before any
    exclusion, the variance factor after, and whether the first test failed. Medians keep
    occasional faults out of it.
    """
    usable = (dof > 1) & np.isfinite(statistic) & np.isfinite(largest_w) & np.isfinite(final_factor)
    if not (usable & (rejected > 0)).any():
        return None
    statistic, dof, largest_w = statistic[usable], dof[usable], largest_w[usable]
    factor = np.median(statistic / special.chdtri(dof, 0.5))
    without_the_worst = np.median((statistic - largest_w**2) / (dof - 1))
    if factor < 2 or without_the_worst < 1.2 or np.median(final_factor[usable]) < 1.5:
        return None
    return (
        f"The standard deviations are likely understated, by a factor of about {factor**0.5:.1f}: "
        f"the variance factor is {factor:.3g}, and exclusions do not bring it to 1. "
        "Correct them before trusting any exclusion."
    )
