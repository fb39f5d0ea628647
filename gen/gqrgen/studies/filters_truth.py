"""The float64 estimate, as the measure of a float32 one."""

from dataclasses import dataclass

import numpy as np

from gqrref import Sequential
from gqrref.algebra.arrays import Array, real_array

from .filters_calls import UPDATES, Call

_RESIDUE = 2.0**-45  # the share of its terms that float64 may leave in place of a zero
_APART = 1e4  # float32 then leaves far more, or nothing


@dataclass(frozen=True)
class Truth:
    """x and its standard deviations. An unobserved parameter has NaN throughout.

    `units` are what errors count in: the standard deviations. Where one is zero, or a rounding
    error in its place, the unit is the size of the parameter or of the terms that it came from.
    """

    x: Array
    std: Array
    units: Array

    @classmethod
    def of(cls, double: Sequential, single: Sequential, terms: Array | float = 0.0) -> "Truth":
        x, std, rounded = double.x, double.covariance.std, single.covariance.std
        apart = (rounded > _APART * std) | (_APART * rounded <= std)
        zero = (std == 0) | (apart & (std <= _RESIDUE * terms))
        units = np.where(zero, np.maximum(np.abs(x), terms), std)
        return cls(x, std, np.maximum(units, np.finfo(np.float32).tiny))

    def terms(self, call: Call) -> Array:
        """For each parameter, the size of what a call could cancel to a zero."""
        units = np.nan_to_num(self.units)
        if call.name == "predict":
            F = np.atleast_2d(real_array("F", call.keywords["F"]))
            return np.asarray(np.hypot.reduce(F * units, axis=1, initial=0.0))
        if call.name in UPDATES:
            model = call.keywords["model"]
            if len(model.d) or not model.triangular:  # some rows may be exact
                return units
        return np.where(units > self.std, units, 0.0)

    def errors(self, single: Sequential) -> Array:
        """One row for x, and one for the standard deviations."""
        x = single.x
        errors = np.abs([x - self.x, single.covariance.std - self.std]) / self.units
        unobserved = np.isnan(self.x) & np.isnan(x)
        return np.where(unobserved, 0.0, np.where(np.isnan(errors), np.inf, errors))
