"""What `check` says beside its verdicts, and its options for data as people have them."""

import json
import re

import numpy as np
import pytest

import gqrgen
from support import ROOT, check, checked, cli

SPEC = ROOT / "examples" / "raim.toml"
each_engine = pytest.mark.parametrize("engine", [(), ("--spec", SPEC)], ids=["reference", "kernel"])


def log(folder, sizes, sigma=1.0, edit=lambda epoch, y: y):
    """A line through points of noise 1. A NaN is written as an empty cell."""
    rng, lines = np.random.default_rng(0), ["epoch,id,y,sigma,a0,a1"]
    for epoch, m in enumerate(sizes):
        for i, y in enumerate(edit(epoch, rng.standard_normal(m))):
            lines.append(f"{epoch},G{i},{y:.4f},{sigma},1,{i / m:.6f}".replace("nan", ""))
    (folder / "log.csv").write_text("\n".join(lines))
    return folder / "log.csv"


def model(folder, **entries):
    (folder / "model.json").write_text(json.dumps(entries, default=np.ndarray.tolist))
    return folder / "model.json"


@each_engine
def test_rows_without_a_y_are_left_out_and_counted(engine, tmp_path):
    def edit(epoch, y):
        y[[[], [2], range(20), range(8)][epoch]] = np.nan
        y[-1] += 50 * (epoch == 2)
        return y

    path = log(tmp_path, [8, 8, 30, 8], edit=edit)
    found = checked(path, *engine)
    assert [r["verdict"] for r in found] == ["accepted", "accepted", "adapted", "untestable"]
    assert [r["dof"] for r in found] == [6, 5, 8, 0]
    assert (found[1]["absent"], found[1]["w"][2], found[2]["excluded"]) == (["G2"], None, ["G29"])
    assert "Left out: 29 rows without a y, in 3 epochs." in check(path, *engine).stdout


@each_engine
def test_an_accepted_epoch_with_a_significant_w_names_the_flag(engine, tmp_path):
    path = log(
        tmp_path, [24] * 3, edit=lambda epoch, y: 0.8 * y + 5.5 * np.eye(24)[9] * (epoch == 1)
    )
    assert re.search(
        r"1 epoch.*of G9 in epoch 1; --detection either finds", check(path, *engine).stdout
    )
    assert ["warning" in r for r in checked(path, *engine)] == [False, True, False]
    found = checked(path, *engine, "--detection", "either", "--search", "subsets")
    assert [(r["excluded"], "warning" in r) for r in found[:2]] == [([], False), (["G9"], False)]


@pytest.mark.parametrize(("sigma0", "verdict"), [(1, "accepted"), (None, "untestable")])
def test_so_does_a_model(sigma0, verdict, tmp_path):
    y = np.random.default_rng(1).standard_normal(300) + 7 * np.eye(300)[5]
    path = model(tmp_path, A=np.ones(300), y=y, std=1, sigma0=sigma0)
    printed = check(path).stdout
    assert re.search(rf"Verdict: {verdict}\.\nThe w of 5 .* --detection either finds it", printed)
    printed = check(path, "--detection", "either").stdout
    assert re.search(r"Largest \|w\|: \d\.\d+, over its critical value", printed)
    assert printed.endswith("Verdict: adapted, after excluding 5.\n")


@pytest.mark.parametrize(("sigma", "word"), [(10, "overstated"), (0.2, "understated")])
def test_wrong_sigmas_are_pointed_out_and_can_be_scaled(sigma, word, tmp_path):
    path = log(tmp_path, [10] * 40, sigma, lambda epoch, y: y + 25 * np.eye(10)[4] * (epoch == 7))
    printed = check(path, "--spec", SPEC).stdout
    scale = re.search(rf"likely {word}.*--scale-sigma ([\d.]+\d)", printed)[1]
    assert float(scale) * sigma == pytest.approx(1, abs=0.1)
    printed = check(path, "--spec", SPEC, "--scale-sigma", scale).stdout
    assert "stated" not in printed
    assert re.search(r"G4 +1 +7\n", printed)


def test_a_few_small_residuals_prove_no_overstatement(tmp_path):
    assert "stated" not in check(log(tmp_path, [4], sigma=3)).stdout
    path = model(tmp_path, A=np.ones(40), y=np.arange(40) % 3, std=10)
    assert "overstated, by a factor of about 11.9" in check(path).stdout
    (scaled,) = checked(path, "--scale-sigma", 0.1)
    assert scaled["variance_factor"] == pytest.approx(np.var(np.arange(40) % 3, ddof=1))


@pytest.mark.parametrize("sizes", [[28, 41, 40], [10, 28, 41, 40]])
def test_the_largest_count_of_a_log_is_advised_once(sizes, tmp_path):
    path = log(tmp_path, sizes)
    for more in ((), ("--json",)):
        done = cli("check", path, "--spec", SPEC, *more, check=False)
        assert re.findall(r"max_measurements = (\d+)", done.stdout + done.stderr) == ["41"]
    (block,) = gqrgen.read_log(path)
    with pytest.raises(ValueError, match="max_measurements = 41"):
        gqrgen.build(SPEC).dia_batch(block.A, block.y, sizes=block.sizes)


def test_x_is_not_to_be_used_after_rejected(tmp_path):
    path = log(tmp_path, [8], edit=lambda _, y: 100 * y)
    assert "x is not to be used" in check(path).stdout
    assert "x is not to be used" in checked(path)[0]["warning"]
    path = model(tmp_path, A=np.ones(2), y=[0, 100], std=1)
    assert "x is not to be used" in check(path).stdout


@each_engine
def test_a_network_with_an_island_is_tested_when_free(engine, tmp_path):
    lines = [(0, 1), (1, 2), (2, 0), (0, 1), (1, 2), (2, 0), (3, 4), (3, 4), (0, 1)]
    A = np.array([np.eye(5)[b] - np.eye(5)[a] for a, b in lines])
    y = [*A[:-1] @ [1, 2, 6, 10, 20] + 30 * np.eye(8)[4], None]
    path = model(tmp_path, A=A, y=y, std=1, unknowns=list("PQRST"))
    assert "give --free" in cli("check", path, *engine, check=False).stderr
    printed = check(path, *engine, "--free").stdout
    assert (
        "Free: 1 inner constraint on P, Q and R.\nFree: 1 inner constraint on S and T." in printed
    )
    (record,) = checked(path, *engine, "--free")
    assert (record["dof"], record["excluded"], record["absent"]) == (5, [4], [8])
    assert record["undetermined"] == [list("PQR"), list("ST")]
    assert record["x"] == pytest.approx([-2, -1, 3, -5, 5], abs=1e-4)


@each_engine
def test_each_epoch_of_a_log_gets_its_own_datum(engine):
    path = ROOT / "tests" / "release" / "log.csv"
    assert "give --free" in check(path, *engine).stdout
    found = checked(path, *engine, "--free")
    assert [r["undetermined"] for r in found] == [[], [], [[0, 1]]]
    assert found[2]["statistic"] == pytest.approx(np.var([0.9, 1.6, 2.4]) * 3 / 0.04, rel=1e-5)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--scale-sigma=0", "must be positive"),
        ("--search=all", "subsets"),
        ("--detection=w", "either"),
    ],
)
def test_a_bad_option(option, words):
    done = cli("check", ROOT / "examples" / "log.csv", option, check=False)
    assert (done.returncode, words in done.stderr) == (2, True)


def test_faults_are_not_taken_for_understated_sigmas(tmp_path):
    path = model(tmp_path, A=np.ones(6), y=[1.4, -1.3, 0.9, -1.5, 0.4, 40], std=1)
    assert "stated" not in check(path).stdout
    path = log(tmp_path, [12] * 60, 0.7, lambda _, y: y + 60 * np.eye(12)[4])
    scale = re.search(r"understated.*--scale-sigma ([\d.]+\d)", check(path).stdout)[1]
    assert 1.2 < float(scale) < 1.6


def test_free_ties_down_nothing_that_the_data_determine(tmp_path):
    time = 1.7e9 + 60 * np.arange(8)
    path = model(tmp_path, A=np.column_stack([np.ones(8), time]), y=time - time[0], std=0.1)
    (record,) = checked(path, "--free")
    assert (record["verdict"], record["undetermined"]) == ("accepted", [])


@pytest.mark.parametrize("sigma", [0.5, 0.6, 0.7, 0.8, 1.0])
def test_many_epochs_show_slightly_understated_sigmas(sigma, tmp_path):
    printed = check(log(tmp_path, [8] * 300, sigma), "--spec", SPEC).stdout
    assert ("understated" in printed) == (sigma < 1)


def test_rounding_is_not_taken_for_understated_sigmas(tmp_path):
    path = log(tmp_path, [10] * 60, 0.3, lambda _, y: 0.3 * y + 2.2e7 + 9 * np.arange(10))
    printed = check(path, "--spec", SPEC).stdout
    assert ("Uncertain: 60" in printed, "stated" in printed) == (True, False)


def test_a_row_that_starts_as_a_comment_is_mentioned(tmp_path):
    path = log(tmp_path, [8])
    path.write_text(path.read_text().replace("\n0,G3", "\n#0,G3"))
    assert "Line 5 looks like a row" in check(path).stdout


def test_standard_deviations_that_rounding_may_have_moved_are_pointed_out(tmp_path):
    t = np.linspace(100, 101, 12)
    model = {"A": np.vander(t, 3).tolist(), "y": np.sin(t).tolist(), "std": 1}
    (tmp_path / "model.json").write_text(json.dumps(model))
    spec = ("--spec", ROOT / "examples" / "raim.toml")
    warned = ["MDBs by over 1%" in check(tmp_path / "model.json", *by).stdout for by in (spec, ())]
    assert warned == [True, False]
