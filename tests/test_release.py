"""Programs, scripts and files of the earlier releases still work.

Commit ba64820 wrote tests/release/, and 237fc36 its folder second/. Both call themselves 0.1.0.
The folder third/ is of version 0.3.0. Those files are never remade. Additions to the interface
pass; removals and changes do not.
"""

import importlib.metadata
import json
import shutil

import numpy as np
import pytest

import gqrgen
import gqrref
import interface
import support
from gqrgen.spec import FUNCTIONS
from interface import RELEASE, REQUIRED, stored
from support import assert_close, each_engine

RELEASES = {"1st": RELEASE, "2nd": RELEASE / "second", "3rd": RELEASE / "third"}


def releases(*names):
    return pytest.mark.parametrize("release", [RELEASES[name] for name in names], ids=names)


each_release = releases(*RELEASES)


def released(release, part):
    return stored(release / "interface.json")[part]


def test_this_release_has_a_version_of_its_own():
    assert gqrgen.__version__ == importlib.metadata.version("gqrgen") != "0.1.0"


@each_release
def test_python_names(release):
    assert not set(released(release, "python")["names"]) - set(interface.python()["names"])


@each_release
def test_python_signatures(release):
    now = interface.python()["signatures"]
    signatures = stored("constructors.json") | released(release, "python")["signatures"]
    for name, before in signatures.items():
        by_position = [key for key, positional, _ in before if positional]
        assert [key for key, positional, _ in now[name] if positional][
            : len(by_position)
        ] == by_position
        assert_same_defaults(
            *({key: value for key, _, value in each} for each in (before, now[name]))
        )


def assert_same_defaults(before, now):
    """Every key is still there with its default, and no new one is required."""
    assert before.keys() <= now.keys()
    for key, default in now.items():
        assert default == before.get(key, default) or before[key] == REQUIRED, key
        assert key in before or default != REQUIRED, key


def test_a_kernel_hands_out_its_c_structures():
    """The mean of five readings, the last of which is 10 too high."""
    kernel, model = support.kernel(), gqrref.Model(np.ones((5, 1)))
    y, last = [1, 1, 1, 1, 11], np.eye(5)[4]
    tested = kernel.call("glr", model, y, (kernel.marshal.alternative(5, last),), list)
    assert kernel.read_test(tested.test)[:2] == (pytest.approx(80), 1)
    decided = kernel.call("dia", model, y, kernel.choices(5, [np.eye(5)[0], last]), list)
    assert decided.excluded[0] == 4
    reliable = kernel.call("reliability", model, None, (kernel.marshal.ffi.NULL,), list)
    assert_close(kernel.read_matrix(reliable.x_shift, 5, 1), reliable.mdb[0] / 5, "float32")
    snoop, result_type = kernel.function("snoop")
    workspace, result = map(kernel.marshal.ffi.new, (kernel.workspace_type, result_type))
    assert snoop(kernel.marshal.model(model), kernel.marshal.data(model, y), workspace, result) == 0
    assert result.x[0] == pytest.approx(3)


@each_release
def test_spec_keys(release):
    assert_same_defaults(released(release, "spec"), interface.spec_keys())


@each_release
def test_a_spec_with_every_key_written_out(release):
    text = (release / "every_key.toml").read_text()
    assert set(text.splitlines()) <= set(
        gqrgen.Spec.load(release / "every_key.toml").to_toml().splitlines()
    )


@each_release
def test_commands_and_flags(release):
    now = interface.commands()
    for name, before in released(release, "commands").items():
        assert_same_defaults(before, now[name])


def test_the_fields_of_verify():
    """Those of `study`, which is slow, are checked where test_cli.py runs it."""
    (verified,) = interface.records("verify", RELEASE / "spec.toml", "--problems", 2)
    for release in RELEASES.values():
        assert set(released(release, "reports")["verify"]) <= verified.keys()


def assert_holds(before, now, path):
    """The same fields and values. A bound and a message may differ, and fields be added."""
    if isinstance(before, dict):
        assert before.keys() <= now.keys(), path
        for key in before.keys() - {"error_bound", "error"}:
            assert_holds(before[key], now[key], f"{path}.{key}")
    elif isinstance(before, list):
        for old, new in zip(before, now, strict=True):
            assert_holds(old, new, path)
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=1e-11, abs=1e-15), path
    else:
        assert (type(now), now) == (type(before), before), path


@pytest.mark.parametrize(
    ("answers", "name", "flags"),
    [
        ("checked.json", "log.csv", ()),
        ("checked.json", "model.json", ()),
        ("second/checked.json", "second/log.csv", ["--protection"]),
        ("second/checked.json", "model.json", ()),
    ],
)
def test_check_says_the_same_of_a_file(answers, name, flags):
    before = stored(answers)[name.removeprefix("second/")]
    assert_holds(before, support.checked(RELEASE / name, *flags), name)


@releases("2nd", "3rd")
def test_the_c_header_has_only_grown(release):
    """New fields of a structure come last, where they move no other."""
    before = released(release, "c")
    now = interface.c_header(gqrgen.Spec.load(release / "every_key.toml"))
    for name, fields in before["structures"].items():
        assert now["structures"][name][: len(fields)] == fields
    for part in ("functions", "constants"):
        assert before[part].items() <= now[part].items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "precision"),
    [("diagonal", "float32"), ("triangular", "float64"), ("general", "float32")],
)
def test_a_c_program_written_against_the_released_header(noise, precision, tmp_path):
    support.need("gcc")
    sizes = {"max_measurements": 6, "max_parameters": 2, "max_fault_dimension": 2}
    keys = {"name": "old", "max_constraints": 1, "functions": FUNCTIONS[:7]}
    gqrgen.generate(support.spec(noise, precision, **keys, **sizes), tmp_path)
    real = "float" if precision == "float32" else "double"
    support.run(
        *("gcc", "-std=c99", "-pedantic-errors", f"-DREAL={real}", f"-D{noise.upper()}"),
        *("-Isrc", "-Iselftest", RELEASE / "caller.c", "src/old.c", "selftest/old_selftest.c"),
        *("-lm", "-o", "caller"),
        cwd=tmp_path,
    )
    support.run(tmp_path / "caller")


@releases("1st", "2nd")
def test_an_output_folder_is_brought_up_to_date(release, tmp_path):
    folder = shutil.copytree(release / "output", tmp_path / "output")
    renamed = gqrgen.Spec.load(RELEASE / "spec.toml").replace(name="renamed")
    assert "src/released.h" in gqrgen.generate(renamed, folder)
    assert not (folder / "src" / "released.h").exists()
    assert "renamed" in (folder / "CMakeLists.txt").read_text()


def test_an_edit_in_an_output_folder_is_kept(tmp_path):
    folder = shutil.copytree(RELEASE / "output", tmp_path / "output")
    (folder / "src" / "released.h").write_text("/* mine */\n")
    with pytest.raises(gqrgen.InputError, match="was edited"):
        gqrgen.generate(RELEASE / "spec.toml", folder)


@releases("1st", "2nd")
def test_the_same_files_are_generated(release, tmp_path):
    written = gqrgen.generate(RELEASE / "spec.toml", tmp_path)
    assert stored(release / "output/.gqrgen.json")["files"].keys() <= set(written)


@releases("1st", "2nd")
@each_engine(["diagonal"])
@pytest.mark.parametrize("name", ["state_of_the_reference.json", "state_of_a_kernel.json"])
def test_a_saved_estimate_takes_in_further_rows(release, noise, precision, name, tmp_path):
    """Both states are of a line through the first three points, its third parameter unobserved."""
    A = np.column_stack([np.ones(6), np.arange(6), np.arange(6) > 3])
    y, whole = np.array([1.1, 1.4, 2.1, 2.4, 4.1, 4.4]), gqrref.Model(A, std=0.1, sigma0=2)
    estimate = support.filtering(noise, precision).Sequential.load(release / name)
    assert np.isnan(estimate.x[2])
    assert estimate.add(gqrref.Model(A[3:], std=0.1, sigma0=2), y[3:]).dof == 2
    assert_close(estimate.x, gqrref.snoop(whole, y).x, precision, 100)
    assert_close(estimate.covariance.matrix, gqrref.covariance(whole).matrix, precision, 100)
    estimate.save(tmp_path / name)
    assert stored(release / name).keys() <= json.loads((tmp_path / name).read_text()).keys()


@pytest.mark.parametrize("in_c", [False, True])
def test_a_saved_monitor_keeps_its_bars(in_c):
    """Of five sensors, 4 was barred by hand, and 2 for being 9 sigma off in six epochs."""
    spec = RELEASES["3rd"] / "every_key.toml"
    monitor = (gqrgen.build(spec) if in_c else gqrref).Monitor.load(spec.with_name("monitor.json"))
    result = monitor.dia(gqrref.Model(np.ones((5, 1))), [1, 2, 50, 3, 70], range(5))
    assert (result.barred, result.verdict, monitor.epochs) == ((2, 4), "accepted", 7)
    assert result.x == pytest.approx([2])
