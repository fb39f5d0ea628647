"""The C that is compiled for this machine: the kernel, and the glue that only Python needs."""

import re

from ..generation.contents import unrolls
from ..generation.render import fill, finish, kernel_sources, reduced
from ..spec import Spec

_MOST_ROWS_IN_LANES = 256  # their workspace is on the stack


def host_sources(spec: Spec) -> dict[str, str]:
    """The files by name."""
    lanes = _has_lanes(spec)
    header, source = kernel_sources(spec, ["host/conclusions"] * lanes)
    files = {f"{spec.name}.h": header, f"{spec.name}.c": source}
    for name in ("epochs.h", "glue.h", "glue.c", *["lanes.h"] * lanes):
        files[f"host-{name}"] = finish(fill(f"host/{name}.j2", spec, lanes=lanes), spec)
    return files | ({"host-lanes.c": _lanes_source(spec)} if lanes else {})


def _has_lanes(spec: Spec) -> bool:
    """Whether batches put several epochs side by side in a vector."""
    served = spec.noise == "diagonal" and not {"snoop", "dia"}.isdisjoint(spec.functions)
    small = unrolls(spec)["UNROLL"] and spec.m <= _MOST_ROWS_IN_LANES
    return bool(served and small and spec.takes_shortcut)


def _lanes_source(spec: Spec) -> str:
    """The shortcut's templates, with every number in them spread over the lanes."""
    plain = spec.model_copy(update={"functions": ("snoop",), "max_constraints": 0})
    vector = "ps" if spec.precision == "float32" else "pd256"
    before, shortcut, after = re.split(
        r"/\* (?:In|End of) lanes[:.] \*/", fill("host/lanes.c.j2", plain, vector=vector)
    )
    shortcut = re.sub(r"\(real\)(\w+)|\b(\d+\.\d+f)", r"same(\1\2)", shortcut)
    source, workspace = reduced(before + shortcut + after, plain)
    return finish(source.replace("@workspace@", workspace.replace("kernel_real", "real")), plain)
