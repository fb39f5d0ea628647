"""The noise of a model, from any of the three ways to give it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import (
    Array,
    Mask,
    as_columns,
    as_vector,
    dense,
    finite,
    first_entry,
    masked_rows,
    numbers,
)
from ..errors import LimitError, ModelError, NoiseError, NotFiniteError
from ..labels import Labels
from .cholesky import Rounding, covariance_factor, roundoff_of

MAX_CORRELATED = 10_000


class GivenNoise:
    """One of std, cov and cov_factor, of the right shape but with its values not yet read."""

    def __init__(
        self, m: int, std: ArrayLike | None, cov: ArrayLike | None, cov_factor: ArrayLike | None
    ) -> None:
        forms = {"std": std, "cov": cov, "cov_factor": cov_factor}
        given: list[tuple[str, Any]] = [item for item in forms.items() if item[1] is not None]
        if len(given) > 1:
            raise ModelError("give the noise as only one of std, cov and cov_factor")
        self._name = given[0][0] if given else "std"
        self._given: Any = given[0][1] if given else 1.0
        if self._name == "std":
            values = numbers("std", self._given)
            self._values = values.repeat(m) if values.ndim == 0 else as_vector("std", values, m)
            return
        if m > MAX_CORRELATED:
            raise LimitError(
                f"{m:,} correlated measurements; the limit is {MAX_CORRELATED:,}. "
                "If they are independent, give std"
            )
        if hasattr(self._given, "toarray"):  # its dtype is needed later
            self._given = dense(self._name, self._given)
        self._values = as_columns(self._name, self._given, m)
        if self._name == "cov" and self._values.shape != (m, m):
            raise ModelError(f"cov has shape {self._values.shape}; expected ({m}, {m})")

    def check_labels(self, rows: Labels) -> Labels:
        """The rows' labels, with those of the noise."""
        rows = rows.checked(self._name, self._given, None if self._name == "std" else 0)
        return rows.checked("the columns of cov", self._given, 1) if self._name == "cov" else rows

    def masked_rows(self) -> Mask:
        """The rows whose own noise is masked."""
        return masked_rows(self._values.diagonal() if self._name == "cov" else self._values)

    def factored(self, absent: Mask) -> tuple[Array | None, Array | None, Rounding]:
        """The standard deviations if the rows are uncorrelated, or else B; and B's rounding."""
        unread = absent[:, None] | absent if self._name == "cov" else absent
        try:
            values = finite(self._name, self._values, unread)
        except NotFiniteError as error:
            raise NotFiniteError(f"{error}. To leave a row out, list it in absent") from None
        if self._name == "std":
            if (values < 0).any():
                raise NoiseError(f"{first_entry('std', values, values < 0)}; it cannot be negative")
            return values, None, Rounding()
        m, own = len(values), np.diag(values)
        diagonal = values.shape == (m, m) and np.count_nonzero(values) == np.count_nonzero(own)
        if self._name == "cov_factor":
            return (np.abs(own), None, Rounding()) if diagonal else (None, values, Rounding())
        if diagonal and (own >= 0).all():
            return np.sqrt(own), None, Rounding()
        # As independent rows, the absent ones change no other row of the factor.
        values[absent, absent] = 1.0
        B, rounding = covariance_factor(values, roundoff_of(self._given, own[~absent]))
        B[absent] = 0.0
        return None, B, rounding
