"""The study of a filter, which runs in the user's own loop."""

import operator
from functools import cached_property
from typing import Any

import gqrref

from ..errors import InputError
from ..files.reports import write_file
from ..files.text import PathLike
from ..host.kernel import build
from ..spec import Spec
from .filters_advice import advice, verdict
from .filters_monitor import studied
from .filters_record import Record
from .filters_twins import Twins


class FilterStudy:
    """Stands in for the float32 kernel of a spec, and runs float64 beside each of its estimates.

    The findings cover all estimates so far, and can be read at any time. A study serves one thread.

    Args:
        spec: A spec with the function "sequential", or the path of one. Its precision is not read.
        x_tolerance: The most that x's error may be, over its standard deviation.
        std_tolerance: The most that a standard deviation's relative error may be.
        max_unflagged_flips: How many decisions may differ from float64's without being flagged
            `uncertain` or `ambiguous`. A call that fails in only one precision counts as one.
    """

    def __init__(
        self,
        spec: Spec | PathLike,
        *,
        x_tolerance: float = 0.01,
        std_tolerance: float = 0.01,
        max_unflagged_flips: int = 0,
    ) -> None:
        spec = spec if isinstance(spec, Spec) else Spec.load(spec)
        if not (x_tolerance > 0 and std_tolerance > 0 and max_unflagged_flips >= 0):
            raise InputError("tolerances must be positive; max_unflagged_flips, not negative")
        self._kernel = build(spec.replace(precision="float32"))
        kinds = self._kernel.Sequential, build(spec.replace(precision="float64")).Sequential
        self._record = Record(x_tolerance, std_tolerance, operator.index(max_unflagged_flips))
        self.Sequential: type[Twins] = type(
            "Sequential", (Twins,), {"_kinds": kinds, "_record": self._record}
        )

    @cached_property
    def Monitor(self) -> type[gqrref.Monitor]:
        """The float32 monitor. Its choices are followed in float64, and not compared."""
        return studied(self._kernel.Monitor)

    def __getattr__(self, name: str) -> Any:
        """All else is the float32 kernel's, and is not studied."""
        if name.startswith("_"):
            raise AttributeError(f"a FilterStudy has no attribute {name!r}")
        return getattr(self._kernel, name)

    def __repr__(self) -> str:
        return f"FilterStudy({self._kernel!r}, steps={self.steps})"

    def __str__(self) -> str:
        return "\n".join([self.verdict, *self.advice]) if self.steps else repr(self)

    @property
    def steps(self) -> int:
        """The calls that were compared. To start from a prior or a file is none."""
        return self._record.steps

    @property
    def sufficient(self) -> bool:
        """Whether float32 has kept within all tolerances at every step."""
        return self._record.passes(self._evidence().tally)

    @property
    def verdict(self) -> str:
        """The same in one sentence, with the figures."""
        return verdict(self._evidence())

    @property
    def advice(self) -> list[str]:
        """Sentences that name the cause and the cure."""
        return advice(self._evidence())

    @property
    def x_error(self) -> float:
        """The largest error of x, in standard deviations."""
        return self._evidence().tally.x.error

    @property
    def std_error(self) -> float:
        """The largest relative error of a standard deviation."""
        return self._evidence().tally.std.error

    @property
    def decision_flips(self) -> int:
        """The calls that float32 decided otherwise than float64, or that failed in only one."""
        return self._evidence().tally.flips

    @property
    def unflagged_flips(self) -> int:
        """Those of them that were neither `uncertain` nor `ambiguous` in float32."""
        return self._evidence().tally.unflagged_flips

    def report(self, path: PathLike) -> None:
        """Write the report: one file that needs no network."""
        from .filters_report import render_report  # matplotlib is slow to import

        page = render_report(self._evidence(), self._kernel.spec)
        write_file(path, page.encode(errors="backslashreplace"))

    def _evidence(self) -> Record:
        if not self.steps:
            raise InputError(
                "the study has seen no step: run your filter on study.Sequential first"
            )
        return self._record
