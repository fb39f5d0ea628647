"""A levelling network tied to three benchmarks, one of which has sunk by 15 mm."""

import numpy as np

import gqrref

points = ["A", "B", "C", "P", "Q"]
heights = np.array([100.000, 102.485, 98.750, 101.200, 99.900])  # metres, as they really are
published = {"A": 100.000, "B": 102.500, "C": 98.750}
lines = ["AP", "PB", "BQ", "QC", "CA", "PQ", "AQ", "CP", "AB"]


def unit(point: str) -> np.ndarray:
    return np.eye(len(points))[points.index(point)]


A = np.array([unit(end) - unit(start) for start, end in lines])
y = A @ heights + np.random.default_rng(0).normal(0, 0.002, len(lines))


def held_by(benchmarks: list[str]) -> gqrref.Model:
    E, d = [unit(name) for name in benchmarks], [published[name] for name in benchmarks]
    return gqrref.Model(A, std=0.002, constraints=(E, d))


names = list(published)
result = gqrref.constraint_tests(held_by(names), y)
print(f"All three benchmarks: {result.verdict}, statistic {result.statistic:.1f}, dof {result.dof}")
for name, value in zip(names, result.normalized, strict=True):
    print(f"  {name}: normalized multiplier {value:+.1f}")

suspect = names.pop(result.extreme)
print(
    f"{suspect} is the extreme one, against a critical value of {result.extreme_critical_value:.2f}"
)
print(f"Without it: {gqrref.constraint_tests(held_by(names), y).verdict}")
height = gqrref.snoop(held_by(names), y).x[points.index(suspect)]
std = gqrref.covariance(held_by(names)).std[points.index(suspect)]
print(f"{suspect} has moved by {1000 * (height - published[suspect]):.1f} +/- {1000 * std:.1f} mm")
