"""A sensor's offset, gain and drift with temperature, learnt a reading at a time in float32 C."""

import numpy as np

import gqrgen
import gqrref

spec = gqrgen.Spec(
    name="calibration",
    precision="float32",
    noise="diagonal",
    max_measurements=5,
    parameters=3,
    functions=["sequential"],
)
random, truth = np.random.default_rng(2), np.array([0.12, 1.03, -0.004])


def readings(count: int) -> tuple[gqrref.Model, np.ndarray]:
    stimulus, temperature = random.uniform(0, 10, count), random.uniform(-20, 40, count)
    A = np.column_stack([np.ones(count), stimulus, temperature])
    return gqrref.Model(A, std=0.02), A @ truth + random.normal(0, 0.02, count)


estimate = gqrgen.build(spec).Sequential(*readings(5))
for step in range(1, 501):
    model, y = readings(1)
    if step in (120, 340):
        y += 0.5  # a glitch
    test = estimate.add(model, y, unless_rejected=True)
    if test.rejected:
        print(f"reading {step} turned down: statistic {test.statistic:.0f}")

for name, value, std in zip(
    ("offset", "gain", "drift"), estimate.x, estimate.covariance.std, strict=True
):
    print(f"{name:6} {value:+.5f} +/- {std:.5f}")
