"""Solution separation: how each fault mode's estimate differs from that of all the rows.

s is the matrix with s y = the protected parameters. A subset that lacks a group is solved anew.
With P = G'G, leaving out one more row k turns its s into s - s_k P_k / P_kk, so no variance is a
difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.arrays import ROUNDOFF, Array, Mask, norms, unit_columns
from ..errors import RankError
from ..factorization.gqr import Gqr
from ..models.model import Model
from .threats import Events, RowThreats

_ERROR = 16 * ROUNDOFF
_MOST_DOUBT = 1 / 16


@dataclass(frozen=True)
class Mode:
    """The figures of one mode, for each protected parameter, each with its margin for rounding."""

    prior: float
    sigma: Array
    bias: Array
    spread: Array  # the realistic standard deviation of the separation
    separation: Array


def _count_distinct(A: Array, protected: int) -> int:
    """The rows that do not follow exactly from others by their pattern. The rank is no higher.

    A row is an edge between its protected columns, such as a satellite's direction, and the rest,
    such as a signal's clock. A row that closes a cycle of edges is a combination of the others.
    """
    first, rest = ((X[:, None] == X).all(axis=2) for X in np.hsplit(A, [protected]))
    parts = sum(len(set(alike.argmax(axis=1))) for alike in (first, rest))
    return int(parts - connected_components(first | rest)[0])


class Subset:
    """A model without some rows. `s` is None if the protected parameters cannot be estimated.

    That is `certain` if there are too few distinct rows for them, and otherwise a rank decision.
    `doubt` bounds the relative rounding error of what follows from `s`.
    """

    def __init__(self, model: Model, rows: Mask, protected: int) -> None:
        self.model, self.certain = model.without(rows), True
        self.s: Array | None = None
        self.doubt = 0.0
        observed = np.asarray(self.model.A.any(axis=0))
        if not observed[:protected].all():
            return
        try:
            self.gqr = gqr = Gqr(self.model)
        except RankError:
            distinct = _count_distinct(self.model.A[~self.model.absent], protected)
            self.certain = bool(distinct < observed.sum())
            return
        whole = gqr.to_parameters(gqr.influence())
        spread = norms(whole * gqr.std, axis=1)
        self.s = gqr.by_row(whole[:protected].T, absent=0.0).T
        terms = np.abs(gqr.A) @ spread
        condition = (np.abs(whole) @ terms / spread)[:protected].max()
        condition += gqr.sensitivities[0] @ terms
        self.doubt = _ERROR * (1 + float(condition))

    def without_row(self, row: int) -> Array | None:
        """s for one row fewer, unless that row has no redundancy."""
        if self.s is None:
            return None
        gqr, place = self.gqr, int(np.searchsorted(self.gqr.present, row))
        if np.isnan(norm := gqr.w_norms[place]):
            return None
        P = gqr.multipliers(gqr.solve(unit_columns(gqr.rows, [place]) / norm).w)[:, 0] / norm
        s = self.s - np.outer(self.s[:, row], gqr.by_row(P, absent=0.0))
        s[:, row] = 0.0
        return s


class Separations:
    """The modes of a model from which some rows may have been excluded.

    Attributes:
        sound: The mode without any fault. It is None if even that cannot be estimated.
        modes: Those that are monitored.
        blind: The sum of the priors of those that are not.
        doubtful: Of these, the priors of any that exact arithmetic might monitor.
    """

    def __init__(
        self, whole: Subset, y: Array, threats: RowThreats, events: Events, protected: int
    ) -> None:
        self._whole, self._threats, self._events, self._count = whole, threats, events, protected
        self.modes: list[Mode] = []
        self.blind = 0.0
        self.doubtful: list[float] = []
        self.sound: Mode | None = None
        if whole.s is None or whole.doubt > _MOST_DOUBT:
            return
        model, self._s = whole.model, whole.s
        x = np.nan_to_num(whole.gqr.expand(whole.gqr.solve_data(y).x[:, 0]))
        y = np.where(model.absent, 0.0, y)
        self._residuals, self._std = y - model.A @ x, model.row_std * model.noise_scale
        # Rounding acts on y as a further bias does.
        self._bias = threats.nominal_bias + _ERROR * (np.abs(y) + np.abs(model.A) @ np.abs(x))
        self.sound = self._mode(1.0, whole.s, whole.doubt)

        happens = np.flatnonzero(events.prior).tolist()
        self._add_each(whole, (), {event: events.folded[event] for event in happens})
        for first in happens if events.pairs else ():
            rows = [e for e in happens if e < events.m and (e > first or first >= events.m)]
            later = rows + [e for e in events.groups if e > first >= events.m]
            priors = {e: events.prior[first] * events.prior[e] for e in later}
            apart = {e: p for e, p in priors.items() if events.cell[e] != events.cell[first]}
            if apart:
                self._add_each(self._without(first), (first,), apart)

    def _without(self, *events: int) -> Subset:
        return Subset(self._whole.model, self._events.frees(*events), self._count)

    def _add_each(self, base: Subset, first: tuple[int, ...], priors: dict[int, float]) -> None:
        """The modes of `first`, which the base lacks, with each other event."""
        for event, prior in priors.items():
            if not (self._events.frees(*first, event) & ~self._whole.model.absent).any():
                continue  # it has been excluded
            is_row = event < self._events.m and not base.model.absent[event]
            s = base.without_row(event) if is_row else None
            if s is None or base.s is None:
                subset = self._without(*first, event)
                self._add(prior, subset.s, subset.doubt, subset.certain)
            else:
                growth = (norms(s * self._std, axis=1) / norms(base.s * self._std, axis=1)).max()
                self._add(prior, s, base.doubt * growth, True)

    def _add(self, prior: float, s: Array | None, doubt: float, certain: bool) -> None:
        if s is not None and doubt <= _MOST_DOUBT:
            self.modes.append(self._mode(prior, s, max(doubt, self._whole.doubt)))
            return
        self.blind += prior
        if s is not None or not certain:
            self.doubtful.append(prior)

    def _mode(self, prior: float, s: Array, doubt: float) -> Mode:
        sigma, change = norms(s * self._std, axis=1), s - self._s
        spread = norms(change * self._threats.accuracy_std, axis=1) + doubt * sigma
        bias = np.abs(s) @ self._bias
        return Mode(
            prior, sigma * (1 + doubt), bias * (1 + doubt), spread, change @ self._residuals
        )
