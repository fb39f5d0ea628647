"""A compiled kernel that stands in for the module gqrref."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.adaptation.hypotheses import Groups, checked_groups
from gqrref.adaptation.procedure import keeping_datum
from gqrref.algebra.arrays import Array, real_array
from gqrref.integrity.threats import RowThreats, check_plain
from gqrref.testing.constraint_tests import chosen_constraints
from gqrref.testing.reliability import principal_axes

from ..codes import VERDICT_NAMES, Status
from ..files.text import PathLike
from ..spec import Spec
from .batch import Batch, run_batch
from .library import load
from .monitor import bind_monitor
from .prepared import KernelPrepared
from .results import read_covariance, read_decision, read_snoop, read_test
from .sequential import bind_sequential
from .structures import Structures


def build(spec: Spec | PathLike, *, flags: Sequence[str] = ()) -> "Kernel":
    """Compile the C of a spec for this machine and load it. The result is cached on disk.

    Args:
        spec: A spec, or the path of one.
        flags: More options for the compiler, which the variable CC can name.
    """
    spec = spec if isinstance(spec, Spec) else Spec.load(spec)
    return Kernel(spec, load(spec, flags))


class Kernel(Structures):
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
        glr, marshal, model = self.binding.function("glr"), self.marshal, model.for_data(y)
        alternative = marshal.alternative(model, C)
        inputs = marshal.model(model), marshal.data(model, y), alternative
        result = self.binding.run(glr, lambda: gqrref.glr(model, y, C), *inputs)
        return gqrref.GlrResult(
            *read_test(result.test),
            marshal.read(result.x, model.n),
            marshal.read(result.x_alt, model.n),
            marshal.read(result.bias, alternative.dimension),
        )

    def snoop(self, model: gqrref.Model, y: ArrayLike) -> gqrref.SnoopResult:
        """See `gqrref.snoop`."""
        snoop, marshal, model = self.binding.function("snoop"), self.marshal, model.for_data(y)
        inputs = marshal.model(model), marshal.data(model, y)
        result = self.binding.run(snoop, lambda: gqrref.snoop(model, y), *inputs)
        return read_snoop(marshal, result, model)

    def dia(
        self,
        model: gqrref.Model,
        y: ArrayLike,
        alternatives: Sequence[ArrayLike] | None = None,
        *,
        groups: Groups | None = None,
    ) -> gqrref.DiaResult:
        """See `gqrref.dia`."""
        dia, marshal, model = self.binding.function("dia"), self.marshal, model.for_data(y)
        if offered := checked_groups(model, groups, alternatives):
            marshal.check_sizes(model.m, model.n, len(model.d), model.sigma0)
            choices = marshal.groups(offered)
            dia = self.binding.function("dia_groups")
        else:
            choices = marshal.alternatives(model, alternatives)

        def decide(model: gqrref.Model) -> gqrref.DiaResult:
            inputs = marshal.model(model), marshal.data(model, y), *choices
            result = self.binding.run(
                dia, lambda: gqrref.dia(model, y, alternatives, max_exclusions=0), *inputs
            )
            chosen = result.groups[0 : result.group_count] if offered else ()
            return read_decision(marshal, result, model, tuple(offered[g].name for g in chosen))

        return keeping_datum(decide, model)

    def prepare(self, model: gqrref.Model) -> gqrref.Prepared:
        """See `gqrref.prepare`."""
        return KernelPrepared(self.binding, model)

    def reliability(self, model: gqrref.Model, C: ArrayLike | None = None) -> gqrref.Reliability:
        """See `gqrref.reliability`."""
        reliability, marshal, m = self.binding.function("reliability"), self.marshal, model.m
        alternative, q = marshal.optional_alternative(model, C)
        result = self.binding.run(
            reliability, lambda: gqrref.reliability(model, C), marshal.model(model), alternative
        )
        return gqrref.Reliability(
            marshal.read(result.mdb, m),
            marshal.read(result.redundancy, m),
            marshal.read(result.bias_to_noise, m),
            marshal.read_matrix(result.x_shift, m, model.n),
            read_covariance(marshal, result, model),
            principal_axes(marshal.read_matrix(result.mdb_ellipsoid, q, q)) if q else None,
            overall_mdb=marshal.read(result.overall_mdb, m),
            error_bound=result.error_bound,
            uncertain=result.uncertain,
            _parameters=model.parameter_labels,
        )

    def covariance(self, model: gqrref.Model, C: ArrayLike | None = None) -> gqrref.Covariance:
        """See `gqrref.covariance`."""
        covariance, marshal = self.binding.function("covariance"), self.marshal
        alternative, q = marshal.optional_alternative(model, C)
        result = self.binding.run(
            covariance, lambda: gqrref.covariance(model, C), marshal.model(model), alternative
        )
        return read_covariance(marshal, result, model, q)

    def uncorrelated_residuals(
        self, model: gqrref.Model, y: ArrayLike, C: ArrayLike | None = None
    ) -> Array:
        """See `gqrref.uncorrelated_residuals`. It comes with the function `covariance`."""
        residuals, marshal = self.binding.function("uncorrelated_residuals"), self.marshal
        model = model.for_data(y)
        alternative, _ = marshal.optional_alternative(model, C)
        inputs = marshal.model(model), marshal.data(model, y), alternative
        result = self.binding.run(
            residuals, lambda: gqrref.uncorrelated_residuals(model, y, C), *inputs
        )
        return marshal.read(result.residuals, result.count) * model.noise_scale

    def constraint_tests(
        self, model: gqrref.Model, y: ArrayLike, subset: Sequence[int] | None = None
    ) -> gqrref.ConstraintResult:
        """See `gqrref.constraint_tests`."""
        tests, marshal = self.binding.function("constraint_tests"), self.marshal
        model = model.for_data(y)
        p, indices = len(model.d), chosen_constraints(model, subset)
        chosen = marshal.ffi.new("bool[]", [c in indices for c in range(p)])
        inputs = marshal.model(model), marshal.data(model, y), chosen
        result = self.binding.run(tests, lambda: gqrref.constraint_tests(model, y), *inputs)
        return gqrref.ConstraintResult(
            *read_test(result.test),
            marshal.read(result.multipliers, p) * model.noise_scale**2,
            marshal.read(result.normalized, p),
            marshal.read(result.studentized, p),
            None if result.extreme < 0 else result.extreme,
            result.extreme_critical_value,
        )

    def protection(
        self, model: gqrref.Model, y: ArrayLike, threats: gqrref.Threats, exclude: bool = False
    ) -> gqrref.ProtectionResult:
        """See `gqrref.protection`. The budgets are the spec's."""
        protection, marshal = self.binding.function("protection"), self.marshal
        model, settings = model.for_data(y), self.spec.protection_settings
        checked = RowThreats.of(threats, model)
        self.spec.budgets.check_columns(model.n)
        inputs = (
            marshal.model(model),
            marshal.data(model, y),
            marshal.threats(checked),
            bool(exclude),
        )
        result = self.binding.run(
            protection, lambda: gqrref.protection(model, y, threats, **settings), *inputs
        )
        group = None if result.excluded_group < 0 else result.excluded_group
        rows = (
            np.arange(model.m) == result.excluded_row if group is None else checked.members[group]
        )
        return gqrref.ProtectionResult(
            VERDICT_NAMES[result.verdict],
            marshal.read(result.x, model.n),
            marshal.read(result.levels, len(self.spec.risk)),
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
        self.binding.function("sequential")
        return bind_sequential(self.binding)

    @cached_property
    def Monitor(self) -> type[gqrref.Monitor]:
        """`gqrref.Monitor`, computed by this kernel."""
        return bind_monitor(self.binding)

    def cholesky(self, V: ArrayLike) -> Array:
        """B with B B' = V, from the C routine for firmware that holds V."""
        cholesky, marshal = self.binding.function("cholesky"), self.marshal
        V = real_array("V", V)
        if V.ndim != 2 or V.shape[0] != V.shape[1]:
            raise gqrref.ModelError(f"V has shape {V.shape}; expected a square matrix")
        m = len(V)
        model = marshal.model(gqrref.Model(np.zeros((m, self.spec.n))))
        matrix = marshal.ffi.new(marshal.pointer("covariance_matrix"))
        marshal.store("V", matrix.V, V)
        workspace = marshal.ffi.new(self.binding.workspace_type)
        if status := cholesky.call(matrix, workspace, model):
            raise self.binding.error(
                Status(status), workspace.culprit, lambda: gqrref.Model(np.zeros((m, 1)), cov=V)
            )
        return marshal.read_matrix(model.B, m, getattr(model, "noise_columns", m))

    def snoop_batch(self, A: ArrayLike, y: ArrayLike, **options: Any) -> Batch:
        """`snoop` on every epoch, in one C loop.

        Epochs come in one of three layouts:

        - alike in size: A is epochs x m x n, and y is epochs x m;
        - one design for all: A is m x n, and y is epochs x m. With one noise for all too, a kernel
          that has `prepare` factors it once;
        - differing in size: A and y hold the rows of all epochs in turn, and `sizes` counts them.

        `std` is laid out like y, or is one value or one vector for all. `cov_factor` is one matrix
        for all, or one for each epoch; a triangular kernel needs them lower triangular. C is laid
        out like A. `constraints` and `sigma0` hold for all epochs. `absent` is a boolean mask laid
        out like y, or one choice of rows for all. A row with a masked entry is absent too.

        An epoch that is too large or overflows the format raises an error, unless `strict` is
        false: then it gets a status, as any other bad epoch does.
        """
        return run_batch(self.binding, "snoop", A, y, None, **options)

    def dia_batch(self, A: ArrayLike, y: ArrayLike, **options: Any) -> Batch:
        """`dia` on every epoch, with the options of `snoop_batch`."""
        return run_batch(self.binding, "dia", A, y, None, **options)

    def glr_batch(self, A: ArrayLike, y: ArrayLike, C: ArrayLike, **options: Any) -> Batch:
        """`glr` on every epoch, with the options of `snoop_batch`."""
        return run_batch(self.binding, "glr", A, y, C, **options)

    def protection_batch(
        self,
        A: ArrayLike,
        y: ArrayLike,
        threats: gqrref.Threats,
        exclude: bool = False,
        **options: Any,
    ) -> Batch:
        """`protection` on every epoch, with the options of `snoop_batch`.

        The threats' values are laid out as `std` is, and a group's rows as `absent` is.
        """
        check_plain(options.get("sigma0", 1.0), options.get("constraints") is not None)
        return run_batch(self.binding, "protection", A, y, None, (threats, exclude), **options)
