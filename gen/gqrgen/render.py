"""From a spec to the text of the kernel's C."""

import re
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from .codes import Status, Verdict
from .prune import prune_macros, prune_source, prune_workspace
from .spec import Spec
from .tables import KNOTS, tables
from .tidy import tidy

_MOST_UNROLLED = 8  # parameters; beyond this a row no longer fits in registers


@cache
def _environment() -> jinja2.Environment:
    def source(name: str) -> str:
        # A line that starts with %% is a statement. Jinja's own line statements would swallow
        # the blank lines after them.
        text = resources.files("gqrgen.c_template").joinpath(name).read_text("utf-8")
        return re.sub(r"^%% (.*)$", r"{% \1 %}", text, flags=re.MULTILINE)

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(source),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: "" if isinstance(value, jinja2.Undefined) else value,
    )


def calls(spec: Spec) -> list[str]:
    """The public C functions of a kernel, without their prefix."""
    names: list[str] = list(spec.functions)
    if "covariance" in names:
        names.insert(names.index("covariance") + 1, "uncorrelated_residuals")
    return names if spec.noise == "diagonal" else [*names, "cholesky"]


def context(spec: Spec) -> dict[str, Any]:
    """The values and switches that the templates read."""
    asked = set(spec.functions)
    diagonal, general = spec.noise == "diagonal", spec.noise == "general"
    single = spec.precision == "float32"
    Q, P = spec.max_fault_dimension, spec.max_constraints
    exact_rows = general or P > 0
    unrolled = spec.optimize == "speed" and spec.n <= _MOST_UNROLLED
    takes_faults = bool(asked & {"glr", "dia", "reliability", "covariance"})
    bare = not (P or spec.error_bound or spec.takes_unknown_variance)
    faults = max(
        Q * (spec.max_exclusions + 1 if "dia" in asked else takes_faults),
        P if "constraint_tests" in asked else 1,
    )
    return {
        "spec": spec,
        "calls": calls(spec),
        "statuses": list(Status),
        "verdicts": list(Verdict),
        # Sizes
        "M": spec.m,
        "N": spec.n,
        "P": P,
        "Q": Q,
        "ROWS": spec.m + P,
        "FAULTS": faults,
        "CARRIED": 1 + ("glr" in asked) + spec.error_bound,
        "knots": KNOTS,
        # The number format
        "ctype": "float" if single else "double",
        "FLT": "FLT" if single else "DBL",
        "f": "f" if single else "",
        "digits": 24 if single else 53,
        # What the code must handle
        "diagonal": diagonal,
        "triangular": spec.noise == "triangular",
        "general": general,
        "exact_rows": exact_rows,
        "positions": exact_rows or not diagonal,
        "takes_faults": takes_faults,
        "uses_faults": bool(asked - {"snoop", "sequential"}) or ("snoop" in asked and not diagonal),
        "design_only": bool(asked & {"reliability", "covariance"}),
        "infinite_statistics": general or "sequential" in asked,
        "unknown_variance": spec.takes_unknown_variance,
        # How it is tuned
        "unrolled": unrolled,
        "compact": spec.optimize == "size" and diagonal and asked == {"snoop"} and bare,
        "lookahead": unrolled and not exact_rows,
    }


def fill(template: str, spec: Spec, **more: Any) -> str:
    """Render a template. Its names still have the prefix `kernel`."""
    return _environment().get_template(template).render(context(spec) | more)


def with_prefix(text: str, spec: Spec) -> str:
    """Put the kernel's name in the place of the prefix `kernel`."""
    # A private name that the prefix would turn a public one into steps aside.
    for suffix in set(re.findall(r"\bkernel_(\w+)", text)) if spec.name != "kernel" else ():
        text = re.sub(rf"\b{spec.name}_{suffix}\b(?!\.)", r"\g<0>_", text)
    prefixes = {"kernel": spec.name, "KERNEL": spec.name.upper()}
    return re.sub(r"\b(kernel|KERNEL)(?=_)", lambda match: prefixes[match[1]], text)


def finish(text: str, spec: Spec) -> str:
    """Turn rendered C into the C of this kernel."""
    if spec.precision == "float64":
        text = re.sub(r"\b(\d+\.\d+(?:e[-+]?\d+)?)f\b", r"\1", text)
    # Unrolling trades flash for time, so some loops have it only where it pays.
    unrolled = context(spec)["unrolled"]
    hot = spec.error_bound or (spec.n <= 5 and "glr" in spec.functions)
    for suffix, pays in (("", True), ("_IF_SMALL", spec.n <= 5), ("_IF_HOT", hot)):
        marker = r"\1\n" if unrolled and pays else ""
        text = re.sub(rf"^( *KERNEL_UNROLL){suffix}\n", marker, text, flags=re.MULTILINE)
    return tidy(with_prefix(text, spec))


def kernel_sources(spec: Spec) -> tuple[str, str]:
    """The header and the source."""
    available = tables(spec)
    template = "compact.c.j2" if context(spec)["compact"] else "kernel.c.j2"
    source = prune_source(fill(template, spec, tables=available))
    for table in available:
        if f"@{table.name}@" in source:
            source = source.replace(f"@{table.name}@", table.values)
    source = prune_macros(source)
    workspace = prune_workspace(fill("workspace.h.j2", spec), source).rstrip()
    return finish(fill("kernel.h.j2", spec, workspace=workspace), spec), finish(source, spec)
