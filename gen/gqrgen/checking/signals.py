"""Finds the rows of a log that are signals of one satellite.

Ids say which those are, and the rows' directions must agree. Otherwise an epoch is unclear.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gqrref.algebra.arrays import Array, Mask

from ..files import sky
from ..files.logs import Epochs
from ..printing import counted, listed, short

Numbers = NDArray[np.intp]
_Name = TypeVar("_Name")
_MOST_SIGNALS = 8
_APART = np.radians(2)  # no rounding puts two signals of a satellite further apart
_TOGETHER = np.radians(0.15)  # and two satellites are seldom this close
_ID = re.compile(r"([a-z]*)[ _-]?(\d{1,3})(?:(?:[\W_]+|(?=[a-z]))(.*?)[)\]]?)?", re.I | re.ASCII)
_SAMPLE = 1000  # the rows that show whether labels name signals; no block has fewer


@dataclass(frozen=True)
class Satellites:
    """What was found in a block of epochs.

    Attributes:
        epochs: The block. If its design was made from angles, each signal now has its own clock.
        clocks: The names of the columns that this has added.
        number: For each row, its satellite among those of its epoch with several signals; or -1.
        signals: For each row, how many its satellite has.
        unclear: Which epochs repeat an id that cannot be one satellite's.
        by_stem: For each row, whether its id names a satellite, apart from any suffix.
        barred: The rows that are absent only because a monitor keeps them out.
    """

    epochs: Epochs
    clocks: list[str]
    number: Numbers
    signals: Numbers
    unclear: Mask
    by_stem: Mask
    barred: Mask

    def barring(self, rows: Mask) -> "Satellites":
        """The same without these rows, which are whole satellites."""
        epochs, absent = self.epochs, self.epochs.absent | rows
        y, std = (np.ma.array(each, mask=absent) for each in (epochs.y, epochs.std))
        A = np.ma.array(epochs.A, mask=np.repeat(absent, epochs.A.shape[1]))
        several = np.flatnonzero((self.number >= 0) & ~rows)
        number = _within_epochs(epochs, _pairs(epochs.epoch_of, self.number + 1), several)
        epochs = replace(epochs, A=A, y=y, std=std, absent=absent)
        return replace(self, epochs=epochs, number=number, barred=rows)

    def hypotheses(self, rows: Numbers) -> list[Array] | None:
        """The faults of whole satellites in these rows of an epoch; None if each has one row."""
        number, own = self.number[rows], np.flatnonzero(~self.epochs.absent[rows])
        if number.max() < 0:
            return None
        units = dict.fromkeys(
            (row,) if number[row] < 0 else tuple(np.flatnonzero(number == number[row]))
            for row in own
        )
        single_rows = np.eye(len(rows))
        return [single_rows[:, list(unit)] for unit in units]

    def twins(self) -> Mask:
        """Which epochs have rows of one direction whose ids do not show two satellites."""
        from scipy.spatial import KDTree

        epochs = self.epochs
        points = np.column_stack([np.ma.filled(epochs.A[:, :3], np.nan), epochs.epoch_of])
        _, first = np.unique(_pairs(epochs.epoch_of, self.number + 1), return_index=True)
        rows = np.union1d(first, np.flatnonzero(self.number < 0))
        rows = rows[np.isfinite(points[rows]).all(axis=1)]
        distance, near = KDTree(points[rows]).query(points[rows], 2, distance_upper_bound=_TOGETHER)
        found = np.zeros(len(epochs), bool)
        for pair in rows[near[np.isfinite(distance[:, 1])]].tolist():
            letters = {sky.constellation(epochs.ids[row]) for row in pair}
            found[epochs.epoch_of[pair[0]]] |= sum(map(sky.is_known, letters)) < 2
        return found


class SignalReader:
    """Goes through the blocks of one log, so that a clock is the same signal's in all of them."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}  # the signal that keeps each constellation's clock
        self._clocks: list[tuple[str, str]] = []
        self._example: list[str] = []
        self._usable: dict[str, bool] = {}  # whether the suffixes and the column name signals
        self._refused_column = ""
        self._by_order = self._lacks_bias = False
        self._unclear: tuple[int, str] = (0, "")

    def read(self, epochs: Epochs) -> Satellites:
        count = len(epochs.ids)
        lone = np.full(count, -1), np.ones(count, np.intp), np.zeros(len(epochs), bool)
        none = np.zeros(count, bool)
        if not (epochs.parameters or sky.has_directions(epochs.A)):
            return Satellites(epochs, [], *lone, none, none)
        names, ids = numbered(epochs.ids)
        stems, suffixes = zip(*map(split_id, names), strict=True)
        # An absent row is a satellite of its own.
        satellite = _pairs(epochs.epoch_of, numbered(stems)[1][ids])
        satellite = _ranked(np.where(epochs.absent, -1 - np.arange(count), satellite))
        lasting = bool(self._example)
        if self._usable and not lasting and satellite.max() == count - 1:
            return Satellites(epochs, [], *lone, ~none, none)
        labels, signal = numbered(self._names(epochs, [suffixes[i] for i in ids.tolist()]))

        repeat = count_earlier(_pairs(satellite, signal))
        disagree = self._disagree(epochs, satellite, repeat)
        confused, by_stem = _in_epochs(epochs, disagree), ~np.isin(satellite, satellite[disagree])
        unclear = confused & _in_epochs(epochs, count_earlier(_pairs(satellite, ids)) > 0)
        self._note_unclear(epochs, unclear)
        clear = ~confused[epochs.epoch_of] & ~epochs.absent
        signals = np.where(clear, np.bincount(satellite)[satellite], 1)
        several = np.flatnonzero(signals > 1)
        number = _within_epochs(epochs, satellite, several)
        self._note_signals(epochs, satellite, several, repeat)

        # Signals are told apart from the first epoch on in which a satellite has several.
        begun = np.logical_or.accumulate(_in_epochs(epochs, signals > 1)) | lasting
        named = clear & begun[epochs.epoch_of]
        if epochs.parameters:
            epochs = self._with_clocks(epochs, np.flatnonzero(named), labels, signal, repeat)
        clocks = [f"{clock} {name}" for clock, name in self._clocks]
        return Satellites(epochs, clocks, number, signals, unclear, by_stem, none)

    def notes(self) -> list[str]:
        """How the log was read."""
        notes = []
        if self._example:
            notes.append(
                f"Rows such as {listed(self._example)} are taken as signals of one satellite, "
                "which fail together and are excluded together."
            )
        if self._clocks:
            split = dict.fromkeys(clock for clock, _ in self._clocks)
            notes.append(
                "Each signal has a clock of its own, for the receiver's bias. x has "
                f"{listed(f'{clock} {self._first[clock]}' for clock in split)}; --json also gives "
                f"{listed(f'{clock} {name}' for clock, name in self._clocks)}."
            )
        if self._by_order:
            notes.append(
                "Signals without a name count in the order of their rows. If those rows are of "
                "several epochs instead, give each epoch its own label."
            )
        if self._refused_column:
            column = short(self._refused_column)
            notes.append(f"Ignored column: {column}, which has too many values to name signals.")
        if self._lacks_bias:
            notes.append(
                "The log's design has no column for a bias of the receiver between signals. Add "
                "one, unless y is free of it."
            )
        if self._unclear[0]:
            notes.append(
                f"In {counted(self._unclear[0], 'epoch')}, first in {self._unclear[1]}, rows with "
                "one id cannot be told to be one satellite, and were tested singly. Give each "
                "epoch its own label, and each id its constellation's letter."
            )
        return notes

    def _names(self, epochs: Epochs, suffixes: list[str]) -> list[str]:
        """Each row's signal, by the column or else by its suffix; "" if neither names it."""
        letters, names = sky.constellations(epochs.ids).tolist(), [""] * len(suffixes)
        for source, cells in (("suffix", suffixes), ("column", epochs.signals or names)):
            found = [*map(_signal_name, cells, letters)]
            if source not in self._usable:
                self._usable[source] = _are_signals(found, letters)
            if self._usable[source]:
                names = [new or old for new, old in zip(found, names, strict=True)]
            elif source == "column":
                self._refused_column = epochs.columns["signal"]
        return names

    def _disagree(self, epochs: Epochs, satellite: Numbers, repeat: Numbers) -> Mask:
        """The rows that cannot be signals of the satellite that their ids name."""
        sight = np.ma.getdata(epochs.A)[:, :3]
        first = _least(satellite, np.arange(len(satellite)))[satellite]
        with np.errstate(over="ignore", invalid="ignore"):
            apart = np.linalg.norm(sight - sight[first], axis=1) > _APART
        crowded = np.bincount(satellite)[satellite] > _MOST_SIGNALS
        return np.asarray(apart | crowded | (repeat > 0) & ("epoch" not in epochs.columns))

    def _with_clocks(
        self, epochs: Epochs, rows: Numbers, labels: list[str], signal: Numbers, repeat: Numbers
    ) -> Epochs:
        """Moves the rows of each further signal of a constellation to a clock of their own."""
        assert epochs.parameters
        given = np.ma.getdata(epochs.A)
        rows = rows[np.isfinite(given[rows]).all(axis=1)]
        column = 3 + given[rows, 3:].argmax(axis=1)
        kinds, moves = _pairs(_pairs(column, signal[rows]), repeat[rows]), []
        for first in np.sort(np.unique(kinds, return_index=True)[1]).tolist():
            clock, row = epochs.parameters[column[first]], rows[first]
            name = labels[signal[row]]
            name = f"{name} #{repeat[row] + 1}".strip() if repeat[row] or not name else name
            if self._first.setdefault(clock, name) != name:
                self._clocks += [(clock, name)] * ((clock, name) not in self._clocks)
                moves.append((rows[kinds == kinds[first]], self._clocks.index((clock, name))))
        A = np.pad(given, ((0, 0), (0, len(self._clocks))))
        for moved, place in moves:
            A[moved, 3:] = np.eye(A.shape[1] - 3)[given.shape[1] - 3 + place]
        if epochs.absent.any():
            A = np.ma.array(A, mask=np.repeat(epochs.absent, A.shape[1]))
        return replace(epochs, A=A)

    def _note_signals(
        self, epochs: Epochs, satellite: Numbers, several: Numbers, repeat: Numbers
    ) -> None:
        self._by_order |= bool(repeat[several].any())
        if len(several) and not self._example:
            own, signals = np.flatnonzero(satellite == satellite[several[0]]), epochs.signals
            self._example = [
                f"{epochs.ids[i]} {signals[i] if signals else ''}".strip() for i in own
            ]
            rest = np.ma.getdata(epochs.A)[own, 3:]
            self._lacks_bias = not epochs.parameters and bool((rest == rest[0]).all())

    def _note_unclear(self, epochs: Epochs, unclear: Mask) -> None:
        if unclear.any() and "epoch" in epochs.columns:
            count, first = self._unclear
            first = first or f"epoch {short(epochs.labels[unclear.argmax()])}"
            self._unclear = count + int(unclear.sum()), first


@lru_cache(4096)
def split_id(name: str | int) -> tuple[str | int, str]:
    """The satellite, and any suffix."""
    if not (isinstance(name, str) and (parts := _ID.fullmatch(name.strip("\"' ")))):
        return name, ""
    return f"{sky.constellation(parts[1])}{int(parts[2])}", parts[3] or ""


def satellite_as_written(name: str | int) -> str | int:
    """An id without its suffix."""
    parts = _ID.fullmatch(name.strip("\"' ")) if isinstance(name, str) else None
    return parts.string[: parts.end(2)] if parts else name


@lru_cache(4096)
def _signal_name(cell: str, letter: str) -> str:
    """The same for all ways to write it. A carrier frequency stands for its band."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return cell.upper()
    for megahertz in (number / 1e6, number, number * 1e3):
        if 1160 < megahertz < 1610:  # each GLONASS satellite has its own channel
            return f"{round(megahertz, -2 if letter == 'R' else 0):.0f} MHz"
    return f"{number:g}"


def _are_signals(names: list[str], letters: list[str]) -> bool:
    """Signals have few names. Their strengths or their tracking channels have many."""
    counts = Counter(letter for letter, _ in set(zip(letters, names[:_SAMPLE], strict=False)))
    return all(count <= _MOST_SIGNALS * (1 if letter else 3) for letter, count in counts.items())


def numbered(names: Iterable[_Name]) -> tuple[list[_Name], Numbers]:
    """The distinct names, and the place of each among them."""
    places: dict[_Name, int] = {}
    numbers = np.array([places.setdefault(name, len(places)) for name in names], np.intp)
    return list(places), numbers


def _pairs(first: Numbers, second: Numbers) -> Numbers:
    """One number for each pair, in the order of the first."""
    return np.asarray(first * (second.max(initial=0) + 1) + second)


def _ranked(keys: Numbers) -> Numbers:
    return np.unique(keys, return_inverse=True)[1]


def _within_epochs(epochs: Epochs, satellite: Numbers, rows: Numbers) -> Numbers:
    """Numbers the satellites of these rows from 0 in each epoch. The other rows get -1."""
    number, rank = np.full(len(satellite), -1), _ranked(satellite[rows])
    number[rows] = rank - _least(epochs.epoch_of[rows], rank)[epochs.epoch_of[rows]]
    return number


def _least(keys: Numbers, values: Numbers) -> Numbers:
    """For each key from 0, the least of its values."""
    least = np.full(keys.max(initial=-1) + 1, values.max(initial=0))
    np.minimum.at(least, keys, values)
    return least


def count_earlier(keys: Numbers) -> Numbers:
    """For each key, how often it came before."""
    order, counts = np.argsort(keys, kind="stable"), np.empty_like(keys)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _in_epochs(epochs: Epochs, rows: Mask) -> Mask:
    """Which epochs have any of these rows."""
    return np.asarray(np.bincount(epochs.epoch_of[rows], minlength=len(epochs)) > 0)
