"""Sequential estimation through a kernel."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.filtering.estimate import Estimate, Transition, predicted
from gqrref.filtering.update import Offer, Update

from ..codes import SUSPECT_NAMES
from ..spec import Spec
from .binding import Binding, Reference
from .results import read_decision, read_test
from .transitions import check_transition, fitted_noise


def bind_sequential(binding: Binding) -> type[gqrref.Sequential]:
    """A subclass of the reference's class that leaves the arithmetic to the C."""
    return type("Sequential", (KernelSequential,), {"_binding": binding})


class KernelSequential(gqrref.Sequential):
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
        self, model: gqrref.Model, y: ArrayLike, *, innovations: bool = False, hold: ArrayLike = ()
    ) -> gqrref.UpdateResult:
        """See `gqrref.Sequential.dia`."""
        offer = self._offer(model, y, innovations, hold)
        result, low = self._run("sequential_dia", offer)
        update, after = self.read_update(result, offer.model, low)
        if update.verdict == "rejected":
            return replace(update, x=self.x)
        self._state = after
        return update

    @property
    def spec(self) -> Spec:
        """That of its kernel."""
        return self._binding.spec

    def inputs(self, offer: Offer) -> tuple[Any, Any, Any, Array]:
        """The model, y and the prior for the C, and the part of x that is kept from it."""
        marshal, model = self._binding.marshal, offer.model
        marshal.check_sizes(model.m, model.n, len(model.d), model.sigma0)
        prior, loaded, low = self._prior(), marshal.model(model), np.zeros(model.n)
        marshal.view(loaded.hold)[: model.n] = offer.hold
        if offer.innovations:  # the C counts them from its x, and `self.x` has x_low in it too
            loaded.innovations, low = True, marshal.read(prior.x_low, model.n)
            marshal.view(prior.x_low)[:] = 0.0
        return loaded, marshal.measurements(offer.y), prior, low

    def read_update(
        self, result: Any, model: gqrref.Model, low: Array
    ) -> tuple[gqrref.UpdateResult, Estimate]:
        """What `sequential_dia` wrote."""
        decision = read_decision(self._binding.marshal, result.decision, model)
        after = self._read(result.estimate, model.n, low)
        update = gqrref.UpdateResult(
            **vars(replace(decision, x=np.where(after.known, after.x, np.nan))),
            **self._each_row(result, model),
            suspect=SUSPECT_NAMES[result.suspect],
            parameter=None if result.parameter < 0 else result.parameter,
        )
        return update, after

    def _start(self, model: gqrref.Model, y: ArrayLike) -> Estimate:
        binding, marshal = self._binding, self._binding.marshal
        inputs = marshal.model(model), marshal.data(model, y), marshal.ffi.NULL
        result = binding.run(
            binding.function("sequential"), lambda: gqrref.Sequential(model, y), *inputs
        )
        return self._read(result.estimate, model.n)

    def _update(self, offer: Offer) -> tuple[gqrref.UpdateTest, Estimate | None]:
        model, (result, low) = offer.model, self._run("sequential", offer)
        test = gqrref.UpdateTest(*read_test(result.test), **self._each_row(result, model))
        possible = not math.isinf(test.statistic)
        return test, self._read(result.estimate, model.n, low) if possible else None

    def _noise(self, G: Array) -> Array:
        pattern = self._binding.spec.noise_pattern
        return fitted_noise(G, pattern) if pattern else G

    def _limit(self, least: Array, most: Array) -> Estimate:
        marshal, spec = self._binding.marshal, self._binding.spec
        limits = [marshal.ffi.new(f"{spec.name}_real[{spec.n}]") for _ in range(2)]
        marshal.store("least", limits[0], least, least)
        marshal.store("most", limits[1], finite := np.where(most < np.inf, most, 0.0), finite)
        marshal.view(limits[1])[np.flatnonzero(most == np.inf)] = np.inf
        return replace(self._step("limit", lambda: None, self._prior(), *limits), x=self._state.x)

    def _predict(self, step: Transition) -> Estimate:
        marshal, n = self._binding.marshal, len(step.F)
        prior, transition = self._prior(), marshal.ffi.new(marshal.pointer("transition"))
        G = check_transition(self._binding.spec, step.F, step.G)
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

    def _run(self, name: str, offer: Offer) -> tuple[Any, Array]:
        """The C's result, and the part of x that was kept from it."""
        binding, (*inputs, low) = self._binding, self.inputs(offer)
        function = binding.function(name)
        return binding.run(function, lambda: Update(self._state, offer).estimate(), *inputs), low

    def _each_row(self, result: Any, model: gqrref.Model) -> dict[str, Any]:
        each = {"innovations": result.innovations.value, "innovation_std": result.innovations.std}
        return {key: self._binding.marshal.read(array, model.m) for key, array in each.items()}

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
