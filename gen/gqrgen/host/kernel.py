"""A compiled kernel that stands in for the module gqrref."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref import Model
from gqrref.arrays import Array, real_array
from gqrref.constraints import chosen_constraints
from gqrref.detectability import principal_axes
from gqrref.distributions import p_value
from gqrref.hypotheses import Groups, checked_groups
from gqrref.threats import RowThreats

from ..codes import VERDICT_NAMES, Status
from ..files.text import PathLike
from ..spec import Spec
from .batch import Batches
from .library import load
from .sequential import bind_sequential

_CULPRITS = {
    Status.RANK_DEFICIENT: "column",
    Status.FAULT_NOT_TESTABLE: "column",
    Status.CONTRADICTORY: "constraint",
}


def build(spec: Spec | PathLike, *, flags: Sequence[str] = ()) -> "Kernel":
    """Compile the C of a spec for this machine and load it. The result is cached on disk.

    Args:
        spec: A spec, or the path of one.
        flags: More options for the compiler, which the variable CC can name.
    """
    spec = spec if isinstance(spec, Spec) else Spec.load(spec)
    return Kernel(spec, load(spec, flags))


class Kernel(Batches):
    """The generated C, with the arguments, results and exceptions of the reference.

    alpha, power and the settings of `dia` come from the spec. Threads may share a kernel.
    """

    Model = gqrref.Model
    ModelError = gqrref.ModelError
    Threats = gqrref.Threats

    def __repr__(self) -> str:
        spec = self.spec
        return f"Kernel({spec.name}: {spec.precision}, {spec.noise} noise, {spec.m} x {spec.n})"

    def glr(self, model: gqrref.Model, y: ArrayLike, C: ArrayLike) -> gqrref.GlrResult:
        """See `gqrref.glr`."""
        self.function("glr")
        model = model.for_data(y)
        alternative = self.marshal.alternative(model, C)
        result = self.call("glr", model, y, (alternative,), lambda: gqrref.glr(model, y, C))
        read, n = self.marshal.read, model.n
        return gqrref.GlrResult(
            *self.read_test(result.test),
            read(result.x, n),
            read(result.x_alt, n),
            read(result.bias, alternative.dimension),
        )

    def snoop(self, model: gqrref.Model, y: ArrayLike) -> gqrref.SnoopResult:
        """See `gqrref.snoop`."""
        model = model.for_data(y)
        result = self.call("snoop", model, y, (), lambda: gqrref.snoop(model, y))
        read, m = self.marshal.read, model.m
        return gqrref.SnoopResult(
            *self.read_test(result.test),
            read(result.x, model.n),
            read(result.residuals, m),
            read(result.w, m),
            result.variance_factor * model.noise_scale**2,
        )

    def dia(
        self,
        model: gqrref.Model,
        y: ArrayLike,
        alternatives: Sequence[ArrayLike] | None = None,
        *,
        groups: Groups | None = None,
    ) -> gqrref.DiaResult:
        """See `gqrref.dia`."""
        self.function("dia")
        model = model.for_data(y)
        offered = checked_groups(model, groups, alternatives)
        name = "dia_groups" if offered else "dia"
        marshal = self.marshal
        choices = marshal.groups(offered) if offered else marshal.alternatives(model, alternatives)
        result = self.call(
            name, model, y, choices, lambda: gqrref.dia(model, y, alternatives, max_exclusions=0)
        )
        chosen = result.groups[0 : result.group_count] if offered else ()
        return self.read_decision(result, model, tuple(offered[g].name for g in chosen))

    def reliability(self, model: gqrref.Model, C: ArrayLike | None = None) -> gqrref.Reliability:
        """See `gqrref.reliability`."""
        alternative, q = self._optional("reliability", model, C)
        result = self.call(
            "reliability", model, None, alternative, lambda: gqrref.reliability(model, C)
        )
        read, m = self.marshal.read, model.m
        return gqrref.Reliability(
            read(result.mdb, m),
            read(result.redundancy, m),
            read(result.bias_to_noise, m),
            self.read_matrix(result.x_shift, m, model.n),
            self._covariance(result, model, None),
            principal_axes(self.read_matrix(result.mdb_ellipsoid, q, q)) if q else None,
            overall_mdb=read(result.overall_mdb, m),
            _parameters=model.parameter_labels,
        )

    def covariance(self, model: gqrref.Model, C: ArrayLike | None = None) -> gqrref.Covariance:
        """See `gqrref.covariance`."""
        alternative, q = self._optional("covariance", model, C)
        result = self.call(
            "covariance", model, None, alternative, lambda: gqrref.covariance(model, C)
        )
        R, sigma0 = self.read_matrix(result.bias_R, q, q), model.noise_scale
        return self._covariance(
            result, model, gqrref.Covariance(np.eye(q), R / sigma0, sigma0) if q else None
        )

    def uncorrelated_residuals(
        self, model: gqrref.Model, y: ArrayLike, C: ArrayLike | None = None
    ) -> Array:
        """See `gqrref.uncorrelated_residuals`. It comes with the function `covariance`."""
        name, model = "uncorrelated_residuals", model.for_data(y)
        alternative, _ = self._optional(name, model, C)
        result = self.call(
            name, model, y, alternative, lambda: gqrref.uncorrelated_residuals(model, y, C)
        )
        return self.marshal.read(result.residuals, result.count) * model.noise_scale

    def constraint_tests(
        self, model: gqrref.Model, y: ArrayLike, subset: Sequence[int] | None = None
    ) -> gqrref.ConstraintResult:
        """See `gqrref.constraint_tests`."""
        model = model.for_data(y)
        p, indices = len(model.d), chosen_constraints(model, subset)
        chosen = self.marshal.ffi.new("bool[]", [c in indices for c in range(p)])
        result = self.call(
            "constraint_tests", model, y, (chosen,), lambda: gqrref.constraint_tests(model, y)
        )
        read = self.marshal.read
        return gqrref.ConstraintResult(
            *self.read_test(result.test),
            read(result.multipliers, p) * model.noise_scale**2,
            read(result.normalized, p),
            read(result.studentized, p),
            None if result.extreme < 0 else result.extreme,
            result.extreme_critical_value,
        )

    def protection(
        self, model: gqrref.Model, y: ArrayLike, threats: gqrref.Threats, exclude: bool = False
    ) -> gqrref.ProtectionResult:
        """See `gqrref.protection`. The budgets are the spec's."""
        self.function("protection")
        model, settings = model.for_data(y), self.spec.protection_settings
        checked = RowThreats.of(threats, model)
        self.spec.budgets.check_columns(model.n)

        def reference() -> object:
            return gqrref.protection(model, y, threats, **settings)

        arguments = self.marshal.threats(checked), bool(exclude)
        result, read = self.call("protection", model, y, arguments, reference), self.marshal.read
        group = None if result.excluded_group < 0 else result.excluded_group
        rows = (
            np.arange(model.m) == result.excluded_row if group is None else checked.members[group]
        )
        return gqrref.ProtectionResult(
            VERDICT_NAMES[result.verdict],
            read(result.x, model.n),
            read(result.levels, len(self.spec.risk)),
            result.hpl,
            result.vpl,
            result.emt,
            tuple(np.flatnonzero(rows).tolist()),
            group,
            result.unmonitored,
        )

    @cached_property
    def Sequential(self) -> type[gqrref.Sequential]:
        """`gqrref.Sequential`, computed by this kernel."""
        self.function("sequential")
        return bind_sequential(self)

    def cholesky(self, V: ArrayLike) -> Array:
        """B with B B' = V, from the C routine for firmware that holds V."""
        marshal = self.marshal
        function, _ = self.function("cholesky")
        V = real_array("V", V)
        if V.ndim != 2 or V.shape[0] != V.shape[1]:
            raise gqrref.ModelError(f"V has shape {V.shape}; expected a square matrix")
        m = len(V)
        model = marshal.model(Model(np.zeros((m, self.spec.n))))
        if np.abs(V).max() > float(np.finfo(marshal.real).max):
            raise marshal.range_error({"V": V})
        matrix = marshal.ffi.new(marshal.pointer("covariance_matrix"))
        marshal.view(matrix.V)[:m, :m] = V
        workspace = marshal.ffi.new(self.workspace_type)
        if status := function(matrix, workspace, model):
            raise self.error(
                Status(status), workspace.culprit, lambda: Model(np.zeros((m, 1)), cov=V)
            )
        return self.read_matrix(model.B, m, getattr(model, "noise_columns", m))

    def call(
        self,
        name: str,
        model: gqrref.Model,
        y: ArrayLike | None,
        arguments: tuple[Any, ...],
        reference: Callable[[], object],
    ) -> Any:
        """Run one C function and return its result structure."""
        self.function(name)
        loaded = self.marshal.model(model)
        if name not in ("reliability", "covariance"):
            arguments = (self.marshal.data(model, y), *arguments)  # type: ignore[arg-type]
        return self.run(name, (loaded, *arguments), reference)

    def run(self, name: str, arguments: tuple[Any, ...], reference: Callable[[], object]) -> Any:
        """The same, with the model and the data as C structures."""
        function, result_type = self.function(name)
        new = self.marshal.ffi.new
        workspace, result = new(self.workspace_type), new(result_type)
        if status := function(*arguments, workspace, result):
            if status == Status.BAD_NOISE:
                raise gqrref.NoiseError(
                    f"row {workspace.culprit} has a standard deviation of 0. "
                    'For exact observations, set noise = "general" in the spec'
                )
            raise self.error(Status(status), workspace.culprit, reference)
        return result

    def read_test(self, test: Any) -> tuple[float, int, float, float, bool, float, bool, Any]:
        """The fields of a `gqrref.TestResult`."""
        statistic, dof, verdict = test.statistic, test.dof, VERDICT_NAMES[test.verdict]
        if statistic == math.inf and verdict == "rejected":
            p = 0.0
        elif math.isnan(test.critical_value):
            p = math.nan
        else:
            denominator = getattr(test, "denominator_dof", -1)
            p = p_value(statistic, dof, None if denominator < 0 else denominator)
        rejected = verdict == "rejected"
        return (
            statistic,
            dof,
            test.critical_value,
            p,
            rejected,
            test.error_bound,
            test.uncertain,
            verdict,
        )

    def read_decision(
        self, result: Any, model: gqrref.Model, groups: tuple[Hashable, ...] = ()
    ) -> gqrref.DiaResult:
        """What `dia` wrote."""
        steps = tuple(
            gqrref.DiaStep(
                *self.read_test(step.test),
                None if step.identified < 0 else step.identified,
                step.largest_w,
                step.w_critical_value,
            )
            for step in result.steps[0 : result.step_count]
        )
        return gqrref.DiaResult(
            VERDICT_NAMES[result.verdict],
            tuple(result.excluded[0 : result.excluded_count]),
            self.marshal.read(result.x, model.n),
            result.ambiguous,
            result.uncertain,
            self.marshal.read(result.w, model.m),
            result.variance_factor * model.noise_scale**2,
            steps,
            groups,
        )

    def read_matrix(self, array: Any, rows: int, columns: int) -> Array:
        """The corner of a C matrix, as float64."""
        return np.array(self.marshal.view(array)[:rows, :columns], dtype=np.float64)

    def _optional(
        self, name: str, model: gqrref.Model, C: ArrayLike | None
    ) -> tuple[tuple[Any], int]:
        self.function(name)
        if C is None:
            return (self.marshal.ffi.NULL,), 0
        alternative = self.marshal.alternative(model, C)
        return (alternative,), alternative.dimension

    def _covariance(
        self, result: Any, model: gqrref.Model, bias: gqrref.Covariance | None
    ) -> gqrref.Covariance:
        n, sigma0 = model.n, model.noise_scale
        U, R = self.read_matrix(result.U, n, n), self.read_matrix(result.R, n, n)
        return gqrref.Covariance(U, R / sigma0, sigma0, bias)

    def error(
        self, status: Status, culprit: int, reference: Callable[[], object]
    ) -> gqrref.ModelError:
        """The reference has the fuller message, if it fails for the same cause."""
        try:
            reference()
        except gqrref.ModelError as error:
            if type(error) is status.error:
                return error
        place = f" ({_CULPRITS.get(status, 'row')} {culprit})" if culprit >= 0 else ""
        return status.error(f"in {self.spec.precision}, {status.meaning}{place}")
