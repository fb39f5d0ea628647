"""The most instructions that a call can take.

A second build of the kernel takes the slower side of each decision in `verify/decisions.h.j2`. Its
loops over solved sets, listed hypotheses and fault modes can be far too long to run. So it runs a
few turns of each, and their counts are multiplied here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from math import ceil, comb, factorial
from typing import TypeVar

from numpy.polynomial import Polynomial

from ..generation.calls import CALLS, calls
from ..generation.contents import context, most_hypotheses
from ..generation.render import fill, kernel_sources, named
from ..printing import counted
from ..spec import Spec

_MARGIN = 1.1  # for the choices of a few instructions, which are not forced
_SOFTWARE_MARGIN = 3.0  # a library's sums and products take longer on some operands
# The call itself; a step of a walk; choosing an offer; estimating a set that grows, and one that
# does not; solving a set; and a monitor's fit of some rows.
_PARTS = ("call", "visit", "sort", "grow", "weigh", "solve", "trial")
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class _Series:
    """The runs of one call: for each combination of the forms, one a step with so many rows."""

    name: str
    call: str
    forms: str
    inputs: str = ""  # if not the self-test's
    present: tuple[int, ...] = ()
    listing: bool = False  # it passes alternatives or groups


@dataclass(frozen=True)
class _Run:
    """For each part, the instructions of all its turns and of the longest."""

    total: dict[str, int]
    longest: dict[str, int]

    @classmethod
    def of(cls, counts: list[int]) -> "_Run":
        return cls(*(dict(zip(_PARTS, counts[k::2], strict=True)) for k in (0, 1)))


@dataclass(frozen=True)
class Formula:
    """With c alternatives, up to `up_to`, `dia` takes at most the sum of `terms[k] * c**k`."""

    up_to: int
    terms: list[int]

    def at(self, count: int) -> int:
        return sum(term * count**k for k, term in enumerate(self.terms))

    def __str__(self) -> str:
        powers = ["", " c", *(f" c^{k}" for k in range(2, len(self.terms)))]
        return " + ".join(f"{term:,}{c}" for term, c in zip(self.terms, powers, strict=True))


def slowest_sources(spec: Spec) -> dict[str, str]:
    """The files of the program that counts the parts."""
    program = fill("verify/slowest.c.j2", spec, all_series=list(_all_series(spec)))
    return {
        "slowest.h": named(fill("verify/slowest.h.j2", spec, parts_of_a_call=_PARTS), spec),
        "slowest_kernel.c": kernel_sources(spec, slowest=True)[1],
        "slowest.c": named(program, spec),
    }


def worst_cases(
    spec: Spec, report: dict[str, list[int]], in_software: bool
) -> tuple[dict[str, int], list[Formula]]:
    """Each function's worst case, and that of `dia` by the count of alternatives.

    `report` is what that program printed. `in_software` says that the target has no instructions
    for the kernel's arithmetic.
    """
    margin = _SOFTWARE_MARGIN if in_software else _MARGIN
    worst: dict[str, int] = {}
    formulas: list[Formula] = []
    for series in _all_series(spec):
        runs = [_Run.of(counts) for counts in _batched(report[series.name], 2 * len(_PARTS))]
        forms = _batched(runs, len(series.present))
        if series.name == "alternatives":
            for up_to, depth in reversed(_depths(spec, spec.max_alternatives, listed=True)):
                each = (
                    _among_alternatives(spec, steps, depth).coef.astype(float) for steps in forms
                )
                terms = [ceil(margin * max(term)) for term in zip_longest(*each, fillvalue=0)]
                formulas.append(Formula(up_to, terms))
            most = max(formula.at(formula.up_to) for formula in formulas)
        else:
            most = ceil(margin * max(_total(spec, series, steps) for steps in forms))
        key = f"{series.call}_worst_case"
        worst[key] = max(most, worst.get(key, 0))
        if series.name == "dia":
            worst["dia_worst_case_without_alternatives"] = most
    return worst, formulas


def assumptions(spec: Spec, in_software: bool, formulas: list[Formula]) -> list[str]:
    """What the worst cases are for, in sentences."""
    said = [
        f"A worst case has up to {spec.m} rows and {spec.n} parameters, and takes the slower side "
        "of every larger choice that depends on the data."
    ]
    if spec.takes_shortcut:
        said.append("The shortcut is declined as late as it can be, and the GQR starts again.")
    if spec.decides:
        sets = f", and solves {counted(spec.search_budget, 'set')}" * (spec.search_depth > 0)
        said.append(f"A search for faults makes all {spec.max_exclusions} exclusions{sets}.")
    if formulas:
        said.append(
            f"dia has the costliest count of alternatives up to {spec.max_alternatives}, "
            f"of up to {counted(spec.max_fault_dimension, 'column')} each. With c of them:"
        )
        said += [f"  up to c = {formula.up_to}, at most {formula}" for formula in formulas]
    if "protection" in spec.functions:
        said.append(f"protection solves all {spec.modes} modes anew, and again after an exclusion.")
    if "monitor" in spec.functions:
        said.append("A monitor has every row out, and fits the others anew for each.")
    margin = f"{_MARGIN:g} for the small choices"
    if in_software:
        margin = f"{_SOFTWARE_MARGIN:g}, as arithmetic in software is slower on some operands"
    return [*said, f"The counts are raised by a factor of {margin}. They are no proof."]


def _depths(spec: Spec, count: int, listed: bool = False) -> list[tuple[int, int]]:
    """Up to how many hypotheses, falling from `count`, sets of up to which size are compared."""
    least = spec.search_depth
    depths = {} if listed and spec.search == "subsets" else {count: 0 if listed else least}
    for depth in range(least + (not listed), context(spec)["DEPTH"] + 1) if least else ():
        depths[min(count, most_hypotheses(depth))] = depth
    return list(depths.items())


def _all_series(spec: Spec) -> Iterator[_Series]:
    updates = ("sequential", "sequential_dia", "monitor_update")
    with_faults = ("glr", "reliability", "covariance", "uncorrelated_residuals")
    # Among fewer rows, larger sets are compared.
    whole, thinned = (spec.m,), tuple(count for count, _ in _depths(spec, spec.m))
    for call in calls(spec):
        factors = call not in ("protection", "predict", "reset", "limit", "cholesky")
        forms = {
            "ABSENT_ROWS": factors and spec.noise == "triangular",
            "EXACT_ROWS": factors and spec.noise == "general",
            "SILENT": factors and spec.noise == "general",
            "UNKNOWN": factors
            and spec.takes_unknown_variance
            and call not in (*updates, "monitor_dia"),
            "CONSTRAINED": factors and spec.max_constraints > 0,
            "UNOBSERVED": call in (*updates, "predict", "reset"),
        }
        plain = " | ".join(["0", *(form for form, applies in forms.items() if applies)])
        # Fewer columns can cost more, where there is too little redundancy for all.
        narrow = f"{plain} | NARROW" if spec.max_fault_dimension > 1 else plain
        if call == "dia_groups":
            inputs = "&@model, @y, groups, UP_TO(KERNEL_MAX_GROUPS)"
            yield _Series(call, call, narrow, inputs, whole * 2, listing=True)
            yield _Series("rows_beside_groups", call, plain, "&@model, @y, groups, 0", thinned)
        elif call in ("dia", "dia_prepared", "sequential_dia", "monitor_dia", "monitor_update"):
            yield _Series(call, call, plain, present=thinned)
        elif call == "protection":
            yield _Series(call, call, plain, present=whole * 4)
        elif call in with_faults:
            inputs = f"{CALLS[call].inputs.rpartition(',')[0]}, alternatives"
            yield _Series(call, call, narrow, inputs, whole)
        else:
            yield _Series(call, call, plain, present=whole)
        if call == "dia":
            inputs = "&@model, @y, alternatives, UP_TO(KERNEL_MAX_ALTERNATIVES)"
            yield _Series("alternatives", call, narrow, inputs, whole * 2, listing=True)
        if call == "reset":
            yield _Series("last_reset", call, plain, "&@prior, N - 1, 0.3f, 0.7f", whole)
        if call == "sequential":
            yield _Series("first_estimate", call, plain, "&@model, @y, NULL", whole)
        if call in with_faults and call != "glr":
            yield _Series(f"{call}_alone", call, plain, present=whole)


def _batched(items: list[_Item], size: int) -> list[list[_Item]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _total(spec: Spec, series: _Series, steps: list[_Run]) -> float:
    if series.call == "protection":
        return _with_all_events(spec, *(run.total["call"] for run in steps))
    if series.listing:
        depths = _depths(spec, spec.m + spec.max_groups)
        return max(_among_groups(spec, steps, count, depth) for count, depth in depths)
    trials = spec.m + 1  # a monitor's further fits: for each row that is out, and those that pass
    return max(
        sum(run.total.values()) - run.total["solve"] + float(_of_budget(spec, run).coef[0])
        for run in steps
    ) + trials * max(run.longest["trial"] for run in steps)


def _of_budget(spec: Spec, run: _Run) -> Polynomial:
    """The solved sets, by the count of listed hypotheses. After each the offers are sorted twice.

    The chosen set is solved too, and with several columns perhaps member by member.
    """
    visit, sort, weigh, solve = (run.longest[part] for part in ("visit", "sort", "weigh", "solve"))
    sets = spec.search_budget + (1 if spec.max_fault_dimension == 1 else context(spec)["DEPTH"])
    return Polynomial([sets * (solve + 2 * (visit + sort + 2 * weigh)), sets * 2 * weigh])


def _beside_walks(spec: Spec, steps: list[_Run]) -> Polynomial:
    """The call itself, which grows in step with the listed hypotheses."""
    fewer, more = (run.total["call"] for run in steps)
    each = max(more - fewer, 0)
    return Polynomial([more - each * (spec.max_exclusions + 2), each])


def _walk_depths(spec: Spec, depth: int) -> list[int]:
    """The cheapest set is sought on each path, at first among pairs, and then a rival."""
    return [*[*{2, spec.search_depth}] * (1 + spec.takes_shortcut), depth] if depth else []


def _of_growing(run: _Run) -> int:
    """A set that grows, and the first of the larger ones."""
    return 2 * run.longest["visit"] + sum(run.longest[part] for part in ("grow", "sort", "weigh"))


def _among_alternatives(spec: Spec, steps: list[_Run], depth: int) -> Polynomial:
    """A walk weighs each set once, and the single alternatives for each of its first few."""
    c, run = Polynomial([0, 1]), steps[-1]
    total = _beside_walks(spec, steps)
    for size in _walk_depths(spec, depth):
        sets = [c**k / factorial(k) for k in range(size + 1)]
        weighed = sum(sets) + 2 * context(spec)["DEPTH"] * c
        total += sum(sets[:-1]) * _of_growing(run) + weighed * run.longest["weigh"]
    return total + _of_budget(spec, run) if depth else total


def _among_groups(spec: Spec, steps: list[_Run], count: int, depth: int) -> float:
    """Each sorting of the offers weighs the groups and one row."""
    run, weighed = steps[-1], min(spec.max_groups, count) + 1
    total = (_beside_walks(spec, steps) + _of_budget(spec, run) * int(depth > 0))(spec.max_groups)
    for size in _walk_depths(spec, depth):
        sorts = 2 * context(spec)["DEPTH"] + sum(comb(count, k) for k in range(size))
        total += sorts * (_of_growing(run) + weighed * run.longest["weigh"])
    return float(total)


def _with_all_events(spec: Spec, one: int, two: int, three: int, one_and_group: int) -> int:
    """The cost is a quadratic in the count of events, which three runs determine."""
    events = spec.m + spec.max_groups
    pair = max(three - 2 * two + one, 0) * spec.protect_pairs
    groups = spec.max_groups * max(one_and_group - two, 0)
    return max(three, one + (events - 1) * (two - one) + comb(events - 1, 2) * pair + groups)
