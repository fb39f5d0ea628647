"""Moves models into the kernel's structures, and says clearly when they do not fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.adaptation.hypotheses import Group
from gqrref.adaptation.set_search import FEW_SETS, check_subsets
from gqrref.algebra.arrays import Array, first_entry
from gqrref.algebra.rank import dependencies
from gqrref.integrity.threats import RowThreats
from gqrref.models.cholesky import lower_factor, narrow_factor

from ..spec import Spec
from .library import Library


class Marshal:
    """Builds the arguments of one kernel's C functions."""

    def __init__(self, spec: Spec, library: Library) -> None:
        self.spec, self.ffi, self.lib = spec, library.ffi, library.lib
        self.real = np.dtype(spec.precision)
        self.diagonal = spec.noise == "diagonal"
        self._rows = range(spec.measurements or 1, spec.m + 1)
        self._columns = range(spec.parameters or 0, spec.n + 1)
        self._model = self.pointer("model")
        self._vector = self.ffi.typeof(f"{spec.name}_real[{spec.m}]")
        self._doubles = self.ffi.typeof("double[]")

    def pointer(self, structure: str) -> Any:
        """The type of a pointer to one of the kernel's structures."""
        return self.ffi.typeof(f"{self.spec.name}_{structure} *")

    def dtype(self, ctype: Any) -> np.dtype[Any]:
        """The NumPy type with the layout of a C type."""
        if ctype.kind == "array":
            return np.dtype((self.dtype(ctype.item), (ctype.length,)))
        if ctype.kind == "struct":
            return np.dtype(
                {
                    "names": [name for name, _ in ctype.fields],
                    "formats": [self.dtype(field.type) for _, field in ctype.fields],
                    "offsets": [field.offset for _, field in ctype.fields],
                    "itemsize": self.ffi.sizeof(ctype),
                }
            )
        kind = {"float": "f", "double": "f", "_Bool": "b"}.get(ctype.cname, "i")
        return np.dtype(f"{kind}{self.ffi.sizeof(ctype)}")

    def view(self, array: Any) -> Any:
        """A NumPy view of a C array, valid while the structure around it lives."""
        ctype = self.ffi.typeof(array)
        return np.frombuffer(self.ffi.buffer(array), self.dtype(ctype.item))

    def read(self, array: Any, count: int) -> Array:
        """A float64 copy of the start of a C vector. A view would not keep its structure alive."""
        return np.frombuffer(self.ffi.buffer(array), self.real, count).astype(np.float64)

    def read_matrix(self, array: Any, rows: int, columns: int) -> Array:
        """The corner of a C matrix, as float64."""
        return np.array(self.view(array)[:rows, :columns], dtype=np.float64)

    def store(self, name: str, target: Any, values: Array, sizes: Array | None = None) -> None:
        """Fill the corner of a C array. Nothing may overflow, and no row of `sizes` underflow."""
        limits = np.finfo(self.real)
        if (np.abs(values) > float(limits.max)).any():
            raise self.range_error({name: values})
        if sizes is not None and sizes.ndim == 2:
            sizes = np.abs(sizes).max(axis=1, initial=0.0)
        if sizes is not None and ((sizes != 0) & (np.abs(sizes) < float(limits.tiny))).any():
            raise self.range_error({name: values})
        self.view(target)[tuple(map(slice, values.shape))] = values

    def misfit(self, count: int, key: str = "measurements") -> str | None:
        """Why the kernel does not take so many measurements, or parameters; None if it does."""
        allowed = self._rows if key == "measurements" else self._columns
        limit = "at most" if getattr(self.spec, key) is None else "exactly"
        problem = f"{count} {key}, but the kernel takes {limit} {allowed[-1]}"
        return None if count in allowed else problem

    def check_sizes(self, m: int, n: int, constraints: int, sigma0: float | None) -> None:
        """Refuse what the kernel was not generated for, naming the key to change."""
        spec = self.spec
        for count, most, key in ((m, spec.m, "measurements"), (n, spec.n, "parameters")):
            if problem := self.misfit(count, key):
                raise gqrref.LimitError(
                    f"{problem}: set max_{key} = {max(count, most)} in the spec"
                )
        if constraints > spec.max_constraints:
            raise gqrref.LimitError(
                f"{constraints} constraints, but the kernel takes {spec.max_constraints}: "
                f"set max_constraints = {constraints} in the spec"
            )
        if sigma0 is None and not spec.takes_unknown_variance:
            raise gqrref.ModelError("sigma0 is unknown: set unknown_variance = true in the spec")

    def noise(self, model: gqrref.Model) -> Array:
        """The noise in the form that this kernel takes."""
        if self.diagonal:
            if model.std is None:
                raise gqrref.NoiseError(
                    'the noise is correlated: set noise = "triangular" or "general" in the spec'
                )
            return model.std
        B = model.factor()
        if self.spec.noise == "general":
            return B if B.shape[1] <= model.m else narrow_factor(B)
        if model.triangular:
            return B
        present = np.flatnonzero(~model.absent)
        if dependent := dependencies(B[present].T):
            row = present[min(dependent)]
            raise gqrref.NoiseError(
                f'the noise is singular in row {row}: set noise = "general" in the spec'
            )
        L = np.zeros((model.m, model.m))
        L[np.ix_(present, present)] = lower_factor(B[present])
        return L

    def model(self, model: gqrref.Model) -> Any:
        """A filled-in model structure."""
        m, n, p = model.m, model.n, len(model.d)
        if p or model.sigma0 is None or m not in self._rows or n not in self._columns:
            self.check_sizes(m, n, p, model.sigma0)
        noise = self.noise(model)
        loaded = self.ffi.new(self._model)
        buffer, doubles = self.ffi.from_buffer, self._doubles
        failed = self.lib.host_load(
            loaded,
            m,
            n,
            noise.shape[-1],
            buffer(doubles, model.A),
            buffer(doubles, np.ascontiguousarray(noise)),
            model.sigma0 or 1.0,
        )
        if p:
            failed |= self.lib.host_constrain(
                loaded, p, n, buffer(doubles, model.E), buffer(doubles, model.d)
            )
        if failed:
            scaled = noise * model.noise_scale
            raise self.range_error({"A": model.A, "the noise": scaled, "E": model.E, "d": model.d})
        if model.has_absent_rows:
            self.view(loaded.absent)[:m] = model.absent
        if model.sigma0 is None:
            loaded.unknown_variance = True
        if model.from_covariance:
            rounding = model.cov_rounding
            loaded.from_covariance = True
            loaded.covariance_error = rounding.roundoff * rounding.growth
            if self.spec.noise == "general":
                loaded.dropped_variance = rounding.dropped_noise
        return loaded

    def data(self, model: gqrref.Model, y: ArrayLike) -> Any:
        """The measurements as a C vector."""
        data = _as_it_is(y, model.m, 1)
        if data is None or model.offset is not None or model.has_absent_rows:
            data = model.measurements(y)
        return self.measurements(data)

    def measurements(self, data: Array) -> Any:
        """The same, for those that have been checked."""
        loaded = self.ffi.new(self._vector)
        if self.lib.host_convert(loaded, self.ffi.from_buffer(self._doubles, data), len(data)):
            raise self.range_error({"y": data})
        return loaded

    def alternative(self, model: gqrref.Model | int, C: ArrayLike) -> Any:
        """A filled-in alternative structure, for a model or for so many rows."""
        if not isinstance(model, gqrref.Model):
            model = gqrref.Model(np.ones((model, 1)))
        m = model.m
        matrix = _as_it_is(C, m, 2)
        matrix = model.faults(C) if matrix is None or model.has_absent_rows else matrix
        loaded, q = self.ffi.new(self._alternative), self.check_dimension(matrix.size // m)
        if self.lib.host_fault(loaded, m, q, self.ffi.from_buffer(self._doubles, matrix)):
            raise self.range_error({"C": matrix})
        return loaded

    def optional_alternative(self, model: gqrref.Model, C: ArrayLike | None) -> tuple[Any, int]:
        """The same or NULL, and its count of columns."""
        loaded = self.ffi.NULL if C is None else self.alternative(model, C)
        return loaded, 0 if C is None else loaded.dimension

    def alternatives(
        self, model: gqrref.Model | int, alternatives: Sequence[ArrayLike] | None
    ) -> tuple[Any, int]:
        """The alternatives of `dia`, as its C arguments."""
        if alternatives is None:
            return self.ffi.NULL, 0
        spec, count = self.spec, len(alternatives)
        if count > spec.max_alternatives:
            raise gqrref.LimitError(f"set max_alternatives = {count} in the spec")
        if spec.search == "subsets":
            check_subsets(count, spec.max_exclusions, FEW_SETS)
        array = self.ffi.new(f"{spec.name}_alternative[]", count + 1)
        for index, C in enumerate(alternatives):
            array[index] = self.alternative(model, C)[0]
        return array, count

    def groups(self, groups: list[Group]) -> tuple[Any, int]:
        """The groups of `dia`, as its C arguments."""
        self.check_groups(len(groups))
        sizes = [0 if group.shared else int(group.members.sum()) for group in groups]
        if max(sizes) > self.spec.max_fault_dimension:
            raise gqrref.LimitError(
                f"group {groups[np.argmax(sizes)].name!r} has {max(sizes)} rows: "
                f"set max_fault_dimension = {max(sizes)} in the spec"
            )
        entries = [{"member": g.members.tolist(), "shared": g.shared} for g in groups]
        return self.ffi.new(f"{self.spec.name}_group[]", entries), len(groups)

    def threats(self, threats: RowThreats) -> Any:
        """A filled-in structure of threats."""
        loaded, (count, m) = self.ffi.new(self.pointer("threats")), threats.members.shape
        self.check_groups(count)
        names = ("row_prior", "nominal_bias", "accuracy_std", *["group_prior"] * bool(count))
        for name in names:
            values = getattr(threats, name)
            self.store(name, getattr(loaded, name), values, values)
        if count:
            loaded.groups = count
            self.view(loaded.member)[:count, :m] = threats.members
        return loaded

    def check_groups(self, count: int) -> None:
        """Refuse too many groups."""
        if count > self.spec.max_groups:
            raise gqrref.LimitError(f"set max_groups = {count} in the spec")

    @cached_property
    def _alternative(self) -> Any:
        return self.pointer("alternative")

    def check_dimension(self, q: int) -> int:
        """Refuse a C with too many columns."""
        if q > self.spec.max_fault_dimension:
            raise gqrref.LimitError(f"C has {q} columns: set max_fault_dimension = {q} in the spec")
        return q

    def range_error(self, arrays: dict[str, Array], where: str = "") -> gqrref.RangeError:
        """Name the value that the kernel's format cannot hold."""
        limits = np.finfo(self.real)
        advice = 'Change its units, or set precision = "float64"'
        for name, array in arrays.items():
            if (large := np.isfinite(array) & (np.abs(array) > float(limits.max))).any():
                entry = first_entry(name, array, large)
                return gqrref.RangeError(f"{where}{entry}, which overflows {self.real}. {advice}")
        for name, array in arrays.items():
            if (small := (array != 0) & (np.abs(array) < float(limits.tiny))).any():
                entry = first_entry(name, array, small)
                return gqrref.RangeError(f"{where}{entry}, which underflows {self.real}. {advice}")
        return gqrref.RangeError(f"{where}a value does not fit {self.real}. {advice}")


def _as_it_is(value: object, rows: int, most_axes: int) -> Array | None:
    """An array that the C can take without a copy. The C itself finds what is not finite."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.c_contiguous:
        return value if 0 < value.ndim <= most_axes and len(value) == rows <= value.size else None
    return None
