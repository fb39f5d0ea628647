"""The factorization of an update, by rotations that keep S triangular (Carlson, 1973).

    [B  A S] Q = [L  0 ]
    [0   S ]     [g  S+]

With cov(x) = S S', the innovations v = y - A x have the covariance L L'. x moves by g inv(L) v,
and S+ is the new S. The rotations for each row also act on the later rows of B, as they do on S.
"""

import math

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array, Mask, norms
from ..algebra.householder import substitute
from .echelon import lower_echelon

# Terms that cancel to this share are taken to cancel exactly. What a precise row determines then
# keeps no rounding errors from a vague prior.
_RESIDUE = 4 * ROUNDOFF
# The same for an exact row, which also sees the rounding of every step since it was last given.
_TRACE = ROUNDOFF**0.75
_HALF_THE_DIGITS = math.sqrt(ROUNDOFF)


class Innovations:
    """L, g and S+ for the rows A and B.

    Here a check is a row without noise that the estimate and the earlier rows imply. Its columns
    of L and g are zero. `terms` has each row's terms in [B, A S]. `dropped` says that a row which
    was taken for a check may have held new information. `met` marks the rows that x meets to within
    its rounding, as it does those that were given before.
    """

    def __init__(self, S: Array, A: Array, B: Array, met: Mask) -> None:
        m, n = A.shape
        self.terms = norms(B, axis=1) + np.abs(A) @ norms(S, axis=1)
        self.dropped = False
        self._sources = np.vstack([S, np.zeros((m, n))])
        gathered = np.vstack([np.zeros((n, m)), lower_echelon(B)])
        deviations = [self._take(A[i], n + i, gathered[:, i], met[i]) for i in range(m)]
        self.S, self.g = self._sources[:n], gathered[:n]
        self.L = np.tril(A @ self.g + gathered[n:], -1) + np.diag(deviations)
        self.checks = np.diag(self.L) == 0
        self.L[self.checks[:, None] & (np.abs(self.L) <= _TRACE * self.terms[:, None])] = 0.0

    def standardized(self, v: Array) -> Array:
        """inv(L) v, with zeros for the checks."""
        tested, t = ~self.checks, np.zeros(v.shape)
        t[tested] = substitute(self.L[np.ix_(tested, tested)].T, v[tested], transposed=True)
        return t

    def _take(self, a: Array, noise: int, g: Array, met: bool) -> float:
        """Rotate a row's sources into g, the column of its noise. Returns its innovation's std."""
        n, sources, deviation = len(a), self._sources, float(g[noise])
        h = a @ sources[:n] + sources[noise]
        terms = np.abs(a) @ np.abs(sources[:n]) + np.abs(sources[noise])
        residue, g_terms = _RESIDUE if deviation else _TRACE, np.abs(g)
        h[np.abs(h) < residue * terms] = 0.0
        if not (deviation or self._is_news(np.abs(h), terms, met)):
            if not sources[noise].any():
                _mend(sources[:n], a)
            return 0.0
        for j in np.flatnonzero(h):
            before, deviation = deviation, math.hypot(deviation, h[j])
            cosine, sine, source = before / deviation, h[j] / deviation, sources[:, j].copy()
            rest = cosine * source - sine * g
            rest_terms = np.abs(cosine * source) + terms[j] / deviation * g_terms
            sources[:, j] = np.where(np.abs(rest) < residue * rest_terms, 0.0, rest)
            g[:] = cosine * g + sine * source
            g_terms = abs(cosine) * g_terms + np.abs(sine * source)
        return deviation

    def _is_news(self, h: Array, terms: Array, met: bool) -> bool:
        """Whether an exact row depends on some source by more than the rounding of all."""
        if met and h.max(initial=0.0) <= _HALF_THE_DIGITS * terms.sum():
            return False
        news = bool(h.max(initial=0.0) > _TRACE * terms.sum())
        self.dropped |= bool(not news and h.max(initial=0.0) > 8 * _RESIDUE * terms.sum())
        return news


def spread_over(a: Array, sizes: Array) -> Array:
    """The change of x that raises a'x by 1, with each entry in proportion to its size."""
    terms = np.abs(a) @ sizes
    return np.asarray((np.sign(a) * sizes.T).T / np.where(terms > 0, terms, np.inf))


def _mend(S: Array, a: Array) -> None:
    """Take out of S what a repeated row finds there, or it would grow until it passed for news."""
    change = spread_over(a, np.abs(S)) * (a @ S)
    S -= change * (np.abs(change) <= _HALF_THE_DIGITS * norms(S, axis=1)[:, None])
