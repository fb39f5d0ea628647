"""A kernel's methods for programs that handle its C structures themselves."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

import gqrref
from gqrref.algebra.arrays import Array

from ..generation.calls import CALLS
from ..spec import Spec
from .binding import Binding, CFunction, Reference
from .library import Library
from .results import read_test


class Structures:
    """Released names, which stay. The package itself goes through `binding`."""

    read_test = staticmethod(read_test)

    def __init__(self, spec: Spec, library: Library) -> None:
        self.spec, self.library = spec, library
        self.binding = Binding(spec, library)
        self.marshal, self.workspace_type = self.binding.marshal, self.binding.workspace_type

    def function(self, name: str) -> CFunction:
        """A C function and the type of its result."""
        return self.binding.function(name)

    def call(
        self,
        name: str,
        model: gqrref.Model,
        y: ArrayLike | None,
        arguments: tuple[Any, ...],
        reference: Reference,
    ) -> Any:
        """Run one C function and return its result structure."""
        function, inputs = self.function(name), [self.marshal.model(model)]
        if "y" in CALLS[name].reads:
            inputs.append(self.marshal.data(model, y))  # type: ignore[arg-type]
        return self.binding.run(function, reference, *inputs, *arguments)

    def choices(self, m: int, alternatives: Sequence[ArrayLike] | None) -> tuple[Any, int]:
        """The alternatives of `dia` for so many rows, as its C arguments."""
        return self.marshal.alternatives(m, alternatives)

    def read_matrix(self, array: Any, rows: int, columns: int) -> Array:
        """The corner of a C matrix, as float64."""
        return self.marshal.read_matrix(array, rows, columns)
