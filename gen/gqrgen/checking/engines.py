"""The reference or a kernel, with one way to call either."""

from dataclasses import dataclass, replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import gqrref
from gqrref.monitoring.channels import LEAST_DRIFT, MOST_DRIFT

from ..errors import InputError
from ..host.kernel import build
from ..printing import listed
from ..spec import Function, Spec

MOST_CHANNELS = 1024
_build = cache(build)


@dataclass(frozen=True)
class Settings:
    """How to test. What is None is the spec's, or without one the reference's default."""

    spec: Spec | None = None
    alpha: float | None = None
    detection: str | None = None
    search: str | None = None
    scale_sigma: float = 1.0
    free: bool = False
    monitor: bool = False
    drift: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None and not 0 < self.alpha < 0.8:
            raise InputError(f"--alpha is {self.alpha:g}; it must lie between 0 and the power, 0.8")
        if not 0 < self.scale_sigma < float("inf"):
            raise InputError(f"--scale-sigma is {self.scale_sigma:g}; it must be positive")
        if self.drift is not None and not LEAST_DRIFT <= self.drift <= MOST_DRIFT:
            raise InputError(
                f"--drift is {self.drift:g}; it must be from {LEAST_DRIFT:g} to {MOST_DRIFT:g}"
            )
        if self.drift is not None and not self.monitor:
            raise InputError("--drift is for --monitor; add that")

    @property
    def level(self) -> float:
        """The alpha that holds."""
        return self.alpha or (self.spec.alpha if self.spec else 0.001)

    @property
    def rules(self) -> dict[str, str]:
        """The detection and the search that hold."""
        return {
            key: getattr(self, key) or getattr(self.spec, key, Spec.model_fields[key].default)
            for key in ("detection", "search")
        }

    @property
    def tuning(self) -> dict[str, float]:
        """The drift and the false_bar that hold."""
        keys = ("drift", "false_bar")
        usual = {key: getattr(self.spec, key, Spec.model_fields[key].default) for key in keys}
        return usual | {"drift": self.drift or usual["drift"]}

    def with_room(self, parameters: int, clocks: int, signals: int) -> "Settings":
        """For so many clocks after a design's parameters, and so many signals a satellite."""
        if (spec := self.spec) is None or (not clocks and signals == 1):
            return self
        keys = {"max_fault_dimension": max(spec.max_fault_dimension, signals)}
        keys["max_alternatives"] = max(spec.max_alternatives, spec.m)
        if parameters <= spec.n < parameters + clocks:
            keys["parameters" if spec.parameters else "max_parameters"] = parameters + clocks
        return replace(self, spec=spec.replace(**keys))

    def changes_in(self, roomier: "Settings") -> list[str]:
        """What `with_room` has done, as a sentence if anything."""
        before, after = (each.spec.to_toml() if each.spec else "" for each in (self, roomier))
        keys = [line for line in after.splitlines() if line not in before.splitlines()]
        return [f"For the signals, the kernel was built with {listed(keys)}."] * bool(keys)

    def engine(self, needed: list[Function], constraints: int = 0) -> Any:
        """The reference, or the spec's kernel with the needed functions and room for a datum."""
        if spec := self.spec:
            room = max(spec.max_constraints, constraints * self.free)
            keys = {"functions": [*spec.functions, *needed], "max_constraints": room}
            return _build(spec.replace(alpha=self.level, **keys, **self.rules))
        leveled = ("glr", "snoop", "reliability", "constraint_tests")
        calls = {name: partial(getattr(gqrref, name), alpha=self.level) for name in leveled}
        dia: Any = gqrref.dia
        return SimpleNamespace(**calls, dia=partial(dia, alpha=self.level, **self.rules))

    def watching(self, constraints: int) -> Any:
        """The reference, or the spec's kernel with `Monitor` and room for the most channels."""
        if spec := self.spec:
            keys = {"functions": [*spec.functions, "dia", "monitor"], "max_channels": MOST_CHANNELS}
            return replace(self, spec=spec.replace(**keys, **self.tuning)).engine([], constraints)
        monitor: Any = gqrref.Monitor
        return SimpleNamespace(
            Monitor=partial(monitor, alpha=self.level, **self.rules, **self.tuning)
        )

    def protecting(self, groups: int) -> Any:
        """The reference, or the spec's kernel with `protection` and room for so many groups."""
        if (spec := self.spec) is None:
            return gqrref
        if len(spec.risk) != 3:
            raise InputError("--protection needs the spec's risk to be for east, north and up")
        room = max(groups, spec.max_groups)
        return _build(spec.with_protection(functions=["protection"], max_groups=room))

    def describe(self) -> str:
        """Who computed the results and how, for the first line of a report."""
        spec = self.spec
        who = "the reference" if spec is None else f"kernel {spec.name} ({spec.precision} C)"
        unusual = [
            f", {key} {rule}"
            for key, rule in self.rules.items()
            if rule != Spec.model_fields[key].default
        ]
        unusual += [f", sigmas times {self.scale_sigma:g}"] * (self.scale_sigma != 1)
        unusual += [f", monitored at drift {self.tuning['drift']:g}"] * self.monitor
        return f"tested by {who} at alpha {self.level:g}{''.join(unusual)}"
