"""Six skewed gyros vote on the body's rate at 1 kHz, in float32 C that is factored once."""

from pathlib import Path

import numpy as np

import gqrgen

NOISE = 0.002  # rad/s
PATIENCE = 20  # samples in a row that blame one gyro, before it is switched off

# The normals of a dodecahedron's faces: any three give the rate, and any five name a faulty one.
golden = (1 + 5**0.5) / 2
axes = np.array([np.roll([0, sign, golden], turn) for turn in range(3) for sign in (1, -1)])
axes /= np.linalg.norm(axes, axis=1, keepdims=True)

seconds = np.arange(6000) / 1000
rates = np.column_stack([2 * np.sin(3 * seconds), np.cos(5 * seconds), 0.5 * seconds])
readings = rates @ axes.T + np.random.default_rng(1).normal(0, NOISE, (len(seconds), 6))
readings[1000, 0] += 0.5  # a glitch
readings[2000:, 4] = readings[2000, 4]  # a gyro sticks
readings[4000:, 1] += 0.1  # and another's bias jumps

kernel = gqrgen.build(Path(__file__).with_name("gyros.toml"))
fixed = kernel.prepare(kernel.Model(axes, std=NOISE))
blamed, errors = np.zeros(6, int), []
for second, y, rate in zip(seconds, readings, rates, strict=True):
    vote = fixed.dia(y)
    if vote.verdict not in ("accepted", "adapted") or vote.ambiguous:
        continue  # coast
    errors.append(np.abs(vote.x - rate).max())
    blamed = np.where(np.isin(range(6), vote.excluded), blamed + 1, 0)
    for gyro in np.flatnonzero(blamed == PATIENCE):
        print(f"{second:.3f} s: gyro {gyro} is switched off")
        fixed = kernel.prepare(fixed.model.without([gyro]))  # the model has changed

print(f"{len(errors)} of {len(seconds)} rates were used, at most {max(errors):.3f} rad/s off")
