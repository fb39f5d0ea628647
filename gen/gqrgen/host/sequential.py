"""Sequential estimation through a kernel."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.sequential import State

if TYPE_CHECKING:
    from .kernel import Kernel


def bind_sequential(kernel: "Kernel") -> type[gqrref.Sequential]:
    """A subclass of the reference's class that leaves the arithmetic to the C."""
    marshal = kernel.marshal

    def step(model: gqrref.Model, y: ArrayLike, prior: Any) -> tuple[gqrref.TestResult, State]:
        def reference() -> object:
            return model.measurements(y) if prior else gqrref.Sequential(model, y)

        result = kernel.call("sequential", model, y, (prior,), reference)
        estimate, n = result.estimate, model.n
        x = np.nan_to_num(marshal.read(estimate.x, n) + marshal.read(estimate.x_low, n))
        U, R = kernel.read_matrix(estimate.U, n, n), kernel.read_matrix(estimate.R, n, n)
        return gqrref.TestResult(*kernel.read_test(result.test)), (x, U, R)

    class Sequential(gqrref.Sequential):
        def __init__(self, model: gqrref.Model, y: ArrayLike) -> None:
            super().__init__(model, y, alpha=kernel.spec.alpha)

        def _start(self, model: gqrref.Model, y: ArrayLike) -> State:
            return step(model, y, marshal.ffi.NULL)[1]

        def _update(
            self, model: gqrref.Model, y: ArrayLike
        ) -> tuple[gqrref.TestResult, State | None]:
            x, U, R = self._state
            n = len(x)
            marshal.check_sizes(model.m, n, len(model.d), model.sigma0)
            prior = marshal.ffi.new(marshal.pointer("estimate"))
            with np.errstate(over="ignore", invalid="ignore"):  # the C reports what does not fit
                marshal.view(prior.x)[:n] = x
                marshal.view(prior.x_low)[:n] = x - marshal.read(prior.x, n)
                marshal.view(prior.U)[:n, :n] = U
                marshal.view(prior.R)[:n, :n] = R
            test, state = step(model, y, prior)
            return test, None if math.isinf(test.statistic) else state

    return Sequential
