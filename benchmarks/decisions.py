"""`make decisions`: how often each detection and search is right, on three kinds of problem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from figures import publish, table

# isort: split
import gqrgen
import skies

EPOCHS, CLEAN_EPOCHS = 2_000, 40_000
OPTIONS = [
    ("overall", "greedy"),
    ("overall", "pairs"),
    ("either", "pairs"),
    ("either", "subsets"),
    ("snooping", "pairs"),
]
Design = tuple[np.ndarray, np.ndarray]


def sky(rng: np.random.Generator, m: int, clocks: int, zenith_sigma: float) -> Design:
    """Satellites spread evenly over the sky above 10 degrees, the low ones noisier."""
    azimuth = rng.uniform(0, 2 * np.pi, (EPOCHS, m))
    up = rng.uniform(np.sin(np.radians(10)), 1, (EPOCHS, m))
    flat = np.sqrt(1 - up**2)
    clock = [np.broadcast_to(np.arange(m) % clocks == c, up.shape) for c in range(clocks)]
    A = np.stack([-flat * np.sin(azimuth), -flat * np.cos(azimuth), -up, *clock], axis=-1)
    return A, zenith_sigma / np.sqrt(up)


def levelling(rng: np.random.Generator) -> Design:
    """A grid of 6 x 6 points with one diagonal a cell, and one point fixed: 85 lines."""
    point = np.arange(36).reshape(6, 6)
    ends = (point[:, :-1], point[:, 1:]), (point[:-1], point[1:]), (point[:-1, :-1], point[1:, 1:])
    A = np.vstack([np.eye(36)[b.ravel()] - np.eye(36)[a.ravel()] for a, b in ends])[:, 1:]
    return A, rng.uniform(0.7, 1.4, (EPOCHS, len(A)))


@dataclass(frozen=True)
class Scene:
    title: str
    design: Callable[[np.random.Generator], Design]
    faults: tuple[list[float], list[float]]
    sigma0: float | None = 1.0


SCENES = [
    Scene("Receiver", lambda rng: sky(rng, 8, 1, 3.0), ([40], [80, 80])),
    Scene("Phone", lambda rng: sky(rng, 20, 2, 6.0), ([60], [60, 90, 120])),
    Scene("Network", levelling, ([10], [12, -15]), sigma0=None),
]


def rows(scene: Scene) -> Iterator[list[str]]:
    for detection, search in OPTIONS:
        if scene.sigma0 is None and (detection == "overall" or search == "subsets"):
            continue  # the first does not exist, and the second takes too long for so many epochs
        rng = np.random.default_rng(0)
        A, std = scene.design(rng)
        sizes = {"measurements": std.shape[1], "parameters": A.shape[-1]}
        keys = {"name": "bench", "precision": "float32", "noise": "diagonal", "functions": ["dia"]}
        kernel = gqrgen.build(gqrgen.Spec(**keys, **sizes, detection=detection, search=search))
        given = {"std": std, "sigma0": scene.sigma0}
        alarms = [
            kernel.dia_batch(A, std * rng.standard_normal(std.shape), **given).rejected.mean()
            for _ in range(CLEAN_EPOCHS // EPOCHS)
        ]
        cells = [f"{100 * np.mean(alarms):.2f}"]
        for faults in scene.faults:
            y, faulty = skies.measure(rng, std, np.zeros(std.shape, bool), faults)
            shares = skies.outcomes(kernel.dia_batch(A, y, **given), faulty)
            cells.append(" / ".join(f"{100 * share:.1f}" for share in shares.values()))
        yield [scene.title, detection, search, *cells]


if __name__ == "__main__":
    header = "Problem", "`detection`", "`search`", "False alarms", "One fault", "Several faults"
    publish("decisions.md", "outcomes", table(header, [r for s in SCENES for r in rows(s)]))
