"""Filters of an autopilot's size, with their patterns."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

import gqrgen


@dataclass(frozen=True)
class Filter:
    """One time step, the rows of an update with their noise, and a prior's standard deviations."""

    F: np.ndarray
    G: np.ndarray
    A: np.ndarray
    std: np.ndarray
    prior: np.ndarray

    def spec(self, name="nav", precision="float32", patterns=True, **keys):
        keys = {"noise": "diagonal", "functions": ["sequential"]} | keys
        if patterns:
            keys["transition_pattern"] = gqrgen.pattern_of(self.F)
            keys["noise_pattern"] = gqrgen.pattern_of(self.G)
        m, n = self.A.shape
        return gqrgen.Spec(name=name, precision=precision, measurements=m, parameters=n, **keys)

    def reordered(self, order):
        F = self.F[np.ix_(order, order)]
        return Filter(F, self.G[order], self.A[:, order], self.std, self.prior[order])


def inertial(n=15, seed=0, dt=0.01):
    """Errors of position, velocity, attitude and both sensors' biases, with a GNSS fix of six rows.

    At 24 states nine more only wander, and three more rows have seven entries each.
    """
    rng = np.random.default_rng(seed)
    turn = Rotation.from_rotvec(rng.standard_normal(3)).as_matrix()
    force = rng.standard_normal(3) + np.array([0, 0, 9.8])
    F = np.eye(n)
    F[0:3, 3:6] = dt * np.eye(3)
    F[3:6, 6:9] = -dt * np.cross(np.eye(3), force)
    F[3:6, 9:12] = F[6:9, 12:15] = -dt * turn
    density = np.repeat([2e-2, 2e-3, 1e-3, 1e-4, 1e-3, 1e-3, 1e-1], 3)[: n - 3]
    G = np.eye(n)[:, 3:] * density * dt**0.5
    A, std = np.eye(n)[:6], np.repeat([1.5, 0.1], 3)
    if n > 15:
        field = np.zeros((3, n))
        field[:, 6:9], field[:, 15:18], field[:, 18:21] = (
            rng.standard_normal((3, 3)),
            turn,
            np.eye(3),
        )
        A, std = np.vstack([A, field]), np.append(std, [0.05] * 3)
    prior = np.repeat([5, 0.5, 0.05, 0.1, 0.01, 0.1, 0.05, 2], 3)[:n]
    return Filter(F, G, A, std, prior)


def pseudoranges(seed=0, dt=1.0):
    """Position and clock, and then their rates, seen by twelve satellites."""
    sky = np.random.default_rng(seed).standard_normal((12, 3))
    A = np.column_stack(
        [sky / np.linalg.norm(sky, axis=1)[:, None], np.ones(12), np.zeros((12, 4))]
    )
    block = np.linalg.cholesky([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    F, G = np.kron([[1, dt], [0, 1]], np.eye(4)), np.kron(block, np.diag([0.5, 0.5, 0.1, 0.2]))
    return Filter(F, G, A, np.full(12, 2.0), np.repeat([10.0, 2], 4))
