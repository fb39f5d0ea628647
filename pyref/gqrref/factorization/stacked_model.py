"""A model as one system of equations, and the way back to the model's rows and parameters."""

import numpy as np

from ..algebra.arrays import Array
from ..algebra.rank import dependencies
from ..errors import RankError, numbered
from ..models.model import Model


class StackedModel:
    """The rows that are present, with the constraints below them as rows without noise.

    Its `m` measurements are the model's rows `present`, and its `n` parameters the columns that
    are `observed`. `adapted` adds columns to A, which must have full rank.
    """

    def __init__(self, model: Model, adapted: Array | None = None) -> None:
        self.model = model
        self.present = np.flatnonzero(~model.absent)
        self.m = len(self.present)
        A = np.vstack([model.A[self.present], model.E])
        if adapted is not None:
            A = np.hstack([A, adapted])
        self.observed = np.asarray(A.any(axis=0))
        self.A = A[:, self.observed]
        self.rows, self.n = self.A.shape
        self.std = self.stack(model.row_std * model.noise_scale)
        self._require_full_rank()

    def stack(self, Y: Array) -> Array:
        """Values for the model's rows, without the absent ones and with zeros for constraints."""
        return np.concatenate([Y[self.present], np.zeros((len(self.model.d), *Y.shape[1:]))])

    def data(self, y: Array) -> Array:
        """The measurements that are present, and d."""
        return np.concatenate([y[self.present], self.model.d])

    def by_row(self, values: Array, absent: float = np.nan) -> Array:
        """The reverse of `stack`: the measurements' values, in the model's rows."""
        result = np.full((self.model.m, *values.shape[1:]), absent)
        result[self.present] = values[: self.m]
        return result

    def expand(self, x: Array) -> Array:
        """Put NaN in the place of each unobserved parameter, and drop adapted ones."""
        full = np.full((len(self.observed), *x.shape[1:]), np.nan)
        full[self.observed] = x
        return full[: self.model.n]

    def _require_full_rank(self) -> None:
        if dependent := dependencies(self.A, self.std):
            names = np.flatnonzero(self.observed)
            column = min(dependent)
            partners = numbered("column", names[dependent[column]])
            cause = f"{self.rows} rows for {self.n} parameters; " if self.rows < self.n else ""
            raise RankError(
                f"A is rank deficient: {cause}column {names[column]} depends on "
                f"{partners} up to rounding. Remove it or add a constraint"
            )
