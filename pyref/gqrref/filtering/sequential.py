"""An estimate that takes in measurements (Borchers, 1965) and time steps: a square-root filter."""

import math
import operator
import os
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation.thresholds import Criteria, Detection, Search, check_search
from ..algebra.arrays import Array, Mask, real_array, row_mask, vector
from ..distributions import check_probability
from ..errors import InconsistentError, ModelError, NoiseError
from ..factorization.gqr import Gqr
from ..labels import Labels
from ..models.model import Model
from ..results import Covariance, UpdateResult, UpdateTest
from ..storage import loading, save_state
from ..testing.covariances import null_covariance
from .estimate import (
    Estimate,
    Transition,
    limited,
    noise_factor,
    predicted,
    std_limits,
    widened,
    with_reset,
)
from .update import Offer, Update


class Sequential:
    """An estimate that takes in further measurements, in memory that does not grow.

    The new measurements must be independent of the earlier ones, and sigma0 must be known. With
    `innovations=True`, their y and d hold what was measured less what `x` predicts, as in an
    extended filter. The parameters in `hold`, given as numbers or as a mask, count in the test but
    keep their value and variance. A call that raises an error leaves the estimate as it was.
    """

    def __init__(self, model: Model, y: ArrayLike, *, alpha: float = 0.001) -> None:
        check_probability("alpha", alpha)
        self._alpha = alpha
        self._sigma0 = _known_sigma0(model)
        self._parameters = model.parameter_labels
        self._state = self._start(model.for_data(y), y)

    @classmethod
    def from_prior(
        cls,
        x: ArrayLike,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        cov_factor: ArrayLike | None = None,
        alpha: float = 0.001,
    ) -> Self:
        """Start from a value of x and its error, in one of the three forms that a model takes."""
        check_probability("alpha", alpha)
        if std is None and cov is None and cov_factor is None:
            raise ModelError("give the error of the prior as std, cov or cov_factor")
        n = real_array("x", x).size
        model = Model(np.eye(n), std=std, cov=cov, cov_factor=cov_factor)
        labels = model.row_labels.checked("x", x)
        self = cls.__new__(cls)
        self._alpha, self._sigma0, self._parameters = alpha, 1.0, Labels("parameter", labels.known)
        self._state = Estimate.of(vector("x", x, n), model.factor(), ~model.absent)
        return self

    @property
    def x(self) -> Array:
        """The current estimate; NaN for a parameter that nothing has observed yet."""
        return np.where(self._state.known, self._state.x, np.nan)

    @property
    def covariance(self) -> Covariance:
        """The covariance of `x`."""
        return Covariance(self._state.U.copy(), self._state.R / self._sigma0, self._sigma0)

    def test(self, model: Model, y: ArrayLike, *, innovations: bool = False) -> UpdateTest:
        """Test new measurements against the estimate, without taking them in."""
        return self._update(self._offer(model, y, innovations))[0]

    def add(
        self,
        model: Model,
        y: ArrayLike,
        *,
        unless_rejected: bool = False,
        innovations: bool = False,
        hold: ArrayLike = (),
    ) -> UpdateTest:
        """Test new measurements and take them in; with `unless_rejected`, only if they pass."""
        test, state = self._update(self._offer(model, y, innovations, hold))
        if not (unless_rejected and test.rejected):
            if state is None:
                raise InconsistentError("the new rows contradict what is known without noise")
            self._state = state
        return test

    def dia(
        self,
        model: Model,
        y: ArrayLike,
        *,
        innovations: bool = False,
        hold: ArrayLike = (),
        power: float = 0.8,
        max_exclusions: int = 3,
        b_method: bool = False,
        detection: Detection = "overall",
        search: Search = "pairs",
    ) -> UpdateResult:
        """Test new measurements together, exclude the faulty ones, and take in the rest.

        After the verdict "rejected", none is taken in. The settings are those of `gqrref.dia`.
        """
        check_search(search, max_exclusions)
        criteria = Criteria(self._alpha, power, b_method, detection)
        update = Update(self._state, self._offer(model, y, innovations, hold))
        result, self._state = update.dia(criteria, search, max_exclusions)
        return result

    def predict(
        self,
        F: ArrayLike,
        G: ArrayLike | None = None,
        shift: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        Q: ArrayLike | None = None,
    ) -> None:
        """Take the time step x = F x + shift + G u, with u standard normal.

        F and G G' may be singular. An extended filter gives the new `x` in place of `shift`.
        The covariance `Q`, which may be singular too, can take the place of G.
        """
        if Q is not None:
            self._parameters.checked("the rows of Q", Q, 0).checked("Q", Q, 1)
            G = self._noise(noise_factor(Q, G, len(self._state.x)))
        labels = self._parameters.checked("the rows of F", F, 0).checked("F", F, 1)
        labels.checked("G", G, 0).checked("shift", shift).checked("x", x)
        self._state = self._predict(Transition.checked(self._state.known, F, G, shift, x))

    def reset(self, parameter: int, value: float | None = None, std: float = math.inf) -> None:
        """Forget what is known of one parameter, such as a clock after a jump.

        With a finite `std` it gets an independent error of that size, around `value` or else its
        present value. Otherwise it is unobserved, until new rows determine it.
        """
        n = len(self._state.x)
        if not 0 <= (parameter := operator.index(parameter)) < n:
            raise ModelError(f"parameter is {parameter}; it must be from 0 to {n - 1}")
        if not std >= 0:
            raise NoiseError(f"std is {std:g}; it must be at least 0")
        if value is not None and std == math.inf:
            raise ModelError("a value needs its std")
        if value is None and std < math.inf and not self._state.known[parameter]:
            raise ModelError(f"parameter {parameter} is unobserved, so its std needs a value")
        given = self._state.x[parameter] if value is None else vector("value", value, 1)[0]
        self._state = self._reset(parameter, float(given), float(std))

    def limit(self, least: ArrayLike | None = None, most: ArrayLike | None = None) -> None:
        """Keep each standard deviation within limits, given as one for all or one a parameter.

        One that is too small gets an independent further error. One that is too large is scaled,
        which keeps its correlations. An unobserved parameter stays so.
        """
        self._parameters.checked("least", least).checked("most", most)
        self._state = self._limit(*std_limits(least, most, len(self._state.x)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON. An earlier file is replaced only by a complete one."""
        arrays = {key: array.tolist() for key, array in vars(self._state).items()}
        save_state(path, "sequential", {"alpha": self._alpha, "sigma0": self._sigma0} | arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Go on from a state that `save` wrote."""
        self = cls.__new__(cls)
        with loading(path, "sequential") as saved:
            x, U, R = (real_array(key, saved[key]) for key in ("x", "U", "R"))
            if not U.shape == R.shape == x.shape * 2:
                raise ValueError("the shapes of x, U and R disagree")
            self._alpha, self._sigma0 = float(saved["alpha"]), float(saved["sigma0"])
        self._state, self._parameters = Estimate(x, U, R), Labels("parameter")
        return self

    def _offer(self, model: Model, y: ArrayLike, innovations: bool, hold: ArrayLike = ()) -> Offer:
        _known_sigma0(model)
        if model.n != len(self._state.x):
            raise ModelError(f"A has {model.n} columns; the estimate has {len(self._state.x)}")
        self._parameters = self._parameters.joined(model.parameter_labels)
        model, held = (
            model.for_data(y),
            row_mask("hold", () if hold is None else hold, model.n, "parameter"),
        )
        return Offer(model, model.measurements(y), innovations, held)

    # A kernel's class replaces these, and `dia`.

    def _start(self, model: Model, y: ArrayLike) -> Estimate:
        gqr = Gqr(model)
        null = gqr.solve_data(model.measurements(y))
        if null.z_4.any():
            raise InconsistentError("the data are inconsistent: a noise-free relation fails")
        spread = null_covariance(gqr)
        return Estimate(np.nan_to_num(gqr.expand(null.x[:, 0])), spread.U, spread.R * spread.sigma0)

    def _update(self, offer: Offer) -> tuple[UpdateTest, Estimate | None]:
        update = Update(self._state, offer)
        return update.test(self._alpha), update.estimate()

    def _widen(self, factor: float, most: Array, hold: Mask) -> None:
        self._state = widened(self._state, factor, most, hold)

    def _noise(self, G: Array) -> Array:
        return G

    def _limit(self, least: Array, most: Array) -> Estimate:
        return limited(self._state, least, most)

    def _predict(self, step: Transition) -> Estimate:
        return predicted(self._state, step)

    def _reset(self, parameter: int, value: float, std: float) -> Estimate:
        return with_reset(self._state, parameter, value, std)


def _known_sigma0(model: Model) -> float:
    if model.sigma0 is None:
        raise ModelError("sequential updates need a known sigma0")
    return model.sigma0
