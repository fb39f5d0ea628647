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
        result = self._offer("sequential_dia", model, y, innovations)
        decision = self._kernel.read_decision(result.decision, model)
        if decision.verdict != "rejected":
            self._state = self._read(result.estimate, model.n)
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
        result = self._offer("sequential", model, y, innovations)
        test = gqrref.TestResult(*self._kernel.read_test(result.test))
        return test, None if math.isinf(test.statistic) else self._read(result.estimate, model.n)

    def _predict(self, step: Transition) -> Estimate:
        marshal, n = self._kernel.marshal, len(step.F)
        G = step.G if step.G.shape[1] <= self._kernel.spec.n else upper_factor(step.G)
        prior, transition = self._prior(), marshal.ffi.new(marshal.pointer("transition"))
        if self._kernel.spec.parameters is None:
            transition.parameters = n
        transition.noise_columns, transition.extended = G.shape[1], step.extended
        self._store("F", transition.F, step.F, step.F)
        self._store("G", transition.G, G, np.abs(G).max(axis=1, initial=0.0))
        self._store("x" if step.extended else "shift", transition.shift, step.shift)
        return self._step("predict", (transition, prior), lambda: predicted(self._state, step))

    def _reset(self, parameter: int, value: float, std: float) -> Estimate:
        given = self._kernel.marshal.ffi.new(f"{self._kernel.spec.name}_real[2]")
        sizes = np.array([0.0, std if std < math.inf else 0.0])
        self._store("the value or its std", given, sizes + np.array([value, 0.0]), sizes)
        return self._step("reset", (self._prior(), parameter, value, std), lambda: None)

    def _offer(self, name: str, model: gqrref.Model, y: ArrayLike, innovations: bool) -> Any:
        kernel, state = self._kernel, self._state
        kernel.marshal.check_sizes(model.m, model.n, len(model.d), model.sigma0)
        prior = self._prior()
        loaded, data = kernel.marshal.model(model), y
        if innovations:  # the C counts them from its x, and `self.x` has x_low in it too
            low = kernel.marshal.read(prior.x_low, model.n)
            loaded.innovations, data = True, model.measurements(y) + model.A @ low
            data += 0.0 if model.offset is None else model.offset
            if len(model.d):
                kernel.marshal.view(loaded.d)[: len(model.d)] = model.d + model.E @ low
        return kernel.run(
            name,
            (loaded, kernel.marshal.data(model, data), prior),
            lambda: Update(state, model, model.measurements(y), innovations),
        )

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
        self._store("the estimate's R", prior.R, state.R, np.abs(state.R).max(axis=1, initial=0.0))
        marshal.view(prior.x_low)[:n] = state.x - marshal.read(prior.x, n)
        return prior

    def _store(self, name: str, target: Any, values: Array, sizes: Array | None = None) -> None:
        """Fill the corner of a C array. Nothing may overflow, and none of `sizes` underflow."""
        marshal = self._kernel.marshal
        limits = np.finfo(marshal.real)
        if np.abs(values).max(initial=0.0) > float(limits.max):
            raise marshal.range_error({name: values})
        if sizes is not None and sizes.ndim == 2:
            sizes = np.abs(sizes).max(axis=1, initial=0.0)
        if sizes is not None and ((sizes != 0) & (np.abs(sizes) < float(limits.tiny))).any():
            raise marshal.range_error({name: values})
        marshal.view(target)[tuple(map(slice, values.shape))] = values

    def _read(self, estimate: Any, n: int) -> Estimate:
        kernel = self._kernel
        x = kernel.marshal.read(estimate.x, n) + kernel.marshal.read(estimate.x_low, n)
        U, R = kernel.read_matrix(estimate.U, n, n), kernel.read_matrix(estimate.R, n, n)
        return Estimate(np.where(np.diag(U) != 0, x, 0.0), U, R)
