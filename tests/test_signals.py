"""`check` on logs with several signals of a satellite."""

import json

import numpy as np
import pandas as pd
import pytest

from support import ROOT, check, checked

KERNEL = ("--spec", ROOT / "examples" / "raim.toml")
each_engine = pytest.mark.parametrize("engine", [(), KERNEL], ids=["reference", "kernel"])


def simulate(seed, epochs, gps, others=0, faults=(0, 0), shared=0.0):
    """A sky an epoch, seen from x = 0. The first satellite is off by so much in both signals.

    `shared` is the part of a satellite's variance that its signals have in common.
    """
    rng, count = np.random.default_rng(seed), gps + others
    shape = epochs, count
    elevation = np.degrees(np.arcsin(rng.uniform(0.15, 1, shape))).round(2)
    azimuth = (
        360 * (rng.permuted(np.indices(shape)[1], axis=1) + rng.random(shape) / 2) / count
    ).round(2)
    sigma = np.hypot(0.5, 0.5 / np.sin(np.radians(elevation))).round(2)
    common = sigma * shared**0.5 * rng.normal(size=shape) + 30 * (np.arange(count) >= gps)
    common[:, 0] += rng.uniform(*faults, epochs) * rng.choice([-1, 1], epochs)
    names = [f"G{i + 1:02}" for i in range(gps)] + [f"E{i + 1:02}" for i in range(others)]
    sky = {"epoch": np.indices(shape)[0], "id": np.broadcast_to(names, shape), "sigma": sigma}
    sky |= {"azimuth": azimuth, "elevation": elevation}
    signals = []
    for name, delay in (("L1", 0), ("L5", 12)):
        y = (common + delay + sigma * (1 - shared) ** 0.5 * rng.normal(size=shape)).round(3)
        columns = {key: values.ravel() for key, values in (sky | {"y": y}).items()}
        signals.append(pd.DataFrame(columns | {"signal": name}))
    return pd.concat(signals).sort_index(kind="stable").reset_index(drop=True)


def saved(log, folder):
    log.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def suffixed(log, form):
    ids = [form.format(*pair) for pair in zip(log.id, log.signal, strict=True)]
    return log.assign(id=ids).drop(columns="signal")


FORMS = {
    "twice": lambda log: log.drop(columns="signal"),
    "suffix": lambda log: suffixed(log, "{}_{}"),
    "joined": lambda log: suffixed(log, "{}{}"),
    "rinex": lambda log: suffixed(log.replace({"L1": "1C", "L5": "5Q"}), "{} ({})"),
    "shuffled": lambda log: pd.concat([log[:1], log[1:].sample(frac=1, random_state=0)]),
    "hertz": lambda log: log.replace({"L1": "1575420030", "L5": "1176450050"}).rename(
        columns={"signal": "CarrierFrequencyHz"}
    ),
    "u-blox": lambda log: log.replace({"L1": "B1I D1", "L5": "B2I D1"}),
    "numbers": lambda log: log.replace({"L1": "0.0", "L5": "12"}),
    "band": lambda log: FORMS["strength"](log.assign(band=log.signal)),
    "strength": lambda log: log.assign(signal=np.arange(len(log)) % 23 + 25),
}


def test_every_usual_form_gives_the_same(tmp_path):
    log, outcomes = simulate(0, 2, 8, faults=(30, 40)), {}
    for form, written in FORMS.items():
        done = check(saved(written(log), tmp_path), "--protection", "--json")
        assert "signals of one satellite" in done.stderr
        assert ("in the order of their rows" in done.stderr) == (form in ("twice", "strength"))
        assert ("too many values" in done.stderr) == (form == "strength")
        record = json.loads(done.stdout.splitlines()[0])
        assert (record["verdict"], record["protection"]) == ("adapted", "adapted")
        assert {name[:3] for name in record["excluded"]} == {"G01"}
        assert len(record["excluded"]) == (2 if form in ("suffix", "joined", "rinex") else 1)
        outcomes[form] = *record["x"], *record["signal_clocks"].values(), record["vpl"]
    sound = log[(log.epoch == 0) & (log.id != "G01")]
    az, el = np.radians(sound.azimuth), np.radians(sound.elevation)
    clocks = (sound.signal == name for name in ("L1", "L5"))
    A = np.column_stack([-np.cos(el) * np.sin(az), -np.cos(el) * np.cos(az), -np.sin(el), *clocks])
    x = np.linalg.lstsq(A / sound.sigma.to_numpy()[:, None], sound.y / sound.sigma, rcond=None)[0]
    for outcome in outcomes.values():
        assert outcome == pytest.approx((*x, outcomes["twice"][-1]), rel=1e-8)


@each_engine
def test_a_satellite_is_excluded_as_a_whole(engine, tmp_path):
    log = simulate(1, 3, 7, 5)
    log.loc[(log.epoch == 0) & (log.id == "E02") & (log.signal == "L5"), "y"] += 50
    log.loc[(log.epoch == 1) & log.id.isin(["G03", "G04"]), "y"] -= 70
    log.loc[(log.epoch == 1) & (log.id == "G04") & (log.signal == "L1"), "y"] = np.nan
    found = checked(saved(suffixed(log, "{}_{}"), tmp_path), *engine)
    excluded = [sorted(record["excluded"]) for record in found]
    assert excluded == [["E02_L1", "E02_L5"], ["G03_L1", "G03_L5", "G04_L5"], []]
    assert [*found[2]["signal_clocks"]] == ["clock G L5", "clock E L5"]


def test_where_it_cannot_tell_there_is_no_level(tmp_path):
    log = simulate(2, 1, 6, 5)
    numbered = log.assign(id=log.id.str[1:]).drop(columns="signal")
    offset = log.assign(id=np.arange(len(log)) // 2 + 100 * (log.signal == "L5"))
    for unclear, verdict, words in (
        (numbered, "repeated id", "its constellation's letter"),
        (log.drop(columns=["epoch", "signal"]), "repeated id", "although ids repeat: G01, G02"),
        (suffixed(log, "{1}_{0}"), "repeated direction", "Write signals as in G05_L1"),
        (offset.drop(columns="signal"), "repeated direction", "Write signals as in G05_L1"),
        (log.drop(columns=["id", "signal"]), "repeated direction", "No column gives the id"),
    ):
        done = check(saved(unclear, tmp_path), "--protection", "--json")
        record = json.loads(done.stdout)
        assert (record["protection"], record["hpl"], words in done.stderr) == (verdict, None, True)


def test_one_signal_stays_one_whatever_the_ids_and_columns_say(tmp_path):
    log = simulate(3, 1, 6, 5).query("signal == 'L1'").drop(columns="signal")
    log.loc[12, ["azimuth", "elevation"]] = log.loc[0, ["azimuth", "elevation"]]
    (plain,) = checked(saved(log, tmp_path), "--protection")
    assert plain["protection"] == "accepted"
    channels = log.id + [f"_ch{i}" for i in range(len(log))]
    for other in (log.assign(id=channels), log.assign(code=["C1W", *["C1C"] * 10])):
        (record,) = checked(saved(other, tmp_path), "--protection")
        assert (record["x"], record["vpl"]) == (plain["x"], plain["vpl"])


def test_a_stray_name_and_missing_signals_blame_no_satellite(tmp_path):
    log = simulate(6, 60, 7, 5).sample(frac=0.85, random_state=0).sort_index()
    log.loc[log.index[-1], "signal"] = "UNKNOWN"
    by_reference, by_kernel = (checked(saved(log, tmp_path), *engine) for engine in ((), KERNEL))
    assert {record["verdict"] for record in by_reference + by_kernel} == {"accepted"}
    assert by_reference[-1]["x"] == pytest.approx(by_kernel[-1]["x"], abs=1e-3)


@pytest.mark.parametrize(
    ("column", "gps", "galileo"),
    [("gnssId", 0, 2), ("ConstellationType", 1, 6), ("system", "GPS", "Galileo")],
)
def test_a_column_may_give_the_constellation(column, gps, galileo, tmp_path):
    log = simulate(7, 1, 6, 5, faults=(30, 40))
    systems = log.id.str[0].map({"G": gps, "E": galileo})
    numbered = log.assign(**{"svId": log.id.str[1:].astype(int), column: systems}).drop(
        columns="id"
    )
    assert checked(saved(numbered, tmp_path)) == checked(saved(log, tmp_path))


def test_a_design_of_the_logs_own_gets_no_further_column(tmp_path):
    log = suffixed(simulate(4, 1, 8, faults=(30, 40)), "{}_{}")
    az, el = np.radians(log.pop("azimuth")), np.radians(log.pop("elevation"))
    log = log.assign(a0=-np.cos(el) * np.sin(az), a1=-np.cos(el) * np.cos(az), a2=-np.sin(el), a3=1)
    assert "no column for a bias" in check(saved(log, tmp_path)).stdout
    path = saved(log.assign(a4=log.id.str.endswith("L5") * 1), tmp_path)
    done = check(path, "--protection", "--json")
    record = json.loads(done.stdout)
    assert (record["excluded"], len(record["x"])) == (["G01_L1", "G01_L5"], 5)
    assert (record["protection"], "bias" in done.stderr) == ("adapted", False)


def test_a_lone_satellite_is_said_to_be_unchecked(tmp_path):
    path = saved(suffixed(simulate(5, 2, 8, 1), "{}_{}"), tmp_path)
    assert "Not checked: E01_L1 and E01_L5, in 2 epochs" in check(path).stdout
    assert checked(path)[1]["unchecked"] == ["E01_L1", "E01_L5"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gps", "others", "shared"), [(8, 0, 0), (8, 3, 0), (7, 5, 0.5), (6, 6, 0)]
)
def test_a_fault_in_all_signals_passes_no_level_in_2500_skies(gps, others, shared, tmp_path):
    log, available = simulate(gps, 2500, gps, others, (5, 40), shared), []
    for rows in (log, log[log.signal == "L1"]):
        found = checked(saved(rows, tmp_path), "--protection", *KERNEL)
        x = np.array([record["x"][:3] for record in found], float)
        levels = np.array([(record["hpl"], record["vpl"]) for record in found], float)
        assert not (np.c_[np.hypot(*x[:, :2].T), np.abs(x[:, 2])] > levels).any()
        available.append((levels <= (40, 35)).all(axis=1).mean())
    assert available[0] > available[1] - 0.01 > 0.5
