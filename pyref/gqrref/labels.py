"""Checks that pandas inputs list their rows, or their parameters, in one order."""

from dataclasses import dataclass
from typing import Any

from .errors import ModelError


@dataclass(frozen=True)
class Labels:
    """The labels that the inputs have given so far to the rows, or to the parameters."""

    kind: str
    known: tuple[tuple[str, Any], ...] = ()

    def checked(self, name: str, value: object, axis: int | None = None) -> "Labels":
        """These labels with those of one more input. Of a vector, the long axis counts."""
        axes = getattr(value, "axes", None)
        if not isinstance(axes, list) or not axes or (axis or 0) >= len(axes):
            return self
        return self._with(name, max(axes, key=len) if axis is None else axes[axis])

    def check_positions(self, name: str, chosen: Any) -> None:
        """Refuse a pandas Index of numbers that would name other rows as labels than as places."""
        if not (hasattr(chosen, "get_loc") and len(chosen)):
            return
        for owner, index in self.known:
            if not index[chosen].equals(chosen) and chosen.isin(index).all():
                raise ModelError(
                    f"{name} is a pandas Index, but the {self.kind}s of {owner} are not at the "
                    "places that their labels say. Give places, as `groupby(...).indices` does, "
                    "or a boolean mask"
                )

    def joined(self, later: "Labels") -> "Labels":
        """These labels with those of a later model."""
        labels = self
        for name, index in later.known:
            labels = labels._with(f"the new {name}", index)
        return labels

    def _with(self, name: str, index: Any) -> "Labels":
        for owner, other in self.known:
            if len(index) == len(other) and not index.equals(other):
                self._compare(name, index.tolist(), owner, other.tolist())
        if any(index.equals(other) for _, other in self.known):
            return self
        return Labels(self.kind, (*self.known, (name, index)))

    def _compare(self, name: str, ours: list[Any], owner: str, theirs: list[Any]) -> None:
        """The default labels, 0 and up, name nothing unless the other input has them too."""
        if list(range(len(ours))) in (ours, theirs) and set(ours) != set(theirs):
            return
        for place, (our, their) in enumerate(zip(ours, theirs, strict=True)):
            if our != their:
                raise ModelError(
                    f"{self.kind} {place} is labelled {our!r} in {name}, but {their!r} in {owner}. "
                    "Nothing is matched by label: put them in one order, or pass plain arrays"
                )
