"""The units in which a model is factored, so that its own units and weights do not matter."""

import numpy as np

from ..algebra.arrays import Array
from ..algebra.equilibration import parameter_scales

# A row without noise keeps its zero row of B and may be scaled at will. Scaled this far above
# the rest, it is eliminated first, and uncorrelated noise keeps R_3 = I to the last bit.
EXACT_ROW_EXPONENT = 120


class Units:
    """Scales each row of [A B] by its noise, and the columns of A by powers of two.

    `A` is the scaled design. `unchecked` are the rows without redundancy.
    """

    def __init__(self, A: Array, std: Array, unchecked: list[int]) -> None:
        noisy = std > 0
        self._mantissa, exponent = np.frexp(np.where(noisy, std, 0.5))
        column, actual = np.rint(parameter_scales(A, std, unchecked)).astype(int)
        # An exact row that observes a heavy row's parameter is heavy among the exact rows.
        logs = np.frexp(A)[1] + np.where(noisy[:, None], column, actual)
        size = np.where(A != 0, logs, -np.inf).max(axis=1, initial=-np.inf)
        used = np.isfinite(size)
        heaviest = int((size - exponent)[noisy & used].max()) if (noisy & used).any() else 0
        exact_exponent = EXACT_ROW_EXPONENT + heaviest - np.where(used, size, heaviest).astype(int)
        self._row_exponent = np.where(noisy, -exponent, exact_exponent)
        self._column_exponent = column - heaviest
        shift = self._row_exponent[:, None] + self._column_exponent
        self.A = np.asarray(np.ldexp(A, shift) / self._mantissa[:, None])

    def scale_rows(self, Y: Array) -> Array:
        """Values with one row for each of the model's, in these units."""
        return np.asarray(np.ldexp(Y, self._row_exponent[:, None]) / self._mantissa[:, None])

    def unscale_parameters(self, x: Array) -> Array:
        """Parameters in the model's own units again."""
        return np.asarray(np.ldexp(x, self._column_exponent[:, None]))

    @property
    def row_sizes(self) -> Array:
        """For each row, the power of two that is about 1 in these units."""
        return np.asarray(np.ldexp(1.0, -self._row_exponent))
