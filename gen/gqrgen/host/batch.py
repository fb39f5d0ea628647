"""Many epochs in one C loop, with the GIL released."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

import gqrref
from gqrref.arrays import Array

from ..codes import VERDICT_NAMES, Status, Verdict
from ..errors import SpecError
from ..spec import Spec
from .library import Library
from .marshal import Marshal

_UNFIT = -1  # from the glue: a value does not fit the kernel's format
_PER_ROW, _PER_PARAMETER = ("w", "residuals"), ("x", "x_alt")


class Batch:
    """The results of many epochs: the fields of a single result, each with one row an epoch.

    An epoch whose `status` is not `Status.OK` has the verdict "failed" and NaN for its numbers.
    Rows are padded to the largest epoch with NaN, and `excluded` with -1. For `dia`, the
    statistic and the fields that go with it are those before any exclusion.
    """

    def __init__(
        self, status: NDArray[np.int32], raw: Any, m: int, n: int, q: int, sigma0: float
    ) -> None:
        self.status = status
        self._raw, self._sigma0 = raw, sigma0
        self._widths = dict.fromkeys(_PER_ROW, m) | dict.fromkeys(_PER_PARAMETER, n) | {"bias": q}
        self._test = raw["steps"]["test"][:, 0] if "steps" in raw.dtype.names else raw["test"]

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        names, counts = np.unique(self.verdict, return_counts=True)
        return f"Batch({', '.join(f'{c} {name}' for name, c in zip(names, counts, strict=True))})"

    def __getattr__(self, name: str) -> Any:
        for source in () if name.startswith("_") else (self._raw, self._test):
            if name in source.dtype.names:
                return (
                    source[name][:, : self._widths[name]] if name in self._widths else source[name]
                )
        raise AttributeError(f"this batch has no field {name!r}")

    @property
    def ok(self) -> NDArray[np.bool_]:
        """Which epochs have a result."""
        return np.asarray(self.status == Status.OK)

    @cached_property
    def verdict(self) -> NDArray[np.str_]:
        source = self._raw if "verdict" in self._raw.dtype.names else self._test
        return np.asarray(np.array(VERDICT_NAMES)[np.where(self.ok, source["verdict"], 0)])

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """Which epochs fail their test. A failed epoch is not among them: see `ok`."""
        return np.asarray(self._test["verdict"] == Verdict.REJECTED)

    @property
    def variance_factor(self) -> Array:
        return np.asarray(self._raw["variance_factor"], dtype=np.float64) * self._sigma0**2

    @property
    def p_value(self) -> Array:
        statistic, dof = self.statistic.astype(np.float64), self.dof
        p = special.chdtrc(dof, statistic)
        if "denominator_dof" in self._test.dtype.names:
            rest = self.denominator_dof
            p = np.where(rest > 0, special.fdtrc(dof, rest, statistic), p)
        p = np.where(np.isinf(statistic), 0.0, p)
        return np.where(self.rejected | (self._test["verdict"] == Verdict.ACCEPTED), p, np.nan)


class Batches:
    """The batch calls of a kernel.

    Epochs come in one of three layouts:

    - alike in size: A is epochs x m x n, and y is epochs x m;
    - one design for all: A is m x n, and y is epochs x m;
    - differing in size: A and y hold the rows of all epochs in turn, and `sizes` counts them.

    `std` is laid out like y, or is one value or one vector for all. `cov_factor` is one matrix
    for all, or one for each epoch; a triangular kernel needs them lower triangular. C is laid out
    like A. `constraints` and `sigma0` hold for all epochs.

    An epoch that is too large or overflows the format raises an error, unless `strict` is false:
    then it gets a status, as any other bad epoch does.
    """

    def __init__(self, spec: Spec, library: Library) -> None:
        self.spec, self.library = spec, library
        self.marshal = Marshal(spec, library)
        self.workspace_type = self.marshal.pointer("workspace")
        self._functions: dict[str, tuple[Any, Any]] = {}

    def function(self, name: str) -> tuple[Any, Any]:
        """A C function and the type of its result."""
        if name not in self._functions:
            function = getattr(self.library.lib, f"{self.spec.name}_{name}", None)
            if function is None and name == "cholesky":
                raise SpecError('cholesky comes with noise = "triangular" or "general"')
            if function is None:
                key = "covariance" if name == "uncorrelated_residuals" else name
                raise SpecError(f'this kernel has no {name}: add "{key}" to functions in the spec')
            self._functions[name] = function, self.library.ffi.typeof(function).args[-1]
        return self._functions[name]

    def choices(self, m: int, alternatives: Sequence[ArrayLike] | None) -> tuple[Any, int]:
        """The alternatives of `dia`, as its C arguments."""
        if alternatives is None:
            return self.library.ffi.NULL, 0
        if len(alternatives) > self.spec.max_alternatives:
            raise gqrref.LimitError(f"set max_alternatives = {len(alternatives)} in the spec")
        array = self.library.ffi.new(f"{self.spec.name}_alternative[]", len(alternatives) + 1)
        for index, C in enumerate(alternatives):
            array[index] = self.marshal.alternative(m, C)[0]
        return array, len(alternatives)

    def snoop_batch(self, A: ArrayLike, y: ArrayLike, **options: Any) -> Batch:
        """`snoop` on every epoch. Options: sizes, std, cov_factor, constraints, sigma0, strict."""
        return self._batch("snoop", A, y, None, **options)

    def dia_batch(self, A: ArrayLike, y: ArrayLike, **options: Any) -> Batch:
        """`dia` on every epoch, with the options of `snoop_batch`."""
        return self._batch("dia", A, y, None, **options)

    def glr_batch(self, A: ArrayLike, y: ArrayLike, C: ArrayLike, **options: Any) -> Batch:
        """`glr` on every epoch, with the options of `snoop_batch`."""
        return self._batch("glr", A, y, _numbers("C", C), **options)

    def _batch(
        self,
        name: str,
        A: ArrayLike,
        y: ArrayLike,
        C: Array | None,
        *,
        sizes: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov_factor: Any = None,
        constraints: tuple[ArrayLike, ArrayLike] | None = None,
        sigma0: float | None = 1.0,
        strict: bool = True,
    ) -> Batch:
        marshal, ffi, lib = self.marshal, self.library.ffi, self.library.lib
        _, result_type = self.function(name)
        A, y = _numbers("A", A), _numbers("y", y)
        counts = _epoch_sizes(A, y, sizes)
        n = A.shape[-1]
        common = gqrref.Model(np.zeros((1, n)), constraints=constraints, sigma0=sigma0)
        extremes = (counts.min(), counts.max()) if strict and len(counts) else (self.spec.m,)
        for m in extremes:
            marshal.check_sizes(int(m) or self.spec.m, n, len(common.d), sigma0)
        noise, k, shared_noise = self._noise(y, counts, std, cov_factor)
        q = 0
        if C is not None:
            C = C[..., None] if C.shape in (A.shape[:-1], y.shape[-1:]) else C
            if C.shape[:-1] not in (y.shape, y.shape[-1:]) or not C.shape[-1]:
                raise gqrref.ModelError(f"C has shape {C.shape}; expected one row for each of y")
            q = marshal.check_dimension(C.shape[-1])

        model = ffi.new(marshal.pointer("model"))
        if len(common.d) and lib.host_constrain(
            model, len(common.d), n, *(ffi.from_buffer("double[]", a) for a in (common.E, common.d))
        ):
            raise marshal.range_error({"E": common.E, "d": common.d})
        if sigma0 is None:
            model.unknown_variance = True
        status = np.empty(len(counts), np.int32)
        raw = np.empty(len(counts), marshal.dtype(result_type.item))
        arrays = {"A": A, "y": y, "noise": noise, "C": y if C is None else C}
        buffers = {key: ffi.from_buffer("double[]", array) for key, array in arrays.items()}
        buffers["sizes"] = ffi.from_buffer("int64_t[]", counts)
        layout = {"epochs": len(counts), "n": n, "k": k, "q": q, "scale": common.noise_scale}
        layout |= {"shared_A": A.ndim == y.ndim == 2, "shared_noise": shared_noise}
        layout["shared_C"] = C is not None and C.ndim == y.ndim == 2
        layout["plain"] = sigma0 is not None and not len(common.d)
        getattr(lib, f"host_{name}")(
            ffi.new("host_epochs *", buffers | layout),
            model,
            ffi.new(self.workspace_type),
            ffi.cast(result_type, ffi.from_buffer(raw.view(np.uint8))),
            ffi.from_buffer("int32_t[]", status),
        )
        if (unfit := status == _UNFIT).any():
            if strict:
                where = f"epoch {unfit.argmax()}: "
                raise marshal.range_error(
                    {key: array.ravel() for key, array in arrays.items()}, where
                )
            status[unfit] = Status.OUT_OF_RANGE
        return Batch(status, raw, int(counts.max(initial=0)), n, q, common.noise_scale)

    def _noise(
        self, y: Array, counts: NDArray[np.int64], std: ArrayLike | None, cov_factor: Any
    ) -> tuple[Array, int, bool]:
        """The noise, the width of B (-1 for std, -2 for each epoch's size), and if all share it."""
        if cov_factor is None:
            values = _numbers("std", 1.0 if std is None else std)
            if values.size == 1 and y.size != 1:
                return np.full(counts.max(initial=1), values.item()), -1, True
            if values.shape not in (y.shape, y.shape[-1:]):
                raise gqrref.ModelError(f"std has shape {values.shape}, but y has {y.shape}")
            return values, -1, values.ndim < y.ndim
        if std is not None:
            raise gqrref.ModelError("give the noise as only one of std and cov_factor")
        if self.marshal.diagonal:
            raise gqrref.NoiseError(
                'cov_factor needs noise = "triangular" or "general" in the spec'
            )
        if y.ndim == 1:
            factors = [_numbers("cov_factor", B) for B in cov_factor]
            if [B.shape for B in factors] != [(m, m) for m in counts]:
                raise gqrref.ModelError("with sizes, cov_factor must hold an m x m matrix an epoch")
        else:
            factors = [_numbers("cov_factor", cov_factor)]
            shape, m = factors[0].shape, y.shape[1]
            if shape[:-1] not in (y.shape, (m,)) or shape[-1] > m:
                raise gqrref.ModelError(f"cov_factor has shape {shape}, but y has {y.shape}")
        if self.spec.noise == "triangular" and any(
            B.shape[-1] != B.shape[-2] or B[(..., *np.triu_indices(B.shape[-1], 1))].any()
            for B in factors
        ):
            raise gqrref.NoiseError('cov_factor is not lower triangular: set noise = "general"')
        if y.ndim == 1:
            return np.concatenate([np.zeros(0), *(B.ravel() for B in factors)]), -2, False
        return factors[0], factors[0].shape[-1], factors[0].ndim == 2


def _numbers(name: str, value: Any) -> Array:
    """As float64, without a copy where possible. NaN is left for the C to report by epoch."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.ascontiguousarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise gqrref.ModelError(
            f"{name} is not a rectangular array of real numbers: {error}"
        ) from None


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
