"""Adding measurements to an earlier estimate (Borchers, 1965), in factored form."""

import json
import math
import os
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .arrays import ROUNDOFF, Array, norms, real_array
from .decision import decide
from .detection import overall_test
from .errors import InconsistentError, ModelError
from .gqr import Gqr
from .householder import substitute
from .labels import Labels
from .model import Model
from .precision import null_covariance
from .results import Covariance, TestResult

_FORMAT = "gqrgen-sequential"
_VERSION = 1
State = tuple[Array, Array, Array]  # x, with zeros where unobserved; U; R, with sigma0 in it


class Sequential:
    """An estimate that takes in further measurements, in memory that does not grow.

    The new measurements must be independent of the earlier ones, and sigma0 must be known.
    """

    def __init__(self, model: Model, y: ArrayLike, *, alpha: float = 0.001) -> None:
        self._alpha = alpha
        self._sigma0 = _known_sigma0(model)
        self._parameters = model.parameter_labels
        self._state = self._start(model.for_data(y), y)

    @property
    def x(self) -> Array:
        """The current estimate; NaN for a parameter that nothing has observed yet."""
        x, U, _ = self._state
        return np.where(np.diag(U) != 0, x, np.nan)

    @property
    def covariance(self) -> Covariance:
        """The covariance of `x`."""
        _, U, R = self._state
        return Covariance(U.copy(), R / self._sigma0, self._sigma0)

    def test(self, model: Model, y: ArrayLike) -> TestResult:
        """Test new measurements against the estimate, without taking them in."""
        return self._try(model, y)[0]

    def add(self, model: Model, y: ArrayLike, *, unless_rejected: bool = False) -> TestResult:
        """Test new measurements and take them in; with `unless_rejected`, only if they pass."""
        test, state = self._try(model, y)
        if not (unless_rejected and test.rejected):
            if state is None:
                raise InconsistentError("the new rows contradict what is known without noise")
            self._state = state
        return test

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON. An earlier file is replaced only by a complete one."""
        x, U, R = (array.tolist() for array in self._state)
        state = {"format": _FORMAT, "version": _VERSION, "alpha": self._alpha}
        state |= {"sigma0": self._sigma0, "x": x, "U": U, "R": R}
        draft = Path(f"{os.fspath(path)}.{os.getpid()}.tmp")
        draft.write_text(json.dumps(state) + "\n", encoding="utf-8")
        draft.replace(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Go on from a state that `save` wrote."""
        self = cls.__new__(cls)
        try:
            saved = json.loads(Path(path).read_bytes())
            if saved["format"] != _FORMAT or saved["version"] != _VERSION:
                raise ValueError(f"it is {saved['format']} version {saved['version']}")
            x, U, R = (real_array(key, saved[key]) for key in ("x", "U", "R"))
            if not U.shape == R.shape == x.shape * 2:
                raise ValueError("the shapes of x, U and R disagree")
            self._alpha, self._sigma0 = float(saved["alpha"]), float(saved["sigma0"])
        except (ValueError, KeyError, TypeError) as error:
            raise ModelError(
                f"{path} is no sequential state of version {_VERSION}: {error}"
            ) from None
        self._state, self._parameters = (x, U, R), Labels("parameter")
        return self

    def _try(self, model: Model, y: ArrayLike) -> tuple[TestResult, State | None]:
        _known_sigma0(model)
        if model.n != len(self._state[0]):
            raise ModelError(f"A has {model.n} columns; the estimate has {len(self._state[0])}")
        self._parameters = self._parameters.joined(model.parameter_labels)
        return self._update(model.for_data(y), y)

    def _start(self, model: Model, y: ArrayLike) -> State:
        _, state = self._solve(model, model.measurements(y))
        if state is None:
            raise InconsistentError("the data are inconsistent: a noise-free relation fails")
        return state

    def _update(self, model: Model, y: ArrayLike) -> tuple[TestResult, State | None]:
        """Stack the rows U x_old = U x + R w of (4.25) on the new ones."""
        x, U, R = self._state
        known = np.diag(U) != 0
        y, noisy = model.measurements(y), model.row_std > 0
        exact = ~noisy & ~model.absent
        E, d = np.vstack([model.E, model.A[exact]]), np.concatenate([model.d, y[exact]])
        news, possible = self._news(E, d)
        stacked = Model(
            np.vstack([U[known], model.A[noisy]]),
            cov_factor=block_diag(R[known], model.factor()[noisy] * model.noise_scale),
            constraints=(E[news], d[news]),
        )
        test, state = self._solve(stacked, np.concatenate([U[known] @ x, y[noisy]]))
        if possible:
            return test, state
        return TestResult(**decide(math.inf, test.dof, 0.0, self._alpha)), None

    def _news(self, E: Array, d: Array) -> tuple[list[int], bool]:
        """The exact rows that the estimate does not imply, and whether it meets the others.

        Rounding leaves a trace of variance where an earlier exact row took it all away, so this
        is decided at half the digits.
        """
        x, U, R = self._state
        known = np.diag(U) != 0
        h = substitute(U[np.ix_(known, known)], E[:, known].T, transposed=True).T
        faint = math.sqrt(ROUNDOFF) * np.abs(h) @ norms(R[known], axis=1)
        slack = 4 * faint + 128 * ROUNDOFF * (np.abs(d) + np.abs(E) @ np.abs(x))
        spread, misclosure = h @ R[known], d - E @ x
        news, possible = [], True
        for i, row in enumerate(spread):
            size = float(np.hypot.reduce(row, initial=0.0))
            if E[i, ~known].any():
                news.append(i)
            elif size > faint[i]:
                news.append(i)
                share = spread[i + 1 :] @ (row / size) / size
                spread[i + 1 :] -= np.outer(share, row)
                misclosure[i + 1 :] -= share * misclosure[i]
                slack[i + 1 :] += np.abs(share) * slack[i]
            else:
                possible &= bool(abs(misclosure[i]) <= slack[i])
        return news, possible

    def _solve(self, model: Model, y: Array) -> tuple[TestResult, State | None]:
        gqr = Gqr(model)
        null = gqr.solve_data(y)
        test = TestResult(**overall_test(gqr, null, self._alpha))
        if null.z_4.any():
            return test, None
        spread = null_covariance(gqr)
        return test, (np.nan_to_num(gqr.expand(null.x[:, 0])), spread.U, spread.R * spread.sigma0)


def _known_sigma0(model: Model) -> float:
    if model.sigma0 is None:
        raise ModelError("sequential updates need a known sigma0")
    return model.sigma0
