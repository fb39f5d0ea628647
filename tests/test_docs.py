"""The docs' examples run, the example programs tell their stories, and the package installs."""

import os
import re
import shlex
import shutil
import sys
import zipfile

import pytest

import gqrgen
from gqrgen.codes import Status
from support import ROOT, cli, need, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_and_links(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
    for text in blocks(page, "toml"):
        if "extends" not in text:
            (tmp_path / "spec.toml").write_text(text)
            gqrgen.Spec.load(tmp_path / "spec.toml")
    for text in blocks(page, "csv"):
        (tmp_path / "log.csv").write_text(text)
        assert not next(gqrgen.read_log(tmp_path / "log.csv")).errors
    if program := "".join(blocks(page, "python")):
        printed = run(sys.executable, "-c", program, cwd=tmp_path).stdout.splitlines()
        assert printed == re.findall(r"^print\(.*\)  # (.*)$", program, re.MULTILINE)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("gqrgen "):
            need(*["arm-none-eabi-gcc", "qemu-system-arm"] * ("cortex" in line))
            cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
    for text in blocks(page, "c"):
        need("gcc")
        gqrgen.generate(ROOT / "examples" / "raim.toml", tmp_path / "raim")
        (tmp_path / "main.c").write_text(text)
        run(
            "gcc",
            "-std=c99",
            "-Wall",
            "-Werror",
            "-Iraim/src",
            "main.c",
            "raim/src/raim.c",
            "-lm",
            cwd=tmp_path,
        )
        run(tmp_path / "a.out")


def test_every_spec_key_and_status_is_documented():
    assert all(
        f"`{key}`" in (ROOT / "docs" / "spec.md").read_text() for key in gqrgen.Spec.model_fields
    )
    assert all(f"`{status.name}`" in (ROOT / "docs" / "c.md").read_text() for status in Status)


@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("gnss_receiver", r"epoch (\d+): .* G05 excluded", [str(epoch) for epoch in range(30, 40)]),
        ("levelling_network", r"(\w) has moved by -1[3-7]\.", ["B"]),
        ("tracking", r"second (\d+)", ["100", "40"]),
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
def test_the_wheel_has_two_import_names_and_does_the_main_job(tmp_path):
    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"),
    )
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    shutil.rmtree(source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name} == {
            "gqrgen",
            "gqrref",
        }
        wheel.extractall(tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = run(
        sys.executable, "-c", "import gqrgen.c_template as t; print(t.__file__)", **options
    ).stdout
    assert where.startswith(str(tmp_path / "site"))
    assert (tmp_path / "site" / "gqrgen" / "studies" / "report.html").exists()
    run(sys.executable, ROOT / "examples" / "gnss_receiver.py", tmp_path / "demo", **options)
    assert (
        "host: passed"
        in cli("verify", ROOT / "examples" / "firmware" / "raim.toml", **options).stdout
    )
