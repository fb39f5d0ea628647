"""The patterns of a time step: what they allow, and the limits that they set to its loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gqrref.algebra.arrays import Array, Mask, real_array

from .errors import InputError

Pattern = Sequence[str]

# About the instructions that each entry of a source takes in a reflector, and each entry of S.
_IN_REFLECTOR, _IN_ESTIMATE = 5, 10


def pattern_of(*matrices: ArrayLike) -> tuple[str, ...]:
    """The narrowest pattern that holds some samples of F, or of G.

    Take samples in which no entry is 0 or 1 by chance.
    """
    if not matrices:
        raise InputError("pattern_of needs at least one matrix")
    samples = [real_array("a sample", matrix) for matrix in matrices]
    samples = [sample.reshape(-1, 1) if sample.ndim < 2 else sample for sample in samples]
    if len(shapes := {sample.shape for sample in samples}) > 1 or samples[0].ndim > 2:
        raise InputError(f"the samples must be matrices of one shape; they have {sorted(shapes)}")
    stacked = np.array(samples)
    found = np.where((stacked == 1).all(axis=0), "1", np.where(stacked.any(axis=0), "x", "."))
    return tuple("".join(row) for row in found)


def marks(pattern: Pattern) -> NDArray[np.str_]:
    """A pattern as a matrix of its characters."""
    return np.array([list(row) for row in pattern], dtype=np.str_)


def check_pattern(key: str, pattern: Pattern, n: int) -> None:
    """Raise a ValueError unless a pattern is one of F, or of G, for n parameters."""
    square = key == "transition_pattern"
    if len(pattern) != n:
        raise ValueError(f"{key} has {len(pattern)} rows; it needs one for each of {n} parameters")
    width = n if square else len(pattern[0])
    if not 1 <= width <= n:
        raise ValueError(f"{key} has {width} columns; G may have 1 to {n}")
    for i, row in enumerate(pattern):
        if len(row) != width:
            raise ValueError(f"row {i} of {key} has {len(row)} entries; expected {width}")
        if wrong := set(row) - set(".1x"):
            raise ValueError(
                f"row {i} of {key} has {min(wrong)!r}; write . for 0, 1 for 1, and x for anything"
            )


def imposed(matrix: Array, pattern: Pattern | None) -> Array:
    """What a kernel makes of a matrix, whose fixed entries it never reads."""
    if pattern is None:
        return matrix
    fixed = marks(pattern)
    return np.where(fixed == "x", matrix[:, : fixed.shape[1]], fixed == "1")


def contradiction(matrix: Array, pattern: Pattern) -> str | None:
    """The first entry that the pattern does not allow, in words. The matrix may be its corner."""
    rows, columns = matrix.shape
    fixed = marks([row.ljust(columns, ".") for row in pattern])[:rows, :columns]
    for i, j in np.argwhere((fixed != "x") & (matrix != (fixed == "1"))):
        return f"[{i}, {j}] is {matrix[i, j]:g}, but its pattern has '{fixed[i, j]}' there"
    return None


@dataclass(frozen=True)
class Envelope:
    """Where F S and G can have entries, for an upper triangular S.

    A time step works from the last row up, and each row's cost goes with the sources that reach it.
    """

    F: Mask
    G: Mask

    @classmethod
    def of(cls, n: int, transition: Pattern | None, noise: Pattern | None) -> Self:
        dense = ["x" * n] * n
        return cls(marks(transition or dense) != ".", marks(noise or dense) != ".")

    @cached_property
    def first_source(self) -> list[int]:
        """For each row of F S, the first column that reaches it or a later row."""
        first = (self.F | np.eye(len(self.F), dtype=bool)).argmax(axis=1)
        return list(map(int, np.minimum.accumulate(first[::-1])[::-1]))

    @cached_property
    def noise_order(self) -> list[int]:
        """The columns of G, with those first that reach the furthest."""
        return sorted(range(self.G.shape[1]), key=lambda c: (self._noise_ends[c], c), reverse=True)

    @cached_property
    def noise_reach(self) -> list[int]:
        """For each row, how many columns of G reach it or a later row."""
        return [int((self._noise_ends > i).sum()) for i in range(len(self.G))]

    @property
    def widest(self) -> int:
        """The most columns of F S, or of G, that one row must get rid of."""
        return max(*self.noise_reach, *(i - first for i, first in enumerate(self.first_source)))

    @property
    def products(self) -> int:
        """Those that F S takes."""
        return int(self.F.sum(axis=0) @ np.arange(len(self.F), 0, -1))

    @property
    def cost(self) -> int:
        """About the instructions of a time step."""
        rows = np.arange(len(self.F))
        beside = rows - self.first_source + self.noise_reach
        return int(_IN_REFLECTOR * rows @ beside + 2 * self.products + _IN_ESTIMATE * rows.size**2)

    def reordered(self, order: Sequence[int]) -> Self:
        """The same step with the parameters in another order."""
        return type(self)(self.F[np.ix_(order, order)], self.G[list(order)])

    def cheap_order(self) -> list[int]:
        """An order in which each parameter depends on later ones alone, as far as F allows.

        The last places go to those that bring the least new noise.
        """
        from scipy.sparse.csgraph import connected_components  # slow to import

        block = connected_components(self.F, connection="strong")[1]
        left, order = np.ones(len(block), dtype=bool), list[int]()
        while left.any():
            blocks = (block == number for number in dict.fromkeys(block[left][::-1]))
            free = [own for own in blocks if not self.F[own][:, left & ~own].any()]
            new = ~self.G[~left].any(axis=0)
            noise = [(self.G[own].any(axis=0) & new).sum() / own.sum() for own in free]
            chosen = free[int(np.argmin(noise))]
            order[:0] = np.flatnonzero(chosen).tolist()
            left &= ~chosen
        return order

    @cached_property
    def _noise_ends(self) -> NDArray[np.intp]:
        rows = np.arange(1, len(self.G) + 1)[:, None]
        return np.asarray((self.G * rows).max(axis=0))


def order_advice(envelope: Envelope) -> str | None:
    """A sentence, if another order of the parameters would save a fifth of a time step."""
    order = envelope.cheap_order()
    share = envelope.reordered(order).cost / envelope.cost
    if share > 0.8:
        return None
    return (
        f"a time step would take about {share:.0%} of its instructions with the parameters in the "
        f"order {', '.join(map(str, order))}, which puts F's entries above the diagonal"
    )
