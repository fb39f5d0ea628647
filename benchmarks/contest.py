"""Builds the contenders of jobs S and G, and measures them on the host and on a Cortex-M4F."""

import ctypes
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from figures import ROOT

# isort: split
import families
import gqrgen
from gqrgen.firmware.target import load_target
from gqrgen.generation.render import kernel_sources
from gqrgen.tools import run

SOURCES = ROOT / "benchmarks" / "contenders"
EIGEN = ("-I/usr/include/eigen3", "-DNDEBUG", "-fno-exceptions", "-fno-threadsafe-statics")
RUN_TIME = "-DRUN_TIME_SIZES"
SIZES = ((12, 4), (24, 5), (40, 7), (120, 7))
SLOW_CYCLES = 14  # of a divide or a square root on the chip; all else counts one


@dataclass(frozen=True)
class Contender:
    name: str
    source: str
    flags: tuple[str, ...] = ()
    keys: dict[str, Any] = field(default_factory=dict)  # of the spec, for ours

    @property
    def is_ours(self) -> bool:
        return self.source.startswith("ours")

    def correlated(self) -> "Contender":
        """One for a fixed model, with triangular noise."""
        keys = self.keys | {"noise": "triangular"}
        return replace(self, flags=(*self.flags, "-DCORRELATED"), keys=keys)


OURS = Contender("gqrgen", "ours.c")
BOUNDED = Contender("gqrgen, error bound", "ours.c", keys={"error_bound": True})
FLEXIBLE = Contender("gqrgen, run-time sizes", "ours.c", (RUN_TIME,))
SMALL = Contender("gqrgen, optimize = size", "ours.c", ("-Os",), {"optimize": "size"})
EIGEN_NORMAL = Contender("Eigen, normal equations", "eigen.cpp", (*EIGEN, "-DNORMAL"))
EIGEN_QR = Contender("Eigen, whiten + QR", "eigen.cpp", EIGEN)
PLAIN = Contender("Plain C, whiten + QR", "plain.c")
PLAIN_O3 = Contender("Plain C, whiten + QR, -O3", "plain.c", ("-O3",))
FLOOR = Contender("Unrolled normal equations, no checks", "floor.c")
LAPACK = Contender("LAPACK", "lapack.c")
_PREPARES = {"functions": ["dia", "prepare"], "error_bound": True}
ON_A_FIXED_MODEL = (
    Contender("gqrgen, `dia`", "ours_fixed.c", ("-DPLAIN",), _PREPARES),
    Contender("gqrgen, `dia_prepared`", "ours_fixed.c", (), _PREPARES),
    Contender("Eigen, normal equations kept", "eigen_fixed.cpp", (*EIGEN, "-O3", "-DNORMAL")),
    Contender("Eigen, QR kept", "eigen_fixed.cpp", (*EIGEN, "-O3")),
)


def write_kernel(spec: gqrgen.Spec, folder: Path) -> Path:
    """Writes the header and the source, and returns the path of the source."""
    for suffix, text in zip((".h", ".c"), kernel_sources(spec), strict=True):
        (folder / f"{spec.name}{suffix}").write_text(text)
    return folder / f"{spec.name}.c"


def job_spec(
    job: str, m: int, n: int, precision: str, *, exact: bool = True, **keys: Any
) -> gqrgen.Spec:
    """The spec of a kernel that does one job and no more."""
    prefix = "" if exact else "max_"
    return gqrgen.Spec(
        name="ours",
        precision=precision,
        **{f"{prefix}measurements": m, f"{prefix}parameters": n}
        | {"noise": "diagonal" if job == "S" else "triangular"}
        | {"functions": ["snoop" if job == "S" else "glr"], "error_bound": False}
        | keys,
    )


def timed_problem(job: str, m: int, n: int, family: str = "well_conditioned") -> families.Problem:
    """The dense problem that costs are measured on."""
    return families.draw(family, 1, m, n, correlated=job == "G").rounded("float32")


def _prepare(
    contender: Contender, job: str, m: int, n: int, precision: str, folder: Path
) -> tuple[list[Any], list[str]]:
    """The files and the macros of one build."""
    files: list[Any] = [SOURCES / contender.source]
    if contender.is_ours:
        spec = job_spec(
            job, m, n, precision, exact=RUN_TIME not in contender.flags, **contender.keys
        )
        files.append(write_kernel(spec, folder))
    real = "float" if precision == "float32" else "double"
    (folder / "sizes.h").write_text(f"enum {{ M = {m}, N = {n} }};\ntypedef {real} REAL;\n")
    return files, [
        f"-DJOB_{job}",
        f"-I{SOURCES}",
        f"-I{folder}",
        "-fno-math-errno",
        *contender.flags,
    ]


class HostBuild:
    """A contender as a shared library."""

    def __init__(
        self, contender: Contender, job: str, m: int, n: int, precision: str, folder: Path
    ) -> None:
        folder.mkdir()
        files, options = _prepare(contender, job, m, n, precision, folder)
        level = "-O2" if contender.is_ours else "-O3"
        libraries = ["-lopenblas"] if contender is LAPACK else []
        command = ["gcc", level, "-march=native", "-fPIC", "-shared", "-Wl,-Bsymbolic", *options]
        run(
            [*command, *files, SOURCES / "timer.c", "-o", "job.so", *libraries, "-lstdc++", "-lm"],
            folder,
        )
        self._library = ctypes.CDLL(str(folder / "job.so"))
        self._library.job_time.restype = ctypes.c_double
        self._precision, self._outputs = precision, 1 + n + m * (job == "S")

    def answer(self, p: families.Problem) -> np.ndarray:
        """Load a problem and solve it."""
        inputs = [np.ascontiguousarray(a, self._precision) for a in (p.A, p.y, p.B, p.C)]
        out = np.zeros(1 + sum(p.A.shape), self._precision)
        self._library.job_load(*(ctypes.c_void_p(a.ctypes.data) for a in inputs))
        self._library.job_run()
        self._library.job_read(ctypes.c_void_p(out.ctypes.data))
        return out[: self._outputs].astype(float)

    def epochs(self, A: np.ndarray, y: np.ndarray, std: np.ndarray) -> np.ndarray:
        """Job S on many epochs. Only Eigen's contenders have this."""
        out = np.empty((len(y), self._outputs), self._precision)
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (A, y, std, out)]
        self._library.job_epochs(*pointers[:3], ctypes.c_long(len(y)), pointers[3])
        return out

    def nanoseconds(self, calls: int) -> float:
        return float(self._library.job_time(calls))


@dataclass(frozen=True)
class ChipRun:
    """One call on the emulated chip, from a trace of every instruction."""

    answer: np.ndarray
    instructions: int
    slow: int  # divides and square roots
    flash: int
    trace: Counter[int]  # executions by address

    @property
    def cycles(self) -> int:
        return self.instructions + (SLOW_CYCLES - 1) * self.slow


def run_on_chip(
    contender: Contender, job: str, m: int, n: int, folder: Path, family: str = "well_conditioned"
) -> ChipRun:
    return run_problem_on_chip(contender, job, timed_problem(job, m, n, family), folder)


def run_problem_on_chip(
    contender: Contender, job: str, p: families.Problem, folder: Path
) -> ChipRun:
    folder.mkdir()
    m, n = p.A.shape
    files, options = _prepare(contender, job, m, n, "float32", folder)
    entry = {"S": "ours_snoop", "G": "ours_glr"}[job] if contender.source == "ours.c" else "job_run"
    inputs = {"A": p.A, "y": p.y, "B": p.B, "c": p.C}
    (measured,) = trace_on_chip("on_chip.c", files, options, inputs, [entry], folder)
    return replace(measured, answer=measured.answer[: 1 + n + m * (job == "S")])


def trace_on_chip(
    driver: str,
    files: list[Path],
    options: list[str],
    inputs: dict[str, np.ndarray],
    roots: list[str],
    folder: Path,
) -> list[ChipRun]:
    """What runs between each two markers of a driver. The flash is that of `roots`."""
    target = load_target("cortex-m4f")
    (folder / "inputs.h").write_text(
        "".join(
            f"static const float {name}[] = {{{', '.join(v.hex() for v in a.ravel().tolist())}}};\n"
            for name, a in inputs.items()
        )
    )
    compiler = [*target.compile_command(), "-O2", "-g", *options]
    objects = [f"{index}.o" for index in range(len(files))]
    for file, name in zip(files, objects, strict=True):
        run([*compiler, "-c", file, "-o", name], folder)
    link = [
        *objects,
        *target.link_options(),
        "-lstdc++_nano" if files[0].suffix == ".cpp" else "-lm",
    ]
    run([*compiler, SOURCES / driver, *target.sources, "-o", "image", *link], folder)
    kept = [f"-Wl,-e,{roots[0]}", *(f"-Wl,-u,{root}" for root in roots)]
    run([*compiler, *kept, "-o", "sized", *link], folder)

    trace_options = ("-singlestep", "-d", "exec,nochain", "-D", "trace")
    printed = target.run(folder / "image", 300, trace_options)
    words = [int(word, 16) for word in re.findall(r"(?m)^\w{8}$", printed)]
    answer = np.array(words, np.uint32).view(np.float32).astype(float)
    # An instruction that QEMU stopped before is logged again when it does run.
    lines = re.findall(r"\[\w+/(\w+)/\w+/\w+\] ?(.*)\n(?!Stopped)", (folder / "trace").read_text())
    markers = [i for i, (_, symbol) in enumerate(lines) if symbol == "marker"]
    traces = [
        Counter(int(address, 16) for address, symbol in lines[first + 1 : last] if symbol != "main")
        for first, last in pairwise(markers)
    ]
    listing = run(["arm-none-eabi-objdump", "-d", "image"], folder)
    slow = {int(a, 16) for a in re.findall(r"^ *(\w+):.*\tv(?:div|sqrt)", listing, re.MULTILINE)}
    flash = target.sizes(folder / "sized")[0]
    return [
        ChipRun(answer, trace.total(), sum(trace[address] for address in slow), flash, trace)
        for trace in traces
    ]
