"""What goes into a kernel: its templates, and the values and switches that they read."""

from functools import cache
from typing import Any

from gqrref.adaptation.set_search import FEW_SETS, count_sets
from gqrref.adaptation.thresholds import RIVAL_MARGIN
from gqrref.integrity.levels import EMT_PRIOR
from gqrref.monitoring.channels import ALWAYS_ROOM, CLIP, PATIENCE, bar_threshold
from gqrref.monitoring.recovery import DOUBLING_BITS
from gqrref.testing.error_bound import TOLERATED_SHARE

from ..codes import Flaw, Status, Suspect, Verdict
from ..spec import Spec
from .calls import CALLS, calls
from .tables import KNOTS, TAIL_END, TAIL_STEPS, literal

_MOST_UNROLLED = 8  # parameters; beyond this a row no longer fits in registers
_MOST_UNROLLED_PREPARED = 10  # a solution alone keeps three vectors there
_MOST_ENTRIES_UNROLLED = 48  # of A, beside which a loop's own instructions count
_MOST_STATES_UNROLLED = 24  # an estimate's loops keep one vector in registers
_WIDEST = 12  # sources in a reflector, which keeps two vectors of them in registers
_FEW_PRODUCTS = 1000  # in F S; with more, one row's code serves all rows
_LONGEST_SUM = 31  # terms; a longer one is taken in blocks


def parts(spec: Spec) -> list[str]:
    """The templates of a kernel's source, each standing on those before it."""
    rows = "gqr/exact_rows" if spec.has_exact_rows else "gqr/noisy_rows"
    noise = ["gqr/correlated"] * (spec.noise != "diagonal") + [f"gqr/{spec.noise}"]
    shortcut = ["shortcut/gram", f"shortcut/{spec.noise}", "shortcut/operations"]
    dia = [
        "hypotheses",
        "criteria",
        "identification",
        *["estimates", "sets"] * (spec.search_depth > 0),
        "steps",
    ]
    update = [
        "sources",
        "estimate",
        *["noise"] * (spec.noise != "diagonal"),
        "update",
        "observe",
        "operations",
    ]
    filters = "sequential" in spec.functions
    return [
        *("core/compiler", "core/scalar", "core/arithmetic"),
        *("core/tables", "core/vectors", "core/outcome", "core/accessors"),
        *("core/inputs", "core/flush"),
        *("gqr/reflectors", rows, "gqr/rank"),
        *(*noise, "gqr/operations"),
        *[f"filter/{part}" for part in update] * filters,
        *shortcut * spec.takes_shortcut,
        *["core/paths"] * (spec.takes_shortcut or filters),
        *("testing/faults", "testing/bound", "testing/decision", "testing/spread"),
        *[f"dia/{part}" for part in dia] * spec.decides,
        *["filter/steps", "filter/suspect"] * filters,
        *[f"protection/{part}" for part in ("events", "modes", "levels")]
        * ("protection" in spec.functions),
        *["monitor/rows", "monitor/sums", *["monitor/recovery"] * filters]
        * ("monitor" in spec.functions),
        *["gqr/prepared", *["shortcut/prepared"] * spec.takes_shortcut, "testing/prepared"]
        * ("prepare" in spec.functions),
        "calls/opening",
        *(f"calls/{call}" for call in calls(spec)),
        "core/probes",
        *["core/soft_fma"] * spec.fma,
    ]


def _structures(spec: Spec) -> list[str]:
    """The templates that declare the layers' structures, likewise."""
    wanted = {
        "core/inputs": True,
        "gqr/gqr": True,
        "shortcut/shortcut": spec.takes_shortcut,
        "filter/filter": "sequential" in spec.functions,
        "core/factorization": True,
        "core/solver": True,
        "testing/stack": True,
        "testing/spread": True,
        "dia/decision": spec.decides,
        "protection/integrity": "protection" in spec.functions,
        "monitor/watching": "monitor_update" in calls(spec),
    }
    return [template for template, is_wanted in wanted.items() if is_wanted]


def _layers_context(spec: Spec, takes_faults: bool) -> dict[str, Any]:
    """What the lower layers must keep, for those that the spec puts on them."""
    asked = set(spec.functions)
    diagonal, shortcut = spec.noise == "diagonal", spec.takes_shortcut
    unknown_variance, P = spec.takes_unknown_variance, spec.max_constraints
    of_design = bool(asked & {"reliability", "covariance"})
    stacks = takes_faults or "constraint_tests" in asked
    spreads = of_design or "sequential" in asked
    protects, prepares = "protection" in asked, "prepare" in asked
    gqr_ = "gqr_" * shortcut  # without a shortcut, the GQR's routines are the operations themselves
    return {
        "structures": _structures(spec),
        "masks": protects or "monitor" in asked,
        "prepares": prepares,
        # With independent noise the leverages sum to n, and such a row has one over 3/4.
        "RESPONSES": min(spec.m, 4 * spec.n // 3) if diagonal else spec.m,
        "stacks": stacks,
        "spreads": spreads,
        "keeps_units": not diagonal or P > 0,
        "keeps_norms": spec.decides
        or protects
        or prepares
        or "reliability" in asked
        or ("snoop" in asked and unknown_variance),
        "keeps_inverse": spreads
        or spec.decides
        or (diagonal and bool(asked - {"glr", "constraint_tests"})),
        "knows_condition": spec.error_bound or shortcut or protects or spec.decides,
        "knows_gain": not diagonal and (spec.error_bound or stacks or unknown_variance),
        "knows_stand_in": of_design and (P > 0 or unknown_variance or shortcut),
        "vets": spec.noise == "triangular" or "glr" in asked,
        "gqr_": gqr_,
        "find_source": "find_source" if spec.has_exact_rows else f"{gqr_}source_of_error",
    }


def _counts(spec: Spec) -> list[tuple[str, int, str]]:
    """The model's counts that the spec leaves open, each with its least and its most."""
    counts = {
        ("measurements", 1, "M"): not spec.measurements,
        ("parameters", 0, "N"): not spec.parameters,
        ("noise_columns", 0, "M"): spec.noise == "general",
        ("constraints", 0, "KERNEL_MAX_CONSTRAINTS"): spec.max_constraints > 0,
    }
    return [count for count, is_open in counts.items() if is_open]


@cache
def most_hypotheses(depth: int) -> int:
    """The most hypotheses among which the sets of up to `depth` members are few."""
    return next(n for n in range(FEW_SETS + 1) if count_sets(n + 1, depth) > FEW_SETS)


def _search_context(spec: Spec) -> dict[str, Any]:
    """The sizes that the comparison of sets needs."""
    chosen, count, Q = spec.search_depth, spec.m + spec.max_groups, spec.max_fault_dimension
    depth = min(spec.max_exclusions, max(chosen, FEW_SETS.bit_length()))
    few = most_hypotheses(chosen or 2)
    alternatives = min(few, spec.max_alternatives) * ("dia" in spec.functions)
    tabled = (spec.m if chosen > 2 else min(spec.m, most_hypotheses(3))) * (depth > 2)
    slots = tabled + (0 < tabled < spec.m)  # one more stands for the rows without a w
    return {
        "compares_sets": spec.decides and chosen > 0,
        "search_depth": chosen,
        "DEPTH": depth,
        "OFFERS": max(count, alternatives),
        # A set's last member enters the factor only if it has several columns.
        "LEVELS": max(depth + (Q > 1), 2),
        "COLUMNS": max(min(depth * Q, spec.m + spec.max_constraints) if Q > 1 else depth - 1, 1),
        "TABLED": tabled,
        "TABLE": 2 * spec.max_groups,
        "KNOWN": max(2 * spec.max_groups + slots * (slots + 1) // 2, 2 * alternatives, 2),
        "most_visits": max(count_sets(count, chosen), FEW_SETS) + 1,
        "few_by_depth": [FEW_SETS, *map(most_hypotheses, range(1, depth + 1))],
        "few_hypotheses": few,
    }


def _dia_context(spec: Spec) -> dict[str, Any]:
    each = "b_method_critical" if spec.b_method else "chi_square_critical"
    return _search_context(spec) | {
        "K": spec.max_exclusions,
        "knots": KNOTS,
        "groups": "dia" in spec.functions and spec.max_groups > 0,
        "studentized": spec.studentizes_in_dia,
        "dia_critical": each,
        "overall_critical": "half_alpha_critical" if spec.detection == "either" else each,
        "rival_margin": RIVAL_MARGIN,
    }


def _protection_context(spec: Spec) -> dict[str, Any]:
    protects = "protection" in spec.functions
    return {
        "protects": protects,
        "G": spec.max_groups * protects,
        "PROTECTED": len(spec.risk),
        "LINE": spec.n + 2 * len(spec.risk) + 3,
        "tail_steps": TAIL_STEPS,
        "tail_end": TAIL_END,
        "emt_prior": f"{EMT_PRIOR:.1e}",
        "total_risk": literal(sum(spec.risk), spec.precision),
        "max_unmonitored": literal(spec.max_unmonitored, spec.precision),
    }


def unrolls(spec: Spec) -> dict[str, bool]:
    """Which of the markers for loops take effect."""
    fast = spec.optimize == "speed"
    filters = fast and "sequential" in spec.functions
    prepares = "prepare" in spec.functions
    parameters = fast and spec.n <= (_MOST_UNROLLED_PREPARED if prepares else _MOST_UNROLLED)
    few_rows = spec.measurements is not None and spec.m * spec.n <= _MOST_ENTRIES_UNROLLED
    return {
        "UNROLL": parameters,
        "UNROLL_ROWS": parameters and prepares and few_rows,
        "UNROLL_STATES": filters and spec.n <= _MOST_STATES_UNROLLED,
        "UNROLL_WIDTH": filters,
    }


def _filter_context(spec: Spec) -> dict[str, Any]:
    envelope = spec.envelope
    return {
        "envelope": envelope,
        "WIDEST": min(max(envelope.widest, 1), _WIDEST),
        "few_products": bool(spec.transition_pattern) and envelope.products <= _FEW_PRODUCTS,
    }


def _monitor_context(spec: Spec) -> dict[str, Any]:
    threshold = bar_threshold(spec.drift, spec.false_bar)
    return {
        "monitors": "monitor" in spec.functions,
        "bar_threshold": threshold,
        "bar_literal": literal(threshold, spec.precision),
        "half_drift": literal(spec.drift / 2, spec.precision),
        "clip": CLIP,
        "always_room": ALWAYS_ROOM,
        "default_patience": PATIENCE,
        "doubling_bits": DOUBLING_BITS,
    }


def context(spec: Spec) -> dict[str, Any]:
    """The values and switches that the templates read."""
    asked = set(spec.functions)
    diagonal, general = spec.noise == "diagonal", spec.noise == "general"
    single = spec.precision == "float32"
    Q, P = spec.max_fault_dimension, spec.max_constraints
    takes_faults = spec.decides or bool(asked & {"glr", "reliability", "covariance"})
    faults = max(
        min(Q * (spec.max_exclusions + 1), spec.m + P + 1) if spec.decides else Q * takes_faults,
        P if "constraint_tests" in asked else 1,
    )
    return (
        _dia_context(spec)
        | _protection_context(spec)
        | _filter_context(spec)
        | _monitor_context(spec)
        | _layers_context(spec, takes_faults)
        | {
            "spec": spec,
            "calls": calls(spec),
            "CALLS": CALLS,
            "counts": _counts(spec),
            "statuses": list(Status),
            "verdicts": list(Verdict),
            "suspects": list(Suspect),
            "flaws": list(Flaw),
            # Sizes
            "M": spec.m,
            "N": spec.n,
            "P": P,
            "Q": Q,
            "ROWS": spec.m + P,
            "FAULTS": faults,
            "CHECKS": spec.m + P if general else P,
            "CARRIED": 1 + ("glr" in asked),
            "TRIANGLE": max(spec.n, Q),
            # The number format
            "ctype": "float" if single else "double",
            "FLT": "FLT" if single else "DBL",
            "f": "f" if single else "",
            "digits": 24 if single else 53,
            "bits": "uint32_t" if single else "uint64_t",
            # What the code must handle
            "diagonal": diagonal,
            "triangular": spec.noise == "triangular",
            "general": general,
            "exact_rows": spec.has_exact_rows,
            "takes_faults": takes_faults,
            "decides": spec.decides,
            "filter": "sequential" in asked,
            "unknown_variance": spec.takes_unknown_variance,
            "tolerated_share": TOLERATED_SHARE,
            "long_sums": spec.m > _LONGEST_SUM,
            # How it is tuned
            "shortcut": spec.takes_shortcut,
            "unrolls": unrolls(spec),
        }
    )
