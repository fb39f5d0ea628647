"""From a spec to the text of the kernel's C."""

import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from ..codes import Status, Verdict
from ..spec import Spec
from .contents import context, parts, unrolls
from .prune import defined_by, paragraphs, prune_source, prune_structures
from .tables import tables
from .tidy import tidy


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


def fill(template: str, spec: Spec, **more: Any) -> str:
    """Render a template. Its names still have the prefix `kernel`."""
    return _environment().get_template(template).render(context(spec) | more)


@cache
def _prefixed_names() -> set[str]:
    """All that any kernel has. They are the same for every file, so header and source agree."""
    folder = Path(str(resources.files("gqrgen.c_template")))
    text = "".join(path.read_text("utf-8") for path in folder.rglob("*.[ch].j2"))
    codes = (*Status, *Verdict)
    return {*re.findall(r"\b(?:kernel|KERNEL)_\w+", text), *(f"KERNEL_{c.name}" for c in codes)}


def with_prefix(text: str, spec: Spec) -> str:
    """Put the kernel's name in the place of the prefix `kernel`."""
    prefixes = {"kernel": spec.name, "KERNEL": spec.name.upper()}
    return re.sub(r"\b(kernel|KERNEL)(?=_)", lambda match: prefixes[match[1]], text)


def named(source: str, spec: Spec) -> str:
    """The same for C, in which a private name steps aside if a public one would become it."""
    if spec.name.lower() != "kernel":
        taken = {with_prefix(name, spec) for name in _prefixed_names()}
        source = re.sub(
            r"\b\w+\b(?!\.[ch]\b)", lambda word: word[0] + "_" * (word[0] in taken), source
        )
    return with_prefix(source, spec)


def finish(text: str, spec: Spec) -> str:
    """Turn rendered C into the C of this kernel."""
    if spec.precision == "float64":
        text = re.sub(r"\b(\d+\.\d+(?:e[-+]?\d+)?)f\b", r"\1", text)
    for marker, takes_effect in unrolls(spec).items():
        if not takes_effect:
            text = re.sub(rf"^ *KERNEL_{marker}\n", "", text, flags=re.MULTILINE)
    return tidy(named(text, spec))


def reduced(source: str, spec: Spec) -> tuple[str, str]:
    """What is left of rendered C for this spec, and the private structures that it needs."""
    source = prune_source(source)
    return source, prune_structures(fill("workspace.h.j2", spec), source).rstrip()


def forced_decisions(spec: Spec) -> dict[str, str]:
    """For each routine whose answer the worst case forces, the macro that does so."""
    macros = re.finditer(r"^#define (\w+).*", fill("verify/decisions.h.j2", spec), re.MULTILINE)
    return {macro[1]: macro[0] for macro in macros}


def _slowest(source: str, spec: Spec) -> str:
    macros = forced_decisions(spec)
    return "\n\n".join(
        "\n".join([text, *(macros[name] for name in defined_by(text) & macros.keys())])
        for text in paragraphs(source)
    )


def kernel_sources(
    spec: Spec, appendix: Sequence[str] = (), slowest: bool = False
) -> tuple[str, str]:
    """The header and the source, which the templates of an appendix may add to."""
    available = tables(spec)
    chosen = [*parts(spec), *appendix]
    whole = fill("kernel.c.j2", spec, slowest=slowest, tables=available, parts=chosen)
    source, workspace = reduced(whole, spec)
    for table in available:
        if f"@{table.name}@" in source:
            source = source.replace(f"@{table.name}@", table.values)
    header = fill("kernel.h.j2", spec, workspace=workspace)
    return finish(header, spec), finish(_slowest(source, spec) if slowest else source, spec)
