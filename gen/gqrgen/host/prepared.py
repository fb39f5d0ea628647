"""A prepared model through a kernel."""

from typing import Any

from numpy.typing import ArrayLike

import gqrref

from .binding import Binding, Reference
from .results import read_decision, read_snoop


class KernelPrepared(gqrref.Prepared):
    """It keeps the C's prepared value."""

    def __init__(self, binding: Binding, model: gqrref.Model) -> None:
        super().__init__(model)
        self._binding, prepare = binding, binding.function("prepare")
        loaded = binding.marshal.model(model)
        self._value = binding.run(prepare, lambda: gqrref.prepare(model), loaded)

    def _snoop(self, model: gqrref.Model, y: ArrayLike) -> gqrref.SnoopResult:
        result = self._run("snoop", model, y, lambda: gqrref.snoop(model, y))
        return read_snoop(self._binding.marshal, result, model)

    def _dia(self, model: gqrref.Model, y: ArrayLike) -> gqrref.DiaResult:
        result = self._run("dia", model, y, lambda: gqrref.dia(model, y, max_exclusions=0))
        return read_decision(self._binding.marshal, result, model)

    def _run(self, name: str, model: gqrref.Model, y: ArrayLike, reference: Reference) -> Any:
        binding, marshal = self._binding, self._binding.marshal
        plain = binding.function(name)  # whose error names what the spec lacks
        if model is self._model:
            function = binding.function(f"{name}_prepared")
            return binding.run(function, reference, self._value, marshal.data(model, y))
        choices = marshal.alternatives(model, None) if name == "dia" else ()
        return binding.run(plain, reference, marshal.model(model), marshal.data(model, y), *choices)
