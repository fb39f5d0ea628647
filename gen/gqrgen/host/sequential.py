"""Sequential estimation through a kernel."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.arrays import Array
from gqrref.estimate import Estimate, Transition, predicted
from gqrref.precision import upper_factor
from gqrref.update import Update

from ..codes import SUSPECT_NAMES, Status

if TYPE_CHECKING:
    from .kernel import Kernel


def bind_sequential(kernel: "Kernel") -> type[gqrref.Sequential]:
    """A subclass of the reference's class that leaves the arithmetic to the C."""
    return type("Sequential", (_Sequential,), {"_kernel": kernel})


class _Sequential(gqrref.Sequential):
    """`gqrref.Sequential`, with alpha and the settings of `dia` from the kernel's spec."""

    _kernel: "Kernel"

    def __init__(self, model: gqrref.Model, y: ArrayLike) -> None:
        super().__init__(model, y, alpha=self._kernel.spec.alpha)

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
        alpha = cls._kernel.spec.alpha
        self = super().from_prior(x, std=std, cov=cov, cov_factor=cov_factor, alpha=alpha)
        self._state = self._read(self._prior(), len(self._state.x))
        return self

    def dia(  # type: ignore[override]
        self, model: gqrref.Model, y: ArrayLike, *, innovations: bool = False
    ) -> gqrref.UpdateResult:
        """See `gqrref.Sequential.dia`."""
        model = self._checked(model, y)
        result, low = self._offer("sequential_dia", model, y, innovations)
        decision = self._kernel.read_decision(result.decision, model)
        if decision.verdict != "rejected":
            self._state = self._read(result.estimate, model.n, low)
        return gqrref.UpdateResult(
            **vars(replace(decision, x=self.x)),
            suspect=SUSPECT_NAMES[result.suspect],
            parameter=None if result.parameter < 0 else result.parameter,
        )

    def _start(self, model: gqrref.Model, y: ArrayLike) -> Estimate:
        kernel = self._kernel
        result = kernel.call(
            "sequential", model, y, (kernel.marshal.ffi.NULL,), lambda: gqrref.Sequential(model, y)
        )
        return self._read(result.estimate, model.n)

    def _update(
        self, model: gqrref.Model, y: ArrayLike, innovations: bool
    ) -> tuple[gqrref.TestResult, Estimate | None]:
        result, low = self._offer("sequential", model, y, innovations)
        test = gqrref.TestResult(*self._kernel.read_test(result.test))
        return test, None if math.isinf(test.statistic) else self._read(
            result.estimate, model.n, low
        )

    def _predict(self, step: Transition) -> Estimate:
        marshal, n = self._kernel.marshal, len(step.F)
        G = step.G if step.G.shape[1] <= self._kernel.spec.n else upper_factor(step.G)
        prior, transition = self._prior(), marshal.ffi.new(marshal.pointer("transition"))
        if self._kernel.spec.parameters is None:
            transition.parameters = n
        transition.noise_columns, transition.extended = G.shape[1], step.extended
        self._store("F", transition.F, step.F, step.F)
        self._store("G", transition.G, G, G)
        self._store("x" if step.extended else "shift", transition.shift, step.shift)
        state = self._step("predict", (transition, prior), lambda: predicted(self._state, step))
        # What float32 cannot hold of a given x goes into x_low, as a caller in C may put it there.
        return replace(state, x=step.shift * state.known) if step.extended else state

    def _reset(self, parameter: int, value: float, std: float) -> Estimate:
        given = self._kernel.marshal.ffi.new(f"{self._kernel.spec.name}_real[2]")
        sizes = np.array([0.0, std if std < math.inf else 0.0])
        self._store("the value or its std", given, sizes + np.array([value, 0.0]), sizes)
        state = self._step("reset", (self._prior(), parameter, value, std), lambda: None)
        state.x[parameter] = value * state.known[parameter]
        return state

    def _offer(
        self, name: str, model: gqrref.Model, y: ArrayLike, innovations: bool
    ) -> tuple[Any, Array]:
        """The C's result, and the part of x that was kept from it."""
        kernel, state, marshal = self._kernel, self._state, self._kernel.marshal
        marshal.check_sizes(model.m, model.n, len(model.d), model.sigma0)
        prior, loaded, low = self._prior(), marshal.model(model), np.zeros(model.n)
        if innovations:  # the C counts them from its x, and `self.x` has x_low in it too
            loaded.innovations, low = True, marshal.read(prior.x_low, model.n)
            marshal.view(prior.x_low)[:] = 0.0
        arguments = loaded, marshal.data(model, y), prior
        result = kernel.run(
            name, arguments, lambda: Update(state, model, model.measurements(y), innovations)
        )
        return result, low

    def _step(
        self, name: str, arguments: tuple[Any, ...], reference: Callable[[], object]
    ) -> Estimate:
        kernel = self._kernel
        marshal = kernel.marshal
        function = getattr(marshal.lib, f"{kernel.spec.name}_{name}")
        workspace = marshal.ffi.new(kernel.workspace_type)
        estimate = marshal.ffi.new(marshal.pointer("estimate"))
        if status := function(*arguments, workspace, estimate):
            raise kernel.error(Status(status), workspace.culprit, reference)
        return self._read(estimate, len(self._state.x))

    def _prior(self) -> Any:
        """The state as a C structure."""
        marshal, state, n = self._kernel.marshal, self._state, len(self._state.x)
        marshal.check_sizes(self._kernel.spec.m, n, 0, 1.0)
        prior = marshal.ffi.new(marshal.pointer("estimate"))
        self._store("the estimate's x", prior.x, state.x)
        self._store("the estimate's U", prior.U, state.U, np.diag(state.U))
        # A variance may decay below the range; only one from outside is refused for that.
        with np.errstate(over="ignore"):
            foreign = (state.R.astype(marshal.real) != state.R).any(axis=1, keepdims=True)
        self._store("the estimate's R", prior.R, state.R, state.R * foreign)
        marshal.view(prior.x_low)[:n] = state.x - marshal.read(prior.x, n)
        return prior

    def _store(self, name: str, target: Any, values: Array, sizes: Array | None = None) -> None:
        """Fill the corner of a C array. Nothing may overflow, and no row of `sizes` underflow."""
        marshal = self._kernel.marshal
        limits = np.finfo(marshal.real)
        if np.abs(values).max(initial=0.0) > float(limits.max):
            raise marshal.range_error({name: values})
        if sizes is not None and sizes.ndim == 2:
            sizes = np.abs(sizes).max(axis=1, initial=0.0)
        if sizes is not None and ((sizes != 0) & (np.abs(sizes) < float(limits.tiny))).any():
            raise marshal.range_error({name: values})
        marshal.view(target)[tuple(map(slice, values.shape))] = values

    def _read(self, estimate: Any, n: int, low: Array | float = 0.0) -> Estimate:
        kernel = self._kernel
        x = kernel.marshal.read(estimate.x, n) + (kernel.marshal.read(estimate.x_low, n) + low)
        U, R = kernel.read_matrix(estimate.U, n, n), kernel.read_matrix(estimate.R, n, n)
        return Estimate(np.where(np.diag(U) != 0, x, 0.0), U, R)
