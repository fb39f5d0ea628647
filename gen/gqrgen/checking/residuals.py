"""The w that a monitor would see, for all epochs of a block at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gqrref.algebra.arrays import Array, Mask

from .epochs import Decisions
from .signals import Numbers

_EXACT = 1e-6  # the sigma of an exact row, over the least of the others in its epoch
_DEPENDENT, _FREE = 1e-11, 1e-6  # what is left of a column that the others explain
_LEAST_REDUNDANCY = 1e-9


@dataclass(frozen=True)
class Whitened:
    """The rows of the epochs that have a test. `columns` has those of A and then y, over sigma."""

    columns: Array
    sizes: Numbers
    used: Mask
    tolerance: float

    @classmethod
    def of(cls, decisions: Decisions) -> tuple[Self, Numbers]:
        """With the rows of the block that it has."""
        epochs, settings = decisions.epochs, decisions.settings
        tested = np.isfinite(decisions.statistic) & (decisions.dof > 0)
        rows = np.flatnonzero(tested[epochs.epoch_of] & ~epochs.absent)
        sizes = epochs.counts[tested].astype(np.intp)
        A, y, std = (np.ma.getdata(each)[rows] for each in (epochs.A, epochs.y, epochs.std))
        if not std.all():
            least = np.minimum.reduceat(np.where(std > 0, std, np.inf), np.cumsum(sizes) - sizes)
            std = np.where(std > 0, std, _EXACT * np.repeat(least, sizes))
        with np.errstate(all="ignore"):
            columns = np.ascontiguousarray(np.vstack([A.T, y]) / (std * settings.scale_sigma))
        tolerance = _FREE if settings.free else _DEPENDENT
        return cls(columns, sizes, ~decisions.is_excluded[rows], tolerance), rows

    def w(self, out: Mask | None = None) -> Array:
        """Each row's w against the rows in use, less `out`; for the others, their w beside those.

        Gram-Schmidt makes the columns orthonormal over the rows in use, and takes the rest along.
        """
        used = self.used if out is None else self.used & ~out
        starts = np.cumsum(self.sizes) - self.sizes

        def summed(values: Array) -> Array:
            return np.repeat(np.add.reduceat(values * used, starts), self.sizes)

        def rest_of(column: Array) -> Array:
            for unit in basis:
                column = column - unit * summed(unit * column)
            return column

        basis: list[Array] = []
        leverage, unseen = np.zeros(len(used)), np.zeros(len(used), bool)
        with np.errstate(all="ignore"):
            for column in self.columns[:-1]:
                rest, noise = rest_of(column), self.tolerance * np.sqrt(summed(column**2))
                size = np.sqrt(summed(rest**2))
                unseen |= (size <= noise) & (np.abs(rest) > 1e3 * noise)
                basis.append(np.where(size > noise, rest / size, 0.0))
                leverage += basis[-1] ** 2
            variance = np.where(used, 1 - leverage, 1 + leverage)
            w = rest_of(self.columns[-1]) / np.sqrt(variance)
        return np.where((variance > _LEAST_REDUNDANCY) & ~unseen, w, np.nan)
