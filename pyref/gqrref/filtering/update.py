"""New rows, tested against an estimate and taken into it.

Their innovations are a model of their own: v = A x_new + L u, where x_new are the parameters that
have not been observed before. Its tests are those of the update.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..adaptation.hypotheses import Adapted, Hypotheses
from ..adaptation.identification import TIE_SHARE
from ..adaptation.procedure import Procedure
from ..adaptation.thresholds import RIVAL_MARGIN, Criteria, Search
from ..algebra.arrays import ROUNDOFF, Array, Mask, norms
from ..algebra.rank import dependencies
from ..errors import RangeError, RankError, numbered
from ..factorization.gqr import Gqr
from ..models.model import Model
from ..results import DiaResult, Suspect, UpdateResult, UpdateTest
from ..testing.alternative import Alternative
from ..testing.covariances import x_factor
from ..testing.likelihood_ratio import overall_test, w_tests
from .estimate import Estimate
from .innovations import Innovations, spread_over

_SLACK = 128 * ROUNDOFF
# Only a row that is this many times as precise as its prediction can be blurred.
_HEAVY = 256
# After long runs, x may miss an exact row that it once met by this share of its std.
_DRIFT = 4 * math.sqrt(ROUNDOFF)


@dataclass(frozen=True)
class Offer:
    """Checked rows for an estimate. With `innovations`, y and d count from its x."""

    model: Model
    y: Array
    innovations: bool
    hold: Mask

    def without(self, rows: tuple[int, ...] | Mask) -> "Offer":
        model = self.model.without(rows)
        return replace(self, model=model, y=np.where(model.absent, 0.0, self.y))


class Update:
    """An offer, factored beside an estimate."""

    def __init__(self, prior: Estimate, offer: Offer) -> None:
        model, y = offer.model, offer.y
        self._prior, self._offer, self._model = prior, offer, model
        self._origin = prior.x if offer.innovations else np.zeros(model.n)
        self._A, self._values = np.vstack([model.A, model.E]), np.concatenate([y, model.d])
        B = np.pad(model.noise_scale * model.factor(), ((0, len(model.d)), (0, 0)))
        self._exact, self._new = ~B.any(axis=1), self._A.any(axis=0) & ~prior.known
        self._require_full_rank(noise := norms(B, axis=1))
        self._factor(B, False)
        self._blur = self._find_blur(noise)
        if self._blur.any():
            floor = np.abs(self._A) @ self._blur / np.where(self._exact, np.inf, noise)
            self._factor(B * np.maximum(floor, 1.0)[:, None], True)

    def _find_blur(self, noise: Array) -> Array:
        """The rounding error of each parameter's move, if that matters; else zeros.

        After a vague prior x can move so far that this outweighs a row's noise. The row must then
        not count as more precise, unless the residuals are more than rounding explains.
        """
        noisy, blur = ~self._exact, np.zeros(self._model.n)
        if (self._factored.terms[noisy] > _HEAVY * noise[noisy]).any():
            rounding = ROUNDOFF * self._shift(self._root.y)[1]
            most = (np.abs(self._A[noisy]) @ rounding / noise[noisy]).max()
            if most > 1 and math.sqrt(self._root.squares) < 4 * math.sqrt(len(noise)) * most:
                return rounding
        return blur

    def _factor(self, B: Array, blurred: bool) -> None:
        prior, model = self._prior, self._model
        with np.errstate(over="ignore", invalid="ignore"):
            v = self._misclosures(prior.x)
            met = np.abs(v) < _SLACK * (np.abs(self._A) @ np.abs(prior.x))
            self._factored = factored = Innovations(prior.S, self._A, B, met)
            v = self._without_drift(v)
        if not (np.isfinite(factored.L).all() and np.isfinite(v).all()):
            raise RangeError("the innovations overflow float64; check the units of y, A and x")
        own = Model(
            self._A[:, self._new], cov_factor=factored.L, absent=np.flatnonzero(model.absent)
        )
        rounding = model.cov_rounding
        own.from_covariance = model.from_covariance
        own.cov_rounding = replace(
            rounding, dropped_noise=rounding.dropped_noise or factored.dropped or blurred
        )
        own.terms = np.abs(self._A) @ np.abs(prior.x - self._origin), factored.terms
        gqr = Gqr(own)
        self._root = Adapted(gqr, v, np.zeros((gqr.rows, 0)), gqr.m - len(model.d))

    def test(self, alpha: float) -> UpdateTest:
        """The overall test of the new rows."""
        test = overall_test(self._root.gqr, self._root.null, alpha)
        return UpdateTest(**test, **self._each_row())

    def w(self) -> Array:
        """Each measurement's w."""
        gqr = self._root.gqr
        return gqr.by_row(w_tests(gqr, self._root.null))[: self._model.m]

    def estimate(self) -> Estimate | None:
        """The estimate with the rows taken in, unless they contradict it."""
        if not self._root.possible:
            return None
        factored, gqr, new = self._factored, self._root.gqr, self._new
        x = self._prior.x + self._shift(self._root.y)[0]
        sources = factored.S
        if new.any():
            F = x_factor(gqr)
            more = -factored.g @ factored.standardized(self._A[:, new] @ F)
            more[new] = F
            sources = np.hstack([sources, more])
        if self._exact.any():
            # However far x has moved, it must meet the exact rows to within its own rounding, or
            # they would contradict it when they come again.
            correction, travel = self._shift(self._misclosures(x) * self._exact)
            x += correction
            spread = norms(sources, axis=1)
            for row in np.flatnonzero(self._exact & factored.checks):
                x += spread_over(self._A[row], spread) * self._misclosures(x)[row]
            x[~sources.any(axis=1) & (np.abs(x) < _SLACK * travel)] = 0.0
        if self._blur.any():  # a source of its own, with a margin; what is known exactly stays so
            sources = np.hstack([sources, np.diag(4 * self._blur * sources.any(axis=1))])
        if (hold := self._offer.hold).any():
            x, sources = np.where(hold, self._prior.x, x), np.hstack([sources, self._held_moves()])
        return Estimate.of(x, sources, self._prior.known | new)

    def dia(self, criteria: Criteria, search: Search, limit: int) -> tuple[UpdateResult, Estimate]:
        """The decision on the new rows, and the estimate that follows from it."""
        root, model = self._root, self._model
        procedure = Procedure(root, Hypotheses(root, None, None), criteria, root.gqr.n)
        procedure.run(search, limit)
        decision = procedure.result()
        suspect, parameter = self._suspect(decision, criteria)
        estimate: Estimate | None = self._prior
        if decision.verdict != "rejected":
            excluded = decision.excluded
            update = Update(self._prior, self._offer.without(excluded)) if excluded else self
            estimate = update.estimate()
            decision = replace(decision, uncertain=decision.uncertain or update._factored.dropped)
        assert estimate is not None
        decision = replace(
            decision,
            x=np.where(estimate.known, estimate.x, np.nan),
            w=decision.w[: model.m],
            variance_factor=decision.variance_factor * model.noise_scale**2,
        )
        fields = vars(decision) | self._each_row()
        return UpdateResult(**fields, suspect=suspect, parameter=parameter), estimate

    def _each_row(self) -> dict[str, Any]:
        prior, model = self._prior, self._model
        std = np.hypot(norms(model.A @ prior.S, axis=1), model.noise_scale * model.row_std)
        std[model.A[:, ~prior.known].any(axis=1)] = np.inf
        each = {"innovations": self._misclosures(prior.x)[: model.m], "innovation_std": std}
        return {key: np.where(model.absent, np.nan, values) for key, values in each.items()}

    def _held_moves(self) -> Array:
        """The moves that the held parameters do not make, as sources (Schmidt, 1966).

        They are independent of the error that the full update leaves.
        """
        hold = self._offer.hold
        for k in np.flatnonzero(hold & self._new):
            raise RankError(f"parameter {k} is held, but has no value yet. Give it one, by reset")
        return np.column_stack([self._shift(column)[0] * hold for column in self._factored.L.T])

    def _misclosures(self, x: Array) -> Array:
        return np.asarray(self._values - self._A @ (x - self._origin))

    def _shift(self, v: Array) -> tuple[Array, Array]:
        """How x moves for some innovations, and the terms of that move."""
        gqr, g, new = self._root.gqr, self._factored.g, self._new
        first = gqr.solve(gqr.data(v)[:, None]).x[:, 0]
        t = self._factored.standardized(v - self._A[:, new] @ first)
        shift = g @ t
        shift[new] = first
        return shift, np.abs(g) @ np.abs(t) + np.abs(shift)

    def _without_drift(self, v: Array) -> Array:
        """The innovations, less those misses of checks that rounding can explain."""
        factored, A, prior = self._factored, self._A, self._prior
        t = factored.standardized(v)
        misses = v - factored.L @ t
        terms = np.abs(A) @ (np.abs(prior.x) + np.abs(factored.g) @ np.abs(t))
        slack = _SLACK * terms + _DRIFT * factored.terms
        met = factored.checks & (np.abs(misses) <= np.maximum(slack, math.sqrt(ROUNDOFF) * terms))
        # Terms that cancelled in earlier exact rows are not stored, so a slack may be too small.
        factored.dropped |= bool((met & (np.abs(misses) > slack)).any())
        return np.asarray(v - misses * met)

    def _require_full_rank(self, std: Array) -> None:
        """The rows must determine each new parameter that they touch."""
        new = np.flatnonzero(self._new)
        if new.size and (dependent := dependencies(self._A[:, new], std)):
            column = min(dependent)
            partners = numbered("parameter", new[dependent[column]])
            raise RankError(
                f"the new rows cannot tell parameter {new[column]} from {partners}, "
                "and none of them has been observed before. Add rows, or give them a prior"
            )

    def _suspect(self, decision: DiaResult, criteria: Criteria) -> tuple[Suspect, int | None]:
        """Weigh the exclusions against a bias in one parameter of the prediction, or in all."""
        if not decision.steps[0].rejected:
            return "none", None
        gqr, null = self._root.gqr, self._root.null

        def critical(dof: int) -> float:
            return criteria.needed(dof, 0.0, 0) if dof else math.nan

        A = gqr.stack(self._A)
        seen = np.flatnonzero(self._prior.known & A.any(axis=0)).tolist()
        single = [(j, A[:, [j]]) for j in seen] if self._root.possible else []
        cost, confirmed, parameter = math.inf, False, None
        for index, C in (*single, (None, A[:, seen])):
            alternative = Alternative(gqr, C, null)
            fit, p = alternative.fit(null), alternative.p
            left = float(fit.w_3 @ fit.w_3)
            usable = p == 1 if index is not None else p > 1 or parameter is None
            offer = left + critical(max(p, 1))
            if usable and not fit.z_4.any() and offer * (1 + TIE_SHARE) < cost:
                cost, confirmed, parameter = offer, left <= critical(gqr.dof - p), index
        of_rows = decision.steps[-1].statistic + len(decision.excluded) * critical(1)
        if decision.verdict == "adapted" and of_rows + RIVAL_MARGIN < cost:
            return "measurements", None
        return "prediction" if confirmed and cost + RIVAL_MARGIN < of_rows else "either", parameter
