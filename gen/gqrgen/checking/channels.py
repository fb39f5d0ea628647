"""Numbers the sensors of a log. The signals of a satellite are one."""

import numpy as np

from .signals import Numbers, Satellites, numbered, satellite_as_written, split_id


class Channels:
    """Goes through the blocks of one log. `names` has each channel's id, or its ids' stem."""

    def __init__(self) -> None:
        self.names: list[str | int] = []
        self._numbers: dict[tuple[str | int, bool], int] = {}

    def of(self, satellites: Satellites) -> Numbers:
        """Each row's channel, or -1 if it is absent."""
        epochs = satellites.epochs
        names, ids = numbered(epochs.ids)
        present = ~epochs.absent
        kinds = 2 * ids + satellites.by_stem
        table = np.full(2 * len(names), -1)
        for kind in np.flatnonzero(np.bincount(kinds[present])).tolist():
            table[kind] = self._number(names[kind // 2], bool(kind % 2))
        return np.where(present, table[kinds], -1)

    def _number(self, name: str | int, by_stem: bool) -> int:
        stem, suffix = split_id(name)
        key = (name, False) if suffix and not by_stem else (stem if by_stem else name, True)
        # An id keeps its channel in an epoch that does not show it to be a satellite's.
        number = self._numbers.get((name, False)) if not suffix else None
        if number is None:
            number = self._numbers.setdefault(key, len(self.names))
        if not suffix:
            self._numbers[name, False] = number
        if number == len(self.names):
            self.names.append(name)
        elif self.names[number] != name:
            self.names[number] = satellite_as_written(self.names[number])
        return number
