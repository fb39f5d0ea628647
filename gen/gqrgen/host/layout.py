"""Checks the arrays of a batch against each other, and lays them out as the C loop reads them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import gqrref
from gqrref.algebra.arrays import Array, Mask, numbers, row_mask
from gqrref.integrity.threats import check_threats, check_values
from gqrref.labels import Labels

from ..spec import Spec

_STD, _SQUARE = -1, -2  # in the place of B's width: standard deviations; each epoch's own size


class Layout:
    """The epochs of a batch. No array is copied if it can be read as it is.

    NaN is left for the C to report by epoch.

    Attributes:
        arrays: A, y, noise and C, without masks.
        shared: Whether all epochs have the same A, noise or C.
        absent: A mask like y, or None if no row is absent.
        k: The width of B.
        parameters: The labels of A's columns.
    """

    def __init__(
        self,
        spec: Spec,
        A: ArrayLike,
        y: ArrayLike,
        C: ArrayLike | None,
        sizes: ArrayLike | None,
        std: ArrayLike | None,
        cov_factor: Any,
        absent: ArrayLike | None,
    ) -> None:
        design, self._y = _numbers("A", A), _numbers("y", y)
        self.sizes, self.n = _epoch_sizes(design, self._y, sizes), design.shape[-1]
        self._check_labels({"A": A, "C": C, "cov_factor": cov_factor}, y, std, absent)
        self.absent: Mask | None = None
        self._leave_out(None if absent is None else self._chosen(absent))
        self._leave_out(_masked(self._y))
        self._leave_out(_masked(design, rows=True))
        faults = None if C is None else self._faults(_numbers("C", C), design)
        if cov_factor is None:
            noise, self.k, shared_noise = self._deviations(1.0 if std is None else std)
        elif std is not None:
            raise gqrref.ModelError("give the noise as only one of std and cov_factor")
        else:
            noise, self.k, shared_noise = self._factors(spec, cov_factor)
        self.q = 0 if faults is None else faults.shape[-1]
        self.arrays = {"y": self._blanked(self._y, False), "noise": noise}
        self.shared = {"noise": shared_noise}
        for key, matrix in (("A", design), ("C", faults)):
            if matrix is not None:
                self.shared[key] = matrix.ndim == self._y.ndim == 2
                self.arrays[key] = self._blanked(matrix, self.shared[key])

    def threats(self, threats: gqrref.Threats, sigma0: float) -> dict[str, Any]:
        """The threats for every row. An accuracy of 0 stands for the model's own."""
        check_threats(threats)
        shape, groups = self._y.shape, threats.checked_groups()
        arrays: dict[str, Any] = {"accuracy_std": np.zeros(shape)}
        for name, under in (("row_prior", 1.0), ("nominal_bias", np.inf), ("accuracy_std", np.inf)):
            if (given := getattr(threats, name)) is None:
                continue
            values = np.ma.filled(_numbers(name, given), np.nan)
            if values.shape not in ((1,), shape, shape[-1:]):
                raise gqrref.ModelError(f"{name} has shape {values.shape}, but y has {shape}")
            if values.shape != shape:
                check_values(name, values, under, place=values.size > 1)
            if name == "accuracy_std":  # the C refuses a negative one, by epoch
                values = np.where(values == 0, -1.0, values * sigma0)
            arrays[name] = np.ascontiguousarray(
                self._blanked(np.broadcast_to(values, shape), False)
            )
        members = [
            np.broadcast_to(self._chosen(rows, f"group {g}"), shape)
            for g, (rows, _) in enumerate(groups)
        ]
        arrays["member"] = np.array(members, bool).reshape(len(groups), self._y.size)
        return arrays | {"group_prior": np.array([prior for _, prior in groups])}

    def _check_labels(self, matrices: dict[str, Any], y: Any, std: Any, absent: Any) -> None:
        given = matrices | {"y": y, "std": std, "absent": absent}
        listed = {name: each for name, each in given.items() if _lists_pandas(each)}
        rows = Labels("row")
        for name, matrix in matrices.items():
            rows = rows.checked(name, matrix, 0)
        epochs = Labels("epoch")
        for name, values in {"y": y, "std": std, "absent": absent}.items():
            if hasattr(values, "axes") and (name != "absent" or np.asarray(values).dtype == bool):
                rows = rows.checked(name, values, values.ndim - 1)
                epochs = epochs.checked(name, values, 0) if values.ndim == 2 else epochs
        for epoch, values in enumerate(zip(*listed.values(), strict=False)):
            own = rows
            for name, each in zip(listed, values, strict=True):
                own = own.checked(f"{name} of epoch {epoch}", each, 0)
        self.parameters = Labels("parameter").checked("A", matrices["A"], 1)
        for epoch, each in enumerate(listed.get("A", ())):
            self.parameters = self.parameters.checked(f"A of epoch {epoch}", each, 1)

    def _chosen(self, rows: ArrayLike, name: str = "absent") -> Mask:
        shape, given = self._y.shape, np.asarray(rows)
        if given.dtype == bool and given.shape == shape:
            return np.asarray(np.ma.filled(rows, True))
        if len(shape) == 1 or given.ndim > 1:
            raise gqrref.ModelError(f"{name} must be booleans in the shape of y, {shape}")
        return row_mask(name, rows, shape[1])

    def _leave_out(self, rows: Mask | None) -> None:
        if rows is not None and rows.any():
            before = np.zeros(self._y.shape, bool) if self.absent is None else self.absent
            self.absent = np.ascontiguousarray(before | rows)

    def _blanked(self, array: Array, shared: bool) -> Array:
        """With zeros in the absent rows, whose values must not even be out of range."""
        array = np.ma.getdata(array)
        if self.absent is not None:
            array = array.copy()
            array[self.absent.all(axis=0) if shared else self.absent] = 0.0
        return array

    def _deviations(self, std: ArrayLike) -> tuple[Array, int, bool]:
        values, y = _numbers("std", std), self._y
        if values.size == 1 and y.size != 1:
            self._leave_out(_masked(values.reshape(1)))
            return np.full(self.sizes.max(initial=1), np.ma.getdata(values).item()), _STD, True
        if values.shape not in (y.shape, y.shape[-1:]):
            raise gqrref.ModelError(f"std has shape {values.shape}, but y has {y.shape}")
        self._leave_out(_masked(values))
        return self._blanked(values, values.ndim < y.ndim), _STD, values.ndim < y.ndim

    def _factors(self, spec: Spec, cov_factor: Any) -> tuple[Array, int, bool]:
        y = self._y
        if spec.noise == "diagonal":
            raise gqrref.NoiseError(
                'cov_factor needs noise = "triangular" or "general" in the spec'
            )
        if y.ndim == 1:
            factors = [_numbers("cov_factor", B) for B in cov_factor]
            if [B.shape for B in factors] != [(m, m) for m in self.sizes]:
                raise gqrref.ModelError("with sizes, cov_factor must hold an m x m matrix an epoch")
            if any(map(np.ma.is_masked, factors)):
                self._leave_out(np.concatenate([np.ma.getmaskarray(B).any(1) for B in factors]))
            factors = [np.ma.getdata(B) for B in factors]
            if self.absent is not None:
                each = zip(factors, np.split(self.absent, np.cumsum(self.sizes)), strict=False)
                factors = [np.where(rows[:, None], 0.0, B) for B, rows in each]
        else:
            factors = [_numbers("cov_factor", cov_factor)]
            shape, m = factors[0].shape, y.shape[1]
            if shape[:-1] not in (y.shape, (m,)) or shape[-1] > m:
                raise gqrref.ModelError(f"cov_factor has shape {shape}, but y has {y.shape}")
            self._leave_out(_masked(factors[0], rows=True))
            factors = [self._blanked(factors[0], len(shape) == 2)]
        if spec.noise == "triangular" and any(
            B.shape[-1] != B.shape[-2] or B[(..., *np.triu_indices(B.shape[-1], 1))].any()
            for B in factors
        ):
            raise gqrref.NoiseError('cov_factor is not lower triangular: set noise = "general"')
        if y.ndim == 1:
            return np.concatenate([np.zeros(0), *(B.ravel() for B in factors)]), _SQUARE, False
        return factors[0], factors[0].shape[-1], factors[0].ndim == 2

    def _faults(self, C: Array, design: Array) -> Array:
        shape = self._y.shape
        C = C[..., None] if C.shape in (design.shape[:-1], shape[-1:]) else C
        if C.shape[:-1] not in (shape, shape[-1:]) or not C.shape[-1]:
            raise gqrref.ModelError(f"C has shape {C.shape}; expected one row for each of y")
        self._leave_out(_masked(C, rows=True))
        return C


def _lists_pandas(value: object) -> bool:
    return isinstance(value, list | tuple) and any(hasattr(each, "axes") for each in value)


def _numbers(name: str, value: Any) -> Array:
    return np.atleast_1d(numbers(name, value, copy=False))


def _masked(array: Array, *, rows: bool = False) -> Mask | None:
    """The masked entries, or the rows that have one."""
    if not np.ma.is_masked(array):
        return None
    return np.asarray(np.ma.getmaskarray(array).any(axis=-1 if rows else ()))


def _epoch_sizes(A: Array, y: Array, sizes: ArrayLike | None) -> NDArray[np.int64]:
    if sizes is None:
        if y.ndim != 2 or A.shape[:-1] not in (y.shape, y.shape[1:]):
            raise gqrref.ModelError(
                f"A has shape {A.shape} and y {y.shape}; expected epochs x m x n, or m x n, and "
                "epochs x m. For epochs that differ in size, stack their rows and give sizes"
            )
        return np.full(len(y), y.shape[1], np.int64)
    counts = np.asarray(sizes)
    if counts.ndim != 1 or (counts.size and counts.dtype.kind not in "iu"):
        raise gqrref.ModelError("sizes must be a list of whole numbers")
    if (
        A.ndim != 2
        or y.shape != A.shape[:1]
        or (counts < 0).any()
        or (counts > len(y)).any()
        or counts.sum() != len(y)
    ):
        raise gqrref.ModelError(
            f"A has shape {A.shape}, y {y.shape}, and sizes add up to {counts.sum()}; "
            "all three must count the same rows"
        )
    return np.ascontiguousarray(counts, dtype=np.int64)
