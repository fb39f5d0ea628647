"""`check` on faults that last: leans, the advice on drift, `--monitor` and the plot."""

import re

import numpy as np
import pytest

import gqrgen
import gqrref
import support
from gqrgen.checking.engines import Settings
from gqrgen.checking.epochs import decide_epochs
from gqrgen.checking.residuals import Whitened
from gqrgen.checking.signals import SignalReader
from gqrgen.checking.timeline import Timeline
from gqrgen.checking.trends import Trends
from gqrgen.errors import InputError
from gqrref.monitoring.channels import CLIP, bar_threshold
from support import check, checked, real_data

KERNEL = "--spec", support.ROOT / "examples" / "raim.toml"
METERS = np.array([[np.cos(i), np.sin(i), 1] for i in range(8)])


def noise(epochs, rows=8, seed=0):
    return np.random.default_rng(seed).standard_normal((epochs, rows))


def meters(path, y, label="t{}".format, A=METERS):
    lines = [
        f"{label(epoch)},M{i},{value},1,{','.join(map(str, A[i]))}"
        for epoch, values in enumerate(y)
        for i, value in enumerate(values)
    ]
    header = "epoch,id,y,sigma," + ",".join(f"a{j}" for j in range(A.shape[1]))
    (path / "log.csv").write_text("\n".join([header, *lines, ""]))
    return path / "log.csv"


def sky(path, y, suffixes):
    """`suffixes` gives the signals of an epoch."""
    lines = [
        f"{epoch},G{i + 1:02}{suffix},{value + k / (i + 1)},1,{i * 97 % 360},{10 + 7 * i}"
        for epoch, values in enumerate(y)
        for i, value in enumerate(values)
        for k, suffix in enumerate(suffixes(epoch))
    ]
    (path / "sky.csv").write_text("\n".join(["epoch,id,y,sigma,az,el", *lines, ""]))
    return path / "sky.csv"


def named(printed):
    return re.findall(r"^(?:Leans|Lasting fault): (\w+)", printed, re.MULTILINE)


def advised(printed):
    return re.search(r"Drift: --drift ([\d.]+)", printed)[1]


def barred(*arguments):
    return {name for record in checked(*arguments, "--monitor") for name in record["barred"]}


def test_w_of_a_block_is_the_monitors(tmp_path):
    y = noise(6)
    y[1, 2], y[3, [0, 5]], y[4, 1] = 30, -40, np.nan
    A = np.column_stack([METERS, np.arange(8) == 7])  # nothing checks the last row
    (epochs,) = gqrgen.read_log(meters(tmp_path, y, A=A))
    block, rows = Whitened.of(decide_epochs(gqrref, SignalReader().read(epochs), Settings()))
    model = gqrref.Model(A, std=1)
    wanted = [gqrref.Monitor().dia(model, np.ma.masked_invalid(each), range(8)) for each in y]
    assert not block.used.all()
    assert block.w() == pytest.approx(np.hstack([r.w_after for r in wanted])[rows], nan_ok=True)


def test_the_sums_carry_from_block_to_block():
    w, threshold = 2 * noise(300, 3) + [0, 0.5, -0.5], bar_threshold(2, 1e-6)
    trends = Trends(np.full(3, 300), np.array([2.0]), 1e-6)
    for part in np.array_split(w, 43):
        trends.add(np.tile(range(3), len(part)), part.ravel(), np.full(len(part), 3))
    sums, peaks, bars, over = np.zeros((2, 3)), np.zeros(3), np.zeros(3), np.zeros((2, 3), bool)
    for each in np.clip(w, -CLIP, CLIP):
        sums = np.maximum(sums + np.array([each, -each]) - 1, 0)
        peaks, bars = np.maximum(peaks, sums.max(0)), bars + ((sums >= threshold) & ~over).sum(0)
        over = (over | (sums >= threshold)) & (sums > 0)
    assert bars.sum() > 5
    assert (trends.peaks[0], trends.bars[0]) == (pytest.approx(peaks), pytest.approx(bars))


@pytest.mark.parametrize("bias", [1.5, -3, 30])
def test_only_the_culprit_is_named_and_the_advised_drift_bars_only_it(bias, tmp_path):
    log = meters(tmp_path, noise(200) + bias * (np.arange(8) == 2))
    printed = check(log, *KERNEL).stdout
    assert named(printed) == ["M2"]
    assert f"averages {'+' if bias > 0 else '-'}" in printed
    assert barred(log, *KERNEL, "--drift", advised(printed)) == {"M2"}


def test_sound_logs_name_nobody(tmp_path):
    for seed in range(5):
        printed = check(meters(tmp_path, noise(200, seed=seed)), *KERNEL).stdout
        assert (named(printed), "0.1 to 4 leaves every id alone" in printed) == ([], True)
    wandering = 1.6 * np.sin(np.arange(200)[:, None] / 8 + np.arange(8) ** 2) + 0.3 * noise(200)
    log = meters(tmp_path, wandering)
    printed = check(log, *KERNEL).stdout
    assert (named(printed), "Drift 2 may bar" in printed) == ([], True)
    assert barred(log, *KERNEL)
    assert not barred(log, *KERNEL, "--drift", advised(printed))


def test_no_drift_serves_when_every_id_has_bad_spells(tmp_path):
    log = meters(tmp_path, noise(160) + 9 * np.repeat(np.eye(8), 20, axis=0))
    assert "4 leaves the other ids alone for long." in check(log, *KERNEL).stdout
    spells = 9 * np.repeat(np.eye(8), 10, axis=0)
    log = meters(tmp_path, 0.3 * noise(160) + np.vstack([spells, -spells]))
    assert "0.25 leaves the other ids alone. That is slow" in check(log, *KERNEL).stdout
    log = meters(tmp_path, noise(400) + 9 * np.repeat(np.eye(8), 50, axis=0))
    assert "Drift: no drift from 0.1 to 4" in check(log, *KERNEL).stdout


def test_two_ids_that_only_check_each_other(tmp_path):
    A = np.eye(2)[[0, 0, 1, 1, 1, 1]]
    printed = check(meters(tmp_path, noise(40, 6) + 3 * np.eye(6)[0], A=A)).stdout
    assert set(re.search(r"Leans: (M\d).*tell it from (M\d)", printed).groups()) == {"M0", "M1"}


@pytest.mark.parametrize("options", [(), KERNEL], ids=["reference", "kernel"])
def test_spans_across_blocks_gaps_and_failures(options, tmp_path):
    y = 0.3 * noise(150)
    y[115:130, 2] += 20  # the reference's first block ends in here
    y[140:, 5] -= 20
    y[120, 2], y[122, 0] = np.nan, np.inf
    log = meters(tmp_path, y)
    printed = check(log, *options, "--monitor").stdout
    assert re.search(r"M2 +1\d +t118 to t13\d +w \+1\d\.\d\d in t117", printed)
    assert re.search(r"M5 +7 +t143 to t149, and still barred +w -1\d\.\d\d in t142", printed)
    assert "Left out: 1 row" in printed
    found = checked(log, *options, "--monitor")
    keys = ("verdict", "excluded", "barred", "absent")
    assert [[found[epoch][key] for key in keys] for epoch in (117, 120, 122, 128)] == [
        ["adapted", ["M2"], [], []],
        ["accepted", [], [], ["M2"]],
        ["failed", [], [], []],
        ["accepted", [], ["M2"], []],
    ]
    assert (found[128]["w"][2], found[128]["dof"], found[128]["w_after"][2] > 10) == (None, 4, True)


def test_signals_share_a_channel_and_levels_go_without_it(tmp_path):
    y = 0.3 * noise(8, 10) + 25 * (np.arange(10) == 4)
    log = sky(tmp_path, y, lambda epoch: ["_L1", "_L5"] if epoch < 7 else ["_L5"])
    assert re.search(r"G05 +5 +3 to 7, and still", check(log, "--monitor").stdout)
    found = checked(log, "--monitor", "--protection")
    assert [record["barred"] for record in found[6:]] == [["G05_L1", "G05_L5"], ["G05_L5"]]
    y[3:, 4] = np.nan
    wanted = checked(sky(tmp_path, y, lambda _: ["_L1", "_L5"]), "--protection")[6]
    assert found[6]["hpl"] == pytest.approx(float(wanted["hpl"]))


def test_a_free_network(tmp_path):
    A = np.array([np.eye(4)[i] - np.eye(4)[j] for i in range(4) for j in range(i)] * 2)
    log = meters(tmp_path, 0.3 * noise(20, 12) + 3 * np.eye(12)[1], A=A)
    printed = check(log, "--free", "--monitor").stdout
    assert (named(printed), re.findall(r"(M\d+) .*still barred", printed)) == (["M1"], ["M1"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["log.csv", "--drift", 1], "is for --monitor"),
        *((["log.csv", "--monitor", "--drift", bad], "from 0.1 to 4") for bad in (0, 4.1, "nan")),
        ([support.ROOT / "examples" / "paper.json", "--monitor"], "this is a model"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(InputError, match=words):
        check(*arguments)


@pytest.mark.parametrize(
    ("labels", "steps"),
    [
        ([0.5, 1, 7], [0.5, 6]),
        (["05:59:59", "06:00:00", "06:01:00.5"], [1, 60.5]),
        (["2020-02-28", "2020/03/01 00:00:00", "2020-03-01T00:00:05Z"], [172800, 5]),
        (["2100:604799", "2101:0.000", "2101:30"], [1, 30]),
        (["b", "a", 7], [1, 1]),
        ([5, 2, 9], [1, 1]),
    ],
)
def test_the_times_of_a_plot(labels, steps):
    timeline = Timeline()
    timeline.labels = labels
    assert np.diff(timeline.times()).tolist() == steps


def test_the_plot_says_which_id_and_when(tmp_path):
    y = 0.3 * noise(12, 5) + 30 * np.eye(5)[1] * (np.arange(12) > 3)[:, None]
    y[0] *= 100
    log = meters(tmp_path, y, "$day_{}^$".format, np.ones((5, 1)))
    check(log, "--monitor", "--plot", tmp_path / "plot.svg")
    texts = set(re.findall(r"<!-- (.*?) -->", (tmp_path / "plot.svg").read_text()))
    assert {"M1", "$day_0^$", "excluded", "barred", "accepted", "adapted"} <= texts


@pytest.mark.parametrize(("name", "scale"), [("geonet_0759", 0.31), ("ublox", 0.36)])
def test_real_logs(name, scale):
    log = real_data(f"gnss/{name}.csv"), *KERNEL
    printed = check(*log, "--monitor").stdout
    assert (named(printed), "Barred: no id" in printed) == ([], True)
    log += "--scale-sigma", scale
    printed = check(*log, "--monitor").stdout
    assert 2 <= len(re.findall(r" w [-+]\d", printed)) <= 5
    assert barred(*log, "--drift", advised(printed)) <= set(named(printed))
