"""The seven invariants of the generated C, and how it compiles."""

import re

import pytest

import gqrgen
import support
from gqrgen.codes import Status
from gqrgen.firmware.bench import driver_source
from gqrgen.generation.calls import calls
from gqrgen.generation.project import project_files
from gqrgen.generation.render import kernel_sources, named
from random_specs import any_spec
from support import STRICT, need, run, spec

pytestmark = pytest.mark.slow


def watched(chosen):
    return chosen.replace(functions=[*chosen.functions, "monitor", "prepare"], max_channels=7)


EVERYTHING = [
    watched(spec(noise, max_constraints=2, max_measurements=9, max_parameters=3))
    for noise in support.NOISES
]
FAST = [spec(noise, max_measurements=9, max_parameters=3) for noise in ("diagonal", "triangular")]
DEGENERATE = [
    spec("general", max_constraints=4, max_measurements=5, max_parameters=2),
    spec("triangular", max_constraints=1, measurements=1, parameters=1, max_fault_dimension=1),
]
SMALLEST = spec(functions=["snoop"], optimize="size", error_bound=False)


def title(chosen):
    return f"{chosen.noise}-{chosen.max_constraints}-{chosen.optimize}"


each_kind = pytest.mark.parametrize("chosen", [*EVERYTHING, *FAST, SMALLEST], ids=title)


def write(chosen, folder):
    for suffix, text in zip((".h", ".c"), kernel_sources(chosen), strict=True):
        (folder / f"{chosen.name}{suffix}").write_text(text)
    return folder / f"{chosen.name}.c"


def code_of(chosen):
    return re.sub(r"/\*.*?\*/", "", "".join(kernel_sources(chosen)), flags=re.DOTALL)


@pytest.mark.parametrize(
    "chosen", [*map(any_spec, range(24)), *EVERYTHING, *DEGENERATE, SMALLEST], ids=title
)
def test_any_spec_compiles_cleanly_and_passes_its_self_test_under_sanitizers(chosen, tmp_path):
    need("gcc", "clang")
    name = chosen.name
    gqrgen.generate(chosen, tmp_path)
    sources = [f"src/{name}.c", f"selftest/{name}_selftest.c"]
    run("gcc", *STRICT, "-O2", "-Isrc", "-c", sources[0], cwd=tmp_path)
    run("clang", *STRICT, "-Isrc", "-fsyntax-only", *sources, cwd=tmp_path)
    example = re.search(r"```c\n(.*?)```", (tmp_path / "README.md").read_text(), re.DOTALL)[1]
    (tmp_path / "user.c").write_text(
        f'{example}#include <string.h>\n#include "{name}_selftest.h"\n'
        f"int main(void) {{ static {name}_selftest_memory m; memset(&m, 0xff, sizeof m);\n"
        f"return {name}_selftest(&m) ? 1 "
        f": epoch() ? 0 : {int(calls(chosen)[0] != 'constraint_tests' and chosen.m > 1)}; }}\n"
    )
    sanitize = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *STRICT, *sanitize, "-Isrc", "-Iselftest", "user.c", *sources, "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")


@pytest.mark.parametrize(
    ("noise", "keys"),
    [
        ("diagonal", {"max_measurements": 1, "max_parameters": 4, "functions": ["sequential"]}),
        (
            "diagonal",
            {"measurements": 1, "max_parameters": 1, "risk": [1e-7], "false_alert": [1e-6]},
        ),
        ("general", {"measurements": 1, "parameters": 2, "functions": ["sequential"]}),
    ],
)
def test_the_smallest_sizes_draw_no_warning(noise, keys, tmp_path):
    """gcc finds indices past an array of one entry, in loops that never get that far."""
    need("gcc", "clang")
    source = write(spec(noise, max_fault_dimension=1, optimize="size", **keys), tmp_path)
    for level in ("-O2", "-Os", "-O3"):
        run("gcc", *STRICT, level, "-S", source, cwd=tmp_path)
    run("clang", *STRICT, "-fsyntax-only", source)


@each_kind
def test_hard_problems_under_sanitizers(chosen, tmp_path):
    need("gcc")
    sanitize = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    gqrgen.generate(chosen, tmp_path)
    (tmp_path / "driver.c").write_text(driver_source(chosen, 1000, 0))
    board = support.ROOT / "targets"
    run(
        "gcc",
        *sanitize,
        f"-I{board}",
        "-Isrc",
        "-Iselftest",
        "driver.c",
        "src/unit.c",
        board / "host" / "board.c",
        "-lm",
        cwd=tmp_path,
    )
    assert run(tmp_path / "a.out").stdout.count("digest") == 1001


@each_kind
def test_1_no_heap_recursion_mutable_global_or_io(chosen, tmp_path):
    need("gcc", "nm")
    run(
        "gcc",
        *STRICT,
        "-O0",
        "-fno-pie",
        "-fno-stack-protector",
        "-fcallgraph-info",
        "-c",
        write(chosen, tmp_path),
        cwd=tmp_path,
    )
    symbols = [line.split()[-2:] for line in run("nm", "unit.o", cwd=tmp_path).stdout.splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrtf", "fabsf", "fmaf"}
    assert {name for kind, name in symbols if kind == "T"} == {
        f"unit_{call}" for call in [*calls(chosen), "check_arithmetic"]
    }
    edges = set(
        re.findall(
            r'sourcename: "([^"]+)" targetname: "([^"]+)"', (tmp_path / "unit.ci").read_text()
        )
    )
    assert edges
    while leaves := {edge for edge in edges if all(edge[1] != caller for caller, _ in edges)}:
        edges -= leaves
    assert not edges, "recursion"
    for parameters in re.findall(
        r"unit_status unit_(?!cholesky)\w+\((.*?)\);", kernel_sources(chosen)[0], re.DOTALL
    ):
        *inputs, _, _ = (each for each in parameters.split(",") if "*monitor" not in each)
        assert all("const" in each or "*" not in each for each in inputs)


@each_kind
def test_2_every_loop_counts_to_a_bound(chosen):
    code = " ".join(code_of(chosen).split())
    assert not re.search(r"\b(while|goto|do)\b", code)
    loops = re.findall(r"for \(int (\w+)[^;]*;([^;]*);([^{]*)\) \{", code)
    assert len(loops) == code.count("for (") > 10
    for counter, condition, step in loops:
        assert step.strip().removeprefix(counter) in (
            "++",
            "--",
            " += 2",
            " += BLOCK",
            " += WIDEST",
        )
        assert re.search(rf"\b{counter} [<>]", condition)


@pytest.mark.parametrize("chosen", [*map(any_spec, range(24)), *FAST, SMALLEST], ids=title)
def test_a_source_holds_nothing_idle_and_no_unnamed_constant(chosen):
    source = kernel_sources(chosen)[1]
    assert not re.search(r"/\* ----([^*]|\*(?!/))*\*/\s*/\* ----", source), "an empty section"
    # An accessor may return what the spec fixes.
    source = re.sub(r"/\* ---- Accessors.*?(?=/\* ----)", "", source, flags=re.DOTALL)
    code = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    assert not re.search(r"\(void\)\w+;|__builtin_ia32|vector_size", code)
    bodies = re.findall(r"\(([^()]*)\)\n\{\n(.*?)\n\}", code, re.DOTALL)
    assert len(bodies) > 15
    for parameters, body in bodies:
        passed_on = ", ".join(re.findall(r"(\w+)(?:\[\w*\])*(?:,|$)", parameters))
        idle = rf"\s*(return [\w.]+|(return )?[a-z]\w*\({passed_on}\));"
        assert not re.fullmatch(idle, body), body
        unnamed = re.sub(r"const real \w+ = .*", "", body)
        assert set(map(float, re.findall(r"\b\d+\.\d+(?:e-?\d+)?", unnamed))) <= {0, 0.5, 1, 2}, (
            body
        )


def test_no_name_makes_a_public_symbol_clash_with_a_private_one(tmp_path):
    need("gcc")
    chosen = EVERYTHING[0].replace(name="kernel", max_groups=1)
    files = {
        path: text for path, text in project_files(chosen).items() if path[-2:] in (".c", ".h")
    }
    words = set(
        re.findall(r"\w+", re.sub(r"/\*.*?\*/", "", "".join(files.values()), flags=re.DOTALL))
    )
    endings = {word[6:] for word in words if word.lower().startswith("kernel_")}
    starts = {word[: -len(end)].lower() for word in words for end in endings if word.endswith(end)}
    names = {start for start in starts if re.fullmatch(r"(?!kernel)[a-z]\w*", start)}
    assert "load" in names
    for name in names:
        for path, text in files.items():
            renamed = named(text, chosen.model_copy(update={"name": name}))
            (tmp_path / path.split("/")[1]).write_text(
                re.sub(r'"\w+_selftest.h"', '"kernel_selftest.h"', renamed)
            )
        run("gcc", *STRICT, "-fsyntax-only", "kernel.c", "kernel_selftest.c", cwd=tmp_path)


def test_without_the_shortcut_there_is_no_trace_of_it():
    assert "shortcut" in kernel_sources(FAST[0])[1]
    for chosen in (FAST[0].replace(shortcut=False), SMALLEST, EVERYTHING[2]):
        assert "shortcut" not in "".join(kernel_sources(chosen)).lower()


@each_kind
def test_3_float32_has_no_double(chosen):
    assert "double" not in "".join(kernel_sources(chosen))
    assert not re.search(r"\d\.\d+(e[-+]?\d+)?(?![\dfe])", code_of(chosen))


@pytest.mark.parametrize("chosen", [EVERYTHING[2], FAST[0], FAST[1]], ids=title)
def test_4_misuse_has_its_status_and_never_reads_as_accepted(chosen):
    kernel = gqrgen.build(chosen)
    ffi, marshal = kernel.library.ffi, kernel.marshal
    model, y, _ = support.example(0, chosen.noise, m=9, constraints=chosen.max_constraints)
    data, fault = marshal.data(model, y), marshal.alternative(model, y[::-1])
    inputs = {
        "glr": [data, fault],
        "snoop": [data],
        "dia": [data, ffi.NULL, 0],
        "reliability": [ffi.NULL],
        "covariance": [ffi.NULL],
        "protection": [data, chosen.noise == "diagonal" and ffi.new(marshal.pointer("threats")), 0],
        "sequential_dia": [data, ffi.new(marshal.pointer("estimate"))],
    }
    if "monitor" in chosen.functions:
        watch = [ffi.new("int32_t[]", [*range(7), 0, 1]), ffi.new(marshal.pointer("monitor"))]
        inputs["monitor_dia"] = [data, *watch]
        inputs["monitor_update"] = [data, watch[0], inputs["sequential_dia"][1], watch[1]]
    for name in calls(chosen):
        if name in ("cholesky", "predict", "reset", "limit") or "prepare" in name:
            continue  # their own tests have those
        function, result_type = kernel.binding.function(name)
        result = ffi.new(result_type)
        good = [
            marshal.model(model),
            *inputs.get(name, [data, ffi.NULL]),
            ffi.new(kernel.binding.workspace_type),
            result,
        ]
        spoiled = [
            [*good[:i], ffi.NULL, *good[i + 1 :]]
            for i, each in enumerate(good)
            if each not in (ffi.NULL, 0)
        ]
        for field, count in (("measurements", 10), ("measurements", -1), ("parameters", 4)):
            spoiled.append([marshal.model(model), *good[1:]])
            setattr(spoiled[-1][0], field, count)
        for arguments in spoiled:
            assert function(*good) == Status.OK
            assert function(*arguments) == Status.BAD_ARGUMENT
            if arguments[-1] != ffi.NULL and name in ("glr", "snoop", "dia", "sequential"):
                assert getattr(result, "test", result).verdict == 0
            if arguments[-1] != ffi.NULL and name == "sequential_dia":
                assert result.decision.verdict == 0


@support.each_kernel()
def test_5_units_that_are_powers_of_two_change_no_bit_of_a_row(noise, precision):
    """Columns, and units of any size, are in test_invariance.py."""
    model, y, rng = support.example(0, noise)
    units = 2.0 ** rng.integers(-30, 30, (12, 1))
    scaled = support.gqrref.Model(units * model.A, cov_factor=units * model.factor())
    before, after = (
        support.kernel(noise, precision).snoop(*each)
        for each in ((model, y), (scaled, units[:, 0] * y))
    )
    assert (before.statistic, before.error_bound, *before.w) == (
        after.statistic,
        after.error_bound,
        *after.w,
    )


def test_6_two_kernels_link_into_one_cpp_program(tmp_path):
    need("gcc", "g++")
    sources = [
        write(FAST[0].replace(name="one"), tmp_path),
        write(EVERYTHING[2].replace(name="two", precision="float64"), tmp_path),
    ]
    (tmp_path / "main.cpp").write_text(
        '#include "one.h"\n#include "two.h"\n'
        "int main() { return one_snoop(0, 0, 0, 0) != ONE_BAD_ARGUMENT "
        "|| two_snoop(0, 0, 0, 0) != TWO_BAD_ARGUMENT; }\n"
    )
    run("gcc", "-c", *sources, cwd=tmp_path)
    run(
        "g++",
        "-std=c++11",
        "-pedantic",
        "-Wall",
        "-Wextra",
        "-Werror",
        "main.cpp",
        "one.o",
        "two.o",
        cwd=tmp_path,
    )
    run(tmp_path / "a.out")
    assert all(
        macro.startswith("UNIT_") for macro in re.findall(r"#define (\w+)", code_of(EVERYTHING[2]))
    )


def test_7_the_committed_example_has_the_same_bytes_in_another_process():
    example = support.ROOT / "examples" / "firmware"
    support.cli("generate", example / "raim.toml", "-o", example / "raim", "--check")
    source = (example / "raim" / "src" / "raim.c").read_text()
    assert "yours, to use and to license" in source
    assert max(map(len, source.splitlines())) <= 100


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_fast_math_is_a_compile_error(compiler, flag, tmp_path):
    need(compiler)
    done = run(compiler, flag, "-fsyntax-only", write(SMALLEST, tmp_path), check=False)
    assert done.returncode
    assert "-fno-fast-math" in done.stderr


def test_float64_on_a_chip_with_a_32_bit_double_is_a_compile_error(tmp_path):
    need("clang")
    (tmp_path / "math.h").write_text("")
    source = write(SMALLEST.replace(precision="float64"), tmp_path)
    done = run(
        "clang",
        "--target=avr",
        "-mmcu=atmega328",
        "-ffreestanding",
        f"-I{tmp_path}",
        "-fsyntax-only",
        source,
        check=False,
    )
    assert "set precision = float32" in done.stderr


@pytest.mark.parametrize(("precision", "fma"), [("float32", "fmaf"), ("float64", "fma")])
def test_the_software_fma_rounds_as_the_c_library_does(precision, fma, tmp_path):
    need("gcc")
    write(SMALLEST.replace(precision=precision), tmp_path)
    run(
        "gcc",
        "-O1",
        "-DUNIT_SOFT_FMA",
        f"-DEXACT={fma}",
        f"-I{tmp_path}",
        support.ROOT / "tests" / "soft_fma.c",
        "-lm",
        cwd=tmp_path,
    )
    assert run(tmp_path / "a.out").stdout == "0 differ\n"


@pytest.mark.parametrize("chosen", [EVERYTHING[2], *FAST, SMALLEST], ids=title)
def test_misra_findings_are_the_documented_deviations(chosen, tmp_path):
    need("cppcheck")
    source = write(chosen, tmp_path)
    options = [
        "--addon=misra",
        "--enable=warning,style,portability",
        "--std=c99",
        "--platform=unix32",
        "--quiet",
    ]
    found = set(
        run(
            "cppcheck",
            *options,
            "-D__GNUC__=12",
            "-D__arm__",
            "--template={id}",
            source,
            cwd=tmp_path,
        ).stderr.split()
    )
    documented = set(
        re.findall(
            r"^\| `([\w.-]+)`", (support.ROOT / "docs" / "misra.md").read_text(), re.MULTILINE
        )
    )
    assert "misra-c2012-15.5" in found, "the add-on did not run"
    assert found <= documented
