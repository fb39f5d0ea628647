"""A moving receiver, tracked by an extended filter in float32 C through a fault and a clock jump.

Give the path of the picture to write; the default is tracking.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import gqrgen
import gqrref

spec = gqrgen.Spec(
    name="tracker",
    precision="float32",
    noise="diagonal",
    measurements=7,
    parameters=8,
    functions=["sequential", "monitor"],
)
SECONDS, SIGMA = 150, 2.0
FAULTY, FAULT, METRES = 2, range(40, 70), 30.0
JUMP_TIME, JUMP = 100, 299_792.458  # a millisecond
CLOCK = 3

# The state is east, north, up and the clock, and then their rates, in metres and seconds.
F = np.kron([[1, 1], [0, 1]], np.eye(4))
G = np.kron([[0.5], [1]], np.diag([0.3, 0.3, 0.05, 0.1]))
azimuth, elevation = np.radians([[10, 60, 120, 170, 220, 280, 330], [70, 25, 45, 20, 55, 30, 15]])
flat = np.cos(elevation)
SATELLITES = 2.2e7 * np.column_stack(
    [flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)]
)


def pseudoranges(x: np.ndarray) -> tuple[np.ndarray, gqrref.Model]:
    """What a state predicts, and the model linearized there."""
    sight = SATELLITES - x[:3]
    ranges = np.linalg.norm(sight, axis=1)
    A = np.column_stack([-sight / ranges[:, None], np.ones(7), np.zeros((7, 4))])
    return ranges + x[CLOCK], gqrref.Model(A, std=SIGMA)


random, truth = np.random.default_rng(3), np.array([200, -100, 20, 500, 10, 5, 0, 2.0])
kernel, prior = gqrgen.build(spec), {"x": np.zeros(8), "std": [1e3, 1e3, 1e3, 1e6, 50, 50, 50, 100]}
tested, untested = kernel.Sequential.from_prior(**prior), kernel.Sequential.from_prior(**prior)
monitor = kernel.Monitor(patience=3, most_std=prior["std"])
errors, limits, excluded = [], [], []
for second in range(SECONDS):
    truth = F @ truth + G @ random.standard_normal(4)
    truth[CLOCK] += JUMP * (second == JUMP_TIME)
    y = pseudoranges(truth)[0] + random.normal(0, SIGMA, 7)
    y[FAULTY] += METRES * (second in FAULT)

    tested.predict(F, G)
    predicted, model = pseudoranges(tested.x)
    result = monitor.update(tested, model, y - predicted, range(7), innovations=True)
    if result.recovered:
        print(f"second {second}: the satellites have overruled the prediction")
    excluded += [second] * (FAULTY not in result.used and second < JUMP_TIME)

    untested.predict(F, G)
    predicted, model = pseudoranges(untested.x)
    untested.add(model, y - predicted, innovations=True)
    errors.append([np.linalg.norm((each.x - truth)[:3]) for each in (tested, untested)])
    limits.append(3 * np.linalg.norm(tested.covariance.std[:3]))

print(f"satellite {FAULTY} kept out {len(excluded)} times, from second {excluded[0]} on")
print(
    "largest position error: {:.1f} m with the tests, {:.0f} m without".format(*np.max(errors, 0))
)

figure = Figure(figsize=(8, 3.5), layout="constrained")
axes = figure.subplots()
axes.axvspan(FAULT[0], FAULT[-1], color="0.92", label=f"{METRES:g} m on one satellite")
axes.axvline(JUMP_TIME, color="0.5", linestyle=":", label="the clock jumps")
axes.semilogy(np.array(errors)[:, 1], color="tab:red", label="without tests")
axes.semilogy(np.array(errors)[:, 0], color="tab:blue", label="with the monitor")
axes.semilogy(limits, color="tab:blue", linestyle="--", label="3 standard deviations")
axes.set(xlabel="second", ylabel="position error, m")
axes.legend(loc="upper left")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "tracking.png", dpi=100)
