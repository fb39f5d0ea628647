"""The deepest stack of each function, from the call graph that gcc writes."""

import re
from functools import cache

from ..errors import ToolError


def stack_depths(graph: str, library_stack: int) -> dict[str, int]:
    """The worst path below each function. A callee that the graph lacks takes `library_stack`."""
    frames = {
        title: int(size)
        for title, size in re.findall(
            r'node: \{ title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph
        )
    }
    callees: dict[str, set[str]] = {}
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        callees.setdefault(caller, set()).add(callee)
    if re.search(r"bytes \(dynamic\)", graph):
        raise ToolError("the compiler reports a stack frame without a bound")

    @cache
    def depth(function: str) -> int:
        if function not in frames:
            return library_stack
        return frames[function] + max(map(depth, callees.get(function, ())), default=0)

    return {function: depth(function) for function in frames}
