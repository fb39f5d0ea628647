"""Logs as receivers leave them: with other names for columns, cut off, or padded by a power cut."""

import sys

import numpy as np
import pandas as pd
import pytest

import gqrgen
from gqrgen.files.reading import reading_notes
from support import ROOT, cli, run
from test_readers import read

EXAMPLE = (ROOT / "examples" / "log.csv").read_text()
SKY = "".join(
    f"{e},{c}{i},0.5,1,{40 * i},{15 + 7 * i}\n" for e in (7, 8) for c in "GR" for i in (1, 2, 3)
)


@pytest.mark.parametrize(
    ("epoch", "name"),
    [("time", "sat"), ("GPS Time (s)", "PRN"), ("iTOW", "svId"), ("utcTimeMillis", "Satellite")],
)
def test_usual_names_for_the_epoch_and_the_id(epoch, name):
    text = f"{epoch},{name},y,sigma,az,el\n{SKY}"
    (block,) = read(text)
    (framed,) = gqrgen.read_log(
        pd.DataFrame([r.split(",") for r in SKY.split()], columns=text.split("\n")[0].split(","))
    )
    for each in (block, framed):
        assert (each.labels, each.ids[0], each.parameters[3:]) == (
            [7, 8],
            "G1",
            ["clock G", "clock R"],
        )
        assert reading_notes(each) == [
            f"The epoch is read from the column {epoch}.",
            f"The id is read from the column {name}.",
        ]


def test_proper_names_come_first_and_the_rest_are_named():
    (block,) = read(
        "time,sat,snr,epoch,id,y,sigma,az,el\n" + "".join(f"1,2,3,{r}\n" for r in SKY.split())
    )
    assert (block.labels, reading_notes(block)) == ([7, 8], ["Ignored columns: time, sat and snr."])


def test_a_week_or_a_date_is_part_of_the_epoch():
    rows = "".join(f"{week},{row}\n" for week in (2200, 2201) for row in SKY.split())
    (block,) = read(f"week,tow,id,y,sigma,az,el\n{rows}")
    assert block.labels == ["2200 7", "2200 8", "2201 7", "2201 8"]


def test_the_times_of_one_models_rows_are_no_epochs():
    (block,) = read("time,y,sigma,a0,a1\n" + "".join(f"{t},1,1,1,{t}\n" for t in range(9)))
    assert (block.sizes.tolist(), reading_notes(block)) == ([9], ["Ignored column: time."])
    (block,) = read("t,y,sigma,a0,a1\n" + "".join(f"{t},1,1,1,{t}\n" * 3 for t in range(4)))
    assert block.sizes.tolist() == [12]


def test_what_an_unknown_name_costs_is_said():
    (block,) = read(f"when,id,y,sigma,az,el\n{SKY}")
    assert "ids repeat: G1, G2, G3, R1, R2 and R3" in reading_notes(block)[1]
    (block,) = read(f"epoch,which,y,sigma,az,el\n{SKY}")
    assert "No column gives the id, so all rows are taken as one" in reading_notes(block)[1]


@pytest.mark.parametrize("form", ["{:.4f}", "{:.3e}", "{!r}", "{:g}"])
@pytest.mark.parametrize(
    "order", ["epoch id sigma a0 y", "id y sigma a0 epoch", "y sigma a0 epoch id"]
)
def test_a_log_cut_anywhere_in_its_last_row(form, order):
    """What is read of that row is right, or near it and in doubt. The whole row is read."""
    rng, names = np.random.default_rng(0), order.split()
    rows = [
        {"epoch": 10 + i // 6, "id": f"G{11 + i % 6}", "sigma": 2, "a0": 1}
        | {"y": form.format(float(rng.uniform(100, 200)))}
        for i in range(24)
    ]
    *lines, last = [",".join(names), *(",".join(str(row[n]) for n in names) for row in rows)]
    for length in range(1, len(last) + 1):
        (block,) = read("\n".join([*lines, last[:length]]))
        assert (block.labels, block.errors) == ([10, 11, 12, 13], {})
        error = abs(block.y[-1] - float(rows[-1]["y"])) if len(block.y) == 24 else None
        if length == len(last):
            assert (error, block.notes) == (0, [])
        elif error is np.ma.masked or error is None or error > 1e-8:
            assert "ine 25" in block.notes[0]
        if length < len(last) and error is not None and error is not np.ma.masked:
            assert (error < 0.1, form in ("{!r}", "{:g}"), block.ids[-1]) == (True, True, "G16")


def test_a_whole_number_is_cut_if_the_same_satellite_had_a_longer_one():
    text = f"epoch,id,y,sigma,az,el\n{SKY}"
    assert [len(read(text[:-cut])[0].y) for cut in (1, 2)] == [12, 11]


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("rows", [3, 37])
def test_what_a_power_cut_leaves(filler, encoding, rows):
    text = "".join(EXAMPLE.splitlines(True)[:rows])
    (whole,) = read(text)
    for end, notes in (("", 1), ("3,G1", 2)):
        (block,) = read((text + end).encode(encoding) + filler * 2**20)
        assert (block.y.tolist(), block.errors, len(block.notes)) == (whole.y.tolist(), {}, notes)


def test_a_logger_that_went_on_after_it():
    lines = EXAMPLE.encode().splitlines(True)
    (block,) = read(b"".join([*lines[:10], lines[10][:12], b"\0" * 512, lines[0], *lines[19:]]))
    assert (block.labels, block.sizes.tolist(), block.errors) == ([28, 30, 31], [9, 9, 9], {})


@pytest.mark.parametrize("content", [b"", b"\r\n", b"\0" * 5000, b"\xff" * 5000], ids=len)
def test_an_empty_file(content):
    with pytest.raises(gqrgen.InputError, match="the file is empty"):
        read(content)


def test_messages_stay_short_whatever_the_file_holds(tmp_path):
    junk, (header, *rows) = "x" * 50_000, EXAMPLE.splitlines()
    rows = [row.replace("G05", f"G05{junk}") for row in rows]
    rows += [f"{junk}{i},G01,{junk},1,1,1,1,1" for i in range(20)]
    names = ",".join(f"{junk[:200]}{i}" for i in range(300))
    (tmp_path / "log.csv").write_text("\n".join([f"{header},{names}", *rows, ""]))
    done = cli("check", "log.csv", "--protection", cwd=tmp_path)
    assert "and 292 more" in done.stdout
    assert len(done.stdout + done.stderr) < 4000


def test_a_sigma_of_infinity_says_how_to_leave_a_row_out():
    (block,) = read("y,sigma,a0\n1,inf,1\n")
    assert "for an absent row, leave y empty" in block.errors[0]


def test_arrow_is_only_for_logs_and_only_for_speed():
    program = """if True:
        import sys, gqrgen
        gqrgen.build, gqrgen.read_model("examples/paper.json")
        assert "pyarrow" not in sys.modules
        sys.modules["pyarrow"] = None
        print(next(gqrgen.read_log("examples/log.csv")).y.tolist())
    """
    printed = run(sys.executable, "-c", program, cwd=ROOT).stdout
    assert printed == f"{read(EXAMPLE)[0].y.tolist()}\n"
