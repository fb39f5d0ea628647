"""The reference or a kernel, with one way to call either."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import gqrref

from ..host.kernel import build
from ..spec import Function, Spec


def engine_for(spec: Spec | None, needed: list[Function], alpha: float | None) -> Any:
    """The kernel of a spec, with the needed functions added to its own; or the reference."""
    if spec is not None:
        level = {} if alpha is None else {"alpha": alpha}
        return build(spec.replace(functions=[*spec.functions, *needed], **level))
    leveled = ("glr", "snoop", "dia", "reliability", "constraint_tests")
    calls = {name: partial(getattr(gqrref, name), alpha=alpha or 0.001) for name in leveled}
    return SimpleNamespace(**calls)


def describe(spec: Spec | None, alpha: float | None) -> str:
    """Who computed the results, for the first line of a report."""
    who = "the reference" if spec is None else f"kernel {spec.name} ({spec.precision} C)"
    return f"tested by {who} at alpha {alpha or (spec.alpha if spec else 0.001):g}"
