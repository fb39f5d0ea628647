"""Filters for moving receivers, and the ways to test their rows."""

import csv
from itertools import groupby, islice

import numpy as np

import gqrref


def epochs_of(path):
    """Each epoch's time, ids and numbers."""
    with path.open() as file:
        rows = list(csv.reader(file))[1:]
    for time, group in groupby(rows, lambda row: float(row[0])):
        group = list(group)
        yield time, [row[1] for row in group], np.array([row[2:] for row in group], float)


def motion(dt, density):
    """F and G of position and velocity, under white acceleration."""
    block = np.linalg.cholesky([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.kron([[1, dt], [0, 1]], np.eye(3)), np.kron(block, np.diag(density))


class Berlin:
    """Position, velocity, the clock and its drift, and the GLONASS offset, from pseudoranges."""

    prior = np.array([30, 30, 30, 10, 10, 1, 100, 100, 30.0])

    def start(self, truth):
        return np.r_[truth, np.zeros(6)]

    def step(self, dt):
        F, G = np.eye(9), np.diag([0] * 6 + [0.5 * dt**0.5] * 2 + [0.01])
        F[:6, :6], G[:6, :6] = motion(dt, [1.5, 1.5, 0.2])
        F[6, 7] = dt
        return F, G

    def rows(self, values, x):
        A = np.zeros((len(values), 9))
        A[:, [0, 1, 2, 6, 8]] = values[:, 2:]
        return A, values[:, 1], values[:, 0] - A @ x


class Uwb:
    """Position and velocity, from ranges to anchors."""

    prior = np.array([2, 2, 0.5, 1, 1, 0.1])

    def start(self, truth):
        return np.r_[truth[:2], 1, 0, 0, 0]

    def step(self, dt):
        return motion(dt, [0.7, 0.7, 0.05])

    def rows(self, values, x):
        sight = x[:3] - values[:, 1:]
        ranges = np.linalg.norm(sight, axis=1)
        A = np.pad(sight / ranges[:, None], ((0, 0), (0, 3)))
        return A, np.full(len(A), 0.1), values[:, 0] - ranges


TRACKS = {"berlin": Berlin(), "uwb_clear": Uwb(), "uwb_blocked": Uwb()}


def horizontal_rms(engine, folder, name, way, start=0):
    """Of a track, with "no test", "a gate" against the prediction, "dia" or a "monitor"."""
    track, truth = TRACKS[name], np.loadtxt(folder / f"{name}.truth.csv", delimiter=",", skiprows=1)
    estimate = engine.Sequential.from_prior(track.start(truth[start, 1:]), std=track.prior)
    monitor, numbers, times, places = engine.Monitor(most_std=track.prior), {}, [], []
    for time, ids, values in islice(epochs_of(folder / f"{name}.csv"), start, None):
        if times:
            estimate.predict(*track.step(time - times[-1]))
        A, std, v = track.rows(values, estimate.x)
        model = gqrref.Model(A, std=std)
        if way == "a gate":
            spread = estimate.test(model, v, innovations=True).innovation_std
            model = model.without(abs(v) > 3.29 * spread)
        if way == "monitor":
            channels = [numbers.setdefault(each, len(numbers)) for each in ids]
            monitor.update(estimate, model, v, channels, innovations=True)
        else:
            (estimate.dia if way == "dia" else estimate.add)(model, v, innovations=True)
        times.append(time)
        places.append(estimate.x[:2])
    true = np.column_stack([np.interp(times, truth[:, 0], truth[:, k]) for k in (1, 2)])
    return float(np.sqrt(((places - true) ** 2).sum(axis=1).mean()))
