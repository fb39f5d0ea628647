"""The factorization of an update, by rotations that keep S triangular (Carlson, 1973).

    [B  A S] Q = [L  0 ]
    [0   S ]     [g  S+]

With cov(x) = S S', the innovations v = y - A x have the covariance L L'. x moves by g inv(L) v,
and S+ is the new S. Each row of B is rotated like a further parameter, until its own turn comes.
"""

import math

import numpy as np

from ..algebra.arrays import ROUNDOFF, Array, norms
from ..algebra.householder import substitute
from .echelon import lower_echelon

# Terms that cancel to this share are taken to cancel exactly. What a precise row pins down then
# keeps no trace of the vague sources.
_RESIDUE = 4 * ROUNDOFF
# The same for a row without noise, which also finds the rounding of every step since it last came.
_TRACE = ROUNDOFF**0.75


class Innovations:
    """L, g and S+ for the rows A and B.

    A check is a row without noise that the estimate and the earlier rows imply. Its columns of L
    and g are zero. `terms` has the size of each row's terms in [B, A S]. `dropped` says that a
    check may have had something of its own.
    """

    def __init__(self, S: Array, A: Array, B: Array) -> None:
        m, n = A.shape
        self.terms = norms(B, axis=1) + np.abs(A) @ norms(S, axis=1)
        self.dropped = False
        self._sources = np.vstack([S, np.zeros((m, n))])
        gathered = np.vstack([np.zeros((n, m)), lower_echelon(B)])
        deviations = [self._take(A[i], n + i, gathered[:, i]) for i in range(m)]
        self.S, self.g = self._sources[:n], gathered[:n]
        self.L = np.tril(A @ self.g + gathered[n:], -1) + np.diag(deviations)
        self.checks = np.diag(self.L) == 0
        self.L[self.checks[:, None] & (np.abs(self.L) <= _TRACE * self.terms[:, None])] = 0.0

    def standardized(self, v: Array) -> Array:
        """inv(L) v, with zeros for the checks."""
        tested, t = ~self.checks, np.zeros(v.shape)
        t[tested] = substitute(self.L[np.ix_(tested, tested)].T, v[tested], transposed=True)
        return t

    def _take(self, a: Array, noise: int, g: Array) -> float:
        """Rotate a row's errors into the column g of its own noise. Returns their size."""
        n, sources, deviation = len(a), self._sources, float(g[noise])
        h = a @ sources[:n] + sources[noise]
        terms = np.abs(a) @ np.abs(sources[:n]) + np.abs(sources[noise])
        residue, g_terms = _RESIDUE if deviation else _TRACE, np.abs(g)
        h[np.abs(h) < residue * terms] = 0.0
        if not (deviation or self._is_news(np.abs(h), terms)):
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

    def _is_news(self, h: Array, terms: Array) -> bool:
        """Whether a row without noise sees a source, beyond the rounding of all."""
        news = bool(h.max(initial=0.0) > _TRACE * terms.sum())
        self.dropped |= bool(not news and h.max(initial=0.0) > 8 * _RESIDUE * terms.sum())
        return news
