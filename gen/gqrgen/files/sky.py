"""The design of a GNSS log, from where its satellites are."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import takewhile

import numpy as np

from gqrref.algebra.arrays import Array, Mask

# RINEX's letters in their usual order, each with the other names that ids start with.
_NAMES = {
    "G": ("GPS",),
    "R": ("GLO", "GLONASS"),
    "E": ("GAL", "GALILEO"),
    "C": ("BDS", "BEIDOU"),
    "J": ("QZS", "QZSS"),
    "I": ("IRN", "IRNSS", "NAVIC"),
    "S": ("SBS", "SBAS"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
# The letters from 0 on, for the columns in which u-blox and Android number the constellations.
_NUMBERINGS = {"gnssid": "GSECXJRI", "constellationtype": "XGSRJCEI"}
_MOST_BELOW_HORIZON = np.sin(np.radians(10))


def constellation(satellite: str | int) -> str:
    """The letters that an id starts with, if any. A name such as GLO becomes its RINEX letter."""
    name = "".join(takewhile(str.isalpha, str(satellite).strip().strip("\"'"))).upper()
    return _LETTERS.get(name, name)


@lru_cache(4096)
def with_letter(satellite: str, system: str, column: str) -> str:
    """An id that is a bare number, after the letter of the system that another column gives."""
    if not satellite[:1].isdigit():
        return satellite
    if not re.fullmatch(r"\d\d?", system, re.ASCII):
        return constellation(system) + satellite.zfill(2)
    letters, number = _NUMBERINGS.get(re.sub(r"[\W_]", "", column.lower()), ""), int(system)
    return (letters[number : number + 1] or f"X{chr(ord('A') + number % 26)}") + satellite.zfill(2)


def constellations(ids: Sequence[str | int]) -> np.ndarray:
    """That of each id."""
    names = {satellite: constellation(satellite) for satellite in set(ids)}
    return np.array([names[satellite] for satellite in ids], str)


def is_known(letter: str) -> bool:
    return letter in _NAMES


def in_usual_order(letters: Iterable[str]) -> list[str]:
    """GPS, GLONASS, Galileo, BeiDou and so on, and at last ids without a letter."""
    return sorted(set(letters), key=lambda c: (c == "", [*_NAMES, c].index(c), c))


def parameter_names(letters: list[str]) -> list[str]:
    return ["east", "north", "up", *(f"clock {letter}".strip() for letter in letters)]


def design(azimuth: Array, elevation: Array, clocks: Mask) -> Array:
    """Minus the unit vector to each satellite, and a 1 for its clock."""
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    with np.errstate(invalid="ignore"):
        flat = np.cos(elevation)
        sight = flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)
    return np.column_stack([-np.array(sight).T, clocks])


def _sights(A: Array) -> tuple[Array, Mask]:
    """The first three columns of the rows that have numbers, and which of them are unit vectors."""
    rows = np.ma.filled(A[:, :3], np.nan)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows, (np.abs(np.hypot.reduce(rows, axis=1) - 1) <= 0.01) & (rows.shape[1] == 3)


def has_directions(A: Array) -> bool:
    """Whether most rows start with a line of sight, in any axes."""
    rows, units = _sights(A)
    return bool(2 * (units & (np.count_nonzero(rows, axis=1) > 1)).sum() > len(rows))


def is_local(A: Array) -> bool:
    """Whether the first columns are unit vectors in east, north and up, as far as that shows.

    Satellites are above the horizon, so the third has one sign. In earth-fixed axes it has both.
    """
    rows, units = _sights(A)
    if rows.shape[1] < 3 or not units.all():
        return False
    return bool(min(rows[:, 2].max(initial=0), -rows[:, 2].min(initial=0)) < _MOST_BELOW_HORIZON)
