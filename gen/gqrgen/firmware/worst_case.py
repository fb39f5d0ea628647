"""The most instructions that a call can take.

A second build of the kernel takes the slower side of each decision in `verify/decisions.h.j2`. Its
loops over sets, hypotheses and fault modes can be far too long to run. So it runs a few turns of
each, and their counts are multiplied here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, comb
from typing import TypeVar

from gqrref.adaptation.set_search import FEW_SETS, count_sets

from ..generation.calls import CALLS, calls
from ..generation.contents import context
from ..generation.render import fill, kernel_sources, named
from ..printing import counted
from ..spec import Spec

_MARGIN = 1.25  # for the choices of a few instructions, which are not forced
_SOFTWARE_MARGIN = 3.0  # a library's sums and products take longer on some operands
_Item = TypeVar("_Item")
_Run = list[int]  # the instructions of the call itself, and then of one set of each size


@dataclass(frozen=True)
class _Series:
    """The runs of one call: for each combination of the forms, one run a step."""

    name: str
    call: str
    forms: str
    steps: int = 1
    inputs: str = ""  # if not the self-test's


def slowest_sources(spec: Spec) -> dict[str, str]:
    """The files of the program that counts the parts."""
    program = fill("verify/slowest.c.j2", spec, all_series=list(_all_series(spec)))
    return {
        "slowest.h": named(fill("verify/slowest.h.j2", spec), spec),
        "slowest_kernel.c": kernel_sources(spec, slowest=True)[1],
        "slowest.c": named(program, spec),
    }


def worst_cases(spec: Spec, report: dict[str, list[int]], in_software: bool) -> dict[str, int]:
    """Each function's worst case, from what that program printed.

    `in_software` says that the target has no instructions for the kernel's arithmetic.
    """
    lines = context(spec)["DEPTH"] + 1
    worst: dict[str, int] = {}
    for series in _all_series(spec):
        runs = _batched(report[series.name], lines)
        most = max(_total(spec, series, steps) for steps in _batched(runs, series.steps))
        most = ceil(most * (_SOFTWARE_MARGIN if in_software else _MARGIN))
        key = f"{series.call}_worst_case"
        worst[key] = max(most, worst.get(key, 0))
        if series.name == "dia":
            worst["dia_worst_case_without_alternatives"] = most
    return worst


def assumptions(spec: Spec, in_software: bool) -> list[str]:
    """What the worst cases are for, in sentences."""
    said = [
        f"A worst case has up to {spec.m} rows and {spec.n} parameters, and takes the slower side "
        "of every larger choice that depends on the data."
    ]
    if spec.takes_shortcut:
        said.append("The shortcut is declined at its very end, and the GQR starts again.")
    if spec.decides:
        sets = ", after solving every set that the search may compare" * (spec.search_depth > 0)
        said.append(f"A search for faults makes all {spec.max_exclusions} exclusions{sets}.")
    if "dia" in spec.functions:
        said.append(
            f"dia has the costliest count of alternatives up to {spec.max_alternatives}, "
            f"of up to {counted(spec.max_fault_dimension, 'column')} each."
        )
    if "protection" in spec.functions:
        said.append(f"protection solves all {spec.modes} modes anew, and again after an exclusion.")
    margin = f"{_MARGIN:g} for the small choices"
    if in_software:
        margin = f"{_SOFTWARE_MARGIN:g}, as arithmetic in software is slower on some operands"
    return [*said, f"The counts are raised by a factor of {margin}. They are no proof."]


def _all_series(spec: Spec) -> Iterator[_Series]:
    updates = ("sequential", "sequential_dia")
    with_faults = ("glr", "reliability", "covariance", "uncorrelated_residuals")
    for call in calls(spec):
        factors = call not in ("protection", "predict", "reset", "cholesky")
        forms = {
            "ABSENT_ROWS": factors and spec.noise == "triangular",
            "EXACT_ROWS": factors and spec.noise == "general",
            "SILENT": factors and spec.noise == "general",
            "UNKNOWN": factors and spec.takes_unknown_variance and call not in updates,
            "CONSTRAINED": factors and spec.max_constraints > 0,
            "UNOBSERVED": call in (*updates, "predict", "reset"),
        }
        plain = " | ".join(["0", *(form for form, applies in forms.items() if applies)])
        # Fewer columns can cost more, where there is too little redundancy for all.
        narrow = f"{plain} | NARROW" if spec.max_fault_dimension > 1 else plain
        if call == "dia_groups":
            yield _Series(call, call, narrow, 2, "&@model, @y, groups, UP_TO(KERNEL_MAX_GROUPS)")
            yield _Series("rows_beside_groups", call, plain, inputs="&@model, @y, groups, 0")
        elif call == "protection":
            yield _Series(call, call, plain, 4)
        elif call in with_faults:
            inputs = f"{CALLS[call].inputs.rpartition(',')[0]}, alternatives"
            yield _Series(call, call, narrow, inputs=inputs)
        else:
            yield _Series(call, call, plain)
        if call == "dia":
            inputs = "&@model, @y, alternatives, UP_TO(KERNEL_MAX_ALTERNATIVES)"
            yield _Series("alternatives", call, narrow, 2, inputs)
        if call == "reset":
            yield _Series("last_reset", call, plain, inputs="&@prior, N - 1, 0.3f, 0.7f")
        if call == "sequential":
            yield _Series("first_estimate", call, plain, inputs="&@model, @y, NULL")
        if call in with_faults and call != "glr":
            yield _Series(f"{call}_alone", call, plain)


def _batched(items: list[_Item], size: int) -> list[list[_Item]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _total(spec: Spec, series: _Series, steps: list[_Run]) -> int:
    if series.call == "protection":
        return _with_all_events(spec, *(run[0] for run in steps))
    run = steps[-1]
    each = max(run[0] - steps[0][0], 0)
    counted = spec.max_exclusions + 2
    if series.name == "alternatives":
        return max(
            run[0] + each * max(count - counted, 0) + _of_sets(spec, run, count, listed=True)
            for count in {*range(min(spec.max_alternatives, FEW_SETS)), spec.max_alternatives}
        )
    groups = spec.max_groups * (series.call == "dia_groups")
    sets = max(_of_sets(spec, run, count, listed=False) for count in range(spec.m + groups + 1))
    return run[0] + each * max(groups - counted, 0) + sets


def _of_sets(spec: Spec, run: _Run, count: int, listed: bool) -> int:
    """Going through the sets of a size among `count` adds at most C(count + 1, size) members."""

    def is_compared(size: int) -> bool:
        always = size <= spec.search_depth and not listed
        return always or count_sets(count, max(size, spec.search_depth)) <= FEW_SETS

    return sum(run[k] * comb(count + 1, k) for k in range(1, len(run)) if is_compared(k))


def _with_all_events(spec: Spec, one: int, two: int, three: int, one_and_group: int) -> int:
    """The cost is a quadratic in the count of events, which three runs determine."""
    events = spec.m + spec.max_groups
    pair = max(three - 2 * two + one, 0) * spec.protect_pairs
    groups = spec.max_groups * max(one_and_group - two, 0)
    return max(three, one + (events - 1) * (two - one) + comb(events - 1, 2) * pair + groups)
