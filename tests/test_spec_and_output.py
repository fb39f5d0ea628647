"""Specs as people write them, and an output folder in which nothing is lost."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gqrgen
import support

BASE = {
    "name": "raim",
    "precision": "float32",
    "noise": "diagonal",
    "max_measurements": 6,
    "max_parameters": 2,
}
SPEC = gqrgen.Spec(**BASE, functions=["snoop"])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(encoding, end, tmp_path):
    (tmp_path / "spec.toml").write_bytes(
        f"# Empfänger\n{SPEC.to_toml()}".replace("\n", end).encode(encoding)
    )
    assert gqrgen.Spec.load(tmp_path / "spec.toml") == SPEC


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_measurments": 3}, "did you mean max_measurements"),
        ({"noise": "diagonl"}, "did you mean diagonal"),
        ({"functions": ["snop"]}, "did you mean snoop"),
        ({"name": "a-b"}, "no C identifier"),
        ({"name": "raim\n#include <x>"}, "no C identifier"),
        ({"name": "raim\n"}, "no C identifier"),
        ({"name": "../up"}, "no C identifier"),
        ({"name": "math"}, "hide the standard header"),
        ({"name": "int"}, "keyword"),
        ({"measurements": 6}, "either measurements"),
        ({"max_parameters": 7}, "cannot determine 7 parameters"),
        ({"max_measurements": 10**6}, "1024"),
        ({"max_measurements": 6.5}, "integer"),
        ({"max_parameters": True}, "integer"),
        ({"max_fault_dimension": 6}, "redundancy is at most 5"),
        ({"functions": ["constraint_tests"]}, "max_constraints"),
        ({"functions": []}, "functions"),
        ({"alpha": 0.9}, "must exceed alpha"),
        ({"alpha": float("nan")}, "alpha"),
        ({"fma": "no"}, "boolean"),
    ],
)
def test_bad_specs_get_their_reason(keys, words):
    with pytest.raises(gqrgen.SpecError, match=words):
        gqrgen.Spec(**BASE | keys)


@given(st.binary(max_size=40), st.integers(0, 200))
def test_a_damaged_spec_loads_or_gets_a_message(tmp_path_factory, junk, place):
    path, text = tmp_path_factory.getbasetemp() / "fuzzed.toml", SPEC.to_toml().encode()
    path.write_bytes(text[:place] + junk + text[place:])
    try:
        assert gqrgen.Spec.load(path).name.isidentifier()
    except gqrgen.InputError as error:
        assert "fuzzed.toml" in str(error)


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_a_changed_spec_removes_its_old_files_and_only_those(tmp_path):
    gqrgen.generate(SPEC, tmp_path)
    (tmp_path / "src" / "mine.c").write_text("mine")
    (tmp_path / "src" / "raim.h").write_text("edited")
    gqrgen.generate(SPEC.replace(name="other"), tmp_path)
    assert {path.name for path in (tmp_path / "src").iterdir()} == {
        "mine.c",
        "raim.h",
        "other.c",
        "other.h",
    }
    assert gqrgen.generate(SPEC.replace(name="other"), tmp_path) == []


def test_foreign_and_edited_files_are_not_replaced(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    for force in (False, True):
        with pytest.raises(gqrgen.InputError, match="not written by gqrgen"):
            gqrgen.generate(SPEC, tmp_path, force=force)
    assert contents(tmp_path) == {"README.md": b"mine"}
    gqrgen.generate(SPEC, tmp_path / "out")
    (tmp_path / "out" / "src" / "raim.c").write_text("edited")
    with pytest.raises(gqrgen.InputError, match="--force"):
        gqrgen.generate(SPEC, tmp_path / "out")
    assert gqrgen.generate(SPEC, tmp_path / "out", force=True) == ["src/raim.c"]


@pytest.mark.parametrize("step", [1, 3, 6])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failure_midway_leaves_the_old_set(step, failure, tmp_path, monkeypatch):
    gqrgen.generate(SPEC, tmp_path)
    before, replace, calls = contents(tmp_path), Path.replace, iter(range(99))

    def failing(source, target):
        if next(calls) == step:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((KeyboardInterrupt, gqrgen.InputError)):
        gqrgen.generate(SPEC.replace(name="other"), tmp_path)
    assert contents(tmp_path) == before


def test_a_manifest_cannot_point_out_of_its_folder(tmp_path):
    gqrgen.generate(SPEC, tmp_path / "out")
    (tmp_path / "kept.md").write_bytes((tmp_path / "out" / "README.md").read_bytes())
    path = tmp_path / "out" / ".gqrgen.json"
    manifest = json.loads(path.read_text())
    manifest["files"]["../kept.md"] = manifest["files"]["README.md"]
    path.write_text(json.dumps(manifest))
    gqrgen.generate(SPEC.replace(alpha=0.01), tmp_path / "out")
    assert (tmp_path / "kept.md").exists()


def test_check_exits_1_when_stale_and_writes_nothing(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.replace(alpha=0.01).to_toml())
    gqrgen.generate(SPEC, tmp_path / "out")
    before = contents(tmp_path)
    done = support.cli("generate", "spec.toml", "-o", "out", "--check", cwd=tmp_path, check=False)
    assert (done.returncode, "src/raim.c" in done.stdout, contents(tmp_path)) == (1, True, before)
