"""Runs a kernel's self-test on a target, compares its bits with the host's, and measures it."""

import platform
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, ToolError
from ..files.text import PathLike
from ..host.library import load
from ..project import compiler_flags, project_files
from ..render import calls, fill, with_prefix
from ..selftest import DEFECTS
from ..spec import Spec
from ..tools import run
from .stack import stack_depths
from .target import Target, load_target

_HARNESS_STACK = 1024  # for the self-test's own frames, and for painting beyond the expected depth
_MOST_HOST_COUNTING = 300_000  # m m n; the host traps after each instruction, which is slow
_HOST_SECONDS = 300  # the least that the host gets, however short the time limit of the target
_Report = dict[str, list[int]]


@dataclass(frozen=True)
class Verification:
    """The outcome on one target. Sizes are in bytes, and `failures` says what went wrong.

    `stack` is the worst path in the compiler's call graph, and `painted_stack` the most that was
    seen in use. `instructions` is empty on a host that cannot count them.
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


def verify(
    spec: Spec | PathLike,
    target: PathLike = "host",
    *,
    problems: int | None = None,
    flags: Sequence[str] = (),
    seconds: float = 300,
) -> Verification:
    """Build a kernel for a target and run it there.

    Args:
        target: A built-in target's name, or the path of a target's file.
        problems: On how many hard problems to compare bits; by default 100, or fewer if large.
        flags: More options for the target's compiler, such as another optimization level.
        seconds: The time limit of the run.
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
    with tempfile.TemporaryDirectory(prefix="gqrgen-") as name:
        bench = _Bench(spec, board, Path(name), problems, flags)
        depths = bench.compile_kernel()
        image = bench.link_driver(max(depths.values(), default=2048))
        failures = []
        try:
            report = _parse(board.run(image, seconds))
        except ToolError as error:
            report, failures = {}, [str(error)]
        expected = _parse(run([bench.link_host_driver()], seconds=max(seconds, _HOST_SECONDS)))
        flash = {call: bench.flash([call]) for call in calls(spec)}
        total = bench.flash(calls(spec))

    painted = {key: max(values) for key, values in _section(report, "stack").items()}
    depths = depths or painted
    identical = report.get("digest") == expected["digest"]
    failures = failures or _failures(report, expected, depths, painted)
    empty = report.get("count.empty", [0])[0]
    counted = _section(report, "instructions") if any(report.get("count.long_loop", ())) else {}
    return Verification(
        target=board.name,
        passed=not failures,
        bit_identical=identical,
        flash=total,
        workspace=report.get("workspace", expected["workspace"])[0],
        stack=max(depths.values(), default=0),
        instructions={key: max(values) - empty for key, values in counted.items()},
        flash_by_function=flash,
        stack_by_function=depths,
        painted_stack=painted,
        problems=problems,
        failures=failures,
    )


def driver_source(spec: Spec, problems: int, painted_bytes: int) -> str:
    """The program that runs the self-test and the hard problems, and prints what it finds."""
    more = {"problems": problems, "defects": DEFECTS, "painted_words": painted_bytes // 4}
    return with_prefix(fill("verify/driver.c.j2", spec, **more), spec)


def _work(spec: Spec) -> int:
    return spec.m * spec.m * (spec.n if spec.noise == "diagonal" else spec.m)


def _parse(output: str) -> _Report:
    report: _Report = {}
    for key, value in re.findall(r"^([\w.]+) ([0-9a-f]{16})$", output, re.MULTILINE):
        report.setdefault(key, []).append(int(value, 16))
    return report


def _section(report: _Report, name: str) -> _Report:
    return {
        key.split(".")[1]: values for key, values in report.items() if key.startswith(f"{name}.")
    }


def _failures(
    report: _Report, expected: _Report, depths: dict[str, int], painted: dict[str, int]
) -> list[str]:
    if "done" not in report:
        return ["the program stopped before its end"]
    failures = []
    if number := report["selftest"][0]:
        failures.append(f"the self-test failed at known answer {number}")
    if differing := sum(a != b for a, b in zip(report["digest"], expected["digest"], strict=True)):
        failures.append(
            f"{differing} of {len(report['digest'])} runs differ in bits from the host's"
        )
    failures += [
        f"{call} used {used} B of stack, but the call graph allows {depths[call]} B"
        for call, used in painted.items()
        if used > depths[call]
    ]
    short, long = (report.get(f"count.{key}_loop", [0])[0] for key in ("short", "long"))
    if long and abs(long - short - 2000) > 2:
        failures.append(f"the counter made {long - short} of a loop of 2000 instructions")
    return failures


class _Bench:
    """A folder in which one kernel is built for one target."""

    def __init__(
        self, spec: Spec, target: Target, folder: Path, problems: int, flags: Sequence[str]
    ) -> None:
        self.spec, self.target, self.folder, self.problems = spec, target, folder, problems
        for path, text in project_files(spec).items():
            (folder / path).parent.mkdir(exist_ok=True)
            (folder / path).write_text(text)
        native = [] if target.compiler else _host_flags()
        self.compiler = [*target.compile_command(), *native, "-std=c99", "-Isrc", "-Iselftest"]
        self.flags = [*compiler_flags(spec), *flags]

    def compile_kernel(self) -> dict[str, int]:
        """Returns the stack of each function; nothing, if the compiler writes no call graph."""
        command = [*self.compiler, *self.flags, "-c", f"src/{self.spec.name}.c", "-o", "kernel.o"]
        try:
            run([*command, "-fcallgraph-info=su"], self.folder)
        except ToolError:
            run(command, self.folder)
            return {}
        depths = stack_depths((self.folder / "kernel.ci").read_text(), self.target.library_stack)
        return {call: depths[f"{self.spec.name}_{call}"] for call in calls(self.spec)}

    def link_driver(self, depth: int) -> Path:
        """The image that runs on the target."""
        target = self.target
        source = driver_source(self.spec, self.problems, depth + _HARNESS_STACK // 4)
        (self.folder / "driver.c").write_text(source)
        counts = int(_work(self.spec) <= _MOST_HOST_COUNTING)
        options = ["-O1", "-DBOARD_MEASURES=1", f"-DBOARD_COUNTS={counts}", "-o", "image"]
        files: list[str | Path] = ["driver.c", *target.sources, "kernel.o"]
        run([*self.compiler, *options, *files, *target.link_options()], self.folder)
        flash, ram = target.sizes(self.folder / "image")
        ram += depth + _HARNESS_STACK
        for kind, needed, limit in (
            ("flash", flash, target.rom_size),
            ("RAM", ram, target.ram_size),
        ):
            if limit is not None and needed > limit:
                raise InputError(
                    f"the kernel is too big for {target.name}: with its self-test it needs "
                    f"{needed} B of {kind}, and the chip has {limit} B"
                )
        return self.folder / "image"

    def link_host_driver(self) -> Path:
        """The same program, linked against the very library that cffi loads."""
        host = load_target("host")
        command = [*host.compile_command(), "-O1", "-Isrc", "-Iselftest", "-o", "expected"]
        run([*command, "driver.c", *host.sources, load(self.spec).path, "-lm"], self.folder)
        return self.folder / "expected"

    def flash(self, chosen: list[str]) -> int:
        """The size of these functions and all that they pull in, without start-up code."""
        symbols = [f"{self.spec.name}_{call}" for call in chosen]
        roots = [f"-Wl,-e,{symbols[0]}", *(f"-Wl,-u,{symbol}" for symbol in symbols)]
        options = self.target.link_options()
        if not self.target.compiler:
            options = ["-r", "-nostdlib", *(["-Wl,--gc-sections"] * (platform.system() == "Linux"))]
        run([*self.compiler, *roots, "kernel.o", "-o", "sized", *options], self.folder)
        return self.target.sizes(self.folder / "sized")[0]


def _host_flags() -> list[str]:
    """As `build` has them. The red zone would hide a leaf's stack from the call graph."""
    return ["-march=native", "-mno-red-zone"] if platform.machine() == "x86_64" else []
