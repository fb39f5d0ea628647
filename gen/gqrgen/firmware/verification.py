"""Runs a kernel's self-test on a target, compares its bits with the host's, and measures it."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..codes import Flaw
from ..errors import InputError, ToolError
from ..files.text import PathLike
from ..generation.calls import CALLS, calls
from ..spec import Spec
from ..tools import run
from .bench import Bench
from .target import load_target
from .worst_case import Formula, assumptions, worst_cases

_HOST_SECONDS = 300  # the least that the host gets, however short the time limit of the target
_UNKNOWN_STACK = 2048  # how deep to paint without a call graph
_SOFTWARE_FMA = (
    "the fused multiply-add runs in software here, which is many times slower. Compile for the "
    "chip's FPU if it has one for this precision, or set fma = false in the spec"
)
_TYPES = {"ws": "workspace", "prior": "estimate"}  # where a member is not named as its type is
Report = dict[str, list[int]]


@dataclass(frozen=True)
class Verification:
    """The outcome on one target. Sizes are in bytes, and `failures` says what went wrong.

    `stack` is the worst path in the compiler's call graph, and `painted_stack` the most that was
    seen in use. `ram` is all that the hungriest function needs: its inputs, the workspace, its
    result, its stack, and any variables of the C library. `sizes` has those of the inputs.

    `instructions` is empty on a host that cannot count them. `assumptions` says what its worst
    cases are for, and `hardest_seen` has the most that any hard problem took. `digest` is what
    the self-test leaves in its memory wherever it gives the host's bits. `by_alternatives` has
    the worst case of `dia` by the count of its alternatives.
    """

    target: str
    passed: bool
    bit_identical: bool
    flash: int
    workspace: int
    stack: int
    instructions: dict[str, int]
    flash_by_function: dict[str, int]
    stack_by_function: dict[str, int]
    painted_stack: dict[str, int]
    problems: int
    failures: list[str]
    ram: int = 0
    ram_by_function: dict[str, int] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    hardest_seen: dict[str, int] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    digest: int = 0
    by_alternatives: list[Formula] = field(default_factory=list)


def verify(
    spec: Spec | PathLike,
    target: PathLike = "host",
    *,
    problems: int | None = None,
    flags: Sequence[str] = (),
    seconds: float = 300,
    worst_case: bool = True,
) -> Verification:
    """Build a kernel for a target and run it there.

    Args:
        target: A built-in target's name, or the path of a target's file.
        problems: On how many hard problems to compare bits; by default 100, or fewer if large.
        flags: More options for the target's compiler, such as another optimization level.
        seconds: The time limit of each run.
        worst_case: Also count the worst cases, which takes a second build and run.
    """
    spec = spec if isinstance(spec, Spec) else Spec.load(spec)
    board = load_target(target)
    for program in (board.compiler, board.size_tool, *board.emulator[:1]):
        if program:
            board.tool(program)
    if problems is None:
        problems = max(min(100, 2_000_000 // _work(spec)), 1)
    if problems < 0:
        raise InputError(f"problems is {problems}; it cannot be negative")
    failures: list[str] = []
    worst: dict[str, int] = {}
    formulas: list[Formula] = []
    with tempfile.TemporaryDirectory(prefix="gqrgen-") as name:
        bench = Bench(spec, board, Path(name), problems, flags)
        depths = bench.compile_kernel()
        depth = max(depths.values(), default=_UNKNOWN_STACK)
        image = bench.link_driver(depth)
        try:
            report = parse_report(board.run(image, seconds))
        except ToolError as error:
            report, failures = {}, [str(error)]
        host = bench.link_host_driver()
        expected = parse_report(run([host], host.parent, max(seconds, _HOST_SECONDS)))
        flash = {call: bench.sizes([call])[0] for call in calls(spec)}
        total, static = bench.sizes(calls(spec))
        in_software = bench.computes_in_software()
        warnings = [_SOFTWARE_FMA] * (spec.fma and not bench.has_fma_instruction())
        if worst_case and bench.counts and "done" in report:
            try:
                counted = board.run(bench.link_slowest(depth), seconds)
                worst, formulas = worst_cases(spec, parse_report(counted), in_software)
            except (InputError, ToolError) as error:
                warnings.append(f"the worst cases were not counted: {error}")

    painted = _largest(report, "stack")
    depths = depths or painted
    empty = report.get("count.empty", [0])[0]
    instructions, hardest = (
        {key: count - empty for key, count in _largest(report, name).items() if bench.counts}
        for name in ("instructions", "hard")
    )
    failures = failures or _failures(report, expected) + _deeper(depths, painted)
    warnings += _longer(worst, hardest)
    sized = report if "done" in report else expected
    sizes, results = _largest(sized, "size"), _largest(sized, "result")
    ram = {
        call: _ram(spec, call, sizes) + result + depths.get(call, 0) + static
        for call, result in results.items()
    }
    return Verification(
        target=board.name,
        passed=not failures,
        bit_identical=report.get("digest") == expected["digest"],
        flash=total,
        workspace=sizes["workspace"],
        stack=max(depths.values(), default=0),
        instructions=instructions | worst,
        flash_by_function=flash,
        stack_by_function=depths,
        painted_stack=painted,
        problems=problems,
        failures=failures,
        ram=max(ram.values()),
        ram_by_function=ram,
        sizes=sizes,
        hardest_seen=hardest,
        assumptions=assumptions(spec, in_software, formulas) if worst else [],
        warnings=warnings,
        digest=expected["digest"][0],
        by_alternatives=formulas,
    )


def parse_report(output: str) -> Report:
    """The numbers that a program on a board has printed under each key."""
    report: Report = {}
    for key, value in re.findall(r"^([\w.]+) ([0-9a-f]{16})$", output, re.MULTILINE):
        report.setdefault(key, []).append(int(value, 16))
    return report


def _work(spec: Spec) -> int:
    return spec.m * spec.m * (spec.n if spec.noise == "diagonal" else spec.m)


def _largest(report: Report, section: str) -> dict[str, int]:
    prefix = f"{section}."
    return {key[len(prefix) :]: max(each) for key, each in report.items() if key.startswith(prefix)}


def _ram(spec: Spec, call: str, sizes: dict[str, int]) -> int:
    """The workspace and the inputs, but for those that are optional."""
    needed = {_TYPES.get(member, member) for member in CALLS[call].reads}
    counts = {"group": spec.max_groups, "transition": int(call == "predict")}
    return sum(size * counts.get(name, 1) for name, size in sizes.items() if name in needed)


def _failures(report: Report, expected: Report) -> list[str]:
    if "done" not in report:
        return ["the program stopped before its end"]
    failures = []
    if flaw := report["flaw"][0]:
        failures.append(f"the self-test failed, as {Flaw(flaw).meaning}")
    elif number := report["selftest"][0]:
        failures.append(f"the self-test failed at known answer {number}")
    if differing := sum(a != b for a, b in zip(report["digest"], expected["digest"], strict=True)):
        failures.append(
            f"{differing} of {len(report['digest'])} runs differ in bits from the host's"
        )
    short, long = (report.get(f"count.{key}_loop", [0])[0] for key in ("short", "long"))
    if long and abs(long - short - 2000) > 2:
        failures.append(f"the counter made {long - short} of a loop of 2000 instructions")
    return failures


def _deeper(depths: dict[str, int], painted: dict[str, int]) -> list[str]:
    return [
        f"{call} used {used} B of stack, but the call graph allows {depths[call]} B"
        for call, used in painted.items()
        if used > depths[call]
    ]


def _longer(worst: dict[str, int], hardest: dict[str, int]) -> list[str]:
    return [
        f"{call} took {seen} instructions, so its worst case of {most} is too low"
        for call, seen in hardest.items()
        if seen > (most := worst.get(f"{call}_worst_case", seen))
    ]
