"""Kernels on the emulated chips: the same bits, the footprint, and the build files."""

import json
import re

import pytest

import gqrgen
import support
from gqrgen.firmware import bench
from gqrgen.firmware.target import built_in_targets, load_target
from gqrgen.generation import project
from support import cli, need, run, spec

pytestmark = pytest.mark.slow
CHIPS = [name for name in built_in_targets() if name != "host"]


def verify(chosen, target, **options):
    board = load_target(target)
    need(board.compiler or "gcc", *board.emulator[:1])
    result = gqrgen.verify(chosen, target, **{"worst_case": False} | options)
    assert result.passed, result.failures
    assert result.bit_identical
    assert not [warning for warning in result.warnings if "worst case" in warning]
    return result


def small(noise="diagonal", precision="float32", **keys):
    return spec(noise, precision, **{"max_measurements": 9, "max_parameters": 3} | keys)


@pytest.mark.parametrize(
    ("target", "chosen", "problems"),
    [
        ("host", small("general", max_constraints=2), 1000),
        ("cortex-m0", small(fma=False), 1000),
        ("cortex-m0", small("triangular"), 100),
        ("cortex-m4f", small(), 3000),
        ("cortex-m4f", small(precision="float64"), 100),
        ("cortex-m7", small("triangular", "float64"), 2000),
        ("cortex-m33", small("general", max_constraints=2), 2000),
        ("cortex-m55", small("triangular"), 2000),
        ("rv32imafc", small(max_constraints=2), 2000),
    ],
    ids=lambda value: getattr(value, "noise", value),
)
def test_every_target_gives_the_hosts_bits(target, chosen, problems):
    result = verify(chosen, target, problems=problems, worst_case=target != "cortex-m0")
    assert result.painted_stack["dia"] > 0
    if target != "cortex-m0":
        assert (
            result.instructions["dia"]
            < result.instructions["dia_one_exclusion"]
            < result.instructions["dia_worst_case"]
        )


@pytest.mark.parametrize(
    ("target", "flags", "keys"),
    [
        ("cortex-m4f", ["-O0"], {}),
        ("cortex-m4f", ["-Os", "-ffreestanding", "-fmath-errno"], {}),
        ("cortex-m55", ["-O3", "-std=gnu11", "-ffp-contract=fast"], {}),
        ("cortex-m4f", ["-O2", "-std=gnu11", "-ffp-contract=fast"], {"fma": False}),
    ],
)
def test_compiler_options_change_no_bit(target, flags, keys):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    result = gqrgen.verify(small(**keys), target, problems=500, flags=flags, worst_case=False)
    assert result.bit_identical


def test_clang_gives_gccs_bits(monkeypatch):
    need("clang")
    model, y, _ = support.example(0, "triangular", m=9)
    first = gqrgen.build(small("triangular")).snoop(model, y)
    monkeypatch.setenv("CC", "clang")
    second = gqrgen.build(small("triangular"), flags=["-O3", "-ffp-contract=on"]).snoop(model, y)
    assert (first.statistic, first.error_bound, *first.w) == (
        second.statistic,
        second.error_bound,
        *second.w,
    )


@pytest.mark.parametrize("target", CHIPS)
def test_float32_links_no_double_and_no_heap(target, tmp_path):
    board = load_target(target)
    need(board.compiler)
    gqrgen.generate(small(functions=["dia"]), tmp_path)
    sources = ["src/unit.c", "selftest/unit_selftest.c"]
    run(
        *board.compile_command(),
        "-O2",
        "-Isrc",
        *sources,
        "-Wl,-e,unit_selftest",
        "-o",
        "image",
        *board.link_options(),
        cwd=tmp_path,
    )
    symbols = run(board.compiler.replace("gcc", "nm"), "image", cwd=tmp_path).stdout
    assert "unit_dia" in symbols
    assert not re.findall(r"__aeabi_(?:c?d\w+|\w+2d)\b|__\w+df\w*|malloc", symbols)


@pytest.mark.parametrize(
    "sizes",
    [{"measurements": 24, "parameters": 5}, {"max_measurements": 24, "max_parameters": 5}],
    ids=["exact", "capacity"],
)
def test_the_footprint_on_cortex_m4f(sizes):
    def footprint(**keys):
        base = {"name": "raim", "precision": "float32", "noise": "diagonal"}
        return verify(gqrgen.Spec(**base | sizes | keys), "cortex-m4f", problems=30)

    snoop = footprint(functions=["snoop"])
    assert snoop.flash <= 8192
    assert snoop.workspace + snoop.stack <= 2048
    smallest = footprint(functions=["snoop"], optimize="size", error_bound=False)
    assert smallest.flash <= 3860
    assert smallest.instructions["snoop"] <= 25_000
    assert footprint(optimize="size").stack < 512
    results = {noise: footprint(noise=noise) for noise in support.NOISES}
    assert max(result.stack for result in results.values()) < 512
    assert results["triangular"].instructions["snoop"] <= 25_000


def test_the_stack_does_not_grow_with_the_measurements():
    few, many = (
        verify(small(max_measurements=m, functions=["snoop"]), "cortex-m4f", problems=5)
        for m in (100, 600)
    )
    assert many.stack <= few.stack + 16  # a register or two for the longer offsets


@pytest.mark.parametrize(
    ("m", "n", "S", "G"), [(12, 4, 2287, 3562), (24, 5, 5365, 10235), (40, 7, 19760, 34008)]
)
@pytest.mark.parametrize(("error_bound", "share"), [(False, 0.76), (True, 0.9)])
def test_instruction_counts_beside_eigens_normal_equations(m, n, S, G, error_bound, share):
    for noise, call, eigen in (("diagonal", "snoop", S), ("triangular", "glr", G)):
        chosen = spec(
            noise,
            measurements=m,
            parameters=n,
            functions=[call],
            error_bound=error_bound,
            max_fault_dimension=1,
        )
        assert verify(chosen, "cortex-m4f", problems=5).instructions[call] < share * eigen


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        ("row[j] = -(product", "row[j] = (product"),
        ("shortcut, 1.0f, row)", "shortcut, 1.01f, row)"),
        ("return -head / image;", "return -1.01f * head / image;"),
        ("real redundancy = 1.0f;", "real redundancy = 1.01f;"),
        ("20.515005f", "20.8f"),
        ("return UNIT_NOT_FINITE;", "return UNIT_OK;"),
        ("size = root_noncentrality[1] /", "size = 1.01f * root_noncentrality[1] /"),
        ("adaptation->kept[row] = 0.0f;", "adaptation->kept[row + 1] = 0.0f;"),
    ],
)
def test_the_self_test_fails_when_the_kernel_is_damaged(sound, damaged, tmp_path):
    need("gcc")
    gqrgen.generate(small(max_measurements=8), tmp_path)
    source = tmp_path / "src" / "unit.c"
    assert sound in source.read_text()
    source.write_text(source.read_text().replace(sound, damaged))
    (tmp_path / "main.c").write_text(
        '#include "unit_selftest.h"\n'
        "int main(void) { static unit_selftest_memory m; return unit_selftest(&m); }\n"
    )
    run(
        "gcc",
        "-Isrc",
        "-Iselftest",
        "main.c",
        source,
        "selftest/unit_selftest.c",
        "-lm",
        cwd=tmp_path,
    )
    assert run(tmp_path / "a.out", check=False).returncode > 0


def test_verify_notices_a_single_changed_bit(monkeypatch):
    need("arm-none-eabi-gcc", "qemu-system-arm")

    def nudged(chosen):
        files = project.project_files(chosen)
        source = files["src/unit.c"].replace("shortcut, 1.0f, row", "shortcut, 1.0000001f, row")
        return files | {"src/unit.c": source}

    monkeypatch.setattr(bench, "project_files", nudged)
    result = gqrgen.verify(small(functions=["snoop"]), "cortex-m4f", problems=20, worst_case=False)
    assert (result.passed, result.bit_identical) == (False, False)


def test_a_target_of_ones_own_and_its_errors(tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    spec_file, target = tmp_path / "spec.toml", tmp_path / "my board.toml"
    spec_file.write_text(small(functions=["snoop"]).to_toml())

    def attempt(keys, *options):
        target.write_text(f'extends = "cortex-m4f"\n{keys}\n')
        return cli("verify", spec_file, "--target", target, "--problems", 2, *options, check=False)

    report = json.loads(attempt("ram_size = 0x2000", "--json").stdout)
    assert (report["target"], report["passed"], report["bit_identical"]) == ("my board", True, True)
    assert (
        min(report["flash"], report["workspace"], report["stack"], report["instructions"]["snoop"])
        > 0
    )
    assert re.search(
        r"needs \d+ B of RAM, and the chip has 512 B", attempt("ram_size = 512").stderr
    )
    assert "apt install gcc-arm-none-eabi" in attempt('compiler = "no-such-gcc"').stderr
    miscounted = attempt("mhz = 50")
    assert (miscounted.returncode, "the counter made 1000" in miscounted.stdout) == (1, True)
    assert "time limit" in attempt("", "--time-limit", 0.001).stdout


def test_ram_is_all_that_a_call_needs():
    chosen = spec(functions=["snoop"], measurements=24, parameters=5, unknown_variance=False)
    result = verify(chosen, "cortex-m4f", problems=0)
    model, y, outputs = 24 * (5 + 1) * 4 + 24, 24 * 4, 6 * 4 + (1 + 5 + 24 + 24) * 4
    assert result.ram == model + y + result.workspace + outputs + result.stack


def test_verify_names_a_flaw_of_the_arithmetic_and_warns_of_a_software_fma(monkeypatch):
    need("clang", "arm-none-eabi-gcc", "qemu-system-arm")
    chosen = small(functions=["snoop"], optimize="size")
    soft = gqrgen.verify(chosen, "cortex-m0", problems=1, worst_case=False)
    assert (soft.passed, "fma = false" in soft.warnings[0]) == (True, True)
    monkeypatch.setenv("CC", "clang")
    fused = gqrgen.verify(chosen, problems=1, flags=["-ffp-contract=fast"], worst_case=False)
    assert "-ffp-contract=off" in fused.failures[0]
