"""The threats that `check` and `study` assume of a GNSS log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array

from ..errors import InputError
from ..files.sky import constellation, in_usual_order
from ..printing import listed

# Of a whole constellation. "" stands for any that is not named.
GROUP_PRIORS = (("", 1e-4), ("G", 1e-8))


@dataclass(frozen=True)
class Assumptions:
    """Each constellation is a group. Of `group_priors`, the last that fits it holds."""

    row_prior: float = 1e-5
    group_priors: tuple[tuple[str, float], ...] = GROUP_PRIORS
    nominal_bias: float = 0.0
    accuracy_scale: float = 1.0
    alert_limits: tuple[float, float] = (40.0, 35.0)
    exclude: bool = True

    def __post_init__(self) -> None:
        priors = [("--group-prior", prior) for _, prior in self.group_priors]
        for flag, prior in [("--row-prior", self.row_prior), *priors]:
            if not 0 <= prior < 1:
                raise InputError(f"{flag} is {prior:g}; it must be at least 0, and under 1")
        if not 0 <= self.nominal_bias < math.inf:
            raise InputError(f"--nominal-bias is {self.nominal_bias:g}; it must be at least 0")
        sizes = [("--alert-limits", limit) for limit in self.alert_limits]
        for flag, size in [("--accuracy-scale", self.accuracy_scale), *sizes]:
            if not 0 < size < math.inf:
                raise InputError(f"{flag} is {size:g}; it must be positive")

    def prior_of(self, letter: str) -> float:
        return [prior for name, prior in self.group_priors if name in ("", letter)][-1]

    def threats(self, letters: np.ndarray, satellites: np.ndarray, std: Array) -> gqrref.Threats:
        """For rows of these constellations and standard deviations.

        `satellites` numbers those that have several rows, and is -1 for the other rows.
        """
        groups = [(letters == c, self.prior_of(c)) for c in in_usual_order(letters.tolist())]
        groups += [(satellites == s, self.row_prior) for s in range(satellites.max() + 1)]
        priors = np.where(satellites < 0, self.row_prior, 0.0)
        return gqrref.Threats(priors, groups, self.nominal_bias, self.accuracy_scale * std)

    def describe(self, letters: list[str], risk: float) -> str:
        groups = listed(f"{c or 'ids without a letter'} {self.prior_of(c):g}" for c in letters)
        unused = [c for c, _ in self.group_priors[len(GROUP_PRIORS) :] if c and c not in letters]
        return (
            f"The levels are for a risk of {risk:g} an epoch. They "
            f"assume that the sigmas overbound the errors, a fault prior of "
            f"{self.row_prior:g} a satellite, priors for whole constellations ({groups}), "
            f"biases up to {self.nominal_bias:g} m and realistic sigmas {self.accuracy_scale:g} "
            f"times as large. They {'allow for one' if self.exclude else 'allow no'} exclusion."
        ) + "".join(f" --group-prior names {c}, which the log does not have." for c in unused)


def parse_group_priors(words: Sequence[str]) -> tuple[tuple[str, float], ...]:
    """From words such as 1e-4, for all constellations, and R=2e-4. Named ones come last."""
    priors = []
    for word in words:
        letter, _, number = (part.strip() for part in word.rpartition("="))
        try:
            if letter and not letter.isalpha():
                raise ValueError
            priors.append((constellation(letter), float(number)))
        except ValueError:
            raise InputError(
                f"--group-prior is {word!r}; give a number, or one like R=1e-4"
            ) from None
    return (*GROUP_PRIORS, *sorted(priors, key=lambda pair: bool(pair[0])))
