"""Compares whole sets of hypotheses, for faults that hide each other.

A set's cost is the statistic that it leaves, plus a penalty for each member: its price. The
factorization of the whole model gives every set's cost to within a known error. Only the few sets
that this cannot rule out, the contenders, are then solved.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array, norms, unit_columns
from ..errors import LimitError
from ..testing.alternative import Alternative
from ..testing.error_bound import turn_of
from .hypotheses import Adapted, Hypotheses
from .identification import TIE_SHARE
from .thresholds import Criteria

MAX_SETS = 1_000_000
# The most sets among alternatives, each of which a kernel solves, and the most that are looked
# through for a rival only.
FEW_SETS = 5_000
Members = tuple[int, ...]


def count_sets(hypotheses: int, depth: int) -> int:
    """How many sets there are of 1 to `depth` members."""
    return sum(math.comb(hypotheses, size) for size in range(1, min(depth, hypotheses) + 1))


def check_subsets(hypotheses: int, depth: int, most: int) -> None:
    """Refuse a search of all subsets that would be too long."""
    if (sets := count_sets(hypotheses, depth)) > most:
        raise LimitError(
            f'search "subsets" would compare {sets:,} sets of up to {depth} among {hypotheses:,} '
            f'hypotheses; the limit is {most:,}. Lower max_exclusions, or search by "pairs"'
        )


class Sets:
    """The sets of hypotheses for one model and its data."""

    def __init__(self, root: Adapted, hypotheses: Hypotheses, criteria: Criteria) -> None:
        self._root, self._hypotheses, self._criteria = root, hypotheses, criteria
        self._path = [root]
        self._price = cache(self._price_of)
        self._bases = self._find_bases()
        t = root.null.w[:, 0]
        # Largest statistic first, so a gross fault is taken out before any square is subtracted.
        strength = {h: math.inf if U is None else norms(t @ U, 0) for h, U in self._bases.items()}
        self._order = sorted(self._bases, key=lambda h: (self._is_simple(h), -strength[h]))
        self._simple = np.array([h for h in self._order if self._is_simple(h)], int)
        columns = (self._bases[h] for h in self._simple)
        self._U = np.hstack([np.zeros((len(t), 0)), *(U for U in columns if U is not None)])
        length = math.sqrt(root.squares)
        error = root.bound / length + turn_of(root.gqr) * length if length else 0.0
        self._error = error if math.isfinite(error) else TIE_SHARE * length

    def adapted(self, members: Members) -> Adapted:
        """The model with these hypotheses taken in, in this order."""
        while self._path[-1].members != members[: len(self._path) - 1]:
            self._path.pop()
        for index in members[len(self._path) - 1 :]:
            self._path.append(self._path[-1].taking_in(index, self._hypotheses.columns(index)))
        return self._path[-1]

    def cheapest(self, depth: int) -> tuple[Members, bool]:
        """The best set of up to `depth` members, and whether rounding could make it another.

        The errors have no say in the choice. A tie goes to the smaller set, and then to the one
        whose numbers have the lower sum.
        """
        solved: dict[Members, tuple[float, float]] = {(): self._cost(())}
        ceiling = sum(solved[()])
        for _, _, most in self._estimates(depth):
            ceiling = min(ceiling, (1 + TIE_SHARE) * most.min(initial=math.inf))
        solved |= {members: self._cost(members) for members in self._contenders(depth, ceiling)}
        least = min(cost for cost, _ in solved.values())
        if least == math.inf:
            return (), False
        tied = (members for members, (cost, _) in solved.items() if cost <= (1 + TIE_SHARE) * least)
        best = min(tied, key=lambda members: (len(members), sum(members)))
        ceiling = sum(solved.pop(best))
        return best, any(cost - error <= ceiling for cost, error in solved.values())

    def has_rival(self, chosen: Members, depth: int) -> bool:
        """Whether a set that blames something else explains the data about as well.

        Of more than `depth` chosen members, the first `depth` are compared.
        """
        covers, first = self._hypotheses.covers, tuple(sorted(chosen[:depth]))

        def within(inner: Members, outer: Members) -> bool:
            return all(any(covers(a, b) for a in outer) for b in inner)

        cost, doubt = self._cost(first)
        if cost == math.inf:
            return False
        ceiling = self._criteria.with_margin(cost + doubt, self.adapted(first).gqr.dof)
        others = self._contenders(depth, ceiling)
        costs = (self._cost(s) for s in others if not within(first, s) and not within(s, chosen))
        return any(cost - error <= ceiling for cost, error in costs)

    def _cost(self, members: Members) -> tuple[float, float]:
        """The cost and its error. Infinite if a member adds nothing, or no test can confirm it."""
        state = self.adapted(members)
        idle = any(added == 0 for added, _ in state.sizes)
        if idle or state.gqr.dof < self._criteria.least_dof or not state.possible:
            return math.inf, 0.0
        factor, price = self._criteria.price(state.sizes)
        error = state.bound if math.isfinite(state.bound) else TIE_SHARE * state.squares
        # Without sigma0 the costs are ratios, which rounding errors alone must not decide.
        squares = state.squares if self._criteria.known else max(state.squares, error)
        cost = factor * squares + price
        return cost, factor * error + TIE_SHARE * cost

    def _contenders(self, depth: int, ceiling: float) -> list[Members]:
        """The sets that may cost no more than the ceiling, by size and then by number."""
        found: list[Members] = []
        for sets, least, _ in self._estimates(depth):
            found += map(tuple, np.sort(sets[least <= ceiling]).tolist())
        nested = self._hypotheses.nested
        found = [s for s in found if not any(nested(a, b) for a, b in combinations(s, 2))]
        return sorted(found, key=lambda members: (len(members), members))

    def _find_bases(self) -> dict[int, Array | None]:
        """An orthonormal basis of G C for each hypothesis that adds to A; None if it is pinned."""
        gqr, listed = self._root.gqr, self._hypotheses.listed
        bases: dict[int, Array | None] = {}
        for index in range(listed):
            alternative = Alternative(gqr, self._hypotheses.columns(index))
            if added := alternative.C.shape[1]:
                bases[index] = alternative.basis if alternative.p == added else None
        if self._hypotheses.has_rows:
            rows = np.flatnonzero(~np.isnan(gqr.w_norms[: self._root.m]))
            g = gqr.solve(unit_columns(gqr.rows, rows) / gqr.w_norms[rows]).w
            g /= norms(g, axis=0)
            bases |= {listed + row: g[:, [k]] for k, row in enumerate(rows.tolist())}
            pinned = np.flatnonzero(gqr.sensitivities[1][: self._root.m])
            bases |= dict.fromkeys((listed + pinned).tolist())
        return bases

    def _is_simple(self, index: int) -> bool:
        basis = self._bases[index]
        return basis is not None and basis.shape[1] == 1

    def _price_of(self, dimensions: tuple[int, ...]) -> tuple[float, float]:
        left = self._root.gqr.dof - np.cumsum(dimensions)
        return self._criteria.price(zip(dimensions, left.tolist(), strict=True))

    def _estimates(self, depth: int) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """Sets of one size as rows, with the least and the most that each can cost."""
        gqr, others = self._root.gqr, len(self._order) - len(self._simple)
        pins = len(self._root.null.z_4) * any(U is None for U in self._bases.values())
        for size in range(min(depth, gqr.dof + pins - self._criteria.least_dof)):
            for places in combinations(range(len(self._order)), size):
                prefix = [self._order[place] for place in places]
                after = places[-1] + 1 if places else 0
                for index in self._order[after:others]:
                    yield self._estimate(prefix, np.array([index]), self._bases[index], True)
                if (first := max(after - others, 0)) < len(self._simple):
                    yield self._estimate(prefix, self._simple[first:], self._U[:, first:], False)

    def _estimate(
        self, prefix: list[int], last: np.ndarray, U: Array | None, whole: bool
    ) -> tuple[np.ndarray, Array, Array]:
        """The sets of a prefix and one last member, whose basis is all of U or one column."""
        sets = np.column_stack([np.tile(np.array(prefix, int), (len(last), 1)), last])
        unknown = np.full(len(last), np.inf)
        bases = [B for index in sorted(prefix) if (B := self._bases[index]) is not None]
        if U is None or len(bases) < len(prefix):
            return sets, -unknown, unknown
        if not self._root.possible:  # a check misses, and none of these can explain that
            return sets[:0], unknown[:0], unknown[:0]
        t = self._root.null.w[:, 0]
        dimensions, own = [B.shape[1] for B in bases], U.shape[1] if whole else 1
        if sum(dimensions) + own > len(t) - self._criteria.least_dof:
            return sets, -unknown, unknown

        Q, R = np.linalg.qr(np.hstack([U[:, :0], *bases, U[:, :-1] if whole else U[:, :0]]))
        U = U[:, -1:] if whole else U
        rest = t - Q @ (Q.T @ t)
        share = 1 - ((Q.T @ U) ** 2).sum(axis=0)
        volume = share * np.prod(np.diag(R)) ** 2
        sound = volume > TIE_SHARE
        squares, count = float(rest @ rest), sum(dimensions) + own
        error = self._error + 16 * ROUNDOFF * math.sqrt(self._root.squares)
        doubt = 4 * count * error * (math.sqrt(squares) + error) / np.where(sound, volume, 1.0)
        left = squares - (rest @ U) ** 2 / np.where(sound, share, 1.0)
        prices = [
            self._price((*dimensions[:k], own, *dimensions[k:])) for k in range(len(prefix) + 1)
        ]
        factor, price = np.array(prices)[np.searchsorted(sorted(prefix), last)].T
        least, most = factor * (left - doubt) + price, factor * (left + doubt) + price
        return sets, np.where(sound, least, -np.inf), np.where(sound, most, np.inf)
