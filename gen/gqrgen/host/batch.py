"""Many epochs in one C loop, with the GIL released."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.testing.verdicts import p_value_of_test

from ..codes import VERDICT_NAMES, Status, Verdict
from ..spec import Spec
from .binding import Binding
from .layout import Layout

_UNFIT = -1  # from the glue: a value does not fit the kernel's format
_PER_ROW, _PER_PARAMETER = ("w", "residuals"), ("x", "x_alt")


class Batch:
    """The results of many epochs: the fields of a single result, each with one row an epoch.

    An epoch whose `status` is not `Status.OK` has the verdict "failed" and NaN for its numbers.
    Rows are padded to the largest epoch with NaN, and `excluded` with -1. For `dia`, the
    statistic and the fields that go with it are those before any exclusion. For
    `protection`, `excluded_row` and `excluded_group` stand for `excluded` and `group`.
    """

    def __init__(
        self, status: NDArray[np.int32], raw: Any, m: int, n: int, q: int, sigma0: float
    ) -> None:
        self.status = status
        self._raw, self._sigma0 = raw, sigma0
        self._widths = dict.fromkeys(_PER_ROW, m) | dict.fromkeys(_PER_PARAMETER, n) | {"bias": q}
        self._step = raw["steps"][:, 0] if "steps" in raw.dtype.names else raw
        self._test = self._step["test"] if "test" in self._step.dtype.names else raw

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        names, counts = np.unique(self.verdict, return_counts=True)
        return f"Batch({', '.join(f'{c} {name}' for name, c in zip(names, counts, strict=True))})"

    def __getattr__(self, name: str) -> Any:
        for source in () if name.startswith("_") else (self._raw, self._test, self._step):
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
        return np.asarray(np.array(VERDICT_NAMES)[source["verdict"]])

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """Which epochs fail their test. A failed epoch is not among them: see `ok`."""
        return np.asarray(self._test["verdict"] == Verdict.REJECTED)

    @property
    def variance_factor(self) -> Array:
        return np.asarray(self._raw["variance_factor"], dtype=np.float64) * self._sigma0**2

    @property
    def p_value(self) -> Array:
        known = "denominator_dof" not in self._test.dtype.names
        rests = [-1] * len(self) if known else self.denominator_dof.tolist()
        p_values = map(
            p_value_of_test,
            self.statistic.tolist(),
            self.dof.tolist(),
            (None if rest < 0 else rest for rest in rests),
            self.critical_value.tolist(),
            self.rejected.tolist(),
        )
        return np.fromiter(p_values, np.float64, len(self))


def _refusal(name: str, option: str) -> str:
    """That a batch cannot take an option, and what can."""
    if option in ("groups", "alternatives"):
        cure = f"call dia(model, y, {option}=...) for each epoch instead"
    elif option == "cov":
        cure = f"pass its factor as cov_factor, or call {name} for each epoch with Model(cov=...)"
    elif option in Spec.model_fields:
        cure = "set it in the spec, and build the kernel again"
    else:
        cure = f"its options are {', '.join(run_batch.__kwdefaults__ or ())}"
    return f"{name}_batch cannot take {option}: {cure}"


def run_batch(
    binding: Binding,
    name: str,
    A: ArrayLike,
    y: ArrayLike,
    C: ArrayLike | None,
    protection: tuple[gqrref.Threats, bool] | None = None,
    /,
    *,
    sizes: ArrayLike | None = None,
    std: ArrayLike | None = None,
    cov_factor: Any = None,
    absent: ArrayLike | None = None,
    constraints: tuple[ArrayLike, ArrayLike] | None = None,
    sigma0: float | None = 1.0,
    strict: bool = True,
    **unknown: object,
) -> Batch:
    """Run one function on every epoch. `Kernel.snoop_batch` describes the options."""
    for option in unknown:
        raise TypeError(_refusal(name, option))
    marshal, ffi, lib = binding.marshal, binding.library.ffi, binding.library.lib
    spec, result_type = binding.spec, binding.function(name).result_type
    epochs = Layout(spec, A, y, C, sizes, std, cov_factor, absent)
    counts, n = epochs.sizes, epochs.n
    common = gqrref.Model(np.zeros((1, n)), constraints=constraints, sigma0=sigma0)
    if constraints is not None:
        epochs.parameters.checked("E", constraints[0], np.ndim(constraints[0]) - 1)
    extremes = (counts.max(), counts.min()) if strict and len(counts) else (spec.m,)
    for m in extremes:
        marshal.check_sizes(int(m) or spec.m, n, len(common.d), sigma0)
    marshal.check_dimension(epochs.q)

    model = ffi.new(marshal.pointer("model"))
    if len(common.d) and lib.host_constrain(
        model, len(common.d), n, *(ffi.from_buffer("double[]", a) for a in (common.E, common.d))
    ):
        raise marshal.range_error({"E": common.E, "d": common.d})
    if sigma0 is None:
        model.unknown_variance = True
    status = np.empty(len(counts), np.int32)
    raw = np.empty(len(counts), marshal.dtype(result_type.item))
    fields = {key: ffi.from_buffer("double[]", array) for key, array in epochs.arrays.items()}
    fields["sizes"] = ffi.from_buffer("int64_t[]", counts)
    if epochs.absent is not None:
        fields["absent"] = ffi.from_buffer("bool[]", epochs.absent)
    fields |= {"epochs": len(counts), "n": n, "k": epochs.k, "q": epochs.q}
    fields |= {f"shared_{key}": shared for key, shared in epochs.shared.items()}
    fields |= {"scale": common.noise_scale, "plain": sigma0 is not None and not len(common.d)}
    one_model = len(counts) and epochs.shared["A"] and epochs.shared["noise"]
    if one_model and "prepare" in spec.functions and name in ("snoop", "dia"):
        fields["prepared"] = ffi.new(marshal.pointer("prepared"))
        if epochs.absent is not None:  # an epoch that lacks further rows is factored by itself
            always = np.asarray(epochs.absent.all(axis=0))[: spec.m]
            marshal.view(model.absent)[: len(always)] = always
    arrays: dict[str, Any] = {}
    if protection is not None:
        arrays = epochs.threats(protection[0], common.noise_scale)
        marshal.check_groups(len(arrays["member"]))
        spec.budgets.check_columns(n)
        for key, array in arrays.items():
            fields[key] = ffi.from_buffer("bool[]" if key == "member" else "double[]", array)
        fields |= {"groups": len(arrays["member"]), "rows": int(counts.sum())}
        fields["exclude"] = bool(protection[1])
    getattr(lib, f"host_{name}")(
        ffi.new("host_epochs *", fields),
        model,
        ffi.new(binding.workspace_type),
        ffi.cast(result_type, ffi.from_buffer(raw.view(np.uint8))),
        ffi.from_buffer("int32_t[]", status),
    )
    if (unfit := status == _UNFIT).any():
        if strict:
            flat = {key: array.ravel() for key, array in epochs.arrays.items()}
            flat |= {key: array.ravel() for key, array in arrays.items() if key != "member"}
            raise marshal.range_error(flat, f"epoch {unfit.argmax()}: ")
        status[unfit] = Status.OUT_OF_RANGE
    return Batch(status, raw, int(counts.max(initial=0)), n, epochs.q, common.noise_scale)
