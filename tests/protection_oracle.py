"""Protection levels with every subset solved anew, in float64. Shares no code with the product."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, special

RISK, FALSE_ALERT = np.array([1e-9, 1e-9, 9.8e-8]), np.array([4.5e-8, 4.5e-8, 3.9e-6])


@dataclass
class Sky:
    """Rows in constellations that have one clock each, and the threats to them."""

    A: np.ndarray
    std: np.ndarray
    y: np.ndarray
    group_prior: list
    row_prior: float = 1e-5
    bias: float = 0.5
    accuracy: float = 0.75  # as a share of std

    @property
    def groups(self):
        return [frozenset(np.flatnonzero(clock).tolist()) for clock in self.A[:, 3:].T]

    @property
    def satellites(self):
        return [frozenset([i]) for i in range(len(self.y))]


@dataclass
class SkyOfSignals(Sky):
    """The same, with a clock for each of two signals of each constellation."""

    @property
    def groups(self):
        clocks = self.A[:, 3:5] + self.A[:, 5:7]
        return [frozenset(np.flatnonzero(clock).tolist()) for clock in clocks.T]

    @property
    def satellites(self):
        up = self.A[:, 2]
        return [frozenset(np.flatnonzero(up == each).tolist()) for each in dict.fromkeys(up)]


def with_second_signal(sky, rng, share):
    """So large a share of the satellites get one, which the receiver delays by 7 m."""
    again = rng.random(len(sky.y)) < share
    first = np.pad(sky.A, ((0, 0), (0, 2)))
    A = np.vstack([first, first[again][:, [0, 1, 2, 5, 6, 3, 4]]])
    std = np.append(sky.std, 0.7 * sky.std[again])
    y = np.append(sky.y, sky.y[again] + 7 + 0.3 * sky.std[again] * rng.normal(size=again.sum()))
    return SkyOfSignals(A, std, y, sky.group_prior, sky.row_prior)


def draw(kind, seed):
    """An "open" or "narrow" sky, one with very "precise" rows, or with a "fading" constellation."""
    rng = np.random.default_rng(seed)
    m = int(rng.integers(10, 25))
    second = int(rng.integers(0, 4)) if kind == "fading" else int(rng.integers(5, m - 4))
    azimuth, up = rng.uniform(0, 2 * np.pi, m), rng.uniform(0.1, 1, m)
    if kind == "narrow":
        azimuth, up = azimuth * rng.uniform(0.3, 1), rng.uniform(rng.uniform(0.4, 0.9), 1, m)
    flat, clock = np.sqrt(1 - up**2), rng.permutation(m) < second
    A = np.column_stack([-flat * np.sin(azimuth), -flat * np.cos(azimuth), -up, ~clock, clock])
    std = rng.uniform(0.5, 1.5) / np.sqrt(up)
    std[:3] /= 1000 if kind == "precise" else 1
    y = A @ rng.uniform(-20, 20, 5) + 0.6 * std * rng.standard_normal(m)
    return Sky(A, std, y, [1e-8 if kind == "fading" else 1e-4, 1e-4])


def estimator(sky, out):
    """s with s y = east, north and up, without some rows; None if they cannot be estimated."""
    keep = np.delete(np.arange(len(sky.y)), list(out))
    keep = keep[np.argsort(sky.std[keep])]
    Z = sky.A[keep] / sky.std[keep, None]
    Z = Z[:, Z.any(axis=0) | (np.arange(Z.shape[1]) < 3)]
    if not len(Z) or np.linalg.matrix_rank(Z * sky.std[keep, None]) < Z.shape[1]:
        return None
    Q, R = np.linalg.qr(Z)
    s = np.zeros((3, len(sky.y)))
    s[:, keep] = np.linalg.solve(R, Q.T)[:3] / sky.std[keep]
    return s


def fault_modes(sky, most):
    """Each mode's rows and prior, and the chance of all the rest."""
    events = [(rows, sky.row_prior) for rows in sky.satellites]
    count = len(events)
    events += [(rows, p) for rows, p in zip(sky.groups, sky.group_prior, strict=True) if rows]
    p = np.array([prior for _, prior in events], np.longdouble)
    odds, none = p / (1 - p), np.prod(1 - p)
    rest = 1 - none * (1 + odds.sum())
    if rest <= most:
        return events, float(rest)
    modes, cells = events[:count], []
    for rows, prior in events[count:]:
        inside = [k for k, (other, _) in enumerate(events) if other <= rows]
        cells.append(set(inside))
        rest -= none * (np.prod(1 + odds[inside]) - 1 - odds[inside].sum())
        modes.append((rows, prior + float(np.prod(1 + p[inside]) - 1 - p[inside].sum())))
    for a, b in combinations(range(len(events)), 2) if rest > most else ():
        if not any({a, b} <= cell for cell in cells):
            modes.append((events[a][0] | events[b][0], float(p[a] * p[b])))
            rest -= none * odds[a] * odds[b]
    return modes, float(rest)


def levels(sky, out=(), shares=1, risk=RISK, false_alert=FALSE_ALERT, most=8e-8):
    """The levels without the rows `out`, and the largest separation over its threshold."""
    modes, rest = fault_modes(sky, most)
    out, s0 = frozenset(out), estimator(sky, out)
    solved = [(estimator(sky, out | rows), rows, p) for rows, p in modes if not rows <= out]
    blind = [(rows, p) for s, rows, p in solved if s is None]
    extra = sum(p for rows, p in blind if out and estimator(sky, rows) is not None)
    rest += sum(p for _, p in blind) - extra
    s = np.array([s for s, _, _ in solved if s is not None])
    priors = np.array([p for s, _, p in solved if s is not None])
    spread = np.linalg.norm((s - s0) * sky.accuracy * sky.std, axis=2)
    sigma, bias = np.linalg.norm(s * sky.std, axis=2), np.abs(s).sum(axis=2) * sky.bias
    T = -special.ndtri(false_alert / (2 * len(s))) * spread
    worst = (np.abs((s - s0) @ sky.y) / (T + 1e-9 * sigma)).max()
    allowed = risk / risk.sum() * ((risk.sum() - rest) / shares - extra)
    if rest + extra > most or (allowed <= 0).any():
        return np.full(3, np.inf), worst

    def excess(L, q):
        z = (L - T[:, q] - bias[:, q]) / sigma[:, q]
        sound = (L - np.abs(s0[q]).sum() * sky.bias) / np.linalg.norm(s0[q] * sky.std)
        total = 2 * special.ndtr(-sound) + priors @ np.where(z > 0, special.ndtr(-z), 1)
        return np.log(total / allowed[q] + 1e-300)

    top = 2 * (T + bias + 10 * sigma).max()
    return np.array([optimize.brentq(excess, 0, top, (q,), 1e-13) for q in range(3)]), worst
