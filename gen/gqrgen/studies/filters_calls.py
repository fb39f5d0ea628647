"""One call of a filter, and how a twin that holds another estimate repeats it.

No estimate is changed here. A call works on a shallow copy, as a step only replaces the state.
"""

import copy
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any

import numpy as np

import gqrref
from gqrref import Sequential
from gqrref.algebra.arrays import Array, Mask, as_vector, real_array

UPDATES = ("test", "add", "dia")
MODEST = 1000  # a prior of so many times the standard deviation that the rows leave is harmless


class Cure(Flag):
    """What a float32 twin does otherwise than the user's loop."""

    NONE = 0
    INNOVATIONS = auto()
    X_LOW = auto()
    PRIOR = auto()


@dataclass(frozen=True)
class Outcome:
    """What a call returned or raised, and the estimate after it."""

    estimate: Sequential
    result: Any = None
    error: ValueError | None = None

    @property
    def decision(self) -> str:
        """All that a caller would branch on, in words."""
        if self.error:
            return type(self.error).__name__
        result = self.result
        words = [getattr(result, "verdict", "succeeds")]
        if isinstance(result, gqrref.UpdateResult) and result.suspect != "none":
            if result.verdict == "adapted":
                words.append(f"without {', '.join(map(str, sorted(result.excluded)))}")
            named = "" if result.parameter is None else f" (parameter {result.parameter})"
            words.append(f"suspect: {result.suspect}{named}")
        return "; ".join(words)

    @property
    def flagged(self) -> bool:
        """Whether the result warns that it could have gone otherwise."""
        return any(getattr(self.result, flag, False) for flag in ("uncertain", "ambiguous"))


@dataclass(frozen=True)
class Call:
    """A method of an estimate, with the user's arguments. `x` is the estimate that the user saw."""

    name: str
    x: Array
    keywords: dict[str, Any]
    arguments: tuple[Any, ...] = ()

    def on(self, estimate: Sequential) -> Outcome:
        """The call as it stands."""
        after = copy.copy(estimate)
        try:
            return Outcome(after, getattr(after, self.name)(*self.arguments, **self.keywords))
        except ValueError as error:
            return Outcome(estimate, error=error)

    def carried(self, twin: Sequential, cure: Cure = Cure.NONE) -> "Call":
        """The call that the user would have made from the twin's x, to first order."""
        given, own, seen = self.keywords, np.nan_to_num(twin.x), np.nan_to_num(self.x)
        if self.name == "predict":
            extended = given.get("x") is not None
            if extended or Cure.X_LOW in cure:
                value = given["x"] if extended else given["shift"]
                new = np.atleast_2d(real_array("F", given["F"])) @ (own - seen * extended)
                new = new if value is None else new + as_vector("x", value, len(own))
                return replace(self, keywords=given | {"x": new, "shift": None})
        elif self.name in UPDATES:
            relative = bool(given.get("innovations"))
            if relative or Cure.INNOVATIONS in cure:
                gap, model = own - seen * relative, copy.copy(given["model"].for_data(given["y"]))
                v = model.measurements(given["y"]) - model.A @ gap
                model.d, model.offset = model.d - model.E @ gap, None
                return replace(self, keywords=given | {"model": model, "y": v, "innovations": True})
        return self

    def following(self, twin: Sequential, own: Outcome, lead: Outcome) -> Sequential:
        """The twin after the call, with the rows that the lead took in, whatever it decided itself.

        So the two keep solving one problem, and keep the rounding that they have gathered.
        Only a twin that cannot do what the lead did goes on from the lead's state.
        """
        if lead.error or self.name == "test":
            return twin
        if own.decision != lead.decision and (
            self.name == "dia" or self.keywords.get("unless_rejected")
        ):
            if lead.result.verdict == "rejected":
                return twin
            model, excluded = self.keywords["model"], getattr(lead.result, "excluded", ())
            taken = {"model": model.without(excluded), "unless_rejected": False}
            own = replace(self, name="add", keywords=self.keywords | taken).on(twin)
        return moved(lead.estimate, type(twin)) if own.error else own.estimate


def moved(estimate: Sequential, kind: type[Sequential]) -> Sequential:
    """The same state, for another engine to go on from."""
    other = kind.__new__(kind)
    vars(other).update(vars(estimate))
    return other


def shrinkage(before: Array, after: Array) -> Array:
    """How many times each standard deviation has shrunk. That of a new parameter was infinite."""
    return np.divide(
        np.where(np.isnan(before), np.inf, before), after, out=np.ones(len(after)), where=after > 0
    )


def with_modest_prior(before: Sequential, after: Sequential, vague: Mask) -> Sequential:
    """`before`, had the `vague` parameters been known roughly. The rows still lead to `after`."""
    modest = moved(before, Sequential)
    rough = gqrref.Model(np.eye(len(vague))[vague], std=MODEST * after.covariance.std[vague])
    return Call("add", before.x, {"model": rough, "y": after.x[vague]}).on(modest).estimate
