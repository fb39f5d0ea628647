"""Sequential estimation through a kernel."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.filtering.estimate import Estimate, Transition, predicted
from gqrref.filtering.update import Update
from gqrref.testing.covariances import upper_factor

from ..codes import SUSPECT_NAMES
from .binding import Binding, Reference
from .results import read_decision, read_test


def bind_sequential(binding: Binding) -> type[gqrref.Sequential]:
    """A subclass of the reference's class that leaves the arithmetic to the C."""
    return type("Sequential", (_Sequential,), {"_binding": binding})


class _Sequential(gqrref.Sequential):
    """`gqrref.Sequential`, with alpha and the settings of `dia` from the kernel's spec."""

    _binding: Binding

    def __init__(self, model: gqrref.Model, y: ArrayLike) -> None:
        super().__init__(model, y, alpha=self._binding.spec.alpha)

    @classmethod
    def from_prior(  # type: ignore[override]
        cls,
        x: ArrayLike,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        cov_factor: ArrayLike | None = None,
    ) -> Self:
        """See `gqrref.Sequential.from_prior`."""
        alpha = cls._binding.spec.alpha
        self = super().from_prior(x, std=std, cov=cov, cov_factor=cov_factor, alpha=alpha)
        self._state = self._read(self._prior(), len(self._state.x))
        return self

    def dia(  # type: ignore[override]
        self, model: gqrref.Model, y: ArrayLike, *, innovations: bool = False
    ) -> gqrref.UpdateResult:
        """See `gqrref.Sequential.dia`."""
        model = self._checked(model, y)
        result, low = self._offer("sequential_dia", model, y, innovations)
        decision = read_decision(self._binding.marshal, result.decision, model)
        if decision.verdict != "rejected":
            self._state = self._read(result.estimate, model.n, low)
        return gqrref.UpdateResult(
            **vars(replace(decision, x=self.x)),
            suspect=SUSPECT_NAMES[result.suspect],
            parameter=None if result.parameter < 0 else result.parameter,
        )

    def _start(self, model: gqrref.Model, y: ArrayLike) -> Estimate:
        binding, marshal = self._binding, self._binding.marshal
        inputs = marshal.model(model), marshal.data(model, y), marshal.ffi.NULL
        result = binding.run(
            binding.function("sequential"), lambda: gqrref.Sequential(model, y), *inputs
        )
        return self._read(result.estimate, model.n)

    def _update(
        self, model: gqrref.Model, y: ArrayLike, innovations: bool
    ) -> tuple[gqrref.TestResult, Estimate | None]:
        result, low = self._offer("sequential", model, y, innovations)
        test = gqrref.TestResult(*read_test(result.test))
        return test, None if math.isinf(test.statistic) else self._read(
            result.estimate, model.n, low
        )

    def _predict(self, step: Transition) -> Estimate:
        marshal, n = self._binding.marshal, len(step.F)
        G = step.G if step.G.shape[1] <= self._binding.spec.n else upper_factor(step.G)
        prior, transition = self._prior(), marshal.ffi.new(marshal.pointer("transition"))
        if self._binding.spec.parameters is None:
            transition.parameters = n
        transition.noise_columns, transition.extended = G.shape[1], step.extended
        marshal.store("F", transition.F, step.F, step.F)
        marshal.store("G", transition.G, G, G)
        marshal.store("x" if step.extended else "shift", transition.shift, step.shift)
        state = self._step("predict", lambda: predicted(self._state, step), transition, prior)
        # What float32 cannot hold of a given x goes into x_low, as a caller in C may put it there.
        return replace(state, x=step.shift * state.known) if step.extended else state

    def _reset(self, parameter: int, value: float, std: float) -> Estimate:
        marshal = self._binding.marshal
        given = marshal.ffi.new(f"{self._binding.spec.name}_real[2]")
        sizes = np.array([0.0, std if std < math.inf else 0.0])
        marshal.store("the value or its std", given, sizes + np.array([value, 0.0]), sizes)
        state = self._step("reset", lambda: None, self._prior(), parameter, value, std)
        state.x[parameter] = value * state.known[parameter]
        return state

    def _offer(
        self, name: str, model: gqrref.Model, y: ArrayLike, innovations: bool
    ) -> tuple[Any, Array]:
        """The C's result, and the part of x that was kept from it."""
        binding, state, marshal = self._binding, self._state, self._binding.marshal
        marshal.check_sizes(model.m, model.n, len(model.d), model.sigma0)
        prior, loaded, low = self._prior(), marshal.model(model), np.zeros(model.n)
        if innovations:  # the C counts them from its x, and `self.x` has x_low in it too
            loaded.innovations, low = True, marshal.read(prior.x_low, model.n)
            marshal.view(prior.x_low)[:] = 0.0
        result = binding.run(
            binding.function(name),
            lambda: Update(state, model, model.measurements(y), innovations),
            *(loaded, marshal.data(model, y), prior),
        )
        return result, low

    def _step(self, name: str, reference: Reference, *inputs: Any) -> Estimate:
        estimate = self._binding.run(self._binding.function(name), reference, *inputs)
        return self._read(estimate, len(self._state.x))

    def _prior(self) -> Any:
        """The state as a C structure."""
        marshal, state, n = self._binding.marshal, self._state, len(self._state.x)
        marshal.check_sizes(self._binding.spec.m, n, 0, 1.0)
        prior = marshal.ffi.new(marshal.pointer("estimate"))
        marshal.store("the estimate's x", prior.x, state.x)
        marshal.store("the estimate's U", prior.U, state.U, np.diag(state.U))
        # A variance may decay below the range; only one from outside is refused for that.
        with np.errstate(over="ignore"):
            foreign = (state.R.astype(marshal.real) != state.R).any(axis=1, keepdims=True)
        marshal.store("the estimate's R", prior.R, state.R, state.R * foreign)
        marshal.view(prior.x_low)[:n] = state.x - marshal.read(prior.x, n)
        return prior

    def _read(self, estimate: Any, n: int, low: Array | float = 0.0) -> Estimate:
        marshal = self._binding.marshal
        x = marshal.read(estimate.x, n) + (marshal.read(estimate.x_low, n) + low)
        U, R = marshal.read_matrix(estimate.U, n, n), marshal.read_matrix(estimate.R, n, n)
        return Estimate(np.where(np.diag(U) != 0, x, 0.0), U, R)
