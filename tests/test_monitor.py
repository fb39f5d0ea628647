"""Faults that last: drifts, marginal sensors and lock-outs."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

import gqrgen
import gqrref
import inertial
import support
import tracks
from gqrgen.codes import Status
from support import assert_close, rounded, seeds


@cache
def kernel(drift=2.0, noise="diagonal", precision="float32", **keys):
    keys = {"max_parameters": 9, "max_channels": 32, "max_fault_dimension": 1} | keys
    functions = ["dia", "sequential", "monitor"]
    return gqrgen.build(support.spec(noise, precision, functions=functions, drift=drift, **keys))


class Reference:
    Sequential = gqrref.Sequential

    def __init__(self, **settings_):
        self.Monitor = lambda *given_, **more: gqrref.Monitor(*given_, **more, **settings_)


def engine(kind, drift=2.0):
    return Reference(drift=drift) if kind == "reference" else kernel(drift)


both = pytest.mark.parametrize("kind", ["reference", "float32"])


@both
def test_a_flow_meter_that_is_slightly_off(kind):
    flows = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
    model, delays = gqrref.Model(np.vstack([flows, [1, -1, 0]])), []
    for seed in range(4 if kind == "reference" else 20):
        rng, monitor = np.random.default_rng(seed), engine(kind, 1.0).Monitor()
        while not monitor.barred:
            monitor.dia(model, rng.standard_normal(8) + 1.5 * np.eye(8)[seed % 8], range(8))
        assert monitor.barred == (seed % 8,)
        assert monitor.channels[seed % 8].since == monitor.epochs - 1
        delays.append(monitor.epochs)
    assert np.mean(delays) < 30


@both
def test_a_marginal_probe_stays_out_and_comes_back_when_it_is_sound(kind):
    rng, monitor = np.random.default_rng(0), engine(kind, 1.0).Monitor()
    model, in_use = gqrref.Model(np.ones((3, 1))), []
    for epoch in range(600):
        y = rng.standard_normal(3) + np.array([0, 4.4 * (epoch < 500), 0])
        in_use.append(1 in monitor.dia(model, y, [0, 1, 2]).used)
    assert sum(a != b for a, b in pairwise(in_use)) <= 6
    assert not any(in_use[10:500])
    assert all(in_use[560:])


@both
def test_a_position_that_drifts_beside_a_sound_velocity(kind):
    rng, tested = np.random.default_rng(0), engine(kind, 1.0)
    estimate, monitor = tested.Sequential.from_prior([0, 0], std=[1.5, 1]), tested.Monitor(None)
    F, G, x = np.array([[1, 1], [0, 1]]), np.array([0.05, 0.1]), np.zeros(2)
    model = gqrref.Model(np.eye(2), std=[1.5, 0.1])
    for second in range(-100, 200):
        x = F @ x + G * rng.standard_normal()
        estimate.predict(F, G)
        y = x + model.std * rng.standard_normal(2) + [0.1 * max(second, 0), 0]
        monitor.update(estimate, model, y, [0, 1])
    assert monitor.barred == (0,)
    assert 100 < monitor.channels[0].since < 170
    assert monitor.channels[0].evidence > 0
    assert abs(estimate.x - x)[0] < 5
    assert monitor.recovered_at is None


def after_a_turn(tested, monitor, sensors, channels, fault=0.0):
    """The updates that lost a sound row, and the last error in standard deviations."""
    rng, lost = np.random.default_rng(1), 0
    F, G = np.kron([[1, 1], [0, 1]], np.eye(2)), np.kron([[0.005], [0.01]], np.eye(2))
    x, model = np.array([0, 0, 10, 0.0]), gqrref.Model(np.tile(np.eye(4)[:2], (sensors, 1)))
    estimate = tested.Sequential.from_prior(x, std=1)
    for step in range(120):
        x = F @ (x + (step == 60) * np.array([0, 0, -10, 10])) + G @ rng.standard_normal(2)
        estimate.predict(F, G)
        y = model.A @ x + rng.standard_normal(model.m) + fault * (np.arange(model.m) == 0)
        result = monitor.update(estimate, model, y, channels)
        lost += step >= 60 and not set(range(2 * bool(fault), model.m)) <= set(result.used)
        assert result.recovered == (monitor.recovered_at == step) == (result.widening > 1)
    return lost, abs((estimate.x - x) / estimate.covariance.std).max()


@both
@pytest.mark.parametrize(
    ("sensors", "channels", "fault"),
    [(1, [0, 1], 0), (1, [3, 3], 0), (3, [0, 0, 1, 1, 2, 2], 0), (3, [0, 0, 1, 1, 2, 2], 40)],
)
def test_a_sudden_turn(kind, sensors, channels, fault):
    monitor = engine(kind).Monitor(patience=5)
    lost, error = after_a_turn(engine(kind), monitor, sensors, channels, fault)
    assert (lost, monitor.recoveries, monitor.barred) == (4, 1, (0,) * bool(fault))
    assert error < 4


@both
def test_without_patience_the_prediction_is_never_overruled(kind):
    for monitor in (engine(kind).Monitor(None), engine(kind).Monitor([5, 5, None])):
        assert after_a_turn(engine(kind), monitor, 1, [2, 2])[0] == 60


@pytest.mark.slow
@pytest.mark.parametrize(("state", "jump"), [(3, 1.0), (0, 50.0), (6, 0.02)])
def test_an_inertial_filter_recovers(state, jump):
    p, rng = inertial.inertial(dt=0.1), np.random.default_rng(0)
    tested = inertial_kernel()
    estimate, x = tested.Sequential.from_prior(np.zeros(15), std=p.prior), np.zeros(15)
    monitor, lost, model = tested.Monitor(5, p.prior), 0, gqrref.Model(p.A, std=p.std)
    for step in range(1200):
        x = p.F @ x + p.G @ rng.standard_normal(12) + jump * np.eye(15)[state] * (step == 600)
        estimate.predict(p.F, p.G)
        y = p.A @ x + p.std * rng.standard_normal(6)
        lost += len(monitor.update(estimate, model, y, range(6)).used) < 6 and step >= 600
    assert lost <= 12
    assert (abs(estimate.x - x) < 4 * estimate.covariance.std).all()


@cache
def inertial_kernel():
    return gqrgen.build(inertial.inertial().spec(functions=["sequential", "monitor"]))


@pytest.mark.slow
def test_real_tracks():
    folder = support.real_data("tracks")
    assert tracks.horizontal_rms(kernel(), folder, "berlin", "monitor") < 30
    ours, gate = (
        tracks.horizontal_rms(kernel(), folder, "uwb_clear", way) for way in ("monitor", "a gate")
    )
    assert ours < gate + 0.1


@pytest.mark.parametrize(("drift", "false_bar"), [(1.0, 2e-3), (2.0, 2e-3)])
def test_false_bars_keep_to_their_rate(drift, false_bar):
    tested, rng = kernel(drift, false_bar=false_bar, max_parameters=1), np.random.default_rng(0)
    ffi, lib = tested.library.ffi, tested.library.lib
    model, channels = tested.marshal.model(gqrref.Model(np.ones((12, 1)))), list(range(12))
    state, ws = ffi.new("unit_monitor *"), ffi.new(tested.binding.workspace_type)
    result, barred = ffi.new("unit_monitor_dia_result *"), []
    for y in rng.standard_normal((20_000, 12)).tolist():
        assert lib.unit_monitor_dia(model, y, channels, state, ws, result) == Status.OK
        barred.append(list(result.watch.barred[0:12]))
    rate = (np.diff(np.array(barred, int), axis=0) > 0).mean()
    assert 0.3 * false_bar < rate < 1.1 * false_bar


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["diagonal", "general"])
@pytest.mark.parametrize("filtered", [False, True])
@settings(max_examples=4)
@given(seed=seeds)
def test_a_kernel_watches_as_the_reference_does(noise, filtered, seed):
    """Rows come and go, share channels and lean, and the state jumps."""
    tested, rng = kernel(noise=noise, precision="float64"), np.random.default_rng(seed)
    engines = (tested, Reference())
    monitors = [each.Monitor([3, 4, None], 50) for each in engines]
    estimates = [each.Sequential.from_prior(np.zeros(3), std=1) for each in engines]
    A, channels = rounded(rng.standard_normal((10, 3))), rng.integers(0, 9, 10)
    B = support.noise_factor(rng, "triangular" if noise == "general" else noise, 10)
    bias, x = rng.choice([0, 0, 0, 0, 0, 4, -30], 10), np.zeros(3)
    for step in range(24):
        x += 40 * rng.standard_normal(3) * (step == 14)
        model = gqrref.Model(A, cov_factor=B, absent=[step % 10] * (step % 3 == 0))
        y, results = A @ x + B @ rng.standard_normal(10) + bias * (step < 8 or seed % 2), []
        for monitor, estimate in zip(monitors, estimates, strict=True):
            estimate.predict(np.eye(3), 0.1 * np.eye(3))
            given_ = (model, y, channels)
            results.append(monitor.update(estimate, *given_) if filtered else monitor.dia(*given_))
        ours, theirs = results
        if ours.ambiguous or ours.uncertain:
            break
        for field in ("verdict", "barred", "used", "recovered", "widening"):
            assert getattr(ours, field) == getattr(theirs, field), (step, field)
        assert_close(np.r_[ours.x, ours.w_after], np.r_[theirs.x, theirs.w_after], "float64", 1e6)
        assert monitors[0].barred == monitors[1].barred


@both
def test_a_barred_rows_w_is_that_beside_the_rows_in_use(kind):
    rng, monitor = np.random.default_rng(0), engine(kind).Monitor()
    A, y = rng.standard_normal((9, 2)), rng.standard_normal(9) + 20 * np.eye(9)[[2, 5]].sum(axis=0)
    for _ in range(5):
        result = monitor.dia(gqrref.Model(A), y, range(9))
    assert (result.verdict, result.barred, result.excluded) == ("accepted", (2, 5), ())
    used = list(result.used)
    spread, x = np.linalg.inv(A[used].T @ A[used]), np.linalg.lstsq(A[used], y[used], rcond=None)[0]
    sign = np.where(np.isin(np.arange(9), used), -1, 1)
    w = (y - A @ x) / np.sqrt(1 + sign * np.einsum("ij,jk,ik->i", A, spread, A))
    assert_close(np.r_[result.x, result.w_after], np.r_[x, w], "float32", 50)


@both
def test_a_snapshot_keeps_something_to_test(kind):
    monitor = engine(kind).Monitor()
    for _ in range(20):
        result = monitor.dia(gqrref.Model(np.ones((3, 1))), [0, 3.5, 40], range(3))
    assert (monitor.barred, result.steps[0].dof) == ((2,), 1)


@both
def test_by_hand_and_from_a_file(kind, tmp_path):
    monitor, model = engine(kind).Monitor(7, [5.0]), gqrref.Model(np.ones((5, 1)))
    monitor.bar(4)
    for _ in range(6):
        result = monitor.dia(model, [0, 0, 9, 0, np.nan], range(5))
    assert result.barred == monitor.barred == (2, 4)
    monitor.save(tmp_path / "monitor.json")
    for loaded in (
        each.load(tmp_path / "monitor.json") for each in (gqrref.Monitor, type(monitor))
    ):
        assert (loaded.channels, loaded.epochs) == (monitor.channels, 6)
        loaded.clear(2)
        assert loaded.dia(model, np.zeros(5), range(5)).barred == (4,)
    (tmp_path / "monitor.json").write_text("{}")
    with pytest.raises(gqrref.ModelError, match="no monitor state"):
        gqrref.Monitor.load(tmp_path / "monitor.json")


@both
def test_a_call_that_fails_changes_nothing(kind):
    tested, model = engine(kind), gqrref.Model(np.ones((3, 2)))
    monitor, estimate = tested.Monitor(), tested.Sequential.from_prior([0, 0], std=1)
    monitor.update(estimate, model, [1, 2, 3], range(3))
    before = (monitor.channels, monitor.epochs, *estimate.x)
    for call, words in (
        (lambda: monitor.dia(model, [1, 2, 3], range(3)), "column"),
        (lambda: monitor.dia(gqrref.Model(model.A, sigma0=None), [1, 2, 3], range(3)), "sigma0"),
        (lambda: monitor.update(estimate, model, [1, np.nan, 3], range(3)), "y is nan"),
        (lambda: monitor.update(estimate, model, [1, 2, 3], [0, 1]), "3 integers"),
        (lambda: monitor.update(estimate, model, [1, 2, 3], [0, 1, -1]), "count from 0"),
        (lambda: monitor.set_patience(0, 0), "at least 1"),
    ):
        with pytest.raises(gqrref.ModelError, match=words):
            call()
    assert (monitor.channels, monitor.epochs, *estimate.x) == before


def test_the_c_changes_nothing_when_it_fails():
    tested = kernel()
    ffi, lib = tested.library.ffi, tested.library.lib
    with pytest.raises(gqrref.LimitError, match="max_channels = 33"):
        tested.Monitor().bar(32)
    model, ws = tested.marshal.model(gqrref.Model(np.ones((3, 1)))), ffi.new("unit_workspace *")
    state, result = ffi.new("unit_monitor *"), ffi.new("unit_monitor_update_result *")
    snapshot, own = ffi.new("unit_monitor_dia_result *"), ffi.addressof(result.update, "estimate")
    assert lib.unit_monitor_update(model, [1, 2, 5], [0, 1, 2], own, state, ws, result) == Status.OK
    before = ffi.buffer(state)[:], ffi.buffer(own)[:]
    for y, channels, status in (
        ([1, np.nan, 3], [0, 1, 2], Status.NOT_FINITE),
        ([1, 2, 3], [0, 32, 2], Status.BAD_ARGUMENT),
        ([1, 2, 3], [0, -1, 2], Status.BAD_ARGUMENT),
    ):
        assert lib.unit_monitor_update(model, y, channels, own, state, ws, result) == status
        assert lib.unit_monitor_dia(model, y, channels, state, ws, snapshot) == status
        assert (ws.culprit, result.update.decision.verdict, snapshot.decision.verdict) == (1, 0, 0)
        assert all(snapshot.watch.unused)
    assert (ffi.buffer(state)[:], ffi.buffer(own)[:]) == before


@pytest.mark.slow
def test_a_study_follows_a_monitored_filter():
    study = gqrgen.FilterStudy(kernel(max_parameters=4).spec)
    monitor = study.Monitor(5)
    assert after_a_turn(study, monitor, 1, [0, 1])[0] == 4
    assert study.sufficient
    assert study.steps > 240


@both
def test_no_more_than_a_third_of_the_rows_are_barred(kind):
    monitor, model = engine(kind).Monitor(), gqrref.Model(np.ones((12, 1)))
    y = np.array([9, -9, 8, -8, 3, 0, 0, 0, 0, 0, 0, 0.0])
    for worse, barred in ((3, (0, 1, 2, 3)), (50, (0, 1, 3, 4))):
        y[2:5:2] = 7, worse
        for _ in range(25):
            monitor.dia(model, y, range(12))
        assert monitor.barred == barred


@pytest.mark.slow
def test_the_monitor_on_a_chip():
    support.need("arm-none-eabi-gcc", "qemu-system-arm")
    keys = {"measurements": 8, "parameters": 4, "max_channels": 5, "max_fault_dimension": 1}
    alone, both_ = (
        gqrgen.verify(
            support.spec(functions=each, **keys),
            "cortex-m4f",
            problems=20,
            worst_case=len(each) > 2,
        )
        for each in (["dia", "sequential"], ["dia", "sequential", "monitor"])
    )
    assert both_.passed
    assert both_.flash - alone.flash <= 4800  # for both calls
    assert both_.instructions["monitor_update"] <= 1.25 * alone.instructions["sequential_dia"]
    for call in ("monitor_dia", "monitor_update"):
        assert both_.hardest_seen[call] < both_.instructions[f"{call}_worst_case"]


@both
def test_after_rejected_a_vague_clock_lets_no_outlier_in(kind):
    tested, A = engine(kind), np.column_stack([np.linspace(-1, 1, 10), np.ones(10)])
    estimate, y = tested.Sequential.from_prior([0, 0], std=[1, 100]), np.zeros(10)
    y[[0, 3, 5, 8]] = 50, 90, 140, 200
    result = tested.Monitor().update(estimate, gqrref.Model(A), y, range(10))
    assert (result.verdict, result.used, *result.x) == ("rejected", (), 0, 0)
    sure = tested.Sequential.from_prior([0, 0], std=1)
    result = tested.Monitor().update(sure, gqrref.Model(A), y, range(10))
    assert (result.verdict, result.used) == ("rejected", (1, 2, 4, 6, 7, 9))


@both
@pytest.mark.parametrize("apart", [False, True])
def test_a_faulty_sensor_does_not_take_over_while_a_sound_one_is_not_in_the_call(kind, apart):
    tested, y = engine(kind), np.array([0, 50.0])
    estimate, monitor = tested.Sequential.from_prior([0], std=1), tested.Monitor(4)
    for epoch in range(20):
        estimate.predict([[1]], [0.1])
        for rows in ([0], [1]) if apart else ([1] if epoch == 11 else [0, 1],):
            monitor.update(estimate, gqrref.Model(np.ones((len(rows), 1))), y[rows], rows)
    assert (monitor.recoveries, monitor.barred, *estimate.x) == (0, (1,), 0)
    for _ in range(8):  # the sound one has gone for good
        monitor.update(estimate, gqrref.Model([[1]]), [50], [1])
    assert (monitor.recoveries, round(estimate.x[0])) == (1, 50)


@both
def test_a_jump_past_most_std_beside_a_constraint_and_a_hold(kind):
    tested = Reference() if kind == "reference" else kernel(max_constraints=1, max_parameters=4)
    estimate = tested.Sequential.from_prior(np.zeros(4), std=1)
    monitor, x = tested.Monitor(3, [100, 5, 100, 100]), np.zeros(4)
    model = gqrref.Model(np.eye(4)[:3], constraints=([1, 1, -1, 0], [0]))
    for epoch in range(30):
        x += np.array([300, -100, 200, 0]) * (epoch == 10)
        estimate.predict(np.eye(4), 0.1 * np.array([[1, 0], [0, 1], [1, 1], [0, 0]]))
        result = monitor.update(estimate, model, x[:3], range(3), hold=[3])
        assert (result.excess > 1) == result.recovered == (epoch == 12)
    assert_close(np.r_[estimate.x, estimate.covariance.std[3]], np.r_[x, 1], "float32", 1e4)
