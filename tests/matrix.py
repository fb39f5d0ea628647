"""`make matrix`: random kernels under every compiler, level and set of flags, on three machines.

A build must give the host's bits. With unsafe flags it may instead be refused, by a message that
names the cure, or fail its self-test; and with the cure it must give the host's bits again.
"""

import argparse
import hashlib
import json
import re
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import gqrgen
from gqrgen.firmware.bench import driver_source
from gqrgen.firmware.target import BUILT_IN, load_target
from gqrgen.firmware.verification import parse_report
from gqrgen.generation.project import ARITHMETIC_FLAGS
from gqrgen.spec import FUNCTIONS
from gqrgen.tools import find_zig
from random_specs import any_spec

COMPILERS = ("gcc", "clang", "recent clang")
MACHINES = ("x86-64", "aarch64", "cortex-m4f")
TOOLS = ("gcc", "clang", "ld.lld", "aarch64-linux-gnu-gcc", "qemu-aarch64")
TOOLS += ("arm-none-eabi-gcc", "qemu-system-arm")
SAME, REFUSED, CAUGHT = "the host's bits", "refused", "the self-test fails"
PROBLEMS, PROBLEMS_IN_SOFTWARE = 20, 5  # the chip has no fused multiply-add for float64

PX4 = (
    "-fno-signed-zeros -fno-trapping-math -freciprocal-math -fno-math-errno -fno-strict-aliasing "
    "-Wall -Wextra -Wcast-align -Wdouble-promotion -Wfloat-equal -Wpointer-arith -Wshadow "
    "-Wunknown-pragmas -Wbad-function-cast -Wnested-externs -Wstrict-prototypes -Werror"
)
_FOR_ALL = [
    PX4,
    "-Ofast",
    "-funsafe-math-optimizations",
    "-ffast-math -fno-finite-math-only",
    "-ffp-contract=fast",
    "-fshort-enums",
]
FLAG_SETS = {
    "gcc": [*_FOR_ALL, "-Ofast -DARDUINO=10819", "-fsingle-precision-constant"],
    "clang": [*_FOR_ALL, "-ffp-model=fast", "-fno-honor-infinities", "-fno-honor-nans"],
}
_CURES = ("-fno-fast-math", "-fno-single-precision-constant")
_GCC = {"x86-64": "gcc", "aarch64": "aarch64-linux-gnu-gcc", "cortex-m4f": "arm-none-eabi-gcc"}
_TRIPLES = {
    "x86-64": "x86_64-linux-gnu",
    "aarch64": "aarch64-linux-gnu",
    "cortex-m4f": "arm-none-eabi",
}
_CHIP = load_target("cortex-m4f").model_copy(update={"emulator": ["qemu-system-arm"]})  # no counter


@dataclass(frozen=True)
class Build:
    compiler: str
    machine: str
    level: str
    flags: str = ""

    def __str__(self):
        return f"{self.compiler} for {self.machine}: {self.level} {self.flags}".strip()


def levels(compiler):
    return ["-O0", "-O1", "-O2", "-O3", "-Os", "-Og" if compiler == "gcc" else "-Oz", "-O2 -flto"]


def builds(seed):
    """Every level on every machine, and a third of the flag sets, which go round with the seed."""
    for compiler in COMPILERS:
        yield from (Build(compiler, m, level) for m in MACHINES for level in levels(compiler))
        for place, flags in enumerate(FLAG_SETS[compiler.split()[-1]]):
            turn, skipped = divmod(seed + place, 3)
            if not skipped:
                yield Build(compiler, MACHINES[turn % 3], levels(compiler)[turn % 7], flags)


def spec_of(seed):
    """Compiling takes most of the time, so two specs in three have one function only."""
    spec = any_spec(seed, rows=range(12, 21), columns=(1, 2, 3, 3, 4, 4, 5, 6, 9))
    own = FUNCTIONS[seed % len(FUNCTIONS)]
    stands_alone = own not in ("monitor", "prepare")
    return spec.replace(functions=[own]) if seed // 3 % 3 and stands_alone else spec


class Kernel:
    """A generated kernel in a folder, and what it prints when built as the host builds it."""

    def __init__(self, spec, folder, with_fma=True):
        self.folder, self.source = Path(folder), f"src/{spec.name}.c"
        self._x86 = ["-march=native"] * with_fma
        self._drivers = {}
        gqrgen.generate(spec, folder)
        problems = PROBLEMS_IN_SOFTWARE if spec.fma and spec.precision == "float64" else PROBLEMS
        (self.folder / "driver.c").write_text(driver_source(spec, problems, 0))
        code = "".join(path.read_text() for path in sorted(self.folder.rglob("*.[ch]")))
        code = " ".join(re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL).split())
        self.digest = hashlib.sha256(code.encode()).hexdigest()[:16]
        self._expected = None

    def outcome(self, build):
        """One of the three that are allowed, or else what went wrong."""
        if self._expected is None:
            host = Build("gcc", "x86-64", "-O2", " ".join(("-march=native", *ARITHMETIC_FLAGS)))
            self._expected = self._report(host)
            assert self._expected["selftest"] == [0]
        try:
            report = self._report(build)
        except subprocess.CalledProcessError as error:
            refused = re.search(f"error.*compile.* with ({'|'.join(_CURES)})", error.stdout)
            return REFUSED if refused else f"{error.cmd[0]} failed: {error.stdout[-600:]}"
        except subprocess.TimeoutExpired as error:
            return f"{error.cmd[0]} did not end"
        if report["selftest"] != [0]:
            return CAUGHT
        return SAME if report["digest"] == self._expected["digest"] else "other bits, unnoticed"

    def judge(self, build):
        """The outcome, and whether it keeps the rule."""
        outcome = self.outcome(build)
        if not build.flags or outcome not in (REFUSED, CAUGHT):
            return outcome, outcome == SAME
        own = _CURES[1] if build.compiler == "gcc" else "-Wno-everything"
        cured = self.outcome(replace(build, flags=" ".join((build.flags, *ARITHMETIC_FLAGS, own))))
        return (outcome, True) if cured == SAME else (f"with the cure, {cured}", False)

    def _run(self, *command):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [*map(str, command)]
        return subprocess.run(command, cwd=self.folder, check=True, timeout=600, **options).stdout

    def _compiler(self, compiler, machine):
        processor = {"x86-64": self._x86, "aarch64": [], "cortex-m4f": _CHIP.flags}[machine]
        options = [*processor, "-Isrc", "-Iselftest", f"-I{BUILT_IN}", f"-DBOARD_MHZ={_CHIP.mhz}u"]
        if compiler == "gcc":
            return [_GCC[machine], *options]
        options += [
            f"--target={_TRIPLES[machine]}",
            "-fPIE" if "linux" in _TRIPLES[machine] else "-fno-pic",
        ]
        if machine == "aarch64":
            options += ["-isystem", "/usr/aarch64-linux-gnu/include"]
        if compiler == "clang":
            return ["clang", *options]
        return [
            find_zig(),
            "clang",
            "-isystem",
            Path(find_zig()).parent / "lib" / "include",
            *options,
        ]

    def _driver(self, build):
        """The objects around the kernel. Only with LTO are they the compiler's under test.

        Their enumerations are wide, but LLVM links no bitcode that differs in that.
        """
        lto = "-flto" in build.level
        short = lto and build.compiler != "gcc" and "-fshort-enums" in build.flags
        key = build.machine, build.compiler if lto else None, short
        if key not in self._drivers:
            name = f"driver{len(self._drivers)}.o"
            compiler = self._compiler(build.compiler if lto else "gcc", build.machine)
            self._run(
                *compiler,
                *(["-O1", "-flto"] * lto),
                "-fshort-enums" if short else "-fno-short-enums",
                "-c",
                "driver.c",
                "-o",
                name,
            )
            self._drivers[key] = name
        if build.machine not in self._drivers:
            board = (_CHIP if build.machine == "cortex-m4f" else load_target("host")).sources
            name = f"{build.machine}.o"
            self._run(*self._compiler("gcc", build.machine), "-c", *board, "-o", name)
            self._drivers[build.machine] = name
        return self._drivers[key], self._drivers[build.machine]

    def _linker(self, build):
        """gcc links, as it knows the libraries. clang's bitcode needs an lld of its own version."""
        if "-flto" not in build.level:
            return []
        if build.compiler == "gcc":
            return build.level.split()
        lld = self.folder / build.compiler.replace(" ", "-") / "ld"
        lld.parent.mkdir(exist_ok=True)
        command = "ld.lld" if build.compiler == "clang" else f'"{find_zig()}" ld.lld'
        lld.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        lld.chmod(0o755)
        return [f"-B{lld.parent}", "-fno-use-linker-plugin"]

    def _report(self, build):
        options = [*build.level.split(), *build.flags.split()]
        compiler = self._compiler(build.compiler, build.machine)
        self._run(*compiler, *options, "-c", self.source, "-o", "kernel.o")
        on_chip = build.machine == "cortex-m4f"
        libraries = (
            _CHIP.link_options()
            if on_chip
            else ["-lm", *["-static"] * (build.machine == "aarch64")]
        )
        linker = [*self._compiler("gcc", build.machine), *self._linker(build)]
        self._run(*linker, "kernel.o", *self._driver(build), "-o", "image", *libraries)
        image = self.folder / "image"
        if on_chip:
            return parse_report(_CHIP.run(image, 600))
        return parse_report(self._run(*["qemu-aarch64"] * (build.machine == "aarch64"), image))


def try_spec(record, seed):
    """Each build's outcome. They are kept, so that a run which was stopped can go on."""
    with tempfile.TemporaryDirectory() as folder:
        kernel = Kernel(spec_of(seed), folder, with_fma=seed % 4 > 0)
        kept = record / f"{seed}-{kernel.digest}.json"
        outcomes = json.loads(kept.read_text()) if kept.exists() else {}
        for build in builds(seed):
            if not outcomes.get(str(build), (None, False))[1]:
                outcomes[str(build)] = kernel.judge(build)
    kept.write_text(json.dumps(outcomes, indent=0))
    return [(build, *outcomes[str(build)]) for build in builds(seed)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--specs", type=int, default=200)
    parser.add_argument("--record", type=Path, default=Path("build/matrix"))
    options = parser.parse_args()
    options.record.mkdir(parents=True, exist_ok=True)
    counts, broken = Counter(), 0
    with ProcessPoolExecutor() as pool:
        tried = pool.map(partial(try_spec, options.record), range(options.specs))
        for seed, outcomes in enumerate(tried):
            for build, outcome, allowed in outcomes:
                flags = "PX4's" if build.flags == PX4 else build.flags or "every level"
                counts[flags, build.compiler, outcome if allowed else "WRONG"] += 1
                broken += not allowed
                if not allowed:
                    print(f"spec {seed}, {build}: {outcome}")
            print(f"{seed + 1} specs, {counts.total()} builds, {broken} wrong", flush=True)
    for key, count in sorted(counts.items()):
        print(*key, count, sep=" | ")
    raise SystemExit(broken > 0)


if __name__ == "__main__":
    main()
