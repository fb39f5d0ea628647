"""Simulated epochs with known faults, and the score of the decisions on them."""

import numpy as np


def padded(log, count):
    """A log's designs and sigmas, repeated to so many epochs of one size, and the rows to spare."""
    absent = np.arange(log.sizes.max()) >= log.sizes[:, None]
    A, std = np.zeros((*absent.shape, log.A.shape[1])), np.ones(absent.shape)
    A[~absent], std[~absent] = log.A, log.std
    turn = np.arange(count) % len(log)
    return A[turn], std[turn], absent[turn]


def measure(rng, std, absent, faults):
    """Noise at full sigma, with faults of these sizes in rows drawn at random; and those rows."""
    order = np.argsort(rng.random(std.shape) + absent, axis=1)[:, : len(faults)]
    bias = np.zeros(std.shape)
    np.put_along_axis(bias, order, np.broadcast_to(np.transpose(faults), order.shape), axis=1)
    return std * rng.standard_normal(std.shape) + bias, bias != 0


def outcomes(batch, faulty):
    """The shares of epochs: exactly the faults excluded; one left in unflagged; flagged."""
    excluded = (batch.excluded[:, :, None] == np.arange(faulty.shape[1])).any(axis=1)
    usable = np.isin(batch.verdict, ("accepted", "adapted"))
    right = usable & (excluded == faulty).all(axis=1)
    silent = usable & ~batch.ambiguous & (faulty & ~excluded).any(axis=1)
    return {
        "right": right.mean(),
        "silent": silent.mean(),
        "flagged": (~usable | batch.ambiguous).mean(),
    }
