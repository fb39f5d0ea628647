"""A monitor for the estimates of a study."""

import copy

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.algebra.arrays import row_mask
from gqrref.filtering.estimate import std_limits

from .filters_calls import Call
from .filters_twins import Twins


def studied(monitor: type[gqrref.Monitor]) -> type[gqrref.Monitor]:
    """The float32 monitor decides, and all twins then take the steps that it has chosen."""

    def update(
        self: gqrref.Monitor,
        estimate: Twins,
        model: gqrref.Model,
        y: ArrayLike,
        channels: ArrayLike,
        innovations: bool = False,
        *,
        hold: ArrayLike = (),
    ) -> gqrref.MonitorUpdateResult:
        single = copy.copy(estimate._single)
        held = row_mask("hold", () if hold is None else hold, model.n, "parameter")
        result = monitor.update(self, single, model, y, channels, innovations, hold=held)
        if result.recovered:
            most = std_limits(None, self._most_std, model.n)[1]
            estimate._step(
                Call("_widen", estimate.x, {}, (result.widening, most * result.excess, held))
            )
        unused = ~np.isin(np.arange(model.m), result.used)
        estimate.add(model.without(unused), y, innovations=innovations, hold=held)
        return result

    return type("Monitor", (monitor,), {"update": update})
