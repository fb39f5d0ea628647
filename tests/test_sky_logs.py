"""Logs with azimuths and elevations, RTKLIB's status file, DataFrames, and `check --protection`."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import gqrgen
import gqrref
from interface import records
from support import ROOT, check, checked, cli, real_data

SPEC = ROOT / "examples" / "raim.toml"
IDS = ["G01", "R02", "G03", "G04", "R05", "G06", "R07", "G08", "R09", "G10", "R11", "G12"]
AZIMUTH, ELEVATION = np.arange(12) * 30.5, 10.5 + np.arange(12) * 43 % 75


def frame(epochs=3):
    rng = np.random.default_rng(0)
    rows = {"id": IDS, "sigma": 1.5, "azimuth": AZIMUTH, "elevation": ELEVATION}
    each = (
        pd.DataFrame({"epoch": e, "y": rng.normal(size=12).round(4)} | rows) for e in range(epochs)
    )
    return pd.concat(each, ignore_index=True)


def status_file(epochs=2, solution=5):
    lines = []
    for row in frame(epochs).itertuples():
        time = f"2200,{100 + row.epoch}.000"
        lines += [f"$POS,{time},{solution},1.0,2.0,3.0", f"$CLK,{time},5,1,0.0"] * (row.id == "G01")
        for frequency in (1, 2):
            values = f"{row.azimuth},{row.elevation},{row.y * (frequency == 1):.4f}"
            lines.append(f"$SAT,{time},{row.id},{frequency},{values},0.0000,0,45.0,0,0,0,0,0,0")
    return "\n".join(lines) + "\n"


def read(folder, text, encoding="utf-8", **options):
    (folder / "log").write_bytes(text.encode(encoding))
    return list(gqrgen.read_log(folder / "log", **options))


def test_the_design_has_a_clock_for_each_constellation_of_the_whole_log(tmp_path):
    text = "epoch,id,y,sigma,Az (deg),El\n0,R1,1,1,90,0\n0,g2,1,1,0,30\n"
    text += "1,R1,1,1,180,90\n2,E3,1,1,270,60\n"
    blocks = read(tmp_path, text, block_rows=1)
    assert all(
        b.parameters == ["east", "north", "up", "clock G", "clock R", "clock E"] for b in blocks
    )
    root = 0.75**0.5
    expected = [
        [-1, 0, 0, 0, 1, 0],
        [0, -root, -0.5, 1, 0, 0],
        [0, 0, -1, 0, 1, 0],
        [0.5, 0, -root, 0, 0, 1],
    ]
    np.testing.assert_allclose(np.vstack([b.A for b in blocks]), expected, atol=1e-15)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_of_file_is_read_alike(delimiter, mark, encoding, tmp_path):
    (plain,) = gqrgen.read_log(frame(2))
    head, body = frame(2).to_csv(index=False).split("\n", 1)
    table = (
        f"A title\n{head}\ns,m,,m,deg,deg\n{body}{head}\n"
        if delimiter != " "
        else f"{head}\n{body}"
    )
    for text in (table, status_file()):
        text = text.replace(",", delimiter).replace(".", mark).replace("\n", "\r\n")
        (block,) = read(tmp_path, text, encoding)
        assert (block.ids, block.errors, block.parameters) == (plain.ids, {}, plain.parameters)
        np.testing.assert_array_equal(block.A, plain.A)
        np.testing.assert_array_equal(block.y, plain.y)
    assert block.labels == ["2200:100", "2200:101"]
    np.testing.assert_allclose(block.std[:12] ** 2, 1 + np.sin(np.radians(ELEVATION)) ** -2)


def test_bad_angles_and_records(tmp_path):
    bad = frame()
    bad.loc[13, "elevation"], bad.loc[30, "id"] = 95, ""
    (block,) = gqrgen.read_log(bad)
    assert (
        block.errors[1] == "the DataFrame, row 13, column elevation: 95 is no such angle in degrees"
    )
    assert "no id" in block.errors[2]
    (block,) = read(tmp_path, status_file().rsplit(",0.0000,0,45.0", 2)[0][:-2])
    assert [*block.errors] == [1]
    assert "cut off" in block.errors[1]
    assert "single-point" in read(tmp_path, status_file(solution=1))[0].errors[0]
    radians = frame().assign(azimuth=np.radians(frame().azimuth), elevation=0.5)
    for call, words in (
        (lambda: list(gqrgen.read_log(radians)), "look like radians"),
        (lambda: list(gqrgen.read_log(frame().drop(columns="azimuth"))), "azimuth is missing"),
        (lambda: read(tmp_path, "$POS,1,2.0,5,0,0,0\n"), "rnx2rtkp -y 2"),
        (lambda: read(tmp_path, status_file(), elevation_model=(0, 0)), "not both 0"),
        (lambda: list(gqrgen.read_log(frame(), elevation_model=(1, 1))), "has its sigmas"),
    ):
        with pytest.raises(gqrgen.InputError, match=words):
            call()


def test_a_dataframe_keeps_every_bit_and_its_index():
    rng = np.random.default_rng(0)
    columns = {
        "y": [0.1, np.nan, 1 / 3],
        "STD": np.float32(0.1),
        "a0": rng.random(3),
        "note": "a,\nb",
    }
    index = pd.MultiIndex.from_tuples([(7, "#1"), (7, "b"), (8, "c")], names=["epoch", "id"])
    (block,) = gqrgen.read_log(pd.DataFrame(columns, index=index))
    assert (block.labels, block.ids, *block.absent) == (
        [7, 8],
        ["#1", "b", "c"],
        False,
        True,
        False,
    )
    assert (block.y[2], block.std[0], block.A[0, 0]) == (
        1 / 3,
        float(np.float32(0.1)),
        columns["a0"][0],
    )


@pytest.mark.parametrize(
    ("clocks", "residual", "own"),
    [
        ("1.5,2.5,0.000,0.000", "3.1000", False),
        ("1.5,2.5,0.000,0.000,0.000,0.000", "3.1000", False),
        ("1.5,2.5,0.000,0.000,0.000,56.342", "3.1000", True),
        ("1.5,2.5,0.000,0.000", "-0.0000", True),
    ],
    ids=["2.4", "demo5 without it", "demo5", "by its residuals"],
)
def test_qzss_and_sbas_have_the_clock_that_rtklib_gave_them(clocks, residual, own, tmp_path):
    text = status_file(1).replace(",5,1,0.0\n", f",5,1,{clocks}\n")
    for name, y in (("J01", residual), ("129", "0.5000"), ("S37", "0.7000")):
        text += f"$SAT,2200,100.000,{name},1,10.0,50.0,{y},0.0000,0,45.0,0,0,0,0,0,0\n"
    (block,) = read(tmp_path, text)
    assert block.parameters[3:] == ["clock G", "clock R", *["clock J"] * own]
    assert block.A[-3:, 3:].argmax(axis=1).tolist() == [2 * own, 0, 0]


def test_a_fault_on_qzss_is_found_or_said_to_be_unchecked():
    for record in checked(real_data("gnss/qzss_fault.b34.stat")):
        assert (record["verdict"], record["excluded"]) == ("adapted", ["J01"])
    printed = check(real_data("gnss/qzss_fault.demo5.stat")).stdout
    assert "Not checked: J01, in 8 epochs" in printed


@pytest.mark.parametrize("fork", ["b34", "demo5"])
def test_the_residuals_of_a_failed_rtk_solution_are_not_tested(fork):
    (block,) = gqrgen.read_log(real_data(f"gnss/failed_rtk.{fork}.stat"))
    assert [*block.errors] == [*range(8)]


@pytest.mark.parametrize(
    ("name", "residuals", "fails"),
    [("G03", "1.2,0.0031", True), ("G06", "0.0000,0.0000", True), ("G03", "0.0000,0.0000", False)],
    ids=["a carrier", "a reference satellite", "a zero by chance"],
)
def test_signs_of_double_differences(name, residuals, fails, tmp_path):
    pattern = rf"(101.000,{name},1,[\d.]+,[\d.]+),[-\d.]+,0.0000"
    (block,) = read(tmp_path, re.sub(pattern, rf"\1,{residuals}", status_file(3)))
    assert [*block.errors] == [1] * fails


def test_a_status_file_that_ends_early(tmp_path):
    for end in ("$PO", "$CLK,2200,10", "$SAT,2200,102.000,G01,1,0.0,10.5,0.1257,0.0"):
        assert "breaks off in line 53" in read(tmp_path, status_file() + end)[0].notes[0]
    (block,) = read(tmp_path, status_file().replace("$SAT,2200,101", "$SAT,22$SAT,2200,101", 1))
    assert (block.sizes.tolist(), block.notes[0]) == ([12, 12], "A record breaks off in line 29.")
    assert "breaks off" not in read(tmp_path, status_file().strip())[0].notes[0]


def test_rtklibs_own_file():
    path = real_data("gnss/gps_glo.pos.stat")
    (block,) = gqrgen.read_log(path, elevation_model=(0.5, 0))
    assert (len(block), block.sizes[0], *set(block.std), block.y[0]) == (40, 14, 0.5, 2.5083)
    printed = cli("check", path, "--protection", "--spec", SPEC).stdout
    assert re.search(r"accepted +40 .*gave no solution.*VPL +31\.\d", printed, re.DOTALL)


@pytest.mark.parametrize("engine", [(), ("--spec", SPEC)], ids=["reference", "kernel"])
def test_check_gives_levels_that_hold_for_its_x(engine, tmp_path):
    log, path = frame(5), tmp_path / "log.csv"
    log.loc[[14, 24, 25, 26, 27], "y"] += [80, 90, -70, 60, 200]
    log.loc[40, "y"] = np.nan
    log.loc[(log.epoch == 4) & log.id.str.startswith("G"), "y"] = np.nan
    log.to_csv(path, index=False)
    flags = "--protection", "--row-prior", 2e-5, "--group-prior", "r=5e-5", "--nominal-bias", 0.5
    found = records("check", path, *engine, *flags)
    assert [r["protection"] for r in found] == [
        "accepted",
        "adapted",
        "rejected",
        "accepted",
        "untestable",
    ]
    (block,) = gqrgen.read_log(path)
    groups = [([i[0] == c for i in IDS], prior) for c, prior in (("G", 1e-8), ("R", 5e-5))]
    for epoch, record in enumerate(found):
        rows = block.rows(epoch)
        model = gqrref.Model(block.A[rows], std=block.std[rows])
        exact = gqrref.protection(model, block.y[rows], gqrref.Threats(2e-5, groups, 0.5), True)
        for key in ("hpl", "vpl"):
            assert (record[key] or np.inf) == pytest.approx(getattr(exact, key), rel=3e-3)

    options = "--alert-limits", 1e3, 1e3, "--plot", tmp_path / "levels.svg"
    printed = cli("check", path, *engine, *flags, *options).stdout
    assert re.search(
        r"VPL +\d+\.\d +none.*Available: 60.0%.*alert.*--group-prior", printed, re.DOTALL
    )
    assert "protection level, m" in (tmp_path / "levels.svg").read_text()


def test_a_prior_for_a_constellation_that_is_not_there(tmp_path):
    frame(1).to_csv(tmp_path / "log.csv", index=False)
    printed = check(tmp_path / "log.csv", "--protection", "--group-prior", "GAL=1e-3").stdout
    assert "names E, which the log does not" in printed


def test_ids_may_name_their_constellation():
    ids = ["GAL14", b"GLO08", "GPS 1\n", "g2", "SV3"]
    (block,) = gqrgen.read_log(frame(1)[:5].assign(id=ids))
    assert block.parameters[3:] == ["clock G", "clock R", "clock E", "clock SV"]
    assert block.A[:, 3:].argmax(axis=1).tolist() == [2, 1, 0, 0, 3]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("tests/release/log.csv", "--protection"), "need east, north and up"),
        (("examples/paper.json", "--protection"), "need east, north and up"),
        (("examples/log.csv", "--protection", "--group-prior", "G01=1"), "one like R=1e-4"),
        (("examples/log.csv", "--row-prior", "1e-4"), "are for --protection"),
    ],
)
def test_what_check_needs_for_levels(arguments, words):
    done = cli("check", *arguments, check=False, cwd=ROOT)
    assert (done.returncode, words in done.stderr) == (2, True)


def test_earth_fixed_axes_are_not_taken_for_local_ones():
    assert (
        "east, north"
        in cli("check", real_data("gnss/geonet_0759.csv"), "--protection", check=False).stderr
    )


@pytest.mark.slow
def test_a_study_reports_what_float32_does_to_the_levels(tmp_path):
    (tmp_path / "log.stat").write_text(status_file())
    report = tmp_path / "report.html"
    done = cli("study", SPEC, tmp_path / "log.stat", "--trials", 0, "--json", "-o", report)
    levels = json.loads(done.stdout)["levels"]
    assert (levels["cases"], levels["lower"], levels["lost"], levels["alert_flips"]) == (2, 0, 0, 0)
    assert 0 < levels["excess"] < 0.01
    assert re.search("has no sigmas.*<h2>Protection levels", report.read_text(), re.DOTALL)


@pytest.mark.parametrize("kind", [None, object, "category"])
@pytest.mark.parametrize("start", [pd.Timestamp("2024-01-01"), pd.Timedelta(0)], ids=str)
def test_a_time_is_one_epoch_in_every_chunk_of_a_frame(start, kind, monkeypatch):
    monkeypatch.setattr("gqrgen.files.frames._CHUNK", 4)
    times = pd.Series(start + pd.to_timedelta([0, 86_400_000, 86_400_500], unit="ms")).repeat(3)
    columns = {"epoch": times.astype(kind or times.dtype), "y": 1.5, "sigma": 1.0, "a0": 1.0}
    (block,) = gqrgen.read_log(pd.DataFrame(columns))
    assert block.sizes.tolist() == [3, 3, 3]
