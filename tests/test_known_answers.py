"""Published examples, and other programs' answers on real data."""

import csv

import numpy as np
import pytest

import gqrgen
import gqrref
import support
from support import assert_close, each_engine, engine, real_data

LAMBDA0 = 17.0746468


def paper():
    """The example of Chang, Paige and Tiberius, section 3."""
    return gqrgen.read_model(support.ROOT / "examples" / "paper.json")


@pytest.mark.parametrize("noise", ["triangular", "general"])
@pytest.mark.parametrize("precision", ["reference", "float64"])
def test_the_papers_example(noise, precision):
    case, tested = paper(), engine(noise, precision)
    result = tested.glr(case.model, case.y, case.C)
    assert abs(result.statistic - 1.00000000080729) < min(1e-9, result.error_bound)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-11)
    assert abs(tested.snoop(case.model, case.y).statistic - 2) < 1e-11


@pytest.mark.parametrize("noise", ["triangular", "general"])
def test_float32_admits_that_it_has_a_digit_at_best_on_the_papers_example(noise):
    case = paper()
    result = engine(noise, "float32").glr(case.model, case.y, case.C)
    assert abs(result.statistic - 1) < 0.3
    assert result.error_bound > max(0.1, abs(result.statistic - 1))


@pytest.mark.parametrize("precision", ["reference", "float64"])
@pytest.mark.parametrize(
    ("name", "digits"),
    [
        ("filip", 7),
        ("longley", 10),
        ("norris", 11),
        ("pontius", 11),
        ("wampler1", 8),
        ("wampler4", 7),
    ],
)
def test_nist(precision, name, digits):
    data = real_data(f"nist/{name}.json")
    A, y, certified = np.array(data["A"]), data["y"], data["expected"]
    tested = engine(
        "diagonal", precision, max_measurements=82, max_parameters=11, max_fault_dimension=10
    )
    model = gqrref.Model(A, sigma0=None)
    result = tested.snoop(model, y)
    np.testing.assert_allclose(result.x, certified["x"], rtol=10.0**-digits)
    F = tested.glr(gqrref.Model(A[:, :1], sigma0=None), y, A[:, 1:])
    assert F.rejected
    if certified["residual_sd"]:
        std = tested.covariance(model).std * np.sqrt(result.variance_factor)
        np.testing.assert_allclose(std, certified["sd_x"], rtol=10.0 ** -(digits - 0.5))
        np.testing.assert_allclose(F.statistic, certified["F"], rtol=10.0 ** -(digits - 0.5))
    else:
        assert F.statistic > 1e20


@pytest.mark.parametrize("precision", ["reference", "float32", "float64"])
@pytest.mark.parametrize("name", ["stroner_fixed", "niemeier_free", "ghilani_gnss_correlated"])
def test_gama(precision, name):
    data = real_data(f"networks/{name}.json")
    datum, gama = data.get("datum_constraint"), data["expected"]
    model = gqrref.Model(data["A"], cov=data["V"], constraints=datum and (datum["E"], datum["d"]))
    tested = engine(
        "triangular", precision, max_measurements=39, max_parameters=12, max_constraints=1
    )
    result = tested.snoop(model, data["y"])
    np.testing.assert_allclose(result.x, gama["x"], atol=2e-5)
    np.testing.assert_allclose(-result.residuals, gama["residuals"], atol=2e-5)
    np.testing.assert_allclose(result.variance_factor, gama["variance_factor"], rtol=1e-5)
    if data["standardized_residuals_are_w_tests"]:
        scale = 1 if name == "stroner_fixed" else np.sqrt(result.variance_factor)
        np.testing.assert_allclose(abs(result.w) / scale, gama["standardized_residuals"], atol=6e-4)
        np.testing.assert_allclose(
            tested.reliability(model).redundancy, gama["redundancy_numbers"], atol=1e-5
        )


@pytest.mark.parametrize("name", ["geonet_0759", "javad_gps_glo"])
def test_rtklib(name):
    (log,) = gqrgen.read_log(real_data(f"gnss/{name}.csv"))
    receiver = support.kernel()
    clean = receiver.snoop_batch(log.A, log.y, std=log.std, sizes=log.sizes)
    with real_data(f"gnss/{name}.peer.csv").open() as file:
        np.testing.assert_allclose(
            clean.statistic, [float(row["chi2"]) for row in csv.DictReader(file)], atol=0.002
        )

    right = {(who, bias): 0 for who in ("ours", "rtklib") for bias in ("30", "100")}
    with real_data(f"gnss/{name}.injected.csv").open() as file:
        faults = list(csv.DictReader(file))
    for fault in faults:
        rows = log.rows(int(fault["epoch"]))
        faulty = np.array(log.ids[rows]) == fault["id"]
        model = gqrref.Model(log.A[rows], std=log.std[rows])
        result = receiver.dia(model, log.y[rows] + float(fault["bias_m"]) * faulty)
        right["ours", fault["bias_m"]] += result.excluded == (faulty.argmax(),)
        right["rtklib", fault["bias_m"]] += fault["excluded"] == fault["id"]
    assert right["ours", "100"] == len(faults) // 2
    assert right["ours", "30"] >= 0.99 * right["rtklib", "30"]


def test_noncentrality_and_the_b_method():
    assert gqrref.noncentrality(0.001, 0.8, 1) == pytest.approx(LAMBDA0, abs=1e-7)
    assert gqrref.b_method_alpha(0.001, 0.8, 5) == pytest.approx(0.0130236, abs=1e-7)
    assert gqrref.b_method_alpha(0.001, 0.8, 20) == pytest.approx(0.1060987, abs=1e-7)


def test_teunissens_tables():
    for alpha, row in ((0.001, (10.83, 29.59, 45.31, 59.70)), (0.05, (3.84, 18.31, 31.41, 43.77))):
        assert [round(gqrref.critical_value(alpha, q), 2) for q in (1, 10, 20, 30)] == list(row)
    assert [round(gqrref.critical_value(0.01, q) / q, 2) for q in (1, 10, 20, 30)] == [
        6.63,
        2.32,
        1.88,
        1.70,
    ]
    powers = {
        (0.01, 1): (0.1227, 0.5997, 0.9522),
        (0.01, 7): (0.0415, 0.2710, 0.7430),
        (0.05, 1): (0.2930, 0.8074, 0.9888),
        (0.1, 7): (0.2272, 0.6287, 0.9413),
    }
    for (alpha, q), row in powers.items():
        assert [gqrref.power(alpha, q, l) for l in (2, 8, 18)] == pytest.approx(row, abs=1e-4)
    assert [round(gqrref.critical_value(0.01, q, 10), 3) for q in (2, 5, 20)] == [
        7.559,
        5.636,
        4.405,
    ]


@each_engine(["diagonal"])
def test_teunissens_levelling_loops(noise, precision):
    two_loops = np.array([[1, 1, 1, 0, 0], [0, -1, 0, 1, 1]]).T
    for F, redundancy in ((two_loops, 1 / 2), (np.ones(3), 1 / 3)):
        model = gqrref.Model.from_conditions(F, std=0.002)
        mdb = engine(noise, precision).reliability(model).mdb[1]
        assert mdb == pytest.approx(0.002 * np.sqrt(LAMBDA0 / redundancy), rel=1e-5)


def test_conditions_with_a_right_hand_side_and_an_unchecked_observation():
    angles = gqrref.Model.from_conditions([1, 1, 1, 0], [180], std=0.1)
    result = gqrref.snoop(angles, [60.1, 59.8, 60.4, 7.0])
    assert result.statistic == pytest.approx(0.3**2 / 0.03)
    np.testing.assert_allclose(result.residuals, [0.1, 0.1, 0.1, 0], atol=1e-12)
    assert np.isnan(result.w[3])


@each_engine(["diagonal"])
def test_teunissens_straight_line(noise, precision):
    a, sigma = np.array([-3.0, -1, 0.5, 2, 2.5, 6, 7]), 0.3
    m, centred = len(a), a - a.mean()
    redundancy = 1 - 1 / m - centred**2 / (centred @ centred)
    result = engine(noise, precision).reliability(
        gqrref.Model(np.column_stack([np.ones(m), a]), std=sigma)
    )
    lambda0 = gqrref.noncentrality(0.001, 0.8)
    assert_close(result.mdb, sigma * np.sqrt(lambda0 / redundancy), precision)
    assert_close(result.bias_to_noise, lambda0 * (1 - redundancy) / redundancy, precision)
    slope = lambda0 / redundancy * centred**2 / (centred @ centred)
    intercept = lambda0 / redundancy * (1 - redundancy - a**2 / (a @ a))
    assert_close(result.bias_to_noise_of(subset=[1]), slope, precision)
    assert_close(result.bias_to_noise_of([1, 0]), intercept, precision)
    assert_close(result.shift([0, 1]), result.mdb * centred / (centred @ centred), precision)


@each_engine()
@pytest.mark.parametrize("sigma0", [0.5, None])
def test_lehmann_and_neitzels_double_levelled_line(noise, precision, sigma0):
    u, v, sigma = 4, 2, sigma0 or 1.0
    y = np.random.default_rng(0).normal(1, 0.5, 2 * u)
    E, d = np.array([[1, 1, 1, 1], [1, 1, 0, 0]]), np.array([4.3, 1.2])
    model = gqrref.Model(np.repeat(np.eye(u), 2, axis=0), constraints=(E, d), sigma0=sigma0)
    tested = engine(noise, precision, max_constraints=3)
    w = E @ y.reshape(u, 2).mean(axis=1) - d
    omega = ((y[::2] - y[1::2]) ** 2).sum() / 2
    semi = omega + 2 / u * w[0] ** 2
    k = 2 / (v * (u - v)) * np.array([[v, -v], [-v, u]]) @ w
    second = np.sqrt(2) * (u * w[1] - v * w[0]) / np.sqrt(u * v * (u - v))

    both = tested.constraint_tests(model, y)
    assert_close(both.multipliers, k, precision)
    assert_close(both.normalized[1], second / sigma, precision)
    assert_close(both.studentized[1], second * np.sqrt((u + 1) / semi), precision)
    assert_close(both.statistic, w @ k / (sigma**2 if sigma0 else 2 * omega / u), precision)
    one = tested.constraint_tests(model, y, [1])
    assert_close(one.statistic, second**2 / (sigma**2 if sigma0 else semi / (u + 1)), precision)
    assert (both.dof, one.dof, one.extreme) == (2, 1, 1)
    expected = gqrref.extreme_critical_value(
        np.eye(2), method="sidak", dof=None if sigma0 else u + 1
    )
    assert both.extreme_critical_value == pytest.approx(expected, rel=1e-6)
    assert gqrref.w_correlation(model, constraints=True)[0, 1] == pytest.approx(-np.sqrt(v / u))


def test_lehmann_and_neitzels_extreme_statistic():
    correlation = np.array([[1, -(0.5**0.5)], [-(0.5**0.5), 1]])
    assert gqrref.extreme_critical_value(correlation, 0.05) == pytest.approx(2.17827, abs=0.004)
    assert gqrref.extreme_critical_value(correlation, 0.04296) == pytest.approx(2.24, abs=0.004)
    assert gqrref.extreme_critical_value(correlation, 0.05, method="bonferroni") == pytest.approx(
        2.2414, abs=1e-4
    )
    assert gqrref.extreme_critical_value(correlation, 0.05, method="sidak") == pytest.approx(
        2.2365, abs=1e-4
    )
    assert gqrref.extreme_critical_value([[1]], 0.05, dof=10) == pytest.approx(2.228, abs=0.006)
