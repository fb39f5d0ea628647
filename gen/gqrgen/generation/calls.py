"""The public C functions of a kernel: when each is there, and how it is called."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ..spec import Function, Spec


@dataclass(frozen=True)
class Call:
    """One function. Its templates are `calls/NAME.h.j2` and `calls/NAME.c.j2`.

    Attributes:
        name: Without the kernel's prefix.
        comes_with: The entry of a spec's `functions` that asks for it; None if it needs none.
        inputs: The self-test's arguments before the workspace. @ leads to the self-test's memory.
        own_result: The type of the result, without the prefix, unless that is NAME_result.
        condition: What else the spec must have.
        output: The member of that memory that it writes, unless that is its place in `result`.
    """

    name: str
    comes_with: Function | None
    inputs: str
    own_result: str = ""
    condition: Callable[[Spec], bool] = lambda _: True
    output: str = ""

    @property
    def result(self) -> str:
        return self.own_result or f"{self.name}_result"

    @property
    def has_result(self) -> bool:
        """Whether it has a place in the self-test's `result`."""
        return "@result" in self.on("@")

    @property
    def reads(self) -> set[str]:
        """The members of the self-test's memory that the call needs, but for the result."""
        return set(re.findall(r"@(\w+)", self.on("@"))) - {"result"}

    def on(self, memory: str, inputs: str = "") -> str:
        """The call as C, with what reaches the memory, and perhaps with other inputs."""
        output = self.output or f"result.{self.name}"
        return f"kernel_{self.name}({inputs or self.inputs}, &@ws, &@{output})".replace("@", memory)


_ALL = (
    Call("glr", "glr", "&@model, @y, &@alternative"),
    Call("snoop", "snoop", "&@model, @y"),
    Call("dia", "dia", "&@model, @y, NULL, 0"),
    Call("dia_groups", "dia", "&@model, @y, &@group, 1", "dia_result", lambda s: s.max_groups > 0),
    Call("reliability", "reliability", "&@model, NULL"),
    Call("covariance", "covariance", "&@model, NULL"),
    Call("uncorrelated_residuals", "covariance", "&@model, @y, NULL"),
    Call("constraint_tests", "constraint_tests", "&@model, @y, NULL"),
    Call("sequential", "sequential", "&@model, @y, &@prior"),
    Call("sequential_dia", "sequential", "&@model, @y, &@prior"),
    Call("predict", "sequential", "&@transition, &@prior", "estimate"),
    Call(
        "reset",
        "sequential",
        "&@prior, KERNEL_MAX_PARAMETERS / 2, @transition.shift[0], @prior.R[0][0]",
        "estimate",
    ),
    Call("limit", "sequential", "&@prior, @least, @most", "estimate"),
    Call("protection", "protection", "&@model, @y, &@threats, @exclude"),
    Call(
        "monitor_dia",
        "monitor",
        "&@model, @y, @channels, &@monitor",
        condition=lambda spec: "dia" in spec.functions,
    ),
    Call(
        "monitor_update",
        "monitor",
        "&@model, @y, @channels, &@prior, &@monitor",
        condition=lambda spec: "sequential" in spec.functions,
    ),
    Call("prepare", "prepare", "&@model", "prepared", output="prepared"),
    Call(
        "snoop_prepared",
        "prepare",
        "&@prepared, @y",
        "snoop_result",
        lambda spec: "snoop" in spec.functions,
    ),
    Call(
        "dia_prepared",
        "prepare",
        "&@prepared, @y",
        "dia_result",
        lambda spec: "dia" in spec.functions,
    ),
    Call(
        "cholesky",
        None,
        "&@result.cholesky",
        "covariance_matrix",
        lambda spec: spec.noise != "diagonal",
        output="model",
    ),
)
CALLS = {call.name: call for call in _ALL}


def calls(spec: Spec) -> list[str]:
    """The names of those that a kernel has."""
    asked = (None, *spec.functions)
    return [call.name for call in _ALL if call.comes_with in asked and call.condition(spec)]
