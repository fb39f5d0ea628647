"""The generated build files, in each build system or in as much of it as can be installed."""

import json
import re
import shutil

import kconfiglib
import pytest
from platformio.package.manifest.parser import ManifestParserFactory
from platformio.package.manifest.schema import ManifestSchema

import gqrgen
import support
from gqrgen.generation.project import ARITHMETIC_FLAGS
from matrix import PX4
from support import need, run, spec

pytestmark = pytest.mark.slow
SMALL = spec(functions=["snoop"], max_measurements=8, max_parameters=2)
PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(firmware LANGUAGES C)
add_compile_options(${OPTIONS})
add_subdirectory(unit)
add_executable(firmware main.c)
target_link_libraries(firmware unit_selftest)
"""
MAIN = """#include <stdio.h>
#include "unit_selftest.h"
int main(void)
{
    static unit_selftest_memory memory;
    const int wrong = unit_selftest(&memory);
    printf("%lu", (unsigned long)memory.digest);
    return wrong;
}
"""


def configure(folder, chosen, build, *definitions):
    need("cmake", "make")
    gqrgen.generate(chosen, folder / "unit")
    (folder / "CMakeLists.txt").write_text(PROJECT)
    (folder / "main.c").write_text(MAIN)
    run("cmake", "-S", folder, "-B", folder / build, *(f"-D{each}" for each in definitions))
    return folder / build


@pytest.mark.parametrize(
    ("compiler", "precision", "flags"),
    [
        ("gcc", "float32", f"-O2 {PX4} -Wlogical-op -Ofast"),
        ("gcc", "float64", "-fno-fast-math -Ofast -fsingle-precision-constant"),
        ("clang", "float32", f"{PX4} -march=native -ffp-model=fast"),
    ],
    ids=["px4", "ardupilot", "clang"],
)
def test_cmake_overrides_a_projects_unsafe_flags(compiler, precision, flags, tmp_path):
    need(compiler)
    digests = set()
    for name, options in (("plain", ""), ("unsafe", flags.replace(" ", ";"))):
        definitions = f"CMAKE_C_COMPILER={compiler}", f"OPTIONS={options}"
        build = configure(tmp_path, SMALL.replace(precision=precision), name, *definitions)
        run("cmake", "--build", build)
        digests.add(run(build / "firmware").stdout)
    assert len(digests) == 1


def test_the_generated_readme_names_the_targets_of_cmake(tmp_path):
    gqrgen.generate(SMALL, tmp_path)
    targets = re.findall(r"add_library\((\w+)", (tmp_path / "CMakeLists.txt").read_text())
    assert "link `{}`, or `{}` for both".format(*targets) in (tmp_path / "README.md").read_text()


def test_cmake_asks_for_no_m_lib_with_the_msvc_abi(tmp_path):
    need("clang", "llvm-rc")
    definitions = [
        "CMAKE_SYSTEM_NAME=Windows",
        "CMAKE_C_COMPILER=clang",
        "CMAKE_RC_COMPILER=llvm-rc",
    ]
    definitions += [
        "CMAKE_C_COMPILER_TARGET=x86_64-pc-windows-msvc",
        "CMAKE_C_FLAGS=-ffreestanding",
    ]
    build = configure(
        tmp_path, SMALL, "build", *definitions, "CMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY"
    )
    run("cmake", "--build", build, "--target", "unit_selftest")
    link = "".join(
        path.read_text()
        for path in (build / "CMakeFiles" / "firmware.dir").iterdir()
        if path.is_file()
    )
    assert "unit.lib" in link
    assert not re.search(r"-lm\b|\bm\.lib", link)


@pytest.mark.parametrize(
    "toolchain", [[], ["--toolchain", "cortex-m4f.cmake"]], ids=["native", "cross"]
)
def test_the_example_firmware_builds_with_cmake_and_excludes_the_fault(toolchain, tmp_path):
    need("cmake", "make", *(["arm-none-eabi-gcc", "qemu-system-arm"] if toolchain else []))
    run("cmake", "-S", support.ROOT / "examples" / "firmware", "-B", tmp_path, *toolchain)
    done = run("cmake", "--build", tmp_path, "--target", "run", timeout=300)
    printed = done.stdout + done.stderr
    assert "self-test passed" in printed
    assert re.findall(r"epoch (\d+): excluded satellite 04", printed) == ["10", "11", "12"]
    assert printed.count("accepted") == 17


STAND_INS = """
foreach(name idf_component_register target_link_libraries set_source_files_properties
        zephyr_library_named zephyr_include_directories zephyr_library_sources
        zephyr_library_sources_ifdef zephyr_library_compile_options)
    cmake_language(EVAL CODE
        "function(${name})\\n message(\\"${name};\\${ARGN}\\")\\n endfunction()")
endforeach()
include(${BASE}/CMakeLists.txt)
"""


def commands_of(folder, compiler="CMAKE_C_COMPILER_ID=GNU"):
    """What a CMake file calls, with which arguments. The sources that it names must exist."""
    need("cmake")
    (folder / "stand-ins.cmake").write_text(STAND_INS)
    printed = run(
        "cmake", f"-DBASE={folder}", f"-D{compiler}", "-P", folder / "stand-ins.cmake"
    ).stderr
    sources = set(re.findall(r"[\w./]+\.c\b", printed))
    assert [(folder / source).is_file() for source in sources] == [True, True]
    return {name: rest for name, *rest in (line.split(";") for line in printed.splitlines())}


def test_the_esp_idf_component(tmp_path):
    gqrgen.generate(SMALL, tmp_path)
    called = commands_of(tmp_path)
    assert "m" in called["target_link_libraries"]
    assert tuple(called["set_source_files_properties"][-3:]) == ARITHMETIC_FLAGS


@pytest.mark.parametrize(
    ("compiler", "last"),
    [("CMAKE_C_COMPILER_ID=ARMClang", "-ffp-mode=full"), ("MSVC=1", "/std:c11")],
)
def test_cmake_has_the_options_of_vendors_compilers(compiler, last, tmp_path):
    gqrgen.generate(SMALL, tmp_path)
    assert commands_of(tmp_path, compiler)["set_source_files_properties"][-1] == last


def test_the_zephyr_module_has_a_switch_for_the_self_test(tmp_path):
    gqrgen.generate(SMALL, tmp_path)
    called = commands_of(tmp_path / "zephyr")
    assert called["zephyr_library_sources"] == ["../src/unit.c"]
    assert tuple(called["zephyr_library_compile_options"][-3:]) == ARITHMETIC_FLAGS
    path = re.search(r"kconfig: (.*)", (tmp_path / "zephyr" / "module.yml").read_text())[1]
    options = kconfiglib.Kconfig(str(tmp_path / path))
    switch = options.syms[called["zephyr_library_sources_ifdef"][0].removeprefix("CONFIG_")]
    assert (switch.str_value, switch.assignable, options.warnings) == ("y", (0, 2), [])


@pytest.mark.parametrize("manifest", ["library.json", "library.properties"])
def test_platformios_own_schema_takes_the_manifests(manifest, tmp_path):
    gqrgen.generate(SMALL, tmp_path)
    parsed = ManifestParserFactory.new_from_file(str(tmp_path / manifest)).as_dict()
    assert ManifestSchema().load_manifest(parsed)["name"] == "unit"
    flags = json.loads((tmp_path / "library.json").read_text())["build"]["flags"]
    assert " ".join(flags).endswith(" ".join(ARITHMETIC_FLAGS))


SKETCH = """#include <avr/sleep.h>
#include <unit.h>
#include "unit_selftest.h"

static unit_selftest_memory memory;

void setup()
{
    Serial.begin(115200);
    Serial.println(unit_selftest(&memory));
    Serial.println(memory.digest);
    Serial.flush();
    cli();
    sleep_mode(); // which ends the simulation
}

void loop() {}
"""


@pytest.mark.parametrize("flags", ["", "-Ofast"])
def test_the_arduino_library_runs_on_a_mega(flags, tmp_path):
    need("arduino-builder", "avr-gcc", "avr-nm", "simavr", "gcc")
    chosen = SMALL.replace(functions=["snoop", "dia"], fma=False, optimize="size")
    library, sketch, build = (
        tmp_path / "libraries" / "unit",
        tmp_path / "sketch",
        tmp_path / "build",
    )
    gqrgen.generate(chosen, library)
    assert re.search(
        r"^url=https://\S+$", (library / "library.properties").read_text(), re.MULTILINE
    )
    shutil.copytree(library / "selftest", sketch)
    (sketch / "sketch.ino").write_text(SKETCH)
    build.mkdir()
    run(
        *("arduino-builder", "-compile", "-fqbn", "arduino:avr:mega:cpu=atmega2560"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-tools", "/usr/bin", "-libraries", library.parent, "-build-path", build),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"),  # Debian's core needs it
        *("-prefs", f"compiler.c.extra_flags={flags}", sketch / "sketch.ino"),
    )
    image = build / "sketch.ino.elf"
    done = run("simavr", "-m", "atmega2560", "-f", "16000000", image, timeout=300)
    printed = re.findall(r"(\d+)\.\.", re.sub(r"\x1b\[\d+m", "", done.stdout + done.stderr))
    (tmp_path / "main.c").write_text(MAIN)
    sources = [tmp_path / "main.c", "src/unit.c", "selftest/unit_selftest.c"]
    run("gcc", "-Isrc", "-Iselftest", *sources, "-lm", cwd=library)
    assert printed == ["0", run(library / "a.out").stdout]
    kinds = re.findall(r" (\w) (?:answers|problems)\b", run("avr-nm", image).stdout)
    assert kinds == ["t", "t"], "the self-test's tables belong in flash"
