"""Any compiler and flags give the host's bits, or a refusal, or a self-test that fails."""

import re

import pytest

import gqrgen
import matrix
import support
from gqrgen.codes import Flaw, Status
from gqrgen.generation.project import ARITHMETIC_FLAGS
from matrix import CAUGHT, COMPILERS, FLAG_SETS, REFUSED, SAME, Build
from random_specs import any_spec
from support import need, run, spec

pytestmark = pytest.mark.slow
SMALL = spec(functions=["snoop"], max_measurements=8, max_parameters=2, optimize="size")
SELF_TEST = """
#include <fenv.h>
#include <stdio.h>
#include "unit_selftest.h"
int main(void)
{
    static unit_selftest_memory memory;
    SETUP;
    printf("%d", (int)unit_selftest(&memory) - UNIT_KNOWN_ANSWERS);
}
"""


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    need(*matrix.TOOLS)
    return matrix.Kernel(SMALL, tmp_path_factory.mktemp("small"))


@pytest.mark.parametrize("seed", range(7))
def test_a_sample_of_the_matrix(seed, tmp_path):
    """Together, the seeds have every level of every compiler on every machine once."""
    need(*matrix.TOOLS)
    kernel = matrix.Kernel(matrix.spec_of(seed), tmp_path, with_fma=seed % 4 > 0)
    for build in [build for build in matrix.builds(seed) if not build.flags][seed::7]:
        assert kernel.outcome(build) == SAME, build


@pytest.mark.parametrize("compiler", COMPILERS)
def test_unsafe_flags_are_undone_or_refused_and_the_cure_works(compiler, small):
    expected = dict.fromkeys(
        FLAG_SETS[compiler.split()[-1]], SAME if compiler == "gcc" else REFUSED
    )
    expected |= {"-Ofast": REFUSED, "-fshort-enums": SAME}
    expected |= {flags: REFUSED for flags in expected if "ARDUINO" in flags}
    expected["-ffp-contract=fast"] = SAME if compiler == "gcc" else CAUGHT
    found = {flags: small.judge(Build(compiler, "x86-64", "-O2", flags)) for flags in expected}
    assert found == {flags: (outcome, True) for flags, outcome in expected.items()}


@pytest.mark.parametrize("machine", matrix.MACHINES[1:])
def test_an_arduino_core_on_arm_may_build_at_ofast(machine, small):
    assert small.outcome(Build("gcc", machine, "-Ofast", "-DARDUINO=10819")) == SAME


@pytest.mark.parametrize("compiler", COMPILERS[1:])
def test_link_time_optimization_keeps_clangs_refusal(compiler, small):
    assert small.outcome(Build(compiler, "cortex-m4f", "-O2 -flto", "-fno-honor-nans")) == REFUSED


@pytest.mark.parametrize("compiler", COMPILERS[1:])
def test_clang_fuses_nothing_unnoticed_without_optimization(compiler, tmp_path):
    need(*matrix.TOOLS)
    kernel = matrix.Kernel(matrix.spec_of(61), tmp_path)
    for flags in ("-ffp-contract=fast", "-ffast-math -fno-finite-math-only"):
        assert kernel.outcome(Build(compiler, "x86-64", "-O0", flags)) == SAME


def test_float64_refuses_single_precision_constants(tmp_path):
    need(*matrix.TOOLS)
    kernel = matrix.Kernel(SMALL.replace(precision="float64"), tmp_path)
    assert kernel.judge(Build("gcc", "x86-64", "-O1", "-fsingle-precision-constant")) == (
        REFUSED,
        True,
    )


@pytest.mark.parametrize("precision", support.PRECISIONS)
@pytest.mark.parametrize("unit", ["387", "both"])
def test_excess_precision_is_refused(precision, unit, tmp_path):
    need("gcc")
    gqrgen.generate(SMALL.replace(precision=precision), tmp_path)
    done = run("gcc", f"-mfpmath={unit}", "-fsyntax-only", "src/unit.c", cwd=tmp_path, check=False)
    assert "-mfpmath=sse" in done.stderr


def test_float64_without_fma_gets_round_the_misrounded_sum_of_arms_libgcc(tmp_path):
    need(*matrix.TOOLS)
    kernel, build = (
        matrix.Kernel(any_spec(1, range(12, 25), range(1, 10)), tmp_path),
        Build("gcc", "cortex-m4f", "-O1"),
    )
    assert kernel.outcome(build) == SAME
    source = tmp_path / kernel.source
    source.write_text(source.read_text().replace("(gap != 33) && (gap != -33)", "gap != 9999"))
    assert kernel.outcome(build) != SAME


@pytest.mark.parametrize(
    ("compiler", "runner"),
    [(["gcc"], []), (["aarch64-linux-gnu-gcc", "-static"], ["qemu-aarch64"])],
)
def test_the_manuals_example_at_O1(compiler, runner, tmp_path):
    need(compiler[0], *runner)
    gqrgen.generate(support.ROOT / "examples" / "raim.toml", tmp_path)
    example = re.search(r"```c\n(.*?)```", (support.ROOT / "docs" / "c.md").read_text(), re.DOTALL)[
        1
    ]
    right = "(result.x[0] > 10.0249f) && (result.x[0] < 10.0251f)"
    (tmp_path / "main.c").write_text(
        example.replace("int main(", "static int example(")
        + f"int main(void) {{ return example() || !({right}); }}"
    )
    run(*compiler, "-O1", "-Isrc", "main.c", "src/raim.c", "-lm", cwd=tmp_path)
    run(*runner, tmp_path / "a.out")


def flaw_found(folder, *options, setup="(void)0", compiler="gcc"):
    (folder / "main.c").write_text(SELF_TEST.replace("SETUP", setup))
    sources = ["main.c", "src/unit.c", "selftest/unit_selftest.c"]
    run(compiler, *options, "-Isrc", "-Iselftest", *sources, "-lm", cwd=folder)
    return int(run(folder / "a.out").stdout)


@pytest.mark.parametrize("mode", ["FE_TOWARDZERO", "FE_UPWARD", "FE_DOWNWARD"])
@pytest.mark.parametrize("precision", support.PRECISIONS)
def test_the_self_test_notices_another_rounding_mode(mode, precision, tmp_path):
    need("gcc")
    gqrgen.generate(SMALL.replace(precision=precision), tmp_path)
    assert flaw_found(tmp_path, setup=f"fesetround({mode})") == Flaw.ROUNDING


@pytest.mark.parametrize(
    ("flags", "flaw"),
    [
        ("-fassociative-math -fno-signed-zeros -fno-trapping-math", Flaw.REGROUPING),
        ("-ffp-contract=fast -mfma", Flaw.CONTRACTION),
        ("-D__builtin_fmaf(a,b,c)=((a)*(b)+(c))", Flaw.FUSED_PRODUCT),
        ("-freciprocal-math", Flaw.QUOTIENT_OR_ROOT),
        ("-fno-signed-zeros", Flaw.INFINITY_OR_ZERO),
        ("-fno-honor-infinities", Flaw.INFINITY_OR_ZERO),
        ("-fno-honor-nans", Flaw.NAN),
    ],
)
def test_the_self_test_names_a_flaw_that_no_compiler_refused(flags, flaw, tmp_path):
    need("clang")
    gqrgen.generate(SMALL, tmp_path)
    options = ["-O1", "-D__builtin_constant_p(x)=0", *flags.split()]
    assert flaw_found(tmp_path, *options, compiler="clang") == flaw


def test_the_self_test_needs_no_flags_of_its_own(tmp_path):
    need("gcc", "clang")
    gqrgen.generate(SMALL, tmp_path)
    (tmp_path / "main.c").write_text(SELF_TEST.replace("SETUP", "return unit_selftest(&memory)"))
    run("gcc", *ARITHMETIC_FLAGS, "-c", "src/unit.c", cwd=tmp_path)
    for compiler in ("gcc", "clang"):
        sources = ["main.c", "selftest/unit_selftest.c", "unit.o"]
        run(compiler, "-Ofast", "-Isrc", "-Iselftest", *sources, "-lm", cwd=tmp_path)
        run(tmp_path / "a.out")


def test_public_structures_have_one_layout_whatever_the_size_of_enumerations(tmp_path):
    need("arm-none-eabi-gcc", "arm-none-eabi-g++", "clang")
    gqrgen.generate(spec(max_groups=2, max_constraints=1, max_measurements=9), tmp_path)
    header = (tmp_path / "src" / "unit.h").read_text()
    types = [*re.findall(r"^\} (unit_\w+);", header, re.MULTILINE), "unit_status", "unit_verdict"]
    sizes = ", ".join(f"sizeof({name})" for name in types)
    (tmp_path / "sizes.c").write_text(f'#include "src/unit.h"\nint sizes[] = {{{sizes}}};\n')
    layouts = set()
    for compiler in (
        "arm-none-eabi-gcc",
        "arm-none-eabi-g++",
        "clang --target=thumbv7em-none-eabi",
    ):
        for enums in ("-fshort-enums", "-fno-short-enums"):
            command = [*compiler.split(), enums, "-ffreestanding", "-S", "sizes.c", "-o", "-"]
            text = run(*command, cwd=tmp_path).stdout
            layouts.add(tuple(re.findall(r"\.(?:word|long)\s+(\d+)", text)))
    assert [len(layout) for layout in layouts] == [len(types)]


CPP_CALLER = """
#include <stdio.h>
#include "src/unit.h"
static int kind(unit_status) { return 1; }
static int kind(unit_verdict) { return 2; }
int main()
{
    unit_snoop_result result;
    const unit_status status = unit_snoop(NULL, NULL, NULL, &result);
    unit_verdict *const verdict = &result.test.verdict;
    switch (*verdict) {
    case UNIT_FAILED: break;
    case UNIT_ACCEPTED: case UNIT_ADAPTED: case UNIT_REJECTED: case UNIT_UNTESTABLE: return 1;
    }
    *verdict = UNIT_ACCEPTED;
    if (kind(status) != 1 || kind(UNIT_ADAPTED) != 2 || sizeof *verdict != sizeof(int)) {
        return 1;
    }
    printf("%d", status);
    for (int code = 0; code < COUNT; code++) {
        printf(" %s", unit_status_name(static_cast<unit_status>(code)));
    }
}
"""


@pytest.mark.parametrize("standard", ["c++98", "c++11", "c++20"])
def test_cpp_callers_of_the_released_enumerations_and_the_names_of_statuses(standard, tmp_path):
    need("gcc", "g++", "nm")
    gqrgen.generate(SMALL, tmp_path)
    (tmp_path / "main.cpp").write_text(CPP_CALLER)
    run("gcc", "-fshort-enums", "-c", "src/unit.c", cwd=tmp_path)
    assert b"NOT_FINITE" not in (tmp_path / "unit.o").read_bytes()
    options = [f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fshort-enums"]
    run("g++", *options, f"-DCOUNT={len(Status) + 1}", "main.cpp", "unit.o", cwd=tmp_path)
    names = [status.name for status in Status]
    assert run(tmp_path / "a.out").stdout.split() == ["1", *names, "UNKNOWN"]


@pytest.mark.parametrize(
    "command",
    ["gcc -Ilibc", "gcc -Ilibc -ffreestanding -U__GNUC__ -D_MSC_VER=1940", "tcc"],
    ids=["zephyr", "windows", "no gnu extensions"],
)
def test_c_libraries_without_a_constant_nan_and_a_plain_compiler(command, tmp_path):
    compiler, *options = command.split()
    need(compiler)
    gqrgen.generate(SMALL.replace(fma=False), tmp_path)
    (tmp_path / "libc").mkdir()
    (tmp_path / "libc" / "math.h").write_text(
        "#define INFINITY 1e10000f\nfloat fabsf(float);\nfloat sqrtf(float);\n"
    )
    (tmp_path / "main.c").write_text(
        '#include "unit_selftest.h"\n'
        "int main(void) { static unit_selftest_memory m; return unit_selftest(&m); }\n"
    )
    sources = ["main.c", "src/unit.c", "selftest/unit_selftest.c"]
    run(compiler, *options, "-Isrc", "-Iselftest", *sources, "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")


@pytest.mark.parametrize("compiler", ["arm-none-eabi-gcc", "clang --target=arm-none-eabi"])
def test_the_compiler_warns_of_a_software_fma_but_does_not_stop(compiler, tmp_path):
    need(compiler.split()[0])
    gqrgen.generate(SMALL, tmp_path)

    def warns(*flags):
        command = [*compiler.split(), "-mcpu=cortex-m4", *flags, *support.STRICT, "-fsyntax-only"]
        return "runs in software" in run(*command, "src/unit.c", cwd=tmp_path).stderr

    assert warns("-mfloat-abi=soft")
    assert not warns("-mfloat-abi=soft", "-DUNIT_SOFT_FMA")
    assert not warns("-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")


@pytest.mark.parametrize(("precision", "macro"), [("float32", "FMAF"), ("float64", "FMA")])
def test_another_compiler_is_asked_for_its_fma_and_told_if_it_has_none(precision, macro, tmp_path):
    need("gcc")
    gqrgen.generate(SMALL.replace(precision=precision), tmp_path)
    for fast in (False, True):
        (tmp_path / "math.h").write_text(f"#define FP_FAST_{macro} 1\n" * fast)
        options = ["-U__GNUC__", "-ffreestanding", "-I.", "-E"]
        code = run("gcc", *options, "src/unit.c", cwd=tmp_path).stdout
        assert ("soft_fma" in code, "runs in software" in code) == (not fast, not fast)


@pytest.mark.parametrize("mode", ["-ffinite-math-only", "-fno-honor-nans"])
def test_arm_compiler_is_told_its_own_flag(mode, tmp_path):
    """It is a clang that, by default, does not provide for NaN."""
    need("clang")
    gqrgen.generate(SMALL, tmp_path)
    options = ["-D__ARMCC_VERSION=6220000", mode, "-O1", "-c"]
    done = run("clang", *options, "src/unit.c", cwd=tmp_path, check=False)
    assert "-ffp-mode=full" in re.search("error: (.*)", done.stderr)[1]
