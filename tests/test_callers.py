"""What a C program that includes the headers meets, whatever its own compiler and flags."""

import re
import sys

import pytest

import gqrgen
import support
from gqrgen.codes import Status, Verdict
from support import need, run, spec

pytestmark = pytest.mark.slow
COMPILERS = {"gcc": ["gcc"], "clang": ["clang"], "zig": [sys.executable, "-m", "ziglang", "cc"]}
each_compiler = pytest.mark.parametrize("compiler", COMPILERS)
WARNINGS = ["-pedantic", "-Wall", "-Wextra", "-Wundef", "-Werror"]


@pytest.fixture(scope="module", params=support.PRECISIONS)
def folder(request, tmp_path_factory):
    """A small kernel, compiled."""
    need("gcc", "clang")
    path = tmp_path_factory.mktemp("caller")
    sizes = {"max_measurements": 4, "max_parameters": 2, "max_fault_dimension": 1}
    gqrgen.generate(spec("diagonal", request.param, functions=["snoop"], **sizes), path)
    run("gcc", "-c", "src/unit.c", cwd=path)
    return path


def compiled(folder, compiler, text, *options, check=True):
    (folder / "main.c").write_text(f'#include "unit_selftest.h"\n{text}\n')
    command = [*COMPILERS[compiler], *options, "-Isrc", "-Iselftest", "-c", "main.c", "-omain.o"]
    return run(*command, cwd=folder, check=check)


def status_of_program(folder):
    run("gcc", "main.o", "unit.o", "-lm", cwd=folder)
    return run(folder / "a.out", check=False).returncode


UNOBSERVED = """
#include <float.h>
static unit_model model =
    {.measurements = 3, .parameters = 2, .A = {{1}, {1}, {1}}, .std = {1, 1, 1}};
static unit_workspace ws;
static unit_snoop_result result;
int main(void)
{
    const unit_real y[3] = {1, 2, 3};
    const unit_real most = (sizeof most == 4) ? FLT_MAX : DBL_MAX;
    const unit_real least = (sizeof least == 4) ? FLT_MIN : DBL_MIN;
    if (unit_snoop(&model, y, &ws, &result) != UNIT_OK) {
        return 1;
    }
    if (!unit_is_finite(&result.x[0]) || unit_is_finite(&result.x[1])) {
        return 2;
    }
    if (!unit_is_finite(&most) || !unit_is_finite(&least) || !unit_is_finite(&model.A[0][1])) {
        return 3;
    }
    model.A[0][1] = model.A[1][1] = 1; /* the columns all but coincide: an infinite bound */
    model.A[2][1] = 1 + 24 * ((sizeof most == 4) ? FLT_EPSILON : DBL_EPSILON);
    if (unit_snoop(&model, y, &ws, &result) != UNIT_OK) {
        return 4;
    }
    return (result.test.uncertain && !unit_is_finite(&result.test.error_bound)) ? 0 : 5;
}"""


@each_compiler
def test_a_caller_with_fast_math_can_tell_nan_and_infinity(folder, compiler):
    for level in ("-O1", "-O3"):
        compiled(folder, compiler, UNOBSERVED, level, "-ffast-math")
        assert status_of_program(folder) == 0


@each_compiler
def test_a_caller_in_c90(folder, compiler):
    text = "int main(void) { return *unit_status_name(unit_snoop(0, 0, 0, 0)) != 'B'; }"
    compiled(folder, compiler, text, "-O1", "-ansi", *WARNINGS)
    assert status_of_program(folder) == 0


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_headers_of_every_function_are_c90(compiler, tmp_path):
    need(compiler)
    for noise in ("diagonal", "general"):
        chosen = spec(noise, max_constraints=1, max_groups=1, max_measurements=8, max_parameters=3)
        gqrgen.generate(chosen, tmp_path)
        compiled(tmp_path, compiler, "", "-ansi", *WARNINGS)


@pytest.mark.parametrize("source", ["src/unit.c", "selftest/unit_selftest.c"])
@pytest.mark.parametrize(
    ("options", "flag"),
    [(["-ansi"], "-std=c99"), (["-U__STDC_VERSION__", "-D_MSC_VER=1940"], "/std:c11")],
    ids=["ansi", "as msvc"],
)
def test_the_sources_name_the_standard_that_they_need(folder, source, options, flag):
    done = run("gcc", *options, "-Isrc", "-fsyntax-only", source, cwd=folder, check=False)
    assert flag in re.search("error: (.*)", done.stderr)[1]


def switch(kind, codes):
    cases = " ".join(f"case UNIT_{code.name}:" for code in codes)
    return f"int of_{kind}(unit_{kind} code) {{ switch (code) {{ {cases} return 1; }} return 0; }}"


@each_compiler
@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("int same(unit_status a, unit_verdict b) { return a == b; }", "enum-compare"),
        (switch("status", list(Status)[:-1]), "switch"),
        (switch("verdict", list(Verdict)[1:]), "switch"),
    ],
    ids=["comparison", "switch on a status", "switch on a verdict"],
)
def test_a_slip_with_a_status_or_a_verdict_draws_a_warning(folder, compiler, text, warning):
    assert warning in compiled(folder, compiler, text, *WARNINGS, check=False).stderr


@pytest.mark.parametrize("compiler", ["gcc", "zig"])
def test_so_does_the_other_kind_of_constant(folder, compiler):
    """An older clang takes the constant of any enumeration for an int."""
    text = "int passes(unit_status status) { return status == UNIT_ACCEPTED; }"
    assert "enum-compare" in compiled(folder, compiler, text, *WARNINGS, check=False).stderr


# As programs may do that were written when these types were enumerations, or were int.
SOUND_USES = """
#include <stdio.h>
typedef char wide_status[(sizeof(unit_status) == sizeof(int)) ? 1 : -1];
typedef char wide_verdict[(sizeof(unit_verdict) == sizeof(int)) ? 1 : -1];
int uses(unit_test *test, int number)
{
    unit_status status = number;
    unit_verdict *const verdict = &test->verdict;
    const int code = unit_snoop(0, 0, 0, 0);
    *verdict = number ? UNIT_ACCEPTED : UNIT_FAILED;
    for (status = 0; status <= UNIT_INCONSISTENT; status++) {
        printf("%d %s", status, unit_status_name(code));
    }
    return (code == UNIT_OK) || !status;
}"""


@each_compiler
@pytest.mark.parametrize("enums", ["-fshort-enums", "-fno-short-enums"])
def test_sound_uses_of_a_status_and_a_verdict_draw_none(folder, compiler, enums):
    text = "\n".join([switch("status", Status), switch("verdict", Verdict), SOUND_USES])
    compiled(folder, compiler, text, enums, "-std=c99", "-Wswitch-enum", *WARNINGS)
