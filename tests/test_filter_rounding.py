"""A filter never locks out on rounding: constraints that come again and again, and huge priors."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

import gqrref
from support import each_engine, filtering

WITH_NOISE = ["diagonal", "general"]


def on_a_track(tested, steps, degrees, across, every=1):
    """A vehicle at 10 Hz, whose position and velocity across its straight track are held at 0.

    The filter's process noise acts along the track, or also `across` it.
    """
    rng, angle = np.random.default_rng(degrees), np.radians(degrees)
    along, normal = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    F, push = np.eye(4) + 0.1 * np.eye(4, k=2), np.kron([[0.005], [0.1]], np.eye(2))
    free = gqrref.Model(np.eye(4)[:2])
    held = gqrref.Model(free.A, constraints=(np.kron(np.eye(2), normal), [0, 0]))
    x, counts, worst = np.r_[0, 0, 10 * along], Counter(), 0.0
    estimate = tested.Sequential.from_prior(x, std=[10, 10, 1, 1])
    for step in range(steps):
        x = F @ x + push @ along * rng.standard_normal()
        estimate.predict(F, push if across else push @ along)
        result = estimate.dia(free if step % every else held, x[:2] + rng.standard_normal(2))
        counts.update({result.verdict: 1, "uncertain": result.uncertain})
        counts[result.steps[0].dof] += 1
        worst = max(worst, np.abs((estimate.x - x) / estimate.covariance.std).max())
    return counts, worst


@each_engine(WITH_NOISE)
@pytest.mark.parametrize(("degrees", "across"), [(30, False), (30, True), (97, False)])
def test_a_constraint_with_every_update(noise, precision, degrees, across):
    steps = 100 if precision == "reference" else 600
    counts, worst = on_a_track(filtering(noise, precision), steps, degrees, across)
    assert counts[2 + across] == steps - 1
    assert counts["accepted"] >= steps - 8
    assert counts["uncertain"] <= 5
    assert worst < 5


@pytest.mark.parametrize("every", [10, 500])
def test_a_constraint_now_and_then(every):
    counts, worst = on_a_track(filtering("diagonal", "float32"), 3000, 30, False, every)
    assert counts["accepted"] >= 3000 - 12
    assert worst < 5


def after_a_huge_prior(tested, seed, prior, dt=1.0, satellites=(8,) * 8, one_by_one=False):
    """Position, clock and their rates from pseudoranges: each step's verdict, errors and stds."""
    rng = np.random.default_rng(seed)
    F, G = np.eye(8) + dt * np.eye(8, k=4), np.kron([[dt * dt / 2], [dt]], np.eye(4))
    azimuth, up = rng.uniform(0, 2 * np.pi, 8), rng.uniform(0.17, 1, 8)
    level = np.sqrt(1 - up**2)
    A = np.c_[level * np.sin(azimuth), level * np.cos(azimuth), up, np.ones(8), np.zeros((8, 4))]
    x = np.repeat([100, 10], 4) * rng.standard_normal(8)
    estimate = tested.Sequential.from_prior(np.zeros(8), std=prior)
    for count in satellites:
        x = F @ x + G @ rng.standard_normal(4)
        estimate.predict(F, G)
        y, rows = A @ x + rng.standard_normal(8), np.arange(count)
        parts = rows[:, None] if one_by_one else [rows]
        verdicts = [estimate.dia(gqrref.Model(A[part]), y[part]).verdict for part in parts]
        yield verdicts, estimate.x - x, estimate.covariance.std


STARTS = {
    "plain": {},
    "10 Hz": {"dt": 0.1},
    "few satellites at first": {"satellites": (2, 3, 5, *[8] * 7)},
    "one by one": {"one_by_one": True},
}


@pytest.mark.parametrize("precision", ["reference", "float32", "float64"])
@pytest.mark.parametrize(
    ("start", "prior"),
    [*product(list(STARTS)[:3], [1e7, 1e10, 1e30]), ("one by one", 1e7)],  # see docs/filters.md
)
def test_one_huge_prior_on_all_states(precision, prior, start):
    tested = filtering("diagonal", precision, max_parameters=8)
    for seed in range(2 if precision == "reference" else 8):
        verdicts, errors, std = zip(
            *after_a_huge_prior(tested, seed, prior, **STARTS[start]), strict=True
        )
        assert sum(each.count("rejected") for each in verdicts) <= 1, seed
        assert (np.abs(errors) < 5 * np.array(std)).all(), seed
        assert std[-1].max() < 30, seed


@pytest.mark.parametrize("prior", [1e4, 1e6, 1e8, 1e12])
def test_a_huge_prior_on_a_combination_that_is_never_observed(prior):
    """A velocity's sensor sees only the difference of a tilt and a bias."""
    rng, F = np.random.default_rng(0), np.array([[1, 0.981, -0.1], [0, 1, 0], [0, 0, 1]])
    G, x = np.diag([6e-3, 6e-4, 3e-4]), np.array([0.5, 0.05, 0.1])
    estimate = filtering("diagonal", "float32").Sequential.from_prior([0, 0, 0], std=prior)
    model, lost = gqrref.Model([[1, 0, 0]], std=0.1), 0
    for _ in range(300):
        x = F @ x + G @ rng.standard_normal(3)
        estimate.predict(F, G)
        lost += estimate.dia(model, [x[0] + 0.1 * rng.standard_normal()]).verdict != "accepted"
    assert lost <= 2
    assert (abs(estimate.x - x) < 5 * estimate.covariance.std).all()
