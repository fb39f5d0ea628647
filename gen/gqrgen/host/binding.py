"""Calls a kernel's C functions, and turns their statuses into exceptions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gqrref

from ..codes import Status
from ..errors import SpecError
from ..generation.calls import CALLS
from ..spec import Spec
from .library import Library
from .marshal import Marshal

_CULPRITS = {
    Status.RANK_DEFICIENT: "column",
    Status.FAULT_NOT_TESTABLE: "column",
    Status.CONTRADICTORY: "constraint",
}
# The reference decides on rank whatever the weights are, and a kernel cannot.
_RANK_CURES = (
    ". Weights that lie far apart can cause this, as when one weak row holds a precise network: "
    "make that row a constraint, or leave it out and use free(). Otherwise centre the columns"
)

Reference = Callable[[], object]


class CFunction(NamedTuple):
    call: Any
    result_type: Any


class Binding:
    """The loaded library of one spec. It keeps nothing from a call, so threads may share it."""

    def __init__(self, spec: Spec, library: Library) -> None:
        self.spec, self.library = spec, library
        self.marshal = Marshal(spec, library)
        self.workspace_type = self.marshal.pointer("workspace")
        self._functions: dict[str, CFunction] = {}

    def function(self, name: str) -> CFunction:
        """A public function, or an error that says how to get it."""
        if name not in self._functions:
            call = getattr(self.library.lib, f"{self.spec.name}_{name}", None)
            if call is None and (key := CALLS[name].comes_with):
                raise SpecError(f'this kernel has no {name}: add "{key}" to functions in the spec')
            if call is None:
                raise SpecError(f'{name} comes with noise = "triangular" or "general"')
            self._functions[name] = CFunction(call, self.library.ffi.typeof(call).args[-1])
        return self._functions[name]

    def run(self, function: CFunction, reference: Reference, *inputs: Any) -> Any:
        """Call a function, and return its result. `reference` makes the same call in Python."""
        new = self.marshal.ffi.new
        workspace, result = new(self.workspace_type), new(function.result_type)
        if status := function.call(*inputs, workspace, result):
            if status == Status.BAD_NOISE:  # which the reference takes
                raise gqrref.NoiseError(
                    f"row {workspace.culprit} has a standard deviation of 0. "
                    'For exact observations, set noise = "general" in the spec'
                )
            raise self.error(Status(status), workspace.culprit, reference)
        return result

    def error(self, status: Status, culprit: int, reference: Reference) -> gqrref.ModelError:
        """The reference has the fuller message, if it fails for the same cause."""
        try:
            reference()
        except gqrref.ModelError as error:
            if type(error) is status.error:
                return error
        place = f" ({_CULPRITS.get(status, 'row')} {culprit})" if culprit >= 0 else ""
        cure = _RANK_CURES * (status == Status.RANK_DEFICIENT)
        return status.error(f"in {self.spec.precision}, {status.meaning}{place}{cure}")
