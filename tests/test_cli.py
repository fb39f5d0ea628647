"""`check` and `study`, as a user runs them."""

import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import gqrgen
import interface
import oracle
import support
from gqrgen.studies.truth import find_truth
from support import cli, real_data

SPEC = support.ROOT / "examples" / "raim.toml"
PAPER = support.ROOT / "examples" / "paper.json"


def write_log(path, epochs=30, std=1.0, offset=0.0, fault="G3"):
    rng, lines = np.random.default_rng(0), ["epoch,id,y,sigma,a0,a1,a2"]
    for epoch in range(epochs):
        for i, name in enumerate(["G0", "G1", "G2", fault, *(f"G{i}" for i in range(4, 12))]):
            y = offset + rng.standard_normal() + 40 * (i == 3 and 10 <= epoch < 15)
            lines.append(f"{epoch},{name},{y},{std},{np.cos(i)},{np.sin(i)},1")
    path.write_text("\n".join(lines) + "\n")
    return path


def records(done):
    return [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("engine", [[], ["--spec", SPEC]], ids=["reference", "kernel"])
def test_a_log_with_a_fault_and_bad_epochs(engine, tmp_path):
    log = write_log(tmp_path / "log.csv")
    with log.open("a") as file:
        file.write("bad,G0,x,1,1,1,1\nfew,G0,1,1,1,2,3\nlone,G0,1,1,1,0,0\n")
    summary = cli("check", log, *engine, "--plot", tmp_path / "plot.png").stdout
    assert re.search(r"G3 +5 +10 to 14", summary)
    assert "line 362, column 3 (y)" in summary
    assert "understated" not in summary
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    lines = records(cli("check", log, *engine, "--json"))
    assert [line["verdict"] for line in lines[-4:]] == [
        "accepted",
        "failed",
        "failed",
        "untestable",
    ]
    assert (lines[10]["epoch"], lines[10]["dof"], lines[10]["excluded"], len(lines[10]["w"])) == (
        10,
        9,
        ["G3"],
        12,
    )
    assert lines[10]["statistic"] > 900
    assert (lines[-1]["x"], lines[-1]["w"], lines[-2]["statistic"]) == (
        [1, None, None],
        [None],
        None,
    )


@pytest.mark.parametrize("std", [0.4, 0.01])
def test_understated_noise_is_pointed_out(std, tmp_path):
    printed = cli("check", write_log(tmp_path / "log.csv", std=std), "--spec", SPEC).stdout
    assert float(
        re.search(r"understated, by a factor of about (\d+\.\d)", printed)[1]
    ) == pytest.approx(1 / std, rel=0.25)


def test_the_surveyors_table(tmp_path):
    model = {
        "A": np.vstack([np.eye(2)] * 4).tolist(),
        "y": [1, 2, 1, 2, 1, 2, 31, 2],
        "std": 1,
        "C": [1] + [0] * 7,
    }
    model |= {"E": [[1, -1]], "d": [-1], "observations": list("abcdefgh")}
    (tmp_path / "net.json").write_text(json.dumps(model))
    printed = cli("check", tmp_path / "net.json").stdout
    assert re.search(r"g +26.25 +28.062 +0.875 +4.417 +excluded", printed)
    assert all(
        words in printed
        for words in ("Test against C", "Test of the constraints", "standard deviation")
    )
    (tmp_path / "spec.toml").write_text(SPEC.read_text() + "max_constraints = 1\n")
    (line,) = records(
        cli("check", tmp_path / "net.json", "--spec", tmp_path / "spec.toml", "--json")
    )
    assert (line["excluded"], line["dof"]) == (["g"], 7)
    assert line["x"] == pytest.approx([1, 2], abs=1e-5)
    assert line["constraint_tests"]["statistic"] == pytest.approx(112.5, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "absent.csv"], "absent.csv: No such file"),
        (["check", "."], "directory"),
        (["check", PAPER, "--spec", SPEC], 'noise = "triangular"'),
        (["check", "log.csv", "--plot", "log.csv"], "a plot is"),
        (["check", "log.csv", "--spec", "log.csv"], "line 1"),
        (["generate", SPEC, "-o", "log.csv"], "log.csv"),
        (["verify", SPEC, "--target", "m4"], "cortex-m4f"),
        (["study", SPEC, "-o", "log.csv"], "not written by gqrgen"),
    ],
)
def test_bad_input_exits_2_with_a_message(arguments, words, tmp_path):
    before = write_log(tmp_path / "log.csv").read_text()
    done = cli(*arguments, cwd=tmp_path, check=False)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert (tmp_path / "log.csv").read_text() == before


@pytest.mark.parametrize("stop", ["close", "interrupt"])
def test_a_closed_pipe_and_ctrl_c_end_quietly(stop, tmp_path):
    command = [
        sys.executable,
        "-m",
        "gqrgen",
        "check",
        write_log(tmp_path / "log.csv", 2000),
        "--spec",
        SPEC,
        "--json",
    ]

    def listen():  # a test run in the background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=listen
    ) as child:
        child.stdout.readline()
        if stop == "interrupt":
            child.send_signal(signal.SIGINT)
            child.stdout.read()
        child.stdout.close()
        assert child.stderr.read().strip() == b""
    assert child.returncode == (130 if stop == "interrupt" else -signal.SIGPIPE)


def test_help_imports_nothing_heavy():
    imported = support.run(sys.executable, "-X", "importtime", "-m", "gqrgen", "--help").stderr
    assert "typer" in imported
    assert not re.search("numpy|pydantic|jinja2", imported)


@pytest.mark.slow
def test_a_study_of_unreduced_data_names_the_cause_and_keeps_ids_text(tmp_path):
    log = write_log(tmp_path / "<i>log.csv", offset=2e7, fault="<script>x</script>")
    (report,) = records(
        cli("study", SPEC, log, "-o", tmp_path / "report.html", "--json", "--trials", 20000)
    )
    assert set(interface.stored("interface.json")["reports"]["study"]) <= interface.json_fields(
        report
    )
    assert (
        report["sufficient"],
        report["cases"],
        report["bound_violations"],
        report["unflagged_flips"],
    ) == (False, 30, 0, 0)
    assert "reduce y" in report["advice"][0]
    assert "float64, which is sufficient" in report["advice"][1]
    assert report["monte_carlo"][1]["flips"] > 1000
    assert report["monte_carlo"][1]["unflagged_flips"] == 0
    page = (tmp_path / "report.html").read_text()
    assert "<h1>Float32 is not sufficient" in page
    assert ("&lt;i&gt;log.csv" in page, "<script" in page, "<i>" in page) == (True, False, False)
    assert not re.search(r'(src|href)="(?!#)', page)

    lost = {sweep["title"]: sweep["digits_lost"] for sweep in report["sweeps"]}
    for each in lost.values():
        ours, floor = np.array([each["gqrgen"], each["rounding the inputs alone"]])
        assert max((ours - floor)[floor < 5]) < 1.2  # beyond that, it may refuse the problem
    assert (
        lost["Nearly singular V"]["whitening + QR"][-1]
        > lost["Nearly singular V"]["gqrgen"][-1] + 3
    )
    assert (
        lost["Ill-conditioned A"]["textbook, from y"][3]
        > lost["Ill-conditioned A"]["gqrgen"][3] + 2
    )


@pytest.fixture
def no_sweeps(monkeypatch):
    monkeypatch.setattr("gqrgen.studies.assessment.run_sweeps", lambda *_: [])


@pytest.mark.usefixtures("no_sweeps")
def test_the_real_log_is_sufficient():
    result = gqrgen.study(SPEC, real_data("gnss/geonet_0759.csv"))
    assert (result.sufficient, result.cases, result.decision_flips, result.bound_violations) == (
        True,
        120,
        0,
        0,
    )


@pytest.mark.usefixtures("no_sweeps")
def test_a_study_repeats_by_its_seed_and_follows_its_tolerances(tmp_path):
    log = write_log(tmp_path / "log.csv")
    result = gqrgen.study(SPEC, log, max_epochs=5, seed=3)
    assert (result.sufficient, result.cases, result.epochs) == (True, 5, 30)
    for scenario in result.monte_carlo:
        margin = scenario.float32.high - scenario.float32.low
        assert abs(scenario.float32.value - scenario.expected) < margin
    assert result.to_json() == gqrgen.study(SPEC, log, max_epochs=5, seed=3).to_json()
    assert not gqrgen.study(SPEC, log, x_tolerance=1e-9, trials=0).sufficient
    assert "no data were given" in gqrgen.study(SPEC, trials=0).verdict


@pytest.mark.usefixtures("no_sweeps")
def test_the_papers_example_needs_float64():
    result = gqrgen.study(gqrgen.Spec.load(SPEC).replace(noise="triangular"), PAPER, trials=1000)
    (comparison,) = result.comparisons
    assert not result.sufficient
    assert comparison.statistic == pytest.approx(1.00000000081471, abs=1e-9)
    assert "[A C] is ill-conditioned" in result.advice[0]
    assert "float64, which is sufficient" in result.advice[1]


@pytest.mark.usefixtures("no_sweeps")
def test_a_faked_constraint_is_found_out(tmp_path):
    model, y, _ = support.example(0, "diagonal")
    pinned = float(support.gqrref.snoop(model, y).x[0])
    faked = {"A": [[1, 0, 0], *model.A.tolist()], "y": [pinned, *y], "std": [1e-8, *model.std]}
    (tmp_path / "model.json").write_text(json.dumps(faked))
    assert (
        "use a real constraint" in gqrgen.study(SPEC, tmp_path / "model.json", trials=0).advice[0]
    )


@pytest.mark.parametrize("noise", support.NOISES)
def test_the_truth_comes_from_mpmath_where_float64_is_not_enough(noise):
    model, y, rng = support.example(0, noise, constraints=1)
    C = model.A @ np.linalg.svd(model.E)[2][-1:].T + 1e-11 * rng.standard_normal((12, 1))
    truth = find_truth(model, y, C)
    A, B = np.vstack([model.A, model.E]), np.pad(model.factor(), ((0, 1), (0, 0)))
    null = oracle.solve(A, B, [*y, *model.d], inverse=True)
    alt = oracle.solve(np.hstack([A, [*C, [0]]]), B, [*y, *model.d])
    assert truth.source == "mpmath"
    support.assert_close(
        truth.statistics, [float(null.squares), float(null.squares - alt.squares)], "float64", 4
    )
    support.assert_close([*truth.w, *truth.x], [*oracle.w_tests(null)[:12], *null.x], "float64", 10)
