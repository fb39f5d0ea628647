"""The docs' examples run, the example programs tell their stories, and the package installs."""

import os
import re
import shlex
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

import gqrgen
from gqrgen.codes import Status
from support import ROOT, cli, need, real_data, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment in which the package is that of a wheel, built from the source archive."""
    folder = tmp_path_factory.mktemp("wheel")
    unwanted = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source)
    shutil.rmtree(source)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    programs = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PYTHONPATH": str(folder / "site"), "PATH": programs}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_and_links(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), anchor
    for text in blocks(page, "toml"):
        if "extends" not in text:
            (tmp_path / "spec.toml").write_text(text)
            gqrgen.Spec.load(tmp_path / "spec.toml")
    for text in blocks(page, "csv"):
        (tmp_path / "log.csv").write_text(text)
        assert not next(gqrgen.read_log(tmp_path / "log.csv")).errors
    if page.name == "guide.md":
        return
    if program := "".join(blocks(page, "python")):
        printed = run(sys.executable, "-c", program, cwd=tmp_path).stdout.splitlines()
        assert printed == re.findall(r"^print\(.*\)  # (.*)$", program, re.MULTILINE)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("gqrgen "):
            need(*["arm-none-eabi-gcc", "qemu-system-arm"] * ("cortex" in line))
            cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
    for text in blocks(page, "c"):
        need("gcc")
        name = re.search(r'#include "(\w+).h"', text)[1]
        spec = tmp_path / ("examples/raim.toml" if name == "raim" else "spec.toml")
        gqrgen.generate(spec, tmp_path / name)
        (tmp_path / "main.c").write_text(text)
        run(
            "gcc",
            "-std=c99",
            "-Wall",
            "-Werror",
            f"-I{name}/src",
            "main.c",
            f"{name}/src/{name}.c",
            "-lm",
            cwd=tmp_path,
        )
        run(tmp_path / "a.out")


@pytest.mark.slow
def test_the_guide_works_word_for_word_from_the_wheel(installed, tmp_path):
    """A block is a file to save, commands to run, or lines that the last commands printed."""
    need("cc", "arm-none-eabi-gcc", "qemu-system-arm")
    guide = (ROOT / "docs" / "guide.md").read_text()
    steps = re.findall(r"(?:as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", guide, re.MULTILINE | re.DOTALL)
    assert len(steps) == guide.count("```") / 2
    for name, language, text in steps:
        if name:
            (tmp_path / name).write_text(text)
        elif language == "sh":
            printed = run("sh", "-ec", text, cwd=tmp_path, env=installed).stdout
        else:
            assert re.search(re.escape(text).replace(r"\.\.\.", ".*"), printed), printed


@pytest.mark.slow
def test_the_guide_finds_the_compiler_of_the_extra(tmp_path):
    guide, folder = (ROOT / "docs" / "guide.md").read_text(), Path(sys.executable).parent
    (tmp_path / "main.c").write_text("int main(void) { return 0; }")
    assert not re.search(r"^g?cc ", guide, re.MULTILINE)
    (choice,) = set(re.findall(r"^CC=\S*\(.*?\)", guide, re.MULTILINE))
    script = f"{choice}\n$CC -c main.c -o main.o"
    run(shutil.which("sh"), "-ec", script, cwd=tmp_path, env=os.environ | {"PATH": str(folder)})
    assert (tmp_path / "main.o").exists()


@pytest.mark.slow
def test_the_wheel_checks_every_real_log(installed, tmp_path):
    logs = [*real_data("gnss").glob("*.stat"), real_data("tracks/berlin.csv")]
    logs += [path for path in real_data("gnss").glob("*.csv") if len(path.suffixes) == 1]
    for log in logs:
        spec = ("--spec", ROOT / "examples" / "raim.toml") * (log.suffix == ".csv")
        done = cli("check", log, *spec, check=False, cwd=tmp_path, env=installed)
        assert done.returncode == 0 or "Only single-point residuals" in done.stderr
        assert (done.returncode == 0) == ("failed_rtk" not in log.name)


def test_every_spec_key_and_status_is_documented():
    assert all(
        f"`{key}`" in (ROOT / "docs" / "spec.md").read_text() for key in gqrgen.Spec.model_fields
    )
    assert all(f"`{status.name}`" in (ROOT / "docs" / "c.md").read_text() for status in Status)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("gnss_receiver", r"epoch (\d+): .* G05 excluded", [str(epoch) for epoch in range(30, 40)]),
        ("levelling_network", r"(\w) has moved by -1[3-7]\.", ["B"]),
        ("inertial", r"second (\d+): row 0|Float32 is suf", ["20", "21", "22", ""]),
        ("skewed_gyros", r"(\d\.\d)\d+ s: gyro (\d)", [("2.0", "4"), ("4.0", "1")]),
        ("tracking", r"second (\d+)", ["102", "40"]),
        ("sequential_calibration", r"reading (\d+) turned down", ["120", "340"]),
    ],
)
def test_the_stories(name, pattern, expected, tmp_path):
    assert (
        re.findall(
            pattern, run(sys.executable, ROOT / "examples" / f"{name}.py", cwd=tmp_path).stdout
        )
        == expected
    )


@pytest.mark.slow
def test_the_wheel_has_two_import_names_and_they_are_the_ones_in_use(installed, tmp_path):
    site = Path(installed["PYTHONPATH"])
    names = {path.name for path in site.iterdir() if "dist-info" not in path.name}
    assert names == {"gqrgen", "gqrref"}
    for folder in (ROOT / "gen", ROOT / "pyref"):
        assert all((site / file.relative_to(folder)).exists() for file in folder.rglob("*.py"))
    program = "import gqrgen.c_template as t; print(t.__file__)"
    assert run(sys.executable, "-c", program, cwd=tmp_path, env=installed).stdout.startswith(
        str(site)
    )


def test_the_files_that_the_pages_name_exist():
    folders = [ROOT / each for each in ("", "pyref/gqrref", "gen/gqrgen", "c_template")]
    for page in ("method.md", "architecture.md"):
        for name in re.findall(r"`([\w/.]+\.(?:py|j2))`", (ROOT / "docs" / page).read_text()):
            assert "NAME" in name or any((folder / name).exists() for folder in folders), name
