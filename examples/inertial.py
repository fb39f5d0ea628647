"""An inertial filter with GNSS, from a spec with patterns, and whether float32 is enough for it.

Give the path of the report to write; the default is inertial.html.
"""

import sys
from pathlib import Path

import numpy as np

import gqrgen
import gqrref

RATE, SECONDS, FAULTY = 20, 30, range(20, 23)
POSITION, VELOCITY, ATTITUDE, FORCE_BIAS, RATE_BIAS = (slice(k, k + 3) for k in range(0, 15, 3))
PRIOR = np.repeat([5, 0.5, 0.05, 0.1, 0.005], 3)
G = np.eye(15)[:, 3:] * np.repeat([2e-2, 2e-3, 1e-3, 1e-5], 3) / RATE**0.5
FIX = gqrref.Model(np.eye(15)[:6], std=np.repeat([1.5, 0.1], 3))


def transition(heading: float, turning: bool) -> np.ndarray:
    """How the errors grow in one step, for a level vehicle that goes straight or in a circle."""
    cosine, sine = np.cos(heading), np.sin(heading)
    to_ground = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    force = to_ground @ [0, 2.0 * turning, 9.81]
    F = np.zeros((15, 15))
    F[POSITION, VELOCITY] = np.eye(3)
    F[VELOCITY, ATTITUDE] = -np.cross(np.eye(3), force)
    F[VELOCITY, FORCE_BIAS] = F[ATTITUDE, RATE_BIAS] = -to_ground
    return np.eye(15) + F / RATE


study = gqrgen.FilterStudy(Path(__file__).with_suffix(".toml"))  # in place of gqrgen.build
estimate, random = study.Sequential.from_prior(np.zeros(15), std=PRIOR), np.random.default_rng(1)
truth, heading = PRIOR * random.standard_normal(15), 0.0
for second in range(SECONDS):
    turning = second >= 10
    for _ in range(RATE):
        heading += 0.2 * turning / RATE
        F = transition(heading, turning)
        truth = F @ truth + G @ random.standard_normal(12)
        estimate.predict(F, G)
    y = FIX.A @ truth + FIX.std * random.standard_normal(6)
    y[0] += 25 * (second in FAULTY)
    # Until the first turn, a horizontal accelerometer's bias looks like a tilt.
    result = estimate.dia(FIX, y, hold=[] if turning else [9, 10])
    estimate.limit(most=PRIOR)
    for row in result.excluded:
        size = result.innovations[row] / result.innovation_std[row]
        print(f"second {second}: row {row} excluded, {size:.0f} standard deviations off")

errors = abs(estimate.x - truth) / estimate.covariance.std
print(f"at the end, the largest error is {errors.max():.1f} standard deviations")
print(study)
study.report(sys.argv[1] if len(sys.argv) > 1 else "inertial.html")
